//! Every item that a producer still answers for, and who has it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::LONGEST_LEASE;
use crate::queue::nats::wire::{Address, Item, Receipt, Verdict};
use crate::queue::nats::{ItemId, Undelivered};

#[derive(Clone, Copy, Debug)]
pub(super) struct Loan {
    pub(super) number: u64,
    pub(super) ends: Instant,
}

struct Entry<T> {
    /// Kept beside its payload, so that it can be handed back even if that cannot be decoded.
    item: T,
    payload: Bytes,
    failures: u32,
    /// `None` while it is in the buffer.
    loan: Option<Loan>,
}

/// What the producer's machine must be told. Each loan of an item ends in exactly one of these.
#[derive(Debug, Default)]
pub(super) struct Outcome {
    /// Lent items that are gone for good: done, or out of attempts.
    pub(super) taken: usize,
    /// Lent items to offer again.
    pub(super) returned: Vec<u64>,
    /// How many of those had failed.
    pub(super) redelivered: u64,
    /// Whether an item that was back in the buffer turned out to be done.
    pub(super) done_in_buffer: bool,
}

pub(super) struct Ledger<T> {
    producer: Address,
    max_attempts: u32,
    entries: BTreeMap<u64, Entry<T>>,
    next_sequence: u64,
    bytes: usize,
    failed: Vec<Undelivered<T>>,
    failed_bytes: usize,
    /// No lease ends before this.
    next_expiry: Option<Instant>,
}

impl<T> Ledger<T> {
    /// Looking for leases that have ended reads every entry, so it is done at most this often.
    const SWEEP_GAP: Duration = Duration::from_millis(10);

    pub(super) fn new(producer: Address, max_attempts: u32) -> Self {
        Self {
            producer,
            max_attempts,
            entries: BTreeMap::new(),
            next_sequence: 0,
            bytes: 0,
            failed: Vec::new(),
            failed_bytes: 0,
            next_expiry: None,
        }
    }

    /// The items that are buffered or lent, and their bytes.
    pub(super) fn open(&self) -> (usize, usize) {
        (self.entries.len(), self.bytes)
    }

    /// The items that are out of attempts and not yet collected, and their bytes.
    pub(super) fn failed(&self) -> (usize, usize) {
        (self.failed.len(), self.failed_bytes)
    }

    pub(super) fn lent(&self) -> usize {
        let lent = self.entries.values().filter(|entry| entry.loan.is_some());
        lent.count()
    }

    pub(super) fn contains(&self, sequence: u64) -> bool {
        self.entries.contains_key(&sequence)
    }

    pub(super) fn next_expiry(&self) -> Option<Instant> {
        self.next_expiry
    }

    pub(super) fn add(&mut self, item: T, payload: Bytes) -> u64 {
        let sequence = self.next_sequence;
        self.next_sequence += 1;
        self.bytes += payload.len();
        let entry = Entry {
            item,
            payload,
            failures: 0,
            loan: None,
        };
        self.entries.insert(sequence, entry);
        sequence
    }

    pub(super) fn remove(&mut self, sequence: u64) -> Option<Undelivered<T>> {
        let entry = self.entries.remove(&sequence)?;
        self.bytes -= entry.payload.len();
        Some(Undelivered {
            item: entry.item,
            id: ItemId::new(self.producer, sequence),
            attempts: entry.failures,
        })
    }

    pub(super) fn take_failed(&mut self) -> Vec<Undelivered<T>> {
        self.failed_bytes = 0;
        std::mem::take(&mut self.failed)
    }

    /// Everything, for a producer that can deliver no more.
    pub(super) fn take_all(&mut self) -> Vec<Undelivered<T>> {
        let mut all = self.take_failed();
        while let Some((&sequence, _)) = self.entries.first_key_value() {
            all.extend(self.remove(sequence));
        }
        all
    }

    /// Lends a buffered item, if it `fits` in the reply.
    pub(super) fn lend(
        &mut self,
        sequence: u64,
        loan: Loan,
        fits: impl FnOnce(&Item) -> bool,
    ) -> Option<Item> {
        let entry = self.entries.get_mut(&sequence)?;
        let item = Item {
            sequence,
            attempt: entry.failures + 1,
            payload: entry.payload.clone(),
        };
        fits(&item).then(|| {
            entry.loan = Some(loan);
            self.next_expiry = super::earliest([self.next_expiry, Some(loan.ends)]);
            item
        })
    }

    pub(super) fn on_receipt(&mut self, receipt: &Receipt, now: Instant) -> Outcome {
        let mut outcome = Outcome::default();
        for run in &receipt.runs {
            let entries = self.entries.range(run.first..=run.last());
            let named: Vec<_> = entries.map(|(&at, entry)| (at, entry.loan)).collect();
            for (sequence, loan) in named {
                match receipt.verdict {
                    Verdict::Done => {
                        outcome.taken += usize::from(loan.is_some());
                        outcome.done_in_buffer |= loan.is_none();
                        self.remove(sequence);
                    }
                    _ if loan.is_none_or(|loan| loan.number != receipt.loan) => {}
                    Verdict::Failed => self.end_loan(sequence, true, &mut outcome),
                    Verdict::Untried => self.end_loan(sequence, false, &mut outcome),
                    Verdict::Extend { ms } => {
                        let lease = Duration::from_millis(ms.into()).min(LONGEST_LEASE);
                        self.extend(sequence, now + lease);
                    }
                }
            }
        }
        outcome
    }

    /// The reply of this loan reached nobody.
    pub(super) fn on_bounce(&mut self, number: u64) -> Outcome {
        self.end_loans(false, |loan| loan.number == number)
    }

    pub(super) fn expire(&mut self, now: Instant) -> Option<Outcome> {
        if !super::fires(&mut self.next_expiry, now) {
            return None;
        }
        let outcome = self.end_loans(true, |loan| loan.ends <= now);
        let ends = self.entries.values().filter_map(|entry| entry.loan);
        let next = ends.map(|loan| loan.ends).min();
        self.next_expiry = next.map(|next| next.max(now + Self::SWEEP_GAP));
        Some(outcome)
    }

    /// Lets no lease end before `until`.
    pub(super) fn reprieve(&mut self, until: Instant) {
        let loans = self.entries.values_mut().flat_map(|entry| &mut entry.loan);
        loans.for_each(|loan| loan.ends = loan.ends.max(until));
    }

    fn extend(&mut self, sequence: u64, ends: Instant) {
        let entry = self.entries.get_mut(&sequence);
        if let Some(loan) = entry.and_then(|entry| entry.loan.as_mut()) {
            loan.ends = ends;
            self.next_expiry = super::earliest([self.next_expiry, Some(ends)]);
        }
    }

    fn end_loans(&mut self, failed: bool, is_over: impl Fn(Loan) -> bool) -> Outcome {
        let entries = self.entries.iter();
        let over = entries.filter(|(_, entry)| entry.loan.is_some_and(&is_over));
        let over: Vec<u64> = over.map(|(&sequence, _)| sequence).collect();
        let mut outcome = Outcome::default();
        for sequence in over {
            self.end_loan(sequence, failed, &mut outcome);
        }
        outcome
    }

    fn end_loan(&mut self, sequence: u64, failed: bool, outcome: &mut Outcome) {
        let Some(entry) = self.entries.get_mut(&sequence) else {
            return;
        };
        entry.loan = None;
        entry.failures += u32::from(failed);
        if entry.failures < self.max_attempts {
            outcome.returned.push(sequence);
            outcome.redelivered += u64::from(failed);
        } else {
            outcome.taken += 1;
            self.failed_bytes += entry.payload.len();
            let failed = self.remove(sequence);
            self.failed.extend(failed);
        }
    }
}
