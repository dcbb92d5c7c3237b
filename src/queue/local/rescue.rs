//! Lends items to probes that are parked at other producers.
//!
//! No item sits while a [waiting](super::listings::Listings::waiting) probe can reach it, because:
//!
//! 1. After a probe parks, every stocked slot within its reach is visited, until none is left
//!    waiting where it parked. Each serves it, or is found empty and leaves the set.
//! 2. After a slot becomes stocked, every waiting slot is visited, until it is found empty and
//!    leaves the set.
//! 3. One of the two sees the other, since each has a `SeqCst` fence between entering its own set
//!    and reading the other. A new epoch and a park see each other in the same way.
//!
//! A parked probe never moves. It leaves its slot only to be answered, and an answer of no items
//! makes its consumer ask again.

use std::iter;
use std::sync::Arc;

use super::Queue;
use super::request::{Loan, Probe};
use super::slot::Locked;
use super::topology::Topology;
use crate::sync::atomic::{Ordering::SeqCst, fence};

/// Why one slot serves no more of another's probes.
#[derive(PartialEq)]
enum Shortage {
    Items,
    Probes,
    /// The remaining probes cannot reach these items.
    Reach,
}

impl<T: Send + 'static> Queue<T> {
    /// Call after items at `slot` were lent to its own probes, or made it newly `stocked`. That is
    /// its producer, and the slot that it serves first.
    pub(super) fn after_stocking(self: &Arc<Self>, slot: usize, stocked: Option<(u64, usize)>) {
        // SeqCst: see step 3 above.
        fence(SeqCst);
        let waiting = &self.listings.waiting;
        if waiting.is_empty() {
            return;
        }
        if let Some((producer, first)) = stocked {
            let limits = self.limits(slot);
            let takes_all = |from| self.serve(from, slot, limits.as_deref()) == Shortage::Items;
            match self.windows(limits.as_deref()) {
                Some(windows) => (windows.neighbours(&self.config, producer, first))
                    .into_iter()
                    .filter(|&from| waiting.contains(from))
                    .any(takes_all),
                None => waiting.iter_from(first).any(takes_all),
            };
        }
        if !waiting.is_empty() {
            self.arm_timer();
        }
    }

    /// Call after a probe was listed as waiting at `slot`, with its consumer and its epoch if known.
    pub(super) fn after_parking(self: &Arc<Self>, slot: usize, origin: Option<(u64, u64)>) {
        // SeqCst: see step 3 above.
        fence(SeqCst);
        if origin.is_some_and(|(_, epoch)| epoch != self.epoch()) {
            return self.dismiss(slot);
        }
        let (limits, stocked) = (self.limits(slot), &self.listings.stocked);
        let serves_all = |to| self.serve(slot, to, limits.as_deref()) == Shortage::Probes;
        let is_served = match self.windows(limits.as_deref()).zip(origin) {
            Some((windows, (consumer, _))) => (windows.within_window(&self.config, consumer))
                .filter(|&to| stocked.contains(to))
                .any(serves_all),
            None => stocked.iter_from(slot + 1).any(serves_all),
        };
        if !is_served && !self.listings.holding.is_empty() {
            self.arm_timer();
        }
    }

    /// With limited connectivity most slots are out of reach, so a search goes round the near ones.
    fn windows<'a>(&self, limits: Option<&'a Topology>) -> Option<&'a Topology> {
        limits.filter(|_| self.config.settings.connectivity.is_some())
    }

    /// Locks one slot, and another unless it is the same, in the order of their indices.
    fn lock_both(&self, one: usize, other: usize) -> (Locked<'_, T>, Option<Locked<'_, T>>) {
        let earlier = (other < one).then(|| self.slots[other].lock());
        let locked = self.slots[one].lock();
        let later = (other > one).then(|| self.slots[other].lock());
        (locked, earlier.or(later))
    }

    /// Lends items at `stocked` to the probes at `waiting`.
    fn serve(
        self: &Arc<Self>,
        waiting: usize,
        stocked: usize,
        limits: Option<&Topology>,
    ) -> Shortage {
        let rescue = self.config.settings.rescue;
        loop {
            let (mut lender, mut other) = self.lock_both(stocked, waiting);
            // Probes first: a slot may stay listed if nobody needs it, which saves listing it again.
            if !other.as_ref().unwrap_or(&lender).is_waiting(rescue) {
                return Shortage::Probes;
            }
            if !self.listings.check_stock(stocked, &mut lender) {
                return Shortage::Items;
            }
            let producer = lender.own_buffer().producer;
            let reaches = |probe: &Probe| {
                let consumer = probe.consumer.requester.id;
                limits.is_none_or(|limits| limits.reaches(&self.config, consumer, producer))
            };
            let parked = other.as_mut().unwrap_or(&mut lender);
            let Some(mut probe) = parked.unpark(rescue, reaches) else {
                return Shortage::Reach;
            };
            self.listings.update(waiting, parked);
            drop(other);

            lender.next_to_serve = waiting + 1;
            let buffer = lender.own_buffer();
            buffer.count_probe();
            probe.request.hops += 1;
            let loan = Loan {
                slot: stocked,
                producer,
                items: buffer.lend(probe.request.batch as usize),
            };
            let has_more = self.listings.check_stock(stocked, &mut lender);
            self.settle_taken(stocked, lender);
            self.reply(probe, loan);
            if !has_more {
                return Shortage::Items;
            }
        }
    }

    /// Makes the consumers that wait at `slot` ask again.
    pub(super) fn dismiss(self: &Arc<Self>, slot: usize) {
        let mut state = self.slots[slot].lock();
        let rescue = self.config.settings.rescue;
        let probes = Vec::from_iter(iter::from_fn(|| state.unpark(rescue, |_| true)));
        self.listings.update(slot, &mut state);
        drop(state);
        for probe in probes {
            self.reply(probe, Loan::default());
        }
    }

    /// Call after a new epoch has begun.
    pub(super) fn dismiss_all(self: &Arc<Self>) {
        // SeqCst: see step 3 above.
        fence(SeqCst);
        let waiting = self.listings.waiting.iter_from(0);
        waiting.for_each(|slot| self.dismiss(slot));
    }
}
