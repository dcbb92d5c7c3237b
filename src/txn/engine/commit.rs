//! The commit: lock what is written, check what was read, publish.
//!
//! No user code runs while a lock is held, and a commit never waits with one. It takes its place
//! in the serial order at the moment when it holds them all.
#![allow(unsafe_code)]

use std::sync::Arc;

use super::cell::State;
use super::clock::Stamp;
use super::global::seq_cst_order;
use super::guarantee::{self, Guarantee, Refusal};
use super::handle::CellRef;
use super::patience::{GaveUp, Patience};
use super::read_set::ReadSet;
use super::reclaim::Participant;
use super::watchers::{self, Watcher};
use super::write_set::Write;
use crate::sync::UNDER_LOOM;

/// How often a commit may find another in its way before that counts as a failed run. The bound
/// is what leads a transaction that is always unlucky to its guaranteed run.
const ATTEMPTS: u32 = if UNDER_LOOM { 2 } else { 4 };

pub(super) enum Obstacle {
    Changed,
    Locked(CellRef),
    Reserved(CellRef),
}

pub(super) struct Commit<'a> {
    pub(super) reads: &'a ReadSet,
    pub(super) writes: &'a mut [Write],
    pub(super) participant: &'a Participant,
    /// Gains those who are to be woken when the run is over.
    pub(super) to_wake: &'a mut Vec<Arc<Watcher>>,
}

impl Commit<'_> {
    /// Locks and validates, and then publishes unless it is too late.
    #[inline(always)]
    pub(super) fn attempt(
        &mut self,
        patience: &Patience,
        yields_to: impl Fn(u64) -> bool,
    ) -> Result<Result<(), GaveUp>, Obstacle> {
        let is_watched = self.lock(yields_to)?;
        let stamp = Stamp::take();
        let verdict = self.validate().map(|()| patience.allow_commit());
        if !matches!(verdict, Ok(Ok(()))) {
            unlock(self.writes);
            return verdict;
        }
        for write in self.writes.iter_mut() {
            let (value, version) = (write.value.take(), stamp.after(write.version));
            // SAFETY: we hold the lock, and a pending value has its cell's type (invariant 1).
            unsafe { write.cell.publish(value, version, self.participant) };
        }
        if is_watched {
            take_watchers(self.writes, self.to_wake);
        }
        Ok(Ok(()))
    }

    /// Goes on with an optimistic commit whose first attempt met `obstacle`. It holds nothing while
    /// it waits.
    #[cold]
    pub(super) fn persist(
        mut self,
        mut obstacle: Obstacle,
        patience: &Patience,
    ) -> Result<(), Refusal> {
        for attempts in 1.. {
            match obstacle {
                Obstacle::Changed => break,
                Obstacle::Locked(cell) => _ = cell.settled(),
                Obstacle::Reserved(cell) => guarantee::wait_for_release(&cell, patience)?,
            }
            if attempts == ATTEMPTS || !self.reads.is_current() {
                break;
            }
            match self.attempt(patience, |_| true) {
                Ok(verdict) => return Ok(verdict?),
                Err(next) => obstacle = next,
            }
        }
        Err(Refusal::Conflict)
    }

    /// Others lock the cells that we have reserved only for long enough to see that, so there is no
    /// need to count the attempts.
    #[cold]
    pub(super) fn guaranteed(
        mut self,
        guarantee: &mut Guarantee,
        patience: &Patience,
    ) -> Result<(), Refusal> {
        for write in self.writes.iter() {
            guarantee.reserve(write.cell, self.reads)?;
        }
        loop {
            match self.attempt(patience, |age| guarantee.is_other(age)) {
                Ok(verdict) => return Ok(verdict?),
                Err(Obstacle::Changed) => return Err(Refusal::Conflict),
                Err(Obstacle::Locked(cell)) => _ = cell.settled(),
                Err(Obstacle::Reserved(_)) => guarantee.regain(self.reads)?,
            }
        }
    }

    /// Takes all the locks or none. Gives whether anybody watches one of the cells.
    #[inline(always)]
    fn lock(&mut self, yields_to: impl Fn(u64) -> bool) -> Result<bool, Obstacle> {
        let mut is_watched = false;
        for (locked, write) in self.writes.iter_mut().enumerate() {
            let cell = write.cell;
            let Some(version) = cell.try_lock(locked) else {
                unlock(&self.writes[..locked]);
                return Err(Obstacle::Locked(cell));
            };
            write.version = version;
            seq_cst_order();
            let claims = cell.claims();
            if claims.is_none() {
                continue;
            }
            if claims.reserved_by().is_some_and(&yields_to) {
                unlock(&self.writes[..=locked]);
                return Err(Obstacle::Reserved(cell));
            }
            is_watched |= claims.is_watched();
        }
        Ok(is_watched)
    }

    #[inline(always)]
    fn validate(&self) -> Result<(), Obstacle> {
        for read in self.reads.iter() {
            let version = match read.cell.state() {
                State::Version(version) => version,
                State::Locked(index) => match self.writes.get(index) {
                    Some(own) if own.cell == read.cell => own.version,
                    _ => return Err(Obstacle::Locked(read.cell)),
                },
            };
            if version != read.version {
                return Err(Obstacle::Changed);
            }
        }
        Ok(())
    }
}

#[cold]
fn unlock(writes: &[Write]) {
    (writes.iter()).for_each(|write| write.cell.unlock(write.version));
}

#[cold]
fn take_watchers(writes: &[Write], to_wake: &mut Vec<Arc<Watcher>>) {
    for write in writes
        .iter()
        .filter(|write| write.cell.claims().is_watched())
    {
        watchers::take(&write.cell, to_wake);
    }
}
