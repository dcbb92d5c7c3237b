//! Takes back items that a consumer holds and does not take, while another consumer waits.
//!
//! A consumer may be busy with the first item of a batch, or be a stream that is no longer polled.
//! Nothing announces either, so this is the one part of the queue that needs a timer.

use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use tokio::runtime::Handle;

use super::Hub;
use crate::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Items go back when two rounds in a row find them in the same hand.
const PAUSE: Duration = Duration::from_millis(1);
/// Keeps the rounds of a very large queue to a small share of one core.
const PAUSE_PER_CONSUMER: Duration = Duration::from_nanos(500);

pub(super) struct Janitor {
    /// Whether another round is due.
    ///
    /// Relaxed: a round clears it before it locks the seats, and callers read it after changing a
    /// seat under its lock. So either the round sees the change, or the caller sees it cleared.
    due: AtomicBool,
    /// Without rescue it starts work only when the queue is closing, so that closing cannot hang
    /// on an idle consumer. Relaxed: a round follows the change, and orders it as it does `due`.
    employed: AtomicBool,
    /// Set once a runtime has failed to run the rounds. It is only a hint, so it is relaxed.
    shun_runtime: AtomicBool,
}

impl Janitor {
    pub(super) fn new(employed: bool) -> Self {
        Self {
            due: AtomicBool::new(false),
            employed: AtomicBool::new(employed),
            shun_runtime: AtomicBool::new(false),
        }
    }

    pub(super) fn employ(&self) {
        self.employed.store(true, Relaxed);
    }
}

impl<T: Send + 'static> Hub<T> {
    /// Call after a hand is filled or a probe is parked.
    #[inline]
    pub(super) fn call_janitor(self: &Arc<Self>) {
        // Loom has no timers.
        if !cfg!(waitline_loom)
            && !self.janitor.due.load(Relaxed)
            && self.janitor.employed.load(Relaxed)
        {
            self.start_rounds();
        }
    }

    #[cold]
    fn start_rounds(self: &Arc<Self>) {
        if self.janitor.due.swap(true, Relaxed) {
            return;
        }
        let rounds = Rounds {
            hub: Arc::downgrade(self),
            pause: Some(PAUSE),
        };
        // A task follows the runtime's clock, which tests may have paused.
        match Handle::try_current() {
            Ok(runtime) if !self.janitor.shun_runtime.load(Relaxed) => {
                drop(runtime.spawn(rounds.run_as_task()))
            }
            _ => drop(rounds),
        }
    }

    /// Makes one round. Gives the pause before the next, if this janitor is to make one.
    fn make_round(self: &Arc<Self>) -> Option<Duration> {
        self.janitor.due.store(false, Relaxed);
        let seats = self.directory.seats();
        let (mut waiters, mut holders, mut received) = (Vec::new(), Vec::new(), 0);
        for seat in &seats {
            let state = seat.lock();
            received += state.meter.stats.received;
            if state.machine.is_seeking() {
                waiters.push(seat.id);
            } else if let Some(lender) = state.machine.lender() {
                holders.push((seat, lender.id));
            }
        }
        let limits = self.limits();
        holders.retain(|&(_, lender)| {
            let reaches = |&waiter| {
                limits
                    .as_ref()
                    .is_none_or(|roster| roster.reaches(&self.config, waiter, lender))
            };
            waiters.iter().any(reaches)
        });
        // Claimed before any item moves, or the move would call a second janitor.
        if holders.is_empty() || self.janitor.due.swap(true, Relaxed) {
            return None;
        }

        for (seat, _) in holders {
            let mut state = seat.lock();
            let reply = Some(state.meter.stats.requests);
            let stalled = std::mem::replace(&mut state.seen_holding, reply) == reply;
            // Not twice unless some item was received in between. Consumers that are all slow to
            // wake would otherwise pass one item round for ever.
            if stalled
                && state.emptied_at != Some(received)
                && let Some(receipt) = state.machine.give_back()
            {
                state.emptied_at = Some(received);
                drop(state);
                self.settle(receipt);
            }
        }
        Some(PAUSE + PAUSE_PER_CONSUMER * seats.len().try_into().unwrap_or(u32::MAX))
    }
}

/// The duty to make rounds. If it is dropped unfinished, a thread takes it over: there was no
/// runtime, or that has shut down or has no timers.
struct Rounds<T: Send + 'static> {
    hub: Weak<Hub<T>>,
    pause: Option<Duration>,
}

impl<T: Send + 'static> Rounds<T> {
    async fn run_as_task(mut self) {
        while let Some(pause) = self.pause {
            tokio::time::sleep(pause).await;
            self.pause = self.hub.upgrade().and_then(|hub| hub.make_round());
        }
    }
}

impl<T: Send + 'static> Drop for Rounds<T> {
    fn drop(&mut self) {
        let (Some(mut pause), Some(hub)) = (self.pause, self.hub.upgrade()) else {
            return;
        };
        if thread::panicking() {
            hub.janitor.shun_runtime.store(true, Relaxed);
        }
        let weak = Weak::clone(&self.hub);
        let run = move || loop {
            thread::sleep(pause);
            match weak.upgrade().and_then(|hub| hub.make_round()) {
                Some(next) => pause = next,
                None => break,
            }
        };
        if let Err(error) = thread::Builder::new()
            .name("waitline-queue".into())
            .spawn(run)
        {
            // The next caller tries again.
            hub.janitor.due.store(false, Relaxed);
            tracing::warn!(target: "waitline::queue", %error, "cannot start the queue's timer thread");
        }
    }
}
