//! One run's reads and writes, behind a safe and typed interface.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::mem::{self, needs_drop};
use std::rc::Rc;

use super::cell::{CellRef, Var};
use super::commit::{self, Refusal};
use super::read_set::{Read, ReadSet};
use super::reclaim::Participant;
use super::shared::seq_cst_order;
use super::turn::Turn;
use super::value::{self, Stored};
use super::wait::Patience;
use super::watch::Watch;
use super::write_set::{Savepoint, WriteSet};

/// Something that the run read has changed, so it cannot go on.
pub(in crate::txn) struct Conflict;

/// Reads and writes are made only between [`begin`](Self::begin) and [`end`](Self::end).
pub(in crate::txn) struct Log {
    participant: Rc<Participant>,
    /// Never borrowed while user code runs.
    reads: RefCell<ReadSet>,
    writes: WriteSet,
    /// Set by a conflict, so that a closure that ignores the error still cannot commit.
    doomed: Cell<bool>,
    /// Present in a guaranteed run, which has reserved every cell in `reads`.
    turn: Option<Turn>,
    /// Runs begun since [`take_calm_runs`](Self::take_calm_runs).
    calm_runs: u64,
}

impl Log {
    pub(in crate::txn) fn new() -> Self {
        Self {
            participant: Participant::current(),
            reads: RefCell::default(),
            writes: WriteSet::default(),
            doomed: Cell::new(false),
            turn: None,
            calm_runs: 0,
        }
    }

    #[inline]
    pub(in crate::txn) fn begin(&mut self) {
        self.doomed.set(false);
        self.calm_runs += 1;
        self.participant.pin();
    }

    /// Called at each conflict, and gives the number of runs since the one before.
    pub(in crate::txn) fn take_calm_runs(&mut self) -> u64 {
        mem::take(&mut self.calm_runs)
    }

    /// Makes this run, which has read nothing yet, a guaranteed one.
    pub(in crate::txn) fn guarantee(&mut self, turn: Turn) {
        self.turn = Some(turn);
    }

    /// Empties the log and unpins (invariant 6). Destructors of values run here, after anything
    /// that another transaction could wait for has been released.
    #[inline]
    pub(in crate::txn) fn end(&mut self) {
        if self.turn.is_some() {
            self.end_guarantee();
        }
        self.reads.get_mut().clear();
        self.writes.clear();
        self.participant.unpin();
    }

    #[cold]
    fn end_guarantee(&mut self) {
        for read in self.reads.get_mut().iter() {
            read.cell.end_reservation();
        }
        self.turn = None;
    }

    #[inline]
    pub(in crate::txn) fn is_doomed(&self) -> bool {
        self.doomed.get()
    }

    #[inline]
    pub(in crate::txn) fn is_guaranteed(&self) -> bool {
        self.turn.is_some()
    }

    #[inline]
    fn cell<T>(&self, var: &Var<T>) -> CellRef {
        debug_assert!(self.participant.is_pinned());
        // SAFETY: a run is pinned, and keeps the reference only in this log (invariant 6).
        unsafe { CellRef::new(var.handle(), &self.participant) }
    }

    #[inline]
    fn protector<T: 'static>(&self) -> Option<&Participant> {
        (!value::is_inline::<T>()).then_some(&*self.participant)
    }

    #[inline]
    fn pending(&self, cell: CellRef) -> Option<u64> {
        let index = self.writes.position(cell)?;
        Some(self.writes.writes[index].value.bits())
    }

    /// The bits of the value that this run sees. A boxed one lives, unchanged, while `self` and
    /// `var` are borrowed: a pending value changes only through `&mut self`, and a committed one
    /// is protected (invariants 2 and 4).
    #[inline(always)]
    fn read_bits<T: 'static>(&self, var: &Var<T>) -> Result<u64, Conflict> {
        if self.doomed.get() {
            return Err(Conflict);
        }
        let cell = self.cell(var);
        match self.pending(cell) {
            Some(bits) => Ok(bits),
            None => self.read_committed::<T>(cell),
        }
    }

    #[inline(always)]
    fn read_committed<T: 'static>(&self, cell: CellRef) -> Result<u64, Conflict> {
        if self.turn.is_some() {
            self.reserve(cell);
            return Ok(cell.bits(self.protector::<T>()));
        }
        let (version, bits) = cell.read(self.protector::<T>());
        if self.reads.borrow_mut().admit(Read { cell, version }) {
            Ok(bits)
        } else {
            self.doomed.set(true);
            Err(Conflict)
        }
    }

    /// After this, the cell keeps its value until the guaranteed run ends.
    #[cold]
    fn reserve(&self, cell: CellRef) {
        if cell.reserve() {
            seq_cst_order();
            // A commit that missed the reservation holds the lock by now.
            let version = cell.settled();
            self.reads.borrow_mut().push(Read { cell, version });
        }
    }

    #[inline]
    pub(in crate::txn) fn read_with<T: 'static, R>(
        &self,
        var: &Var<T>,
        look: impl FnOnce(&T) -> R,
    ) -> Result<R, Conflict> {
        let bits = self.read_bits(var)?;
        // SAFETY: the type is right (invariant 1), and the value outlives the call (`read_bits`).
        Ok(look(unsafe { value::borrow(&bits) }))
    }

    /// Reads a variable whose type is not a primitive.
    #[inline]
    pub(in crate::txn) fn borrow<'a, T: 'static>(
        &'a self,
        var: &'a Var<T>,
    ) -> Result<&'a T, Conflict> {
        assert!(!value::is_inline::<T>());
        // SAFETY: the type is right (invariant 1), and the value outlives `'a` (`read_bits`).
        Ok(unsafe { value::borrow_boxed(self.read_bits(var)?) })
    }

    /// Like [`borrow`](Self::borrow), but logs nothing and may see any version: a hint.
    #[inline]
    pub(in crate::txn) fn peek<'a, T: 'static>(&'a self, var: &'a Var<T>) -> &'a T {
        assert!(!value::is_inline::<T>());
        let cell = self.cell(var);
        let committed = || cell.bits(self.protector::<T>());
        // SAFETY: the type is right (invariant 1), and the value outlives `'a` for the reasons
        // given at `read_bits`.
        unsafe { value::borrow_boxed(self.pending(cell).unwrap_or_else(committed)) }
    }

    #[inline]
    pub(in crate::txn) fn write<T: Send + Sync + 'static>(&mut self, var: &Var<T>, value: T) {
        let cell = self.cell(var);
        match self.writes.position(cell) {
            Some(index) => self.writes.replace(index, Stored::new(value)),
            None => _ = self.write_first(cell, var, value),
        }
    }

    #[inline(always)]
    fn write_first<T>(&mut self, cell: CellRef, var: &Var<T>, value: T) -> usize
    where
        T: Send + Sync + 'static,
    {
        cell.prefetch_for_writing();
        let handle = needs_drop::<T>().then(|| var.handle());
        self.writes.push(cell, handle, Stored::new(value))
    }

    /// The run's private copy of the value, which is cloned only if there is none yet.
    #[inline]
    pub(in crate::txn) fn edit<T: Clone + Send + Sync + 'static>(
        &mut self,
        var: &Var<T>,
    ) -> Result<&mut T, Conflict> {
        if self.doomed.get() {
            return Err(Conflict);
        }
        let cell = self.cell(var);
        let index = match self.writes.position(cell) {
            Some(index) if self.writes.is_editable(index) => index,
            Some(index) => {
                let copy = self.read_with(var, T::clone)?;
                self.writes.replace(index, Stored::new(copy));
                index
            }
            None => {
                cell.prefetch_for_writing();
                let bits = self.read_committed::<T>(cell)?;
                // SAFETY: as in `read_with`.
                let copy = T::clone(unsafe { value::borrow(&bits) });
                self.write_first(cell, var, copy)
            }
        };
        // SAFETY: the type is right (invariant 1), and a pending value has been in no cell.
        Ok(unsafe { self.writes.writes[index].value.as_mut() })
    }

    pub(in crate::txn) fn open_branch(&mut self) -> Savepoint {
        self.writes.open_branch()
    }

    /// Ends a branch. Its reads stay even if its writes go, since they decided its fate.
    pub(in crate::txn) fn close_branch(&mut self, start: Savepoint, keep: bool) {
        if keep {
            self.writes.keep_branch(start);
        } else {
            self.writes.undo_branch(start);
        }
    }

    /// Publishes the writes, or nothing.
    #[inline]
    pub(in crate::txn) fn commit(&mut self, patience: Patience<'_>) -> Result<(), Refusal> {
        if self.writes.writes.is_empty() {
            // The reads were one snapshot at some moment of the run, and that is its place.
            return Ok(patience.check_deadline()?);
        }
        let guaranteed = self.turn.is_some();
        if guaranteed {
            for write in &self.writes.writes {
                self.reserve(write.cell);
            }
        }
        let commit = commit::Commit {
            reads: self.reads.get_mut(),
            writes: &mut self.writes,
            participant: &self.participant,
        };
        if guaranteed {
            commit.guaranteed(patience)
        } else {
            commit.optimistic(patience)
        }
    }

    /// What `retry` must wait for, or `None` if the run read nothing.
    pub(in crate::txn) fn watch(&mut self) -> Option<Watch> {
        let reads = self.reads.get_mut();
        (reads.len() > 0).then(|| Watch::new(reads))
    }
}
