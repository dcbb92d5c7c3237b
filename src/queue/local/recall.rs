//! Ends the loans of items that sit, once some consumer has had to wait.
//!
//! A consumer may be busy with the first item of a batch, or be a stream that is no longer polled.
//! Nothing announces either, so this is the one part of the queue that needs a timer.
//!
//! The rule is about items, and keeps no record of consumers: an item that is lent, and has been in
//! its buffer for a whole tick, is offered again. No item moves, and the first consumer that comes
//! for it has it, so a tick that comes early or twice costs at most a needless wake-up. Each tick
//! either takes a probe out of the waiting ones or leaves fewer loans, so the ticks end.

use std::sync::Arc;
use std::time::Duration;

use super::request::Loan;
use super::{Queue, timer};
use crate::events::emit;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::atomic::fence;

const TICK: Duration = Duration::from_millis(2);
/// Keeps the ticks of a very large queue to a small share of one core.
const TICK_PER_PRODUCER: Duration = Duration::from_micros(1);

impl<T: Send + 'static> Queue<T> {
    /// Call when a probe waits and an item may be lent, after the fence that follows either.
    ///
    /// Relaxed: a tick clears the flag before its own fence, and before it locks any slot. So
    /// either it sees what the caller did, or the caller sees the flag cleared.
    #[inline]
    pub(super) fn arm_timer(self: &Arc<Self>) {
        if !self.is_tick_due.load(Relaxed) && !self.is_tick_due.swap(true, Relaxed) {
            self.schedule_tick();
        }
    }

    #[cold]
    fn schedule_tick(self: &Arc<Self>) {
        // Loom has no clock. Its models call `tick_if_due` from a thread of their own.
        // In an experiment a reply that is held back is not late, and all consumers come.
        if cfg!(waitline_loom) || self.config.transit.is_some() {
            return;
        }
        let producers = self.slots.len().try_into().unwrap_or(u32::MAX);
        let queue = Arc::downgrade(self);
        let tick = move || queue.upgrade().iter().for_each(Self::tick);
        if let Err(error) = timer::schedule(TICK.max(TICK_PER_PRODUCER * producers), Box::new(tick))
        {
            // The next caller tries again.
            self.is_tick_due.store(false, Relaxed);
            emit!(
                WARN,
                "waitline::queue",
                "cannot start the timer thread",
                error = tracing::field::display(error)
            );
        }
    }

    #[cfg(waitline_loom)]
    pub(in crate::queue) fn tick_if_due(self: &Arc<Self>) -> bool {
        let is_due = self.is_tick_due.fetch_or(false, Relaxed);
        is_due.then(|| self.tick()).is_some()
    }

    fn tick(self: &Arc<Self>) {
        self.is_tick_due.store(false, Relaxed);
        // SeqCst: see `arm_timer`.
        fence(SeqCst);
        // It looks even if none is left, for the sake of a consumer that waits only briefly.
        let has_waiters = !self.listings.waiting.is_empty();
        for slot in self.listings.holding.iter_from(0) {
            let mut state = self.slots[slot].lock();
            let Some(buffer) = state.buffer.as_mut().filter(|buffer| buffer.lent() > 0) else {
                self.listings.check_stock(slot, &mut state);
                continue;
            };
            let overdue = buffer.on_tick().then_some(Loan {
                slot,
                producer: buffer.producer,
                items: usize::MAX,
            });
            drop(state);
            if has_waiters {
                self.arm_timer();
            }
            self.give_back(overdue.unwrap_or_default());
        }
    }
}
