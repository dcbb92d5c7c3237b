//! Where a consumer's owner goes to a buffer itself.

use std::iter;
use std::sync::Arc;

use super::Inlet;
use crate::queue::local::Queue;
use crate::queue::local::buffer::Buffer;
use crate::queue::local::probing::Destination;
use crate::queue::local::request::Loan;
use crate::queue::local::slot::Locked;
use crate::queue::local::topology::Topology;

/// A consumer that finds a producer's lock taken draws another producer, and stays with that one for
/// this many requests or until it is empty. Consumers that are fast enough to collide would
/// otherwise spend their time passing cache lines to and fro.
const STAY: u32 = 64;

impl<T: Send + 'static> Inlet<T> {
    /// Takes an item from the producer that made the loan.
    #[inline]
    pub(super) fn redeem(&mut self) -> Option<T> {
        let Loan { slot, producer, .. } = self.loan;
        let mut state = self.queue.slots[slot].lock();
        let item = state.buffer_of(producer).and_then(take_borrowed);
        self.queue.settle_taken(slot, state);
        self.loan.items = item.as_ref().map_or(0, |_| self.loan.items - 1);
        if item.is_some() {
            self.requester.meter.count_items(1);
            if self.search.is_some() {
                self.end_search(0);
            }
        }
        item
    }

    /// Makes the hops that end in an item or in another hop, which need no probe that others can
    /// see. The hop that would park is left to one.
    #[inline]
    pub(super) fn walk(&mut self, epoch: u64) -> Option<T> {
        let queue = &self.queue;
        let (mut hops, mut has_collided) = (0, false);
        let mut stay = std::mem::take(&mut self.stay);
        let last = loop {
            let drawn = || queue.draw(self.requester.id, &mut self.random);
            let Some(slot) = (stay > 0).then_some(self.loan.slot).or_else(drawn) else {
                break Destination::Nowhere;
            };
            let mut state = match queue.slots[slot].try_lock() {
                Some(state) => state,
                None if has_collided || queue.config.restricted => queue.slots[slot].lock(),
                None => {
                    (has_collided, stay) = (true, 0);
                    continue;
                }
            };
            let Some(buffer) = state.buffer.as_mut().filter(|_| queue.epoch() == epoch) else {
                break Destination::Producer(slot);
            };
            buffer.catch_up();
            if buffer.would_park(hops) {
                break Destination::Producer(slot);
            }
            hops += 1;
            if buffer.buffered() == 0 {
                buffer.count_probe();
                stay = 0;
                continue;
            }
            let item = borrow(queue, slot, state, &mut self.loan);
            self.misses = hops - 1;
            self.stay = if has_collided {
                STAY
            } else {
                stay.saturating_sub(1)
            };
            self.requester.meter.count_items(1);
            self.end_search(hops);
            return item;
        };
        self.rescue_at_once(hops, last).or_else(|| {
            self.open_request(epoch, hops, Some(last));
            None
        })
    }

    /// A probe that parks while another producer has items is rescued on the spot. This does the
    /// same, and counts the same, with nobody else involved.
    #[inline(never)]
    fn rescue_at_once(&mut self, hops: u32, last: Destination) -> Option<T> {
        let Destination::Producer(slot) = last else {
            return None;
        };
        let config = &self.queue.config;
        if !config.settings.rescue || config.restricted || self.queue.listings.stocked.is_empty() {
            return None;
        }
        let item = self.look_everywhere(hops + 1, false)?;
        if let Some(buffer) = &mut self.queue.slots[slot].lock().buffer {
            buffer.count_passing_park();
        }
        self.requester.meter.count_park();
        self.misses = hops + 1;
        Some(item)
    }

    /// Takes an item from any producer within reach, starting with one that is drawn. It takes one
    /// that is lent to another consumer only if it `may_steal`, and there is no other.
    pub(super) fn look_everywhere(&mut self, hops: u32, may_steal: bool) -> Option<T> {
        let (queue, id) = (&self.queue, self.requester.id);
        let first = queue.draw(id, &mut self.random)?;
        let limits = queue.limits(id as usize);
        let stocked = queue.listings.stocked.iter_from(first);
        let holding = may_steal.then(|| queue.listings.holding.iter_from(first));
        let holding = holding.into_iter().flatten().map(|slot| (slot, true));
        let mut slots = stocked.map(|slot| (slot, false)).chain(holding);
        let item = slots.find_map(|(slot, steals)| {
            let mut state = lock_within_reach(queue, limits.as_deref(), id, slot)?;
            if queue.listings.check_stock(slot, &mut state) {
                return borrow(queue, slot, state, &mut self.loan);
            }
            let buffer = state.buffer.as_mut().filter(|_| steals)?;
            let (item, producer) = (buffer.steal(), buffer.producer);
            self.loan = Loan {
                slot,
                producer,
                items: 0,
            };
            queue.settle_taken(slot, state);
            item
        })?;
        drop(slots);
        self.requester.meter.count_items(1);
        self.end_search(hops + 1);
        Some(item)
    }

    /// After an item, takes up to `limit` more that need no wait: the rest of its producer's, and
    /// then those of others. Gives how many.
    pub(in crate::queue) fn take_more(&mut self, into: &mut Vec<T>, limit: usize) -> usize {
        let (queue, meter) = (&self.queue, &self.requester.meter);
        let (start, Loan { slot, producer, .. }) = (into.len(), self.loan);
        let mut state = queue.slots[slot].lock();
        if let Some(buffer) = state.buffer_of(producer) {
            let borrowed = self.loan.items.min(buffer.lent()).min(limit);
            self.loan.items -= borrowed;
            buffer.catch_up();
            let count = borrowed + buffer.lend(limit - borrowed);
            take_into(buffer, count, into);
        }
        queue.settle_taken(slot, state);

        let id = self.requester.id;
        let limits = queue.limits(id as usize);
        let mut others = (queue.listings.stocked.iter_from(slot + 1)).filter(|&it| it != slot);
        while let wanted @ 1.. = limit - (into.len() - start)
            && let Some(slot) = others.next()
        {
            if let Some(mut state) = lock_within_reach(queue, limits.as_deref(), id, slot)
                && queue.listings.check_stock(slot, &mut state)
            {
                let buffer = state.own_buffer();
                buffer.count_probe();
                let count = buffer.lend(wanted);
                take_into(buffer, count, into);
                queue.settle_taken(slot, state);
                meter.count_request(1, None);
            }
        }
        meter.count_items(into.len() - start);
        into.len() - start
    }
}

/// An item for a consumer that was lent one. If the loan was recalled and the item is still there,
/// it is as good as before.
#[inline]
fn take_borrowed<T>(buffer: &mut Buffer<T>) -> Option<T> {
    if buffer.lent() == 0 {
        buffer.lend(1);
    }
    buffer.take_lent()
}

fn take_into<T>(buffer: &mut Buffer<T>, count: usize, into: &mut Vec<T>) {
    into.reserve(count);
    into.extend(iter::from_fn(|| buffer.take_lent()).take(count));
}

/// Probes a slot that has items to lend. Gives the first of a batch, and `loan` becomes the rest.
#[inline(always)]
fn borrow<T: Send + 'static>(
    queue: &Arc<Queue<T>>,
    slot: usize,
    mut state: Locked<'_, T>,
    loan: &mut Loan,
) -> Option<T> {
    let buffer = state.own_buffer();
    buffer.count_probe();
    *loan = Loan {
        slot,
        producer: buffer.producer,
        items: buffer.lend(queue.config.settings.batch) - 1,
    };
    let item = buffer.take_lent();
    queue.settle_taken(slot, state);
    item
}

fn lock_within_reach<'a, T>(
    queue: &'a Queue<T>,
    limits: Option<&Topology>,
    consumer: u64,
    slot: usize,
) -> Option<Locked<'a, T>> {
    let state = queue.slots[slot].lock();
    let producer = state.buffer.as_ref()?.producer;
    let reaches = limits.is_none_or(|limits| limits.reaches(&queue.config, consumer, producer));
    reaches.then_some(state)
}
