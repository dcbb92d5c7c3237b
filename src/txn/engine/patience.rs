//! What ends a transaction's waits: a deadline or a cancellation.

use std::sync::Arc;
use std::time::Instant;

use crate::sync::atomic::AtomicU8;
use crate::sync::atomic::Ordering::{AcqRel, Acquire};
use crate::sync::{Mutex, Parker};

/// When a transaction stops waiting.
#[derive(Clone, Default)]
pub(in crate::txn) struct Patience {
    /// Ends any wait.
    pub(in crate::txn) deadline: Option<Instant>,
    /// The deadline also forbids a run and a commit.
    pub(in crate::txn) is_firm: bool,
    /// This transaction's own. Ends any wait, and forbids a run and a commit.
    pub(in crate::txn) cancel: Option<Arc<Cancel>>,
    /// Ends a wait in `retry`.
    pub(in crate::txn) shutdown: Option<Arc<Cancel>>,
    /// A task cannot sleep inside a run, so it ends the run first.
    pub(in crate::txn) is_task: bool,
}

/// Why a transaction stopped waiting.
#[derive(Clone, Copy, Debug)]
pub(in crate::txn) enum GaveUp {
    Expired,
    Cancelled,
}

impl Patience {
    pub(in crate::txn) const ENDLESS: &'static Self = &Self {
        deadline: None,
        is_firm: false,
        cancel: None,
        shutdown: None,
        is_task: false,
    };

    #[inline]
    pub(in crate::txn) fn has_expired(&self) -> bool {
        (self.deadline).is_some_and(|deadline| Instant::now() >= deadline)
    }

    #[inline]
    pub(in crate::txn) fn is_shut_down(&self) -> bool {
        self.shutdown.as_deref().is_some_and(Cancel::is_set)
    }

    #[inline]
    pub(in crate::txn) fn allow_run(&self) -> Result<(), GaveUp> {
        if self.cancel.as_deref().is_some_and(Cancel::is_set) {
            Err(GaveUp::Cancelled)
        } else if self.is_firm && self.has_expired() {
            Err(GaveUp::Expired)
        } else {
            Ok(())
        }
    }

    /// After `Ok`, the caller must commit.
    #[inline]
    pub(super) fn allow_commit(&self) -> Result<(), GaveUp> {
        match self.is_firm || self.cancel.is_some() {
            true => self.decide_to_commit(),
            false => Ok(()),
        }
    }

    #[inline(never)]
    fn decide_to_commit(&self) -> Result<(), GaveUp> {
        self.allow_run()?;
        match &self.cancel {
            Some(cancel) if !cancel.decide(COMMITTED) => Err(GaveUp::Cancelled),
            _ => Ok(()),
        }
    }
}

const UNDECIDED: u8 = 0;
const CANCELLED: u8 = 1;
const COMMITTED: u8 = 2;

/// Ends the waits of those that heed it, now and later.
#[derive(Debug, Default)]
#[cfg_attr(
    not(waitline_loom),
    expect(unreachable_pub, reason = "the models use it")
)]
pub struct Cancel {
    verdict: AtomicU8,
    sleepers: Mutex<Vec<Arc<Parker>>>,
}

impl Cancel {
    /// False if the transaction has been allowed to commit.
    #[cfg_attr(
        not(waitline_loom),
        expect(unreachable_pub, reason = "the models use it")
    )]
    pub fn set(&self) -> bool {
        let is_in_time = self.decide(CANCELLED);
        // A sleeper that misses the verdict is in the list.
        (self.sleepers.lock().iter()).for_each(|parker| parker.unpark());
        is_in_time
    }

    /// Whether `verdict` stands. The first one does.
    fn decide(&self, verdict: u8) -> bool {
        // Release: see `is_set`. Acquire: whoever learns of a commit finds its cells locked or new.
        let first = (self.verdict).compare_exchange(UNDECIDED, verdict, AcqRel, Acquire);
        first.err().is_none_or(|first| first == verdict)
    }

    #[inline]
    pub(super) fn is_set(&self) -> bool {
        // Acquire: whoever sees the cancellation sees the commits made before it.
        self.verdict.load(Acquire) == CANCELLED
    }

    pub(super) fn add_sleeper(&self, parker: &Arc<Parker>) {
        self.sleepers.lock().push(Arc::clone(parker));
    }

    pub(super) fn remove_sleeper(&self, parker: &Arc<Parker>) {
        (self.sleepers.lock()).retain(|other| !Arc::ptr_eq(other, parker));
    }
}
