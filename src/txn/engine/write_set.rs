//! The values that a run means to write, with savepoints for `or_else`.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::mem;

use super::buffer;
use super::handle::{CellRef, Handle};
use super::value::{Storage, Stored};

use crate::hash::scatter;

/// Up to this many writes are searched one by one.
const FEW: usize = 12;

pub(super) struct Write {
    pub(super) cell: CellRef,
    pub(super) value: Stored,
    /// The cell's version, while a commit holds its lock.
    pub(super) version: u64,
    /// The branch that made `value`.
    branch: u64,
    /// Present if the value is owned (invariant 5).
    handle: Option<Handle>,
}

/// A value that a branch wrote over, and that comes back if the branch is undone.
struct Shadowed {
    index: usize,
    value: Stored,
    branch: u64,
}

/// The start of a branch.
#[derive(Clone, Copy)]
pub(in crate::txn) struct Savepoint {
    writes: usize,
    shadowed: usize,
    branch: u64,
}

#[derive(Default)]
pub(super) struct WriteSet {
    /// One for each cell.
    pub(super) writes: Vec<Write>,
    /// Where each write after the first [`FEW`] is, by the address of its cell.
    index: HashMap<usize, usize, BuildHasherDefault<AddressHasher>>,
    shadowed: Vec<Shadowed>,
    /// The innermost open branch, or 0.
    branch: u64,
    branches_opened: u64,
}

impl WriteSet {
    #[inline(always)]
    pub(super) fn position(&self, cell: CellRef) -> Option<usize> {
        if self.writes.len() > FEW {
            return self.position_among_many(cell);
        }
        self.writes.iter().position(|write| write.cell == cell)
    }

    #[inline(never)]
    fn position_among_many(&self, cell: CellRef) -> Option<usize> {
        let indexed = self.index.get(&cell.address()).copied();
        indexed.or_else(|| self.writes[..FEW].iter().position(|w| w.cell == cell))
    }

    /// Whether the write at `index` may be changed in place, as no savepoint needs it.
    #[inline]
    pub(super) fn is_editable(&self, index: usize) -> bool {
        self.branch == 0 || self.writes[index].branch == self.branch
    }

    /// Adds the first write to `cell`, and gives its index.
    #[inline(always)]
    pub(super) fn push(&mut self, cell: CellRef, handle: Option<&Handle>, value: Stored) -> usize {
        let (index, branch) = (self.writes.len(), self.branch);
        buffer::push_with(&mut self.writes, || Write {
            cell,
            value,
            version: 0,
            branch,
            handle: handle.cloned(),
        });
        if index >= FEW {
            self.add_to_index(cell, index);
        }
        index
    }

    #[inline(never)]
    fn add_to_index(&mut self, cell: CellRef, index: usize) {
        self.index.insert(cell.address(), index);
    }

    #[inline(never)]
    pub(super) fn replace(&mut self, index: usize, value: Stored) {
        let editable = self.is_editable(index);
        let write = &mut self.writes[index];
        let value = mem::replace(&mut write.value, value);
        let branch = mem::replace(&mut write.branch, self.branch);
        if !editable {
            self.shadowed.push(Shadowed {
                index,
                value,
                branch,
            });
        }
    }

    pub(super) fn open_branch(&mut self) -> Savepoint {
        self.branches_opened += 1;
        Savepoint {
            writes: self.writes.len(),
            shadowed: self.shadowed.len(),
            branch: mem::replace(&mut self.branch, self.branches_opened),
        }
    }

    pub(super) fn keep_branch(&mut self, start: Savepoint) {
        self.branch = start.branch;
        if self.branch == 0 {
            self.shadowed.clear();
        }
    }

    pub(super) fn undo_branch(&mut self, start: Savepoint) {
        self.branch = start.branch;
        for shadowed in self.shadowed.drain(start.shadowed..).rev() {
            let write = &mut self.writes[shadowed.index];
            write.value = shadowed.value;
            write.branch = shadowed.branch;
        }
        for write in self.writes.drain(start.writes..) {
            self.index.remove(&write.cell.address());
        }
    }

    /// Drops the values that are left, and looks at no cell without a handle.
    #[inline]
    pub(super) fn clear(&mut self) {
        let used = self.writes.len();
        let is_trivial =
            |write: &Write| write.handle.is_none() && write.value.storage() == Storage::Inline;
        match self.writes.iter().all(is_trivial) {
            true => buffer::forget_all(&mut self.writes),
            false => self.drop_writes(),
        }
        if used > FEW || self.writes.capacity() > buffer::SMALL {
            self.clear_large(buffer::room_to_keep(used));
        }
    }

    #[inline(never)]
    fn drop_writes(&mut self) {
        self.writes.clear();
    }

    #[cold]
    fn clear_large(&mut self, room: usize) {
        self.index.clear();
        self.index.shrink_to(room);
        self.writes.shrink_to(room);
        self.shadowed.shrink_to(room);
    }
}

/// Addresses are not chosen by an adversary, so one multiplication is enough.
#[derive(Default)]
struct AddressHasher(u64);

impl Hasher for AddressHasher {
    fn write(&mut self, _: &[u8]) {
        unreachable!("only addresses are hashed");
    }

    #[inline]
    fn write_usize(&mut self, address: usize) {
        // The product's high bits are the well-mixed ones, and the table indexes by the low.
        self.0 = scatter(address as u64).rotate_left(26);
    }

    #[inline]
    fn finish(&self) -> u64 {
        self.0
    }
}
