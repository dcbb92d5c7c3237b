//! The bounded FIFO line, and the submitters who wait for room in it.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::meter::{Arrivals, Meter};
use super::task::Task;
use crate::txn::contain_panic;
use crate::txn::engine::collect_now;

/// Wakers and tasks are user code, so none is woken, cloned or dropped under the mutex.
pub(super) struct Line {
    state: Mutex<State>,
    /// Tells workers of a task, or of the close.
    work: Condvar,
}

pub(super) struct State {
    tasks: VecDeque<Box<dyn Task>>,
    capacity: usize,
    /// Submitters who wait for room, by ticket. There are none while there is room.
    submitters: BTreeMap<u64, Waker>,
    /// Slots kept for submitters who have been woken and have not yet come back. One that never
    /// does, such as a future that is no longer polled, holds up nobody beyond its own slot.
    promised: usize,
    next_ticket: u64,
    closed: bool,
    pub(super) arrivals: Arrivals,
}

impl State {
    pub(super) fn queued(&self) -> usize {
        self.tasks.len()
    }

    fn has_room(&self) -> bool {
        self.tasks.len() + self.promised < self.capacity
    }

    /// Promises a free slot, if there is one, to the first submitter, and gives its waker.
    fn next_submitter(&mut self) -> Option<Waker> {
        if !self.has_room() {
            return None;
        }
        let (_, waker) = self.submitters.pop_first()?;
        self.promised += 1;
        Some(waker)
    }
}

/// Follows each step that frees a slot.
fn unlock_and_wake_next(mut state: MutexGuard<'_, State>) {
    let next = state.next_submitter();
    drop(state);
    next.into_iter().for_each(wake);
}

fn wake(waker: Waker) {
    contain_panic("a submitter's waker", || waker.wake());
}

impl Line {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            state: Mutex::new(State {
                tasks: VecDeque::new(),
                capacity,
                submitters: BTreeMap::new(),
                promised: 0,
                next_ticket: 0,
                closed: false,
                arrivals: Arrivals::default(),
            }),
            work: Condvar::new(),
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    /// The next task for a worker. `None` once the line is closed and empty.
    pub(super) fn next_task(&self) -> Option<Box<dyn Task>> {
        let mut state = self.lock();
        if state.tasks.is_empty() {
            MutexGuard::unlocked(&mut state, collect_now);
        }
        self.work
            .wait_while(&mut state, |state| state.tasks.is_empty() && !state.closed);
        let task = state.tasks.pop_front()?;
        state.arrivals.started += 1;
        state.arrivals.waits.end(task.submitted_at());
        unlock_and_wake_next(state);
        Some(task)
    }

    /// Refuses all submitters from now on, including those who wait.
    pub(super) fn close(&self) {
        drop(self.close_and_take(false));
    }

    /// Closes the line, and takes its tasks out if `take` is set.
    pub(super) fn close_and_take(&self, take: bool) -> VecDeque<Box<dyn Task>> {
        let mut state = self.lock();
        state.closed = true;
        let submitters = mem::take(&mut state.submitters);
        let mut tasks = VecDeque::new();
        if take {
            mem::swap(&mut tasks, &mut state.tasks);
            state.arrivals.handed_back += tasks.len() as u64;
            for task in &tasks {
                state.arrivals.waits.end(task.submitted_at());
            }
        }
        drop(state);
        self.work.notify_all();
        submitters.into_values().for_each(wake);
        tasks
    }
}

/// One submitter's claim on the line. Dropping it lets the next submitter move up.
pub(super) struct Place<'a> {
    line: &'a Line,
    submitted_at: Instant,
    /// In an open line, a ticket that is not among the submitters has been promised a slot.
    ticket: Option<u64>,
}

/// The line is closed.
pub(super) struct Closed;

impl<'a> Place<'a> {
    pub(super) fn new(line: &'a Line, submitted_at: Instant) -> Self {
        Self {
            line,
            submitted_at,
            ticket: None,
        }
    }

    /// Adds the task that `make` gives, once there is room for it and for all who came before.
    pub(super) fn poll_enter(
        &mut self,
        context: &Context<'_>,
        meter: &Meter,
        make: impl FnOnce() -> Box<dyn Task>,
    ) -> Poll<Result<(), Closed>> {
        let waker = context.waker().clone();
        let mut state = self.line.lock();
        if state.closed {
            return Poll::Ready(Err(Closed));
        }
        if self.ticket.is_none() {
            state.arrivals.waits.begin(self.submitted_at);
        }
        let must_wait = match self.ticket {
            Some(ticket) => state.submitters.contains_key(&ticket),
            None => !state.has_room(),
        };
        if must_wait {
            let ticket = *self.ticket.get_or_insert(state.next_ticket);
            state.next_ticket += 1;
            let _replaced = state.submitters.insert(ticket, waker);
            drop(state);
            return Poll::Pending;
        }
        let waited = self.ticket.take().is_some();
        state.promised -= usize::from(waited);
        state.tasks.push_back(make());
        let queued = state.tasks.len();
        state.arrivals.record_entry(queued, waited, meter);
        drop(state);
        self.line.work.notify_one();
        Poll::Ready(Ok(()))
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            let mut state = self.line.lock();
            state.arrivals.waits.end(self.submitted_at);
            if state.closed {
                return;
            }
            let waker = state.submitters.remove(&ticket);
            state.promised -= usize::from(waker.is_none());
            state.arrivals.rejected += 1;
            state.arrivals.rejected_wait += self.submitted_at.elapsed();
            unlock_and_wake_next(state);
        }
    }
}
