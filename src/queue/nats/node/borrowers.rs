//! What a producer knows of the consumers that come to it, so that a broken one does little harm.
//!
//! A consumer is *suspect* after a few failures in a row. While a sound one is about, a suspect gets
//! only a trial now and then, of one item that is not on its last attempt. One success clears it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::PARK_LEASE;
use crate::queue::nats::wire::Address;

const SUSPECT_AFTER: u32 = 3;
const FIRST_TRIAL_GAP: Duration = Duration::from_millis(250);
const LONGEST_TRIAL_GAP: Duration = Duration::from_secs(8);
/// How long a consumer is remembered after its last word.
const MEMORY: Duration = Duration::from_secs(30);

struct Borrower {
    heard: Instant,
    /// The items that it has on loan, and how many of those are isolated.
    items: usize,
    isolated: usize,
    failures_in_a_row: u32,
    trials: u32,
    next_trial: Instant,
}

impl Borrower {
    fn is_suspect(&self) -> bool {
        self.failures_in_a_row >= SUSPECT_AFTER
    }
}

/// What a probe may be given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Admission {
    Full,
    /// One item. Fresh ones and retries take turns, since a consumer may fail only one kind.
    Trial {
        prefers_retry: bool,
    },
    Nothing,
}

#[derive(Default)]
pub(super) struct Borrowers {
    known: BTreeMap<Address, Borrower>,
    next_pruning: Option<Instant>,
}

impl Borrowers {
    fn hear(&mut self, consumer: Address, now: Instant) -> &mut Borrower {
        if self.next_pruning.is_none_or(|due| due <= now) {
            self.next_pruning = Some(now + MEMORY);
            (self.known).retain(|_, it| it.items > 0 || now < it.heard + MEMORY);
        }
        let borrower = self.known.entry(consumer).or_insert(Borrower {
            heard: now,
            items: 0,
            isolated: 0,
            failures_in_a_row: 0,
            trials: 0,
            next_trial: now,
        });
        borrower.heard = now;
        borrower
    }

    /// Whether a consumer that is not suspect, nor one of `these`, is working or asking for work.
    pub(super) fn has_sound_besides(&self, these: &[Address], now: Instant) -> bool {
        self.known.iter().any(|(address, it)| {
            let is_about = it.items > 0 || now < it.heard + PARK_LEASE;
            is_about && !it.is_suspect() && !these.contains(address)
        })
    }

    /// Whether `consumer` gets nothing but trials.
    pub(super) fn is_shunned(&self, consumer: Address, now: Instant) -> bool {
        self.is_suspect(consumer) && self.has_sound_besides(&[], now)
    }

    pub(super) fn has_isolated(&self, consumer: Address) -> bool {
        self.known.get(&consumer).is_some_and(|it| it.isolated > 0)
    }

    /// A consumer that may be busy elsewhere has answered a roll call.
    pub(super) fn on_present(&mut self, consumer: Address, now: Instant) {
        self.hear(consumer, now);
    }

    pub(super) fn is_suspect(&self, consumer: Address) -> bool {
        self.known.get(&consumer).is_some_and(Borrower::is_suspect)
    }

    pub(super) fn on_probe(&mut self, consumer: Address, now: Instant) -> Admission {
        let is_shunned = self.is_shunned(consumer, now);
        let borrower = self.hear(consumer, now);
        if !is_shunned {
            return Admission::Full;
        }
        if now < borrower.next_trial {
            return Admission::Nothing;
        }
        let gap = FIRST_TRIAL_GAP * (1 << borrower.trials.min(8));
        borrower.next_trial = now + gap.min(LONGEST_TRIAL_GAP);
        borrower.trials = borrower.trials.saturating_add(1);
        Admission::Trial {
            prefers_retry: borrower.trials.is_multiple_of(2),
        }
    }

    pub(super) fn on_loan(
        &mut self,
        consumer: Address,
        items: usize,
        is_isolated: bool,
        now: Instant,
    ) {
        let borrower = self.hear(consumer, now);
        borrower.items += items;
        borrower.isolated += usize::from(is_isolated);
    }

    /// One item's loan has ended, whatever became of it.
    pub(super) fn on_return(&mut self, consumer: Address, is_isolated: bool) {
        if let Some(borrower) = self.known.get_mut(&consumer) {
            borrower.items -= 1;
            borrower.isolated -= usize::from(is_isolated);
        }
    }

    pub(super) fn on_success(&mut self, consumer: Address, now: Instant) {
        let borrower = self.hear(consumer, now);
        (
            borrower.failures_in_a_row,
            borrower.trials,
            borrower.next_trial,
        ) = (0, 0, now);
    }

    pub(super) fn on_failure(&mut self, consumer: Address) {
        if let Some(borrower) = self.known.get_mut(&consumer) {
            borrower.failures_in_a_row = borrower.failures_in_a_row.saturating_add(1);
        }
    }
}
