//! A node, shared between its owner and the task that carries its messages.

use std::task::Waker;
use std::time::Instant;

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::Notify;

use super::node::Node;
use super::wire::Address;

pub(super) struct Endpoint<N> {
    pub(super) address: Address,
    state: Mutex<State<N>>,
    /// Tells the task that there is something to send, or an earlier deadline.
    pub(super) nudge: Notify,
}

pub(super) struct State<N> {
    pub(super) node: N,
    /// The owner, while it waits.
    pub(super) owner: Option<Waker>,
    /// When the task will next look of its own accord.
    pub(super) alarm: Option<Instant>,
    /// Whether the task has outputs that it has not given to the client yet.
    pub(super) sending: bool,
    /// Whether the owner waits for everything to be sent.
    pub(super) flushing: bool,
    /// Whether the task has ended, so that nothing will be sent or received again.
    pub(super) stopped: bool,
    pub(super) malformed: u64,
}

impl<N> State<N> {
    pub(super) fn wait(&mut self, waker: &Waker) {
        match &mut self.owner {
            Some(owner) => owner.clone_from(waker),
            None => self.owner = Some(waker.clone()),
        }
    }
}

impl<N: Node> Endpoint<N> {
    pub(super) fn new(address: Address, node: N) -> Self {
        let state = State {
            node,
            owner: None,
            alarm: None,
            sending: false,
            flushing: false,
            stopped: false,
            malformed: 0,
        };
        Self {
            address,
            state: Mutex::new(state),
            nudge: Notify::new(),
        }
    }

    /// For the task, and for whoever leaves it nothing new to do.
    pub(super) fn lock(&self) -> MutexGuard<'_, State<N>> {
        self.state.lock()
    }

    /// Changes the node for its owner, and wakes the task if that gave it work.
    pub(super) fn update<R>(&self, change: impl FnOnce(&mut State<N>) -> R) -> R {
        let mut state = self.lock();
        let result = change(&mut state);
        let deadline = state.node.deadline();
        let sooner = deadline.is_some_and(|due| state.alarm.is_none_or(|alarm| due < alarm));
        if sooner {
            state.alarm = deadline;
        }
        let nudge = sooner || state.node.outbox().is_urgent() || state.node.is_finished();
        drop(state);
        if nudge {
            self.nudge.notify_one();
        }
        result
    }
}
