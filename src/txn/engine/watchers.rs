//! The table of transactions that sleep until a cell is written.
//!
//! It knows cells by their addresses and keeps none alive, so a sleeper holds back no memory.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::cell::Cell;
use super::global::{array_of, global};
use super::signal::Signal;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::{Mutex, MutexGuard, UNDER_LOOM};

const SHARDS: usize = if UNDER_LOOM { 1 } else { 64 };

/// Watchers by the addresses of the cell and of the watcher. A cell with any is marked as watched.
type Shard = BTreeMap<(usize, usize), Arc<Watcher>>;

global! {
    fn table() -> [Mutex<Shard>; SHARDS] = array_of!(Mutex::new(BTreeMap::new()));
}

fn shard_of(cell: usize) -> MutexGuard<'static, Shard> {
    table()[cell / 64 % SHARDS].lock()
}

#[derive(Default)]
pub(super) struct Watcher {
    pub(super) signal: Signal,
    /// Its cells that have been written or still can be. Relaxed: the signal publishes it.
    hopes: AtomicUsize,
}

impl Watcher {
    pub(super) fn is_hopeless(&self) -> bool {
        self.hopes.load(Relaxed) == 0
    }

    /// The caller keeps a handle to each of its cells until it watches them all.
    pub(super) fn watch(self: &Arc<Self>, cell: &Cell) {
        let key = (cell.address(), Arc::as_ptr(self).addr());
        let mut shard = shard_of(cell.address());
        if shard.insert(key, Arc::clone(self)).is_none() {
            self.hopes.fetch_add(1, Relaxed);
            cell.set_watched();
        }
    }

    /// The cell stays marked until its next commit, since it may be gone.
    pub(super) fn stop_watching(self: &Arc<Self>, cell: usize) {
        shard_of(cell).remove(&(cell, Arc::as_ptr(self).addr()));
    }
}

/// Moves all who watch `cell` to `watchers`.
#[cold]
pub(super) fn take(cell: &Cell, watchers: &mut Vec<Arc<Watcher>>) {
    let keys = (cell.address(), 0)..=(cell.address(), usize::MAX);
    let mut shard = shard_of(cell.address());
    watchers.extend((shard.extract_if(keys, |_, _| true)).map(|(_, watcher)| watcher));
    cell.clear_watched();
}

/// The cell's last handle has gone. Wakes those who have nothing else to wait for.
#[cold]
pub(super) fn give_up_on(cell: &Cell) {
    let mut watchers = Vec::new();
    take(cell, &mut watchers);
    for watcher in watchers {
        if watcher.hopes.fetch_sub(1, Relaxed) == 1 {
            watcher.signal.fire();
        }
    }
}
