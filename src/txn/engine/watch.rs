//! Sleeping in `retry` until a variable changes.
//!
//! A sleeper enters a table, counts itself in each cell's flags, and then checks the versions. A
//! commit locks a cell and then reads its flags. So the sleeper sees the lock or the new version,
//! or else the commit sees the sleeper.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::cell::{Cell, Handle};
use super::read_set::ReadSet;
use super::shared::{WATCH_SHARDS, seq_cst_order, shared};
use super::wait::{GaveUp, Patience, Signal};
use crate::sync::MutexGuard;

/// Sleepers by the addresses of the cell and of the signal.
pub(super) type Shard = BTreeMap<(usize, usize), Arc<Signal>>;

fn shard_of(cell: &Cell) -> MutexGuard<'static, Shard> {
    shared().watchers[cell.address() / size_of::<Cell>() % WATCH_SHARDS].lock()
}

/// What a run read before it called `retry`. It holds handles and no pin, so a thread can sleep
/// for ever without holding back any garbage.
pub(in crate::txn) struct Watch {
    cells: Vec<(Handle, u64)>,
    /// A variable has no handles left, and changed before it lost them.
    stale: bool,
}

impl Watch {
    pub(super) fn new(reads: &ReadSet) -> Self {
        let mut cells = Vec::with_capacity(reads.len());
        let mut stale = false;
        for read in reads.iter() {
            match read.cell.upgrade() {
                Some(handle) => cells.push((handle, read.version)),
                None => stale |= read.cell.settled() != read.version,
            }
        }
        Self { cells, stale }
    }

    /// Sleeps until one of the variables has been written.
    pub(in crate::txn) fn wait(self, patience: Patience<'_>) -> Result<(), GaveUp> {
        let signal = Signal::for_this_thread();
        let key = |cell: &Cell| (cell.address(), Arc::as_ptr(&signal).addr());
        for (cell, _) in &self.cells {
            shard_of(cell).insert(key(cell), Arc::clone(&signal));
            cell.add_watcher();
        }
        seq_cst_order();
        let changed = |(cell, version): &(Handle, u64)| cell.settled() != *version;
        let woken = if self.stale || self.cells.iter().any(changed) {
            Ok(())
        } else {
            signal.wait(patience)
        };
        for (cell, _) in &self.cells {
            cell.remove_watcher();
            shard_of(cell).remove(&key(cell));
        }
        woken
    }
}

/// Wakes all who watch `cell`.
#[cold]
pub(super) fn wake(cell: &Cell) {
    let keys = (cell.address(), 0)..=(cell.address(), usize::MAX);
    let sleepers: Vec<_> = shard_of(cell).extract_if(keys, |_, _| true).collect();
    for (_, signal) in sleepers {
        signal.fire();
    }
}
