//! The one way out of a change to a slot.
//!
//! What follows is worked out from the state that the slot is left in, and not from what the change
//! was, so no path can forget a wake-up.

use std::sync::Arc;

use super::buffer::Buffer;
use super::request::{Loan, Probe, Reply};
use super::slot::Locked;
use super::{Queue, waking};
use crate::events::emit;

impl<T: Send + 'static> Queue<T> {
    /// Unlocks a slot from which items were lent or taken, and whose probes are as they were.
    #[inline]
    pub(super) fn settle_taken(self: &Arc<Self>, slot: usize, state: Locked<'_, T>) {
        if state.buffer.as_ref().is_some_and(Buffer::is_awaited) {
            self.settle(slot, state, Vec::new());
        }
    }

    /// Unlocks a slot after any change. Each of the `served` probes was lent one item.
    #[inline(never)]
    pub(super) fn settle(
        self: &Arc<Self>,
        slot: usize,
        mut state: Locked<'_, T>,
        served: Vec<Probe>,
    ) {
        let is_newly_stocked = self.listings.update(slot, &mut state);
        let next_to_serve = state.next_to_serve;
        let Some(buffer) = &mut state.buffer else {
            return;
        };
        let (producer, is_finished) = (buffer.producer, buffer.is_finished());
        let senders = buffer.admit();
        drop(state);

        let has_news = is_newly_stocked || !served.is_empty();
        let loan = Loan {
            slot,
            producer,
            items: 1,
        };
        served.into_iter().for_each(|probe| self.reply(probe, loan));
        for sender in senders {
            waking(|| sender.wake());
        }
        if has_news {
            self.after_stocking(slot, is_newly_stocked.then_some((producer, next_to_serve)));
        }
        if is_finished {
            self.retire(slot);
        }
    }

    /// Unlocks a slot whose producer has ended, and which may have new orphans.
    pub(super) fn settle_ended(self: &Arc<Self>, slot: usize, state: Locked<'_, T>) {
        // With rescue, any producer could serve them before.
        let has_new_hope = !self.config.settings.rescue && state.is_waiting(false);
        self.settle(slot, state, Vec::new());
        if has_new_hope && self.config.restricted {
            self.dismiss(slot);
        } else if has_new_hope {
            self.after_parking(slot, None);
        }
    }

    /// Answers a probe. A loan that its consumer no longer wants goes back.
    pub(super) fn reply(self: &Arc<Self>, probe: Probe, loan: Loan) {
        let hops = probe.request.hops;
        let deliver = move |queue: &Arc<Self>| {
            if !probe.consumer.requester.answer(Reply { loan, hops }) {
                queue.give_back(loan);
            }
        };
        if loan.items > 0 {
            self.after_transit(deliver);
        } else {
            deliver(self);
        }
    }

    /// Ends a loan, as far as it still stands.
    pub(super) fn give_back(self: &Arc<Self>, loan: Loan) {
        if loan.items == 0 {
            return;
        }
        let mut state = self.slots[loan.slot].lock();
        let Some(buffer) = state.buffer_of(loan.producer) else {
            return;
        };
        let (count, served) = buffer.take_back(loan.items);
        self.settle(loan.slot, state, served);
        if count > 0 {
            emit!(
                DEBUG,
                "waitline::queue",
                "items returned",
                queue = self.config.name.clone(),
                producer = loan.producer,
                count = count
            );
        }
    }
}
