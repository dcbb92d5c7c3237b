//! The commit: lock what is written, check what was read, publish.
//!
//! No user code runs while a lock is held, and an optimistic commit never waits with one. It
//! takes its place in the serial order at the moment when it holds them all.
#![allow(unsafe_code)]

use super::cell::CellRef;
use super::clock::Stamp;
use super::read_set::ReadSet;
use super::reclaim::Participant;
use super::shared::seq_cst_order;
use super::wait::{GaveUp, Patience};
use super::write_set::WriteSet;
use super::{turn, watch};
use crate::sync::UNDER_LOOM;

/// How often a commit may find another in its way before that counts as a failed run. The bound
/// is what leads a transaction that is always unlucky to its guaranteed run.
const ATTEMPTS: u32 = if UNDER_LOOM { 2 } else { 4 };

/// Why nothing was published.
pub(in crate::txn) enum Refusal {
    Conflict,
    GaveUp(GaveUp),
}

impl From<GaveUp> for Refusal {
    fn from(gave_up: GaveUp) -> Self {
        Self::GaveUp(gave_up)
    }
}

enum Obstacle {
    Changed,
    Locked(CellRef),
    Reserved(CellRef),
}

pub(super) struct Commit<'a> {
    pub(super) reads: &'a ReadSet,
    pub(super) writes: &'a mut WriteSet,
    pub(super) participant: &'a Participant,
}

impl Commit<'_> {
    #[inline]
    pub(super) fn optimistic(mut self, patience: Patience<'_>) -> Result<(), Refusal> {
        let mut attempts = 0;
        loop {
            match self.prepare() {
                Ok((stamp, watched)) => return self.finish(stamp, watched, patience),
                Err(obstacle) => {
                    attempts += 1;
                    self.wait_out(obstacle, attempts, patience)?;
                }
            }
        }
    }

    /// The caller has reserved every cell, so nothing can have changed. Others lock these cells
    /// only for long enough to see that.
    #[cold]
    pub(super) fn guaranteed(self, patience: Patience<'_>) -> Result<(), Refusal> {
        for write in &mut self.writes.writes {
            write.version = loop {
                match write.cell.try_lock() {
                    Some(version) => break version,
                    None => write.cell.settled(),
                };
            };
        }
        seq_cst_order();
        let mut writes = self.writes.writes.iter();
        let watched = writes.any(|write| write.cell.flags().watched());
        self.finish(Stamp::take(), watched, patience)
    }

    /// Locks and validates. Gives the stamp, and whether anybody watches one of the cells.
    #[inline]
    fn prepare(&mut self) -> Result<(Stamp, bool), Obstacle> {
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
        let watched = self.validate();
        if watched.is_err() {
            self.unlock(self.writes.writes.len());
        }
        Ok((stamp, watched?))
    }

    #[inline]
    fn validate(&self) -> Result<bool, Obstacle> {
        let mut watched = false;
        for write in &self.writes.writes {
            let flags = write.cell.flags();
            if flags.reserved() {
                return Err(Obstacle::Reserved(write.cell));
            }
            watched |= flags.watched();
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
        patience: Patience<'_>,
    ) -> Result<(), Refusal> {
        match obstacle {
            Obstacle::Changed => return Err(Refusal::Conflict),
            Obstacle::Locked(cell) => _ = cell.settled(),
            Obstacle::Reserved(cell) => turn::wait_for_release(&cell, patience)?,
        }
        if attempts < ATTEMPTS && self.reads.is_current() {
            Ok(())
        } else {
            Err(Refusal::Conflict)
        }
    }

    /// Publishes and unlocks, unless the deadline has passed.
    #[inline]
    fn finish(self, stamp: Stamp, watched: bool, patience: Patience<'_>) -> Result<(), Refusal> {
        if let Err(gave_up) = patience.check_deadline() {
            self.unlock(self.writes.writes.len());
            return Err(gave_up.into());
        }
        for write in &mut self.writes.writes {
            let value = write.value.take();
            // SAFETY: we hold the lock, a pending value has its cell's type (invariant 1), and a
            // boxed old value is retired (invariant 4).
            let old = unsafe { write.cell.publish(value, stamp.after(write.version)) };
            if old.is_boxed() {
                self.participant.retire_value(old);
            }
        }
        if watched {
            self.wake_watchers();
        }
        Ok(())
    }

    #[cold]
    fn wake_watchers(&self) {
        for write in &self.writes.writes {
            if write.cell.flags().watched() {
                watch::wake(&write.cell);
            }
        }
    }
}
