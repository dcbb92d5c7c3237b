//! The right to make a guaranteed run, which one thread has at a time, in order of asking.
//!
//! The holder reserves each cell that it reads. Readers ignore reservations, and a commit that
//! meets one lets go of its locks and sleeps. So the holder waits only for commits that are under
//! way, those wait for nobody, and there can be no deadlock.

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;

use super::cell::Cell;
use super::shared::shared;
use super::wait::{GaveUp, Patience, Signal};

pub(super) struct Line {
    taken: bool,
    /// Threads that want the turn. Being removed by the holder is being given it.
    next: VecDeque<Arc<Signal>>,
    /// Commits that met one of the holder's reservations.
    blocked: Vec<Arc<Signal>>,
}

impl Line {
    pub(super) const fn new() -> Self {
        Self {
            taken: false,
            next: VecDeque::new(),
            blocked: Vec::new(),
        }
    }
}

/// The turn. Drop it after ending the reservations.
pub(in crate::txn) struct Turn(());

impl Turn {
    #[cold]
    pub(in crate::txn) fn take(patience: Patience<'_>) -> Result<Self, GaveUp> {
        let mut line = shared().turns.lock();
        if !mem::replace(&mut line.taken, true) {
            return Ok(Self(()));
        }
        let signal = Signal::for_this_thread();
        line.next.push_back(Arc::clone(&signal));
        drop(line);
        if let Err(gave_up) = signal.wait(patience.deadline_only()) {
            let mut line = shared().turns.lock();
            if let Some(place) = line.next.iter().position(|s| Arc::ptr_eq(s, &signal)) {
                line.next.remove(place);
                return Err(gave_up);
            }
        }
        Ok(Self(()))
    }
}

impl Drop for Turn {
    #[cold]
    fn drop(&mut self) {
        let mut line = shared().turns.lock();
        let blocked = mem::take(&mut line.blocked);
        let next = line.next.pop_front();
        line.taken = next.is_some();
        drop(line);
        for signal in blocked.into_iter().chain(next) {
            signal.fire();
        }
    }
}

/// Sleeps until the guaranteed run that reserved `cell` is over.
pub(super) fn wait_for_release(cell: &Cell, patience: Patience<'_>) -> Result<(), GaveUp> {
    let mut line = shared().turns.lock();
    // The holder ends its reservations before it takes this mutex to wake the blocked.
    if !cell.flags().reserved() {
        return Ok(());
    }
    let signal = Signal::for_this_thread();
    line.blocked.push(Arc::clone(&signal));
    drop(line);
    signal.wait(patience.deadline_only()).inspect_err(|_| {
        let mut line = shared().turns.lock();
        line.blocked.retain(|other| !Arc::ptr_eq(other, &signal));
    })
}
