//! One run's reads and writes, behind a safe and typed interface.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::mem;
use std::rc::Rc;
use std::sync::Arc;

use super::commit::Commit;
use super::guarantee::{Age, Guarantee, Refusal};
use super::handle::{CellRef, Var};
use super::patience::Patience;
use super::read_set::{Read, ReadSet};
use super::reclaim::Participant;
use super::value::{self, Storage, Stored};
use super::watch::Watch;
use super::watchers::Watcher;
use super::write_set::{Savepoint, WriteSet};

/// Something that the run read has changed, so it cannot go on.
pub(in crate::txn) struct Conflict;

/// Reads and writes are made only between [`begin`](Self::begin) and [`end`](Self::end).
pub(in crate::txn) struct Log {
    participant: Rc<Participant>,
    /// Never borrowed mutably while user code runs.
    reads: RefCell<ReadSet>,
    writes: WriteSet,
    /// Set by a conflict, so that a closure that ignores the error still cannot commit.
    doomed: Cell<bool>,
    /// Why a guaranteed run is doomed.
    refusal: Cell<Option<Refusal>>,
    guarantee: Option<Box<RefCell<Guarantee>>>,
    to_wake: Vec<Arc<Watcher>>,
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
            refusal: Cell::new(None),
            guarantee: None,
            to_wake: Vec::new(),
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
    #[cold]
    pub(in crate::txn) fn guarantee(&mut self, age: Option<Age>, patience: &Patience) {
        let guarantee = Guarantee::new(age, patience.clone());
        self.guarantee = Some(Box::new(RefCell::new(guarantee)));
    }

    /// The age of a guaranteed run that has used a variable.
    pub(in crate::txn) fn age(&self) -> Option<Age> {
        self.guarantee.as_ref()?.borrow().age()
    }

    /// Empties the log and unpins. Wakers and destructors run here, after anything that another
    /// transaction could wait for has been released.
    #[inline(always)]
    pub(in crate::txn) fn end(&mut self) {
        if self.guarantee.is_some() || !self.to_wake.is_empty() {
            self.unpin_and_wake();
        } else {
            self.participant.unpin();
        }
        self.reads.get_mut().clear();
        self.writes.clear();
        self.participant.clean_up();
    }

    #[cold]
    fn unpin_and_wake(&mut self) {
        self.refusal.set(None);
        let waiting = (self.guarantee.take()).map(|guarantee| guarantee.into_inner().end());
        self.participant.unpin();
        waiting.iter().flatten().for_each(|signal| signal.fire());
        (mem::take(&mut self.to_wake).iter()).for_each(|watcher| watcher.signal.fire());
    }

    #[inline]
    pub(in crate::txn) fn is_doomed(&self) -> bool {
        self.doomed.get()
    }

    /// Why the run is doomed.
    #[cold]
    pub(in crate::txn) fn take_refusal(&self) -> Refusal {
        self.refusal.take().unwrap_or(Refusal::Conflict)
    }

    #[inline]
    pub(in crate::txn) fn is_guaranteed(&self) -> bool {
        self.guarantee.is_some()
    }

    #[inline]
    fn cell<T>(&self, var: &Var<T>) -> CellRef {
        debug_assert!(self.participant.is_pinned());
        // SAFETY: a run is pinned, and keeps the reference only in this log (invariant 6).
        unsafe { CellRef::new(var.handle(), &self.participant) }
    }

    /// A fence here does not have to wait for the cell, and lets the cache misses of reads overlap.
    #[inline(always)]
    fn prepare_to_read<T: 'static>(&self, var: &Var<T>) {
        if Storage::of::<T>() == Storage::Pooled {
            self.participant.prepare_to_protect();
            var.handle().prefetch_value::<T>();
        }
    }

    #[inline]
    fn pending(&self, cell: CellRef) -> Option<u64> {
        let index = self.writes.position(cell)?;
        Some(self.writes.writes[index].value.bits())
    }

    /// Shows `look` the value that this run sees.
    #[inline(always)]
    pub(in crate::txn) fn read_with<T: 'static, R>(
        &self,
        var: &Var<T>,
        look: impl FnOnce(&T) -> R,
    ) -> Result<R, Conflict> {
        if self.doomed.get() {
            return Err(Conflict);
        }
        self.prepare_to_read(var);
        let cell = self.cell(var);
        match self.pending(cell) {
            // SAFETY: the type is right (invariant 1), and a pending value changes only through
            // `&mut self`.
            Some(bits) => Ok(look(unsafe { value::borrow(&bits) })),
            None => self.read_committed(cell, var, look),
        }
    }

    #[inline(always)]
    fn read_committed<T: 'static, R>(
        &self,
        cell: CellRef,
        var: &Var<T>,
        look: impl FnOnce(&T) -> R,
    ) -> Result<R, Conflict> {
        if self.guarantee.is_some() {
            self.reserve(cell)?;
        }
        self.with_committed(
            var,
            #[inline(always)]
            |version, value| {
                self.admit(Read { cell, version })?;
                Ok(look(value))
            },
        )
    }

    #[inline(always)]
    fn admit(&self, read: Read) -> Result<(), Conflict> {
        if self.guarantee.is_some() {
            return self.admit_reserved(read);
        }
        if self.reads.borrow_mut().admit(read) {
            return Ok(());
        }
        self.doomed.set(true);
        Err(Conflict)
    }

    #[inline(always)]
    fn with_committed<T: 'static, R>(&self, var: &Var<T>, look: impl FnOnce(u64, &T) -> R) -> R {
        let cell = var.handle();
        let loan;
        let (version, bits) = match Storage::of::<T>() {
            Storage::Inline => cell.read(),
            Storage::Pooled => cell.read_pinned(&self.participant),
            Storage::Owned => {
                loan = self.participant.loan();
                cell.read_on_loan(&loan)
            }
        };
        // SAFETY: the type is right (invariant 1). A boxed value is kept alive by the pin or the
        // loan and by `var` (invariants 4 and 5), and is never mutated (invariant 2).
        look(version, unsafe { value::borrow(&bits) })
    }

    #[cold]
    fn reserve(&self, cell: CellRef) -> Result<(), Conflict> {
        self.as_guaranteed(|guarantee, reads| guarantee.reserve(cell, reads))
    }

    #[cold]
    fn admit_reserved(&self, read: Read) -> Result<(), Conflict> {
        self.reads.borrow_mut().push(read);
        self.as_guaranteed(Guarantee::confirm)
    }

    fn as_guaranteed(
        &self,
        step: impl FnOnce(&mut Guarantee, &ReadSet) -> Result<(), Refusal>,
    ) -> Result<(), Conflict> {
        let guarantee = self.guarantee.as_ref().expect("the run is guaranteed");
        step(&mut guarantee.borrow_mut(), &self.reads.borrow()).map_err(|refusal| {
            self.refusal.set(Some(refusal));
            self.doomed.set(true);
            Conflict
        })
    }

    /// Like [`read_with`](Self::read_with), but may see any version: a hint. `look` may
    /// turn it into a read.
    #[inline(always)]
    pub(in crate::txn) fn peek_with<T: 'static, R>(
        &self,
        var: &Var<T>,
        look: impl FnOnce(&T, Peeked<'_>) -> R,
    ) -> R {
        let cell = self.cell(var);
        let peeked = |version| Peeked {
            log: self,
            cell,
            version,
        };
        match self.pending(cell) {
            // SAFETY: as in `read_with`.
            Some(bits) => look(unsafe { value::borrow(&bits) }, peeked(None)),
            None => self.with_committed(var, |version, value| look(value, peeked(Some(version)))),
        }
    }

    #[inline(always)]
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
        cell.prefetch_for_writing::<T>();
        let handle = (Storage::of::<T>() == Storage::Owned).then(|| var.handle());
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
        self.prepare_to_read(var);
        var.handle().prefetch_for_writing::<T>();
        let cell = self.cell(var);
        let index = match self.writes.position(cell) {
            Some(index) if self.writes.is_editable(index) => index,
            Some(index) => {
                let copy = self.read_with(var, T::clone)?;
                self.writes.replace(index, Stored::new(copy));
                index
            }
            None => {
                let copy = self.read_committed(cell, var, T::clone)?;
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
    #[inline(always)]
    pub(in crate::txn) fn commit(&mut self, patience: &Patience) -> Result<(), Refusal> {
        if self.writes.writes.is_empty() {
            // The reads were one snapshot at some moment of the run, and that is its place.
            return Ok(patience.allow_commit()?);
        }
        self.commit_writes(patience)
    }

    #[inline(never)]
    fn commit_writes(&mut self, patience: &Patience) -> Result<(), Refusal> {
        if self.guarantee.is_some() {
            let (commit, guarantee) = self.as_commit();
            return commit.guaranteed(guarantee.expect("it is there").get_mut(), patience);
        }
        match self.as_commit().0.attempt(patience, |_| true) {
            Ok(verdict) => Ok(verdict?),
            Err(obstacle) => self.as_commit().0.persist(obstacle, patience),
        }
    }

    #[inline(always)]
    fn as_commit(&mut self) -> (Commit<'_>, Option<&mut RefCell<Guarantee>>) {
        let commit = Commit {
            reads: self.reads.get_mut(),
            writes: &mut self.writes.writes,
            participant: &self.participant,
            to_wake: &mut self.to_wake,
        };
        (commit, self.guarantee.as_deref_mut())
    }

    /// What `retry` must wait for.
    pub(in crate::txn) fn watch(&mut self) -> Watch {
        Watch::new(self.reads.get_mut())
    }
}

/// A look at a variable that has not been logged.
pub(in crate::txn) struct Peeked<'a> {
    log: &'a Log,
    cell: CellRef,
    /// `None` for the run's own write.
    version: Option<u64>,
}

impl Peeked<'_> {
    /// Makes it a read. False if it was out of date, and the variable must be read again.
    #[inline(always)]
    pub(in crate::txn) fn keep(self) -> Result<bool, Conflict> {
        let Self { log, cell, version } = self;
        if log.is_doomed() {
            return Err(Conflict);
        }
        let Some(version) = version else {
            return Ok(true);
        };
        if log.is_guaranteed() {
            log.reserve(cell)?;
        }
        // The checks below take the value to have been current after all the earlier reads.
        if cell.settled() != version {
            return Ok(false);
        }
        log.admit(Read { cell, version }).map(|()| true)
    }
}
