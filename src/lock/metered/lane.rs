//! One thread's own part of a busy lock's meter, so that threads share no cache line in it.

use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use parking_lot::Mutex;

use super::chunks::Chunks;
use super::entry::Entry;
use super::inbox::Ring;
use super::sampler::Sampler;
use crate::hash::scatter;
use crate::meter::threads;

/// The most lanes in a process, at about 3.5 KB each. A thread without one times every request.
const MAX_LANES: usize = 8192;

/// Lanes are never freed, so that a guard can point into one. Those of dropped locks wait here.
static SPARE: Mutex<Vec<&'static Lane>> = Mutex::new(Vec::new());
/// Relaxed: it is only a budget.
static IN_USE: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Lanes that this thread has used, by a hash of their lock's address. Whatever the meter does
    /// between entering and returning the guard gives other cores time to take the lock's cache
    /// line away, so the usual way to a lane is too long.
    static RECENT: [Cell<Option<&'static Lane>>; 64] = const { [const { Cell::new(None) }; 64] };
}

#[inline]
fn recent_slot(lock: usize) -> usize {
    (scatter(lock as u64) >> 58) as usize
}

#[derive(Debug, Default)]
#[repr(align(128))]
pub(super) struct Lane {
    /// The address of the [`Lanes`] that it is in, and the id of the thread that last remembered it.
    lanes: AtomicUsize,
    thread: AtomicU64,
    /// Only the lane's thread opens one. Any thread that is sent the guard may close it.
    entries: [Entry; 2],
    /// By mode.
    pub(super) samplers: [Sampler; 4],
    pub(super) ring: Ring,
}

impl Lane {
    #[inline]
    pub(super) fn free_entry(&self) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.is_free())
    }
}

/// The lanes of one lock, by [thread index](threads::index).
#[derive(Debug, Default)]
pub(super) struct Lanes(Chunks<OnceLock<&'static Lane>, 64>);

impl Lanes {
    /// This thread's.
    #[inline]
    pub(super) fn own(&self) -> Option<&'static Lane> {
        self.0.get(threads::index()?)?.get().copied()
    }

    /// This thread's, if it was [remembered](Self::remember) for that `lock` and still is.
    #[inline]
    pub(super) fn recent(&self, lock: usize) -> Option<&'static Lane> {
        let lane = RECENT.with(|recent| recent[recent_slot(lock)].get())?;
        // Acquire: pairs with `add_own`, so that `thread` is not one from the lane's last lock.
        let is_ours = lane.lanes.load(Acquire) == std::ptr::from_ref(self).addr();
        (is_ours && lane.thread.load(Relaxed) == threads::indexed_id()).then_some(lane)
    }

    /// Like [`own`](Self::own), but [`recent`](Self::recent) finds it next time.
    pub(super) fn remember(&self, lock: usize) -> Option<&'static Lane> {
        let lane = self.own()?;
        // Relaxed: only this thread can find its own id there.
        lane.thread.store(threads::id(), Relaxed);
        RECENT.with(|recent| recent[recent_slot(lock)].set(Some(lane)));
        Some(lane)
    }

    /// Gives this thread, which has none, a lane if one is left.
    #[cold]
    pub(super) fn add_own(&self) {
        let Some(index) = threads::index() else {
            return;
        };
        let claim = |used| (used < MAX_LANES).then_some(used + 1);
        if IN_USE.try_update(Relaxed, Relaxed, claim).is_ok() {
            let spare = SPARE.lock().pop();
            let lane: &Lane = spare.unwrap_or_else(|| Box::leak(Box::default()));
            // Release: see `recent`.
            lane.lanes.store(std::ptr::from_ref(self).addr(), Release);
            self.0.get_or_grow(index).get_or_init(|| lane);
        }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.iter().flat_map(|lane: &Lane| &lane.entries)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &'static Lane> {
        self.0.iter().filter_map(|lane| lane.get().copied())
    }
}

impl Drop for Lanes {
    fn drop(&mut self) {
        for lane in self.iter() {
            // Relaxed: the allocator orders these before any other `Lanes` at this address.
            lane.lanes.store(0, Relaxed);
            lane.thread.store(0, Relaxed);
            lane.entries.iter().for_each(Entry::close);
            lane.samplers.iter().for_each(Sampler::reset);
            lane.ring.drain(drop);
            SPARE.lock().push(lane);
            IN_USE.fetch_sub(1, Relaxed);
        }
    }
}
