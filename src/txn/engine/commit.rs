//! The commit: lock what is written, check what was read, publish.
//!
//! No user code runs while a lock is held, and a commit never waits with one. It takes its place
//! in the serial order at the moment when it holds them all.
#![allow(unsafe_code)]

use std::sync::Arc;

use super::clock::Stamp;
use super::global::seq_cst_order;
use super::guarantee::{self, Guarantee, Refusal};
use super::handle::CellRef;
use super::patience::Patience;
use super::read_set::ReadSet;
use super::reclaim::Participant;
use super::watchers::{self, Watcher};
use super::write_set::WriteSet;
use crate::sync::UNDER_LOOM;

/// How often a commit may find another in its way before that counts as a failed run. The bound
/// is what leads a transaction that is always unlucky to its guaranteed run.
const ATTEMPTS: u32 = if UNDER_LOOM { 2 } else { 4 };

enum Obstacle {
    Changed,
    Locked(CellRef),
    Reserved(CellRef),
}

pub(super) struct Commit<'a> {
    pub(super) reads: &'a ReadSet,
    pub(super) writes: &'a mut WriteSet,
    pub(super) participant: &'a Participant,
    /// Gains those who are to be woken when the run is over.
    pub(super) to_wake: &'a mut Vec<Arc<Watcher>>,
}

impl Commit<'_> {
    #[inline]
    pub(super) fn optimistic(mut self, patience: &Patience) -> Result<(), Refusal> {
        let mut attempts = 0;
        loop {
            match self.prepare(|_| true) {
                Ok((stamp, watched)) => return self.finish(stamp, watched, patience),
                Err(obstacle) => {
                    attempts += 1;
                    self.wait_out(obstacle, attempts, patience)?;
                }
            }
        }
    }

    /// Others lock the cells that we have reserved only for long enough to see that, so there is no
    /// need to count the attempts.
    #[cold]
    pub(super) fn guaranteed(
        mut self,
        guarantee: &mut Guarantee,
        patience: &Patience,
    ) -> Result<(), Refusal> {
        for write in &self.writes.writes {
            guarantee.reserve(write.cell, self.reads)?;
        }
        loop {
            match self.prepare(|age| guarantee.is_other(age)) {
                Ok((stamp, watched)) => return self.finish(stamp, watched, patience),
                Err(Obstacle::Changed) => return Err(Refusal::Conflict),
                Err(Obstacle::Locked(cell)) => _ = cell.settled(),
                Err(Obstacle::Reserved(_)) => guarantee.regain(self.reads)?,
            }
        }
    }

    /// Locks and validates. Gives the stamp, and whether anybody watches one of the cells.
    #[inline]
    fn prepare(&mut self, yields_to: impl Fn(u64) -> bool) -> Result<(Stamp, bool), Obstacle> {
        for (locked, write) in self.writes.writes.iter_mut().enumerate() {
            let cell = write.cell;
            let Some(version) = cell.try_lock() else {
                self.unlock(locked);
                return Err(Obstacle::Locked(cell));
            };
            write.version = version;
        }
        seq_cst_order();
        let stamp = Stamp::take();
        let watched = self.validate(yields_to);
        if watched.is_err() {
            self.unlock(self.writes.writes.len());
        }
        Ok((stamp, watched?))
    }

    #[inline]
    fn validate(&self, yields_to: impl Fn(u64) -> bool) -> Result<bool, Obstacle> {
        let mut watched = false;
        for write in &self.writes.writes {
            let claims = write.cell.claims();
            if claims.reserved_by().is_some_and(&yields_to) {
                return Err(Obstacle::Reserved(write.cell));
            }
            watched |= claims.is_watched();
        }
        for read in self.reads.iter() {
            let (version, locked) = read.cell.state();
            if version != read.version {
                return Err(Obstacle::Changed);
            }
            if locked && self.writes.position(read.cell).is_none() {
                return Err(Obstacle::Locked(read.cell));
            }
        }
        Ok(watched)
    }

    #[cold]
    fn unlock(&self, count: usize) {
        for write in &self.writes.writes[..count] {
            write.cell.unlock(write.version);
        }
    }

    /// Waits, holding nothing, until another attempt is worth making.
    #[cold]
    fn wait_out(
        &self,
        obstacle: Obstacle,
        attempts: u32,
        patience: &Patience,
    ) -> Result<(), Refusal> {
        match obstacle {
            Obstacle::Changed => return Err(Refusal::Conflict),
            Obstacle::Locked(cell) => _ = cell.settled(),
            Obstacle::Reserved(cell) => guarantee::wait_for_release(&cell, None, patience)?,
        }
        if attempts < ATTEMPTS && self.reads.is_current() {
            Ok(())
        } else {
            Err(Refusal::Conflict)
        }
    }

    /// Publishes and unlocks, unless it is too late.
    #[inline]
    fn finish(self, stamp: Stamp, watched: bool, patience: &Patience) -> Result<(), Refusal> {
        if let Err(gave_up) = patience.allow_commit() {
            self.unlock(self.writes.writes.len());
            return Err(gave_up.into());
        }
        for write in &mut self.writes.writes {
            let (value, version) = (write.value.take(), stamp.after(write.version));
            // SAFETY: we hold the lock, and a pending value has its cell's type (invariant 1).
            unsafe { write.cell.publish(value, version, self.participant) };
        }
        if watched {
            let cells = self.writes.writes.iter().map(|write| write.cell);
            (cells.filter(|cell| cell.claims().is_watched()))
                .for_each(|cell| watchers::take(&cell, self.to_wake));
        }
        Ok(())
    }
}
