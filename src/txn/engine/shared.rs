//! The state that all threads share, and the few places where loom needs other code.

use std::collections::BTreeMap;

use crossbeam_utils::CachePadded;

use super::{reclaim, turn, watch};
use crate::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use crate::sync::{Checkpoint, Mutex, Step, UNDER_LOOM};

pub(super) const WATCH_SHARDS: usize = if UNDER_LOOM { 1 } else { 64 };

pub(super) struct Shared {
    pub(super) clock: CachePadded<AtomicU64>,
    /// The time of [`reclaim`]. It starts at 1, so that 0 can mean "no era".
    pub(super) era: CachePadded<AtomicU64>,
    /// The head of a list that only grows.
    pub(super) slots: AtomicPtr<reclaim::Slot>,
    pub(super) slot_count: AtomicUsize,
    /// A hint that `orphans` is not empty.
    pub(super) has_orphans: AtomicBool,
    /// Garbage left by threads that have ended.
    pub(super) orphans: Mutex<Vec<reclaim::Garbage>>,
    pub(super) turns: CachePadded<Mutex<turn::Line>>,
    pub(super) watchers: [Mutex<watch::Shard>; WATCH_SHARDS],
    checkpoint: Checkpoint,
}

macro_rules! initial {
    ($watchers:expr) => {
        Shared {
            clock: CachePadded::new(AtomicU64::new(0)),
            era: CachePadded::new(AtomicU64::new(1)),
            slots: AtomicPtr::new(std::ptr::null_mut()),
            slot_count: AtomicUsize::new(0),
            has_orphans: AtomicBool::new(false),
            orphans: Mutex::new(Vec::new()),
            turns: CachePadded::new(Mutex::new(turn::Line::new())),
            watchers: $watchers,
            checkpoint: Checkpoint::new(),
        }
    };
}

#[cfg(not(any(waitline_loom, all(loom, feature = "loom"))))]
#[inline]
pub(super) fn shared() -> &'static Shared {
    static SHARED: Shared = initial!([const { Mutex::new(BTreeMap::new()) }; WATCH_SHARDS]);
    &SHARED
}

/// Made anew for each execution of a user's model that has transactions.
#[cfg(all(loom, feature = "loom", not(waitline_loom)))]
pub(super) fn shared() -> &'static Shared {
    use std::cell::Cell;

    std::thread_local!(static SHARED: Cell<Option<(u64, &Shared)>> = const { Cell::new(None) });
    let execution = crate::sync::run::execution();
    assert!(
        execution != 0,
        "with `--cfg loom`, transactions run only inside `waitline::check::model`"
    );
    let known = SHARED.get().filter(|(made_in, _)| *made_in == execution);
    let make = || &*Box::leak(Box::new(initial!([Mutex::new(BTreeMap::new())])));
    let shared = known.map_or_else(make, |(_, shared)| shared);
    SHARED.set(Some((execution, shared)));
    shared
}

/// Comes before each step that a user's model is to order against other transactions.
#[inline]
pub(in crate::txn) fn checkpoint() {
    shared().checkpoint.pass(Step::Request);
}

// Loom runs all the threads of a model on one real thread. Its own lazy statics will not do,
// because they are gone before the destructors of thread-locals run.
#[cfg(waitline_loom)]
std::thread_local! {
    static SHARED: std::cell::Cell<Option<&'static Shared>> = const { std::cell::Cell::new(None) };
    static FENCES: std::cell::Cell<bool> = const { std::cell::Cell::new(true) };
}

#[cfg(waitline_loom)]
pub(super) fn shared() -> &'static Shared {
    SHARED.get().expect("a model starts with `txn::reset()`")
}

/// Makes the process-wide state anew. Each loom model calls this first.
#[cfg(waitline_loom)]
pub fn reset() {
    let fresh = initial!([Mutex::new(BTreeMap::new())]);
    SHARED.set(Some(Box::leak(Box::new(fresh))));
    FENCES.set(true);
}

/// For a model that does not rely on [`seq_cst_order`]. Its fence also makes every later store a
/// release, which would hide one that is too weak.
#[cfg(waitline_loom)]
pub fn omit_seq_cst_order() {
    FENCES.set(false);
}

/// Marks where the protocol relies on a `SeqCst` access being ordered before later `SeqCst`
/// loads. The language guarantees that. Loom treats such accesses as `AcqRel`, and needs a fence
/// to see the same order.
#[inline]
pub(super) fn seq_cst_order() {
    #[cfg(waitline_loom)]
    if FENCES.get() {
        crate::sync::atomic::fence(crate::sync::atomic::Ordering::SeqCst);
    }
}
