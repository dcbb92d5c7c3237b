//! One thread's own part of a busy lock's meter, so that threads share no cache line in it.

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::chunks::Chunks;
use super::entry::Entry;
use super::inbox::Ring;
use super::sampler::Sampler;
use super::threads;

/// The most lanes in a process, 26 MB of them. A thread without one times every request.
const MAX_LANES: usize = 8192;

/// Lanes are never freed, so that a guard can point into one. Those of dropped locks wait here.
static SPARE: Mutex<Vec<&'static Lane>> = Mutex::new(Vec::new());
/// Relaxed: it is only a budget.
static IN_USE: AtomicUsize = AtomicUsize::new(0);

#[derive(Debug, Default)]
#[repr(align(128))]
pub(super) struct Lane {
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

    /// Gives this thread, which has none, a lane if one is left.
    #[cold]
    pub(super) fn add_own(&self) {
        let Some(index) = threads::index() else {
            return;
        };
        let claim = |used| (used < MAX_LANES).then_some(used + 1);
        if IN_USE.try_update(Relaxed, Relaxed, claim).is_ok() {
            let spare = SPARE.lock().pop();
            let lane = spare.unwrap_or_else(|| Box::leak(Box::default()));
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
            lane.entries.iter().for_each(Entry::close);
            lane.samplers.iter().for_each(Sampler::reset);
            lane.ring.drain(drop);
            SPARE.lock().push(lane);
            IN_USE.fetch_sub(1, Relaxed);
        }
    }
}
