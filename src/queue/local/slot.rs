//! The place of one producer. It lasts as long as the queue, and serves one producer after another.

use std::collections::BTreeMap;

use crossbeam_utils::CachePadded;
use tokio::sync::mpsc;

use super::buffer::Buffer;
use super::request::{Park, Probe};
#[cfg(not(waitline_loom))]
use super::short_lock::{ShortGuard, ShortLock};
// Loom cannot explore a loop that waits, and its own mutex gives the same ordering.
#[cfg(waitline_loom)]
use crate::sync::{Mutex as ShortLock, MutexGuard as ShortGuard};

pub(super) type Locked<'a, T> = ShortGuard<'a, SlotState<T>>;

pub(super) struct Slot<T> {
    state: CachePadded<ShortLock<SlotState<T>>>,
    /// The way to its task, in a queue over channels.
    pub(super) task: Option<mpsc::UnboundedSender<Probe>>,
}

/// The sets that a slot is in. See [`Listings`](super::listings::Listings).
#[derive(Clone, Copy, Default)]
pub(super) struct Listed {
    pub(super) holding: bool,
    pub(super) stocked: bool,
    pub(super) waiting: bool,
}

/// The buffer comes first, so that it lies beside the lock.
#[repr(C)]
pub(super) struct SlotState<T> {
    /// `None` between two producers.
    pub(super) buffer: Option<Buffer<T>>,
    /// Probes that are parked here although no producer will send here, by their park numbers.
    /// Any producer may serve them, with or without rescue, so they need not move.
    orphans: BTreeMap<u64, Probe>,
    /// The parks so far.
    pub(super) parks: u64,
    pub(super) listed: Listed,
    /// Where the search for a parked probe starts, so that every slot gets its turn.
    pub(super) next_to_serve: usize,
}

impl<T> Slot<T> {
    pub(super) fn new(task: Option<mpsc::UnboundedSender<Probe>>) -> Self {
        let state = SlotState {
            buffer: None,
            orphans: BTreeMap::new(),
            parks: 0,
            listed: Listed::default(),
            next_to_serve: 0,
        };
        Self {
            state: CachePadded::new(ShortLock::new(state)),
            task,
        }
    }

    #[inline]
    pub(super) fn try_lock(&self) -> Option<Locked<'_, T>> {
        self.state.try_lock()
    }

    #[inline]
    pub(super) fn lock(&self) -> Locked<'_, T> {
        self.state.lock()
    }
}

impl<T> SlotState<T> {
    /// The buffer, for a caller who holds a handle to its producer.
    #[inline]
    pub(super) fn own_buffer(&mut self) -> &mut Buffer<T> {
        let buffer = self.buffer.as_mut();
        buffer.expect("a producer keeps its slot while it has a handle")
    }

    /// The buffer, if it is still that of `producer`.
    #[inline]
    pub(super) fn buffer_of(&mut self, producer: u64) -> Option<&mut Buffer<T>> {
        let buffer = self.buffer.as_mut();
        buffer.filter(|buffer| buffer.producer == producer)
    }

    pub(super) fn add_orphan(&mut self, probe: Probe) {
        self.orphans.insert(probe.consumer.park_number, probe);
    }

    /// Makes its producer refuse items from now on.
    pub(super) fn end_producer(&mut self) {
        let parked = self.buffer.as_mut().map(Buffer::end).unwrap_or_default();
        parked.into_iter().for_each(|probe| self.add_orphan(probe));
    }

    /// Whether it has a probe that another producer may serve.
    pub(super) fn is_waiting(&self, rescue: bool) -> bool {
        !self.orphans.is_empty() || rescue && self.buffer.as_ref().is_some_and(Buffer::has_parked)
    }

    /// The oldest such probe that `may_go`.
    pub(super) fn unpark(
        &mut self,
        rescue: bool,
        may_go: impl Fn(&Probe) -> bool,
    ) -> Option<Probe> {
        match self.orphans.iter().find(|(_, probe)| may_go(probe)) {
            Some((&number, _)) => self.orphans.remove(&number),
            None => self.buffer.as_mut().filter(|_| rescue)?.unpark(may_go),
        }
    }

    /// The probe that was parked at `park`, if it is still there.
    pub(super) fn withdraw(&mut self, park: Park) -> Option<Probe> {
        self.orphans.remove(&park.number).or_else(|| {
            let (producer, place) = park.place?;
            self.buffer_of(producer)?.withdraw(place)
        })
    }
}
