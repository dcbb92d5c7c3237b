//! Guaranteed runs, which reserve each cell that they use.
//!
//! Readers ignore reservations, and an optimistic commit that meets one lets go of its locks and
//! sleeps. Guaranteed runs that meet are settled by age. The older takes the cell, and tells the
//! younger. The younger *stands back*: it ends all its reservations, sleeps until the older is
//! over, reserves them again, and goes on if nothing that it read has changed. If it is a task, or
//! has others to wake, it ends first and runs again.
//!
//! So nobody sleeps with a reservation, a wait is always for an older run, and the oldest run never
//! fails. Runs that begin with the same cell wait in line before they read it, and need not fail.

use std::sync::Arc;

use super::cell::Cell;
use super::global::{global, seq_cst_order};
use super::handle::CellRef;
use super::patience::{GaveUp, Patience};
use super::read_set::ReadSet;
use super::signal::{Signal, Underway};
use crate::sync::Mutex;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::SeqCst;

global! {
    /// By age. Each run that has a reservation is in here.
    fn runs() -> Mutex<Underway<Listing>> = Mutex::new(Underway::new());
}

struct Listing {
    /// The address of the cell that it began with, until it first stands back.
    first_cell: Option<usize>,
    has_lost_a_cell: Arc<AtomicBool>,
}

/// A transaction's place among those with guaranteed runs. The lower, the older.
#[derive(Clone, Copy)]
pub(in crate::txn) struct Age(u64);

/// Why a run cannot go on.
pub(in crate::txn) enum Refusal {
    Conflict,
    /// It has met a guaranteed run and cannot sleep here. It is to wait for this, and run again.
    Blocked(Arc<Signal>),
    GaveUp(GaveUp),
}

impl From<GaveUp> for Refusal {
    fn from(gave_up: GaveUp) -> Self {
        Self::GaveUp(gave_up)
    }
}

/// The end of the guaranteed run that has reserved `cell`, unless it is junior to `age`.
fn end_of_senior(cell: &Cell, age: Option<u64>) -> Option<Arc<Signal>> {
    let mut runs = runs().lock();
    // The holder ends its reservations before it takes this mutex to leave.
    let holder = cell.claims().reserved_by();
    runs.end_of(holder.filter(|&holder| age.is_none_or(|age| holder < age))?)
}

/// Sleeps until the guaranteed run that has reserved `cell` is over.
pub(super) fn wait_for_release(cell: &Cell, patience: &Patience) -> Result<(), Refusal> {
    match end_of_senior(cell, None) {
        Some(end) if patience.is_task => Err(Refusal::Blocked(end)),
        Some(end) => Ok(end.wait(patience)?),
        None => Ok(()),
    }
}

/// One guaranteed run. End it with [`end`](Self::end), while it is still pinned.
pub(super) struct Guarantee {
    /// Zero until the transaction first wants a cell.
    age: u64,
    cells: Vec<CellRef>,
    /// Set before that cell can change. SeqCst: whoever sees an effect of the change sees this.
    has_lost_a_cell: Arc<AtomicBool>,
    patience: Patience,
    to_wake: Vec<Arc<Signal>>,
}

impl Guarantee {
    pub(super) fn new(age: Option<Age>, patience: Patience) -> Self {
        Self {
            age: age.map_or(0, |Age(age)| age),
            cells: Vec::new(),
            has_lost_a_cell: Arc::default(),
            patience,
            to_wake: Vec::new(),
        }
    }

    pub(super) fn age(&self) -> Option<Age> {
        (self.age != 0).then_some(Age(self.age))
    }

    /// Whether `age` is another run's.
    pub(super) fn is_other(&self, age: u64) -> bool {
        age != self.age
    }

    /// Reserves `cell`. A commit that missed this holds its lock by now.
    pub(super) fn reserve(&mut self, cell: CellRef, reads: &ReadSet) -> Result<(), Refusal> {
        if self.cells.is_empty() {
            self.enlist(Some(cell.address()));
            self.wait_in_line(cell.address())?;
        }
        let before = self.take(cell);
        if before != Some(self.age) {
            self.cells.push(cell);
        }
        seq_cst_order();
        match before {
            Some(older) if older < self.age => self.regain(reads),
            _ => Ok(()),
        }
    }

    /// Fails unless all of `reads` were current at some moment since the last of them was made.
    pub(super) fn confirm(&mut self, reads: &ReadSet) -> Result<(), Refusal> {
        seq_cst_order();
        match self.has_lost_a_cell.load(SeqCst) {
            true => self.regain(reads),
            false => Ok(()),
        }
    }

    /// Reserves all of the run's cells again, once no older run has one.
    pub(super) fn regain(&mut self, reads: &ReadSet) -> Result<(), Refusal> {
        loop {
            self.has_lost_a_cell.store(false, SeqCst);
            let has_senior = |&&cell: &&CellRef| self.take(cell).is_some_and(|age| age < self.age);
            let Some(&contested) = self.cells.iter().find(has_senior) else {
                seq_cst_order();
                return reads.is_current().then_some(()).ok_or(Refusal::Conflict);
            };
            self.release();
            let end = end_of_senior(&contested, Some(self.age));
            // A waker may start a transaction, so the run must end before it wakes anybody.
            if self.patience.is_task || !self.to_wake.is_empty() {
                self.cells.clear();
                return Err(end.map_or(Refusal::Conflict, Refusal::Blocked));
            }
            end.map_or(Ok(()), |end| end.wait(&self.patience))?;
            self.enlist(None);
        }
    }

    /// Reserves `cell` unless an older run has it, and gives the age of the run that had it before.
    fn take(&self, cell: CellRef) -> Option<u64> {
        let holder = cell.reserve(self.age, |_| false)?;
        if holder <= self.age {
            return Some(holder);
        }
        // Under the mutex, so that a still older run cannot take the cell from us and change it
        // before the younger has been told.
        let runs = runs().lock();
        let holder = cell.reserve(self.age, |holder| holder > self.age)?;
        if let Some(younger) = runs.get(holder).filter(|_| holder > self.age) {
            younger.has_lost_a_cell.store(true, SeqCst);
        }
        Some(holder)
    }

    fn enlist(&mut self, first_cell: Option<usize>) {
        let mut runs = runs().lock();
        if self.age == 0 {
            self.age = runs.next_number();
        }
        let has_lost_a_cell = Arc::clone(&self.has_lost_a_cell);
        let listing = Listing {
            first_cell,
            has_lost_a_cell,
        };
        runs.begin(self.age, listing);
    }

    fn wait_in_line(&self, first_cell: usize) -> Result<(), GaveUp> {
        let is_ahead = |other: &Listing| other.first_cell == Some(first_cell);
        let ahead = || runs().lock().end_of_last_before(self.age, is_ahead);
        while !self.patience.is_task
            && let Some(end) = ahead()
        {
            end.wait(&self.patience)?;
        }
        Ok(())
    }

    fn release(&mut self) {
        (self.cells.iter()).for_each(|cell| cell.end_reservation(self.age));
        self.to_wake.extend(runs().lock().end(self.age));
    }

    /// Ends the reservations, and gives the signals of those who wait for that.
    pub(super) fn end(mut self) -> Vec<Arc<Signal>> {
        self.release();
        self.to_wake
    }
}
