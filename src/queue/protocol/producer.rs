//! The producer's half of the protocol.

use std::collections::{VecDeque, vec_deque};

use super::{Handoff, Place, Probe};

/// What a producer does with a probe.
#[derive(Debug)]
pub(crate) enum Answer<'a, T> {
    /// Send these items, at least one, to the consumer.
    Reply(vec_deque::Drain<'a, T>),
    /// Send the probe on to a producer drawn from its consumer's weights.
    Forward,
    /// The probe waits here for the next item.
    Parked(Place),
    /// The probe is out of hops, but this producer has ended. Send it to one that has not.
    Refused,
}

/// One producer's buffer and its line of parked probes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ProducerMachine<C, T> {
    buffer: VecDeque<T>,
    /// Oldest first, and so sorted by place.
    line: VecDeque<(Place, Probe<C>)>,
    next_place: u64,
    lent: usize,
    buffers: usize,
    max_hops: u32,
    ended: bool,
}

impl<C: Clone, T> ProducerMachine<C, T> {
    pub(crate) fn new(buffers: usize, max_hops: u32) -> Self {
        Self {
            buffer: VecDeque::new(),
            line: VecDeque::new(),
            next_place: 0,
            lent: 0,
            buffers,
            max_hops,
            ended: false,
        }
    }

    /// Whether the owner may make another item. Returned items can overfill the buffer.
    pub(crate) fn has_room(&self) -> bool {
        self.room() > 0
    }

    /// How many more it may make.
    pub(crate) fn room(&self) -> usize {
        self.buffers.saturating_sub(self.buffer.len())
    }

    pub(crate) fn buffered(&self) -> usize {
        self.buffer.len()
    }

    pub(crate) fn parked(&self) -> usize {
        self.line.len()
    }

    /// The items that were sent in replies and have no receipt yet.
    pub(crate) fn lent(&self) -> usize {
        self.lent
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.ended
    }

    /// Whether it will never have an item again, and so may leave.
    pub(crate) fn is_finished(&self) -> bool {
        self.ended && self.buffer.is_empty() && self.lent == 0
    }

    /// The owner made an item, having seen [`has_room`](Self::has_room).
    #[inline]
    #[must_use]
    pub(crate) fn on_item(&mut self, item: T) -> Option<Handoff<C, T>> {
        if let Some((_, probe)) = self.line.pop_front() {
            self.lent += 1;
            return Some(Handoff { probe, item });
        }
        self.buffer.push_back(item);
        None
    }

    /// The owner made these items while no probe was parked.
    #[inline]
    pub(crate) fn stock(&mut self, items: impl ExactSizeIterator<Item = T>) {
        debug_assert!(items.len() == 0 || self.line.is_empty());
        self.buffer.extend(items);
    }

    /// Lends the oldest items, up to `most`.
    #[inline]
    pub(crate) fn lend(&mut self, most: usize) -> vec_deque::Drain<'_, T> {
        let count = self.buffer.len().min(most);
        self.lent += count;
        self.buffer.drain(..count)
    }

    /// Whether a probe that has made this many `hops` would be neither answered nor forwarded.
    #[inline]
    pub(crate) fn would_park(&self, hops: u32) -> bool {
        self.buffer.is_empty() && hops.saturating_add(1) >= self.max_hops
    }

    /// A probe arrived. This counts the hop in `probe`.
    #[inline]
    #[must_use]
    pub(crate) fn on_probe(&mut self, probe: &mut Probe<C>) -> Answer<'_, T> {
        let request = &mut probe.request;
        let is_last_hop = self.would_park(request.hops);
        request.hops = request.hops.saturating_add(1);
        if !self.buffer.is_empty() {
            Answer::Reply(self.lend(request.batch.max(1) as usize))
        } else if !is_last_hop {
            Answer::Forward
        } else if self.ended {
            Answer::Refused
        } else {
            let place = Place(self.next_place);
            self.next_place += 1;
            self.line.push_back((place, probe.clone()));
            Answer::Parked(place)
        }
    }

    /// A consumer no longer wants its place. Gives the probe, if it was still there.
    pub(crate) fn on_withdraw(&mut self, place: Place) -> Option<Probe<C>> {
        let index = self.line.binary_search_by_key(&place, |entry| entry.0);
        self.line.remove(index.ok()?).map(|(_, probe)| probe)
    }

    /// Another producer has items. Gives the oldest parked probe that `may_go` there, to send on.
    #[must_use]
    pub(crate) fn on_offer(
        &mut self,
        mut may_go: impl FnMut(&Probe<C>) -> bool,
    ) -> Option<Probe<C>> {
        let index = self.line.iter().position(|(_, probe)| may_go(probe))?;
        self.line.remove(index).map(|(_, probe)| probe)
    }

    /// Lent items were `taken` for good, or `returned`.
    ///
    /// Returned items go to the parked probes, one each, and then to the front of the buffer.
    #[must_use]
    pub(crate) fn on_receipt(&mut self, taken: usize, returned: Vec<T>) -> Vec<Handoff<C, T>> {
        self.on_taken(taken + returned.len());
        let mut returned = returned.into_iter();
        let served = returned.by_ref().take(self.line.len());
        let handoffs = served.filter_map(|item| self.on_item(item)).collect();
        returned.rev().for_each(|item| self.buffer.push_front(item));
        handoffs
    }

    /// A receipt that returns nothing.
    #[inline]
    pub(crate) fn on_taken(&mut self, taken: usize) {
        debug_assert!(taken <= self.lent, "an item has one receipt");
        self.lent = self.lent.saturating_sub(taken);
    }

    /// The owner will make no more items. Gives the parked probes, to send elsewhere.
    #[must_use]
    pub(crate) fn on_end(&mut self) -> Vec<Probe<C>> {
        self.ended = true;
        self.line.drain(..).map(|(_, probe)| probe).collect()
    }

    /// Gives the buffered items back to the owner.
    pub(crate) fn take_buffered(&mut self) -> Vec<T> {
        std::mem::take(&mut self.buffer).into()
    }

    /// Forgets the parked probes that are `stale`: superseded, or past their lease.
    pub(crate) fn evict(&mut self, mut stale: impl FnMut(&Probe<C>) -> bool) {
        self.line.retain(|(_, probe)| !stale(probe));
    }
}
