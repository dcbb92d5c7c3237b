//! Takes back items that a consumer holds and does not take, while another consumer waits.
//!
//! A consumer may be busy with the first item of a batch, or be a stream that is no longer polled.
//! Nothing announces either, so this is the one part of the queue that needs a timer.

use std::sync::Arc;
use std::time::Duration;

use super::{Hub, timer};
use crate::events::emit;
use crate::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The time between two rounds.
const PAUSE: Duration = Duration::from_millis(2);
/// The pauses that an owner gets to finish a batch.
const GRACE_WHEN_BUSY: u32 = 1;
/// The pauses that an owner gets to wake up. On a loaded machine that can take a while, and it
/// should not cost the owner its turn.
const GRACE_WHEN_WOKEN: u32 = 4;
/// Keeps the rounds of a very large queue to a small share of one core.
const PAUSE_PER_CONSUMER: Duration = Duration::from_micros(1);

pub(super) struct Janitor {
    /// Whether another round is due.
    ///
    /// Relaxed: a round clears it before it locks the seats, and callers read it after changing a
    /// seat under its lock. So either the round sees the change, or the caller sees it cleared.
    due: AtomicBool,
    /// Without rescue it starts work only when the queue is closing, so that closing cannot hang
    /// on an idle consumer. Relaxed: a round follows the change, and orders it as it does `due`.
    employed: AtomicBool,
}

impl Janitor {
    pub(super) fn new(employed: bool) -> Self {
        Self {
            due: AtomicBool::new(false),
            employed: AtomicBool::new(employed),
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
        let hub = Arc::downgrade(self);
        let round = Box::new(move || hub.upgrade()?.make_round());
        if let Err(error) = timer::schedule(PAUSE, round) {
            // The next caller tries again.
            self.janitor.due.store(false, Relaxed);
            emit!(
                WARN,
                "waitline::queue",
                "cannot start the timer thread",
                error = tracing::field::display(error)
            );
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
            let reply = state.meter.stats.requests;
            let pauses = match state.seen_holding {
                Some((seen, pauses)) if seen == reply => pauses.saturating_add(1),
                _ => 0,
            };
            state.seen_holding = Some((reply, pauses));
            let grace = match state.meter.waiting_since {
                Some(_) => GRACE_WHEN_WOKEN,
                None => GRACE_WHEN_BUSY,
            };
            // Not twice unless some item was received in between. Consumers that are all slow to
            // wake would otherwise pass one item round for ever.
            if pauses >= grace
                && state.emptied_at != Some(received)
                && let Some(receipt) = state.machine.give_back()
            {
                state.emptied_at = Some(received);
                drop(state);
                self.settle(receipt);
            }
        }
        Some(PAUSE.max(PAUSE_PER_CONSUMER * seats.len().try_into().unwrap_or(u32::MAX)))
    }
}
