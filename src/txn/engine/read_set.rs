//! The versions that a run has read, and the rule that keeps them one consistent snapshot.

use super::handle::CellRef;
use super::{buffer, clock};
use crate::sync::UNDER_LOOM;

/// Up to this many earlier reads are simply checked again at each read. That is cheaper than the
/// clock, so small transactions on different variables share no memory that changes.
const FEW: usize = if UNDER_LOOM { 1 } else { 8 };
/// Repeated reads are logged again, which is cheaper than looking, until the log is this long.
const FIRST_COMPACTION: usize = 1 << 17;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Read {
    pub(super) cell: CellRef,
    pub(super) version: u64,
}

#[derive(Default)]
pub(super) struct ReadSet {
    reads: Vec<Read>,
    /// Any version up to this one is consistent with the reads so far.
    horizon: u64,
}

impl ReadSet {
    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &Read> {
        self.reads.iter()
    }

    /// Logs a read that needs no check, because the cell is reserved.
    #[inline]
    pub(super) fn push(&mut self, read: Read) {
        if self.reads.len() == self.reads.capacity() {
            self.make_room();
        }
        self.reads.push(read);
    }

    /// Logs a read. False if no moment is known at which it and all the others were current.
    #[inline(always)]
    pub(super) fn admit(&mut self, read: Read) -> bool {
        if read.version > self.horizon {
            if self.reads.len() > FEW {
                return self.admit_past_horizon(read);
            } else if !unchanged(&self.reads) {
                return false;
            }
        }
        self.push(read);
        true
    }

    #[cold]
    fn admit_past_horizon(&mut self, read: Read) -> bool {
        self.push(read);
        self.horizon = clock::reach(read.version);
        self.is_current()
    }

    /// Waits for commits that are under way, so the caller must hold no locks.
    pub(super) fn is_current(&self) -> bool {
        unchanged(&self.reads)
    }

    #[cold]
    fn make_room(&mut self) {
        if self.reads.len() >= FIRST_COMPACTION {
            self.reads.sort_unstable();
            self.reads.dedup();
        }
        self.reads.reserve(self.reads.len().max(16));
    }

    #[inline]
    pub(super) fn clear(&mut self) {
        self.horizon = 0;
        if self.reads.capacity() > buffer::SMALL {
            self.shrink();
        }
        self.reads.clear();
    }

    #[cold]
    fn shrink(&mut self) {
        let room = buffer::room_to_keep(self.reads.len());
        self.reads.clear();
        self.reads.shrink_to(room);
    }
}

#[inline(always)]
fn unchanged(reads: &[Read]) -> bool {
    reads.iter().all(|read| read.cell.settled() == read.version)
}
