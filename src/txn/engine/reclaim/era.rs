//! The time of reclamation, and how a pinned thread announces its part of it.
//!
//! This is interval-based reclamation (Wen and others, 2018). A block carries the eras of its birth
//! and its retirement. A pinned thread announces those from its pin to its latest read, and holds
//! back only blocks whose life overlaps them. With plain epochs, one transaction that stalls would
//! hold back all the garbage of the process.

use crossbeam_utils::CachePadded;

use super::garbage::Block;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::txn::engine::global::global;

/// The first era of a thread that is not pinned, and the retirement of a fresh block.
pub(super) const NEVER: u64 = u64::MAX;

global! {
    /// It starts at 1, so that 0 can mean "no era".
    fn current() -> CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(1));
}

/// Relaxed: whoever receives a new object sees an era no earlier than its birth.
#[inline]
pub(in crate::txn::engine) fn now() -> u64 {
    current().load(Relaxed)
}

/// For a commit that holds its locks. SeqCst: the result is then no earlier than the first era of
/// any reader that found the old value.
#[inline]
pub(in crate::txn::engine) fn of_retirement() -> u64 {
    current().load(SeqCst)
}

/// Keeps later pins and births from overlapping what was retired in `era`.
pub(super) fn pass(era: u64) {
    // Relaxed: an era orders nothing by itself.
    current().fetch_max(era + 1, Relaxed);
}

/// Stores are `Release` and loads `Acquire`: a collector that sees any later announcement also
/// sees that the reads under the earlier ones are over.
pub(super) struct Announcement {
    first: AtomicU64,
    last: AtomicU64,
}

impl Announcement {
    pub(super) fn new() -> Self {
        Self {
            first: AtomicU64::new(NEVER),
            last: AtomicU64::new(0),
        }
    }

    #[inline]
    pub(super) fn set_first(&self, era: u64) {
        self.first.store(era, Release);
    }

    #[inline]
    pub(super) fn set_last(&self, era: u64) {
        self.last.store(era, Release);
    }

    /// `None` unless the thread is pinned.
    pub(super) fn read(&self) -> Option<Interval> {
        let first = self.first.load(Acquire);
        let last = (first != NEVER).then(|| self.last.load(Acquire))?;
        Some(Interval { first, last })
    }
}

pub(super) struct Interval {
    pub(super) first: u64,
    last: u64,
}

impl Interval {
    #[inline]
    pub(super) fn protects(&self, block: &Block) -> bool {
        self.first <= block.retired && block.birth <= self.last
    }
}
