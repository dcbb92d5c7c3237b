//! Sleeping in `retry` until a variable changes.
//!
//! A sleeper enters the table, marks each cell, and then checks the versions. A commit locks a cell
//! and then reads its claims. So the sleeper sees the lock or the new version, or else the commit
//! sees the sleeper.

use std::sync::Arc;
use std::task::{Poll, Waker};

use super::global::seq_cst_order;
use super::handle::Handle;
use super::patience::{GaveUp, Patience};
use super::read_set::ReadSet;
use super::watchers::Watcher;

const FOR_EVER: &str = "`retry` would sleep for ever: the transaction has read no variable that \
                        can still be written";

/// What a run read before it called `retry`.
pub(in crate::txn) struct Watch {
    cells: Vec<(Handle, u64)>,
    /// A variable has no handles left, and changed before it lost them.
    is_stale: bool,
}

impl Watch {
    pub(super) fn new(reads: &ReadSet) -> Self {
        let (mut cells, mut is_stale) = (Vec::new(), false);
        for read in reads.iter() {
            match read.cell.upgrade() {
                Some(handle) => cells.push((handle, read.version)),
                None => is_stale |= read.cell.settled() != read.version,
            }
        }
        Self { cells, is_stale }
    }

    /// `None` if a variable has changed already. Call it after the run, since it drops handles.
    ///
    /// # Panics
    ///
    /// If no variable can change.
    #[track_caller]
    pub(in crate::txn) fn fall_asleep(self) -> Option<Asleep> {
        let asleep = Asleep {
            watcher: Arc::default(),
            cells: self.cells.iter().map(|(cell, _)| cell.address()).collect(),
        };
        (self.cells.iter()).for_each(|(cell, _)| asleep.watcher.watch(cell));
        seq_cst_order();
        let has_changed = |(cell, version): &(Handle, u64)| cell.settled() != *version;
        if self.is_stale || self.cells.iter().any(has_changed) {
            return None;
        }
        drop(self);
        asleep.refuse_to_sleep_for_ever();
        Some(asleep)
    }
}

/// A transaction's entries in the table of watchers.
pub(in crate::txn) struct Asleep {
    watcher: Arc<Watcher>,
    cells: Vec<usize>,
}

impl Asleep {
    #[track_caller]
    pub(in crate::txn) fn wait(self, patience: &Patience) -> Result<(), GaveUp> {
        (self.watcher.signal).wait_heeding(patience, patience.shutdown.as_deref())?;
        self.refuse_to_sleep_for_ever();
        Ok(())
    }

    pub(in crate::txn) fn poll(&self, waker: &Waker) -> Poll<()> {
        (self.watcher.signal.poll(waker)).map(|()| self.refuse_to_sleep_for_ever())
    }

    #[track_caller]
    fn refuse_to_sleep_for_ever(&self) {
        assert!(!self.watcher.is_hopeless(), "{FOR_EVER}");
    }
}

impl Drop for Asleep {
    fn drop(&mut self) {
        (self.cells.iter()).for_each(|&cell| self.watcher.stop_watching(cell));
    }
}
