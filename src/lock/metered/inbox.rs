//! Where records wait for the ledger, so that no holder needs its mutex.
//!
//! Only the thread that has the ledger's mutex drains either kind.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::record::{Record, RecordCell};
use super::slab::{Key, Slab};

const RING: usize = 64;
/// With this many records waiting, their thread tries to file them.
pub(super) const BACKLOG: usize = RING - 8;

/// The records of one thread, in order.
#[derive(Debug)]
pub(super) struct Ring {
    pushed: AtomicUsize,
    drained: AtomicUsize,
    cells: [RecordCell; RING],
}

impl Default for Ring {
    fn default() -> Self {
        Self {
            pushed: AtomicUsize::new(0),
            drained: AtomicUsize::new(0),
            cells: std::array::from_fn(|_| RecordCell::default()),
        }
    }
}

impl Ring {
    /// Only for the ring's own thread.
    #[inline]
    pub(super) fn len(&self) -> usize {
        // Relaxed: our own count. Acquire: pairs with `drain`, which is then done with the cells.
        (self.pushed.load(Relaxed)).wrapping_sub(self.drained.load(Acquire))
    }

    /// Only for the ring's own thread. False if it is full.
    #[inline]
    pub(super) fn push(&self, record: Record) -> bool {
        if self.len() >= RING {
            return false;
        }
        // Relaxed: our own count. Release: publishes the cell.
        let pushed = self.pushed.load(Relaxed);
        self.cells[pushed % RING].set(record);
        self.pushed.store(pushed.wrapping_add(1), Release);
        true
    }

    pub(super) fn drain(&self, mut file: impl FnMut(Record)) {
        // Acquire: pairs with `push`. Relaxed: the ledger's mutex orders the drains.
        let (pushed, mut next) = (self.pushed.load(Acquire), self.drained.load(Relaxed));
        while next != pushed {
            file(self.cells[next % RING].get());
            next = next.wrapping_add(1);
        }
        // Release: gives the cells back.
        self.drained.store(pushed, Release);
    }
}

/// The records of any thread.
#[derive(Debug, Default)]
pub(super) struct Inbox {
    cells: Slab<RecordCell>,
    /// The key of the newest record, below the number of them. Each links to the one before.
    newest: AtomicU64,
}

impl Inbox {
    pub(super) fn len(&self) -> usize {
        // Relaxed: it only says when to drain.
        (self.newest.load(Relaxed) >> 32) as usize
    }

    pub(super) fn push(&self, record: Record) {
        let key = self.cells.take();
        self.cells.get(key).set(record);
        let link = self.cells.link(key);
        // Release: publishes the cell and its link. Relaxed: the newest is only pointed to.
        self.newest.update(Release, Relaxed, |newest| {
            link.store(newest as u32, Relaxed);
            ((newest >> 32) + 1) << 32 | u64::from(key.get())
        });
    }

    /// Oldest first.
    pub(super) fn drain(&self, mut file: impl FnMut(Record)) {
        if self.len() == 0 {
            return;
        }
        // Acquire: pairs with every `push`. The links are then ours alone, so they are Relaxed.
        let (mut rest, mut oldest) = (self.newest.swap(0, Acquire) as u32, 0);
        while let Some(key) = Key::new(rest) {
            rest = self.cells.link(key).load(Relaxed);
            self.cells.link(key).store(oldest, Relaxed);
            oldest = key.get();
        }
        while let Some(key) = Key::new(oldest) {
            oldest = self.cells.link(key).load(Relaxed);
            file(self.cells.get(key).get());
            self.cells.give_back(key);
        }
    }
}
