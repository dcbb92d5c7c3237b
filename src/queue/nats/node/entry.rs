//! One item in a producer's ledger.

use std::time::Instant;

use bytes::Bytes;

use crate::queue::nats::Cause;
use crate::queue::nats::wire::{Address, ISOLATED};

#[derive(Clone, Copy, Debug)]
pub(super) struct Loan {
    pub(super) number: u64,
    pub(super) consumer: Address,
    pub(super) ends: Instant,
}

impl Loan {
    pub(super) fn is_isolated(self) -> bool {
        self.number & ISOLATED != 0
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Whereabouts {
    Buffered,
    Lent(Loan),
    /// A retry that backs off, or an item out of attempts that may yet be acknowledged.
    Resting {
        until: Instant,
    },
    /// A retry that waits for a consumer.
    Ready {
        since: Instant,
    },
}

/// An item's failures.
#[derive(Default)]
pub(super) struct History {
    pub(super) attempts: u32,
    pub(super) last: Option<(Cause, Option<String>)>,
    /// The latest consumers to fail it, oldest first.
    pub(super) failed_by: Vec<Address>,
    /// How often it has come back untried since it last failed.
    pub(super) releases: u32,
}

impl History {
    pub(super) fn blame(&mut self, consumer: Address) {
        const REMEMBERED: usize = 8;
        self.failed_by.retain(|&known| known != consumer);
        self.failed_by.push(consumer);
        if self.failed_by.len() > REMEMBERED {
            self.failed_by.remove(0);
        }
    }

    /// Its consumer fell silent, which this item or any other that it had may have caused.
    pub(super) fn is_isolated(&self) -> bool {
        matches!(self.last, Some((Cause::LeaseExpired, _)))
    }
}

pub(super) struct Entry<T> {
    /// Kept beside its payload, so that it can be handed back even if that cannot be decoded.
    pub(super) item: T,
    pub(super) payload: Bytes,
    pub(super) whereabouts: Whereabouts,
    /// `Some` if it is a retry.
    pub(super) history: Option<Box<History>>,
}

impl<T> Entry<T> {
    pub(super) fn attempts(&self) -> u32 {
        self.history.as_ref().map_or(0, |history| history.attempts)
    }

    pub(super) fn loan(&self) -> Option<Loan> {
        match self.whereabouts {
            Whereabouts::Lent(loan) => Some(loan),
            _ => None,
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match self.whereabouts {
            Whereabouts::Lent(Loan { ends: due, .. }) | Whereabouts::Resting { until: due } => {
                Some(due)
            }
            _ => None,
        }
    }
}
