//! The version clock, which commits read and seldom write.
//!
//! A commit reads the clock once it holds its locks, and stamps its cells with later versions. So
//! if a reader sees the clock at `t`, every commit with a version up to `t` already held all its
//! locks, and those commits form a consistent snapshot. A reader that meets a later version moves
//! the clock past it and checks its earlier reads.

use crossbeam_utils::CachePadded;

use super::global::{global, seq_cst_order};
use crate::sync::UNDER_LOOM;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::SeqCst;

/// Versions and times are even, which leaves a cell a bit for its lock.
const TICK: u64 = 2;
/// How far versions may run ahead of the clock. With a bound, one jump passes every version so
/// far, and a large transaction need not check its reads again for each hot variable.
const LEAD: u64 = TICK * if UNDER_LOOM { 2 } else { 256 };

global! {
    fn clock() -> CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));
}

/// The clock as a commit read it under its locks.
#[derive(Clone, Copy)]
pub(super) struct Stamp(u64);

impl Stamp {
    #[inline]
    pub(super) fn take() -> Self {
        Self(clock().load(SeqCst))
    }

    /// The version that follows `old`.
    #[inline]
    pub(super) fn after(self, old: u64) -> u64 {
        let version = self.0.max(old) + TICK;
        if version > self.0 + LEAD {
            clock().fetch_max(version, SeqCst);
        }
        version
    }
}

/// A time that the clock has reached and that is no earlier than `version`.
pub(super) fn reach(version: u64) -> u64 {
    let clock = clock();
    let mut now = clock.load(SeqCst);
    if now < version {
        now = version.max(now + LEAD);
        clock.fetch_max(now, SeqCst);
    }
    seq_cst_order();
    now
}
