//! Every item that a producer still answers for, and who has it.
//!
//! An item is in the producer's machine until its first failure. From then on it is a *retry*, which
//! the ledger alone keeps, since not every consumer may have it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::borrowers::Borrowers;
use super::entry::{Entry, Loan, Whereabouts};
use super::{LONGEST_LEASE, Settings, earliest, fires};
use crate::queue::nats::wire::{Address, Item, Note, Receipt, Verdict};
use crate::queue::nats::{Cause, ItemId, Undelivered};

/// How long a retry waits for a consumer that has not failed it. Its last attempt waits for as long
/// as there is one.
const PREFERENCE: Duration = Duration::from_secs(1);
/// Bounds the work for a probe that may have none of many retries.
const MOST_LOOKS: usize = 256;
/// How long an acknowledgement may still come after the last lease: as long again, within these.
const LAST_WORD: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(30));

/// What the producer's machine must be told. Each of its loans ends in `taken` or `returned`.
#[derive(Debug, Default)]
pub(super) struct Outcome {
    /// Lent items that have left the machine.
    pub(super) taken: usize,
    /// Lent items that were not tried.
    pub(super) returned: Vec<u64>,
    /// Failed items that are to be offered again.
    pub(super) redelivered: u64,
    /// Whether an item in the machine's buffer has left the ledger.
    pub(super) gone_from_buffer: bool,
}

pub(super) struct Ledger<T> {
    producer: Address,
    settings: Settings,
    random: SplitMix64,
    entries: BTreeMap<u64, Entry<T>>,
    ready: BTreeSet<u64>,
    resting: usize,
    pub(super) borrowers: Borrowers,
    next_sequence: u64,
    bytes: usize,
    /// The items that were given up and not yet collected, with their sizes.
    failed: BTreeMap<u64, (Undelivered<T>, usize)>,
    failed_bytes: usize,
    /// No lease or rest ends before this.
    next_expiry: Option<Instant>,
}

impl<T> Ledger<T> {
    /// Looking for leases that have ended reads every entry, so it is done at most this often.
    const SWEEP_GAP: Duration = Duration::from_millis(10);

    pub(super) fn new(producer: Address, settings: Settings) -> Self {
        Self {
            producer,
            settings,
            random: SplitMix64::seed_from_u64(producer),
            entries: BTreeMap::new(),
            ready: BTreeSet::new(),
            resting: 0,
            borrowers: Borrowers::default(),
            next_sequence: 0,
            bytes: 0,
            failed: BTreeMap::new(),
            failed_bytes: 0,
            next_expiry: None,
        }
    }

    /// The items that are neither done nor given up, and their bytes.
    pub(super) fn open(&self) -> (usize, usize) {
        (self.entries.len(), self.bytes)
    }

    /// The items that were given up and not yet collected, and their bytes.
    pub(super) fn failed(&self) -> (usize, usize) {
        (self.failed.len(), self.failed_bytes)
    }

    /// The retries that wait for a consumer.
    pub(super) fn ready(&self) -> usize {
        self.ready.len()
    }

    pub(super) fn has_retries(&self) -> bool {
        self.resting + self.ready.len() > 0
    }

    /// How many items the machine must have buffered, and lent.
    pub(super) fn in_machine(&self) -> (usize, usize) {
        let fresh = || self.entries.values().filter(|it| it.history.is_none());
        let lent = fresh().filter_map(Entry::loan).count();
        (fresh().count() - lent, lent)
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
            whereabouts: Whereabouts::Buffered,
            history: None,
        };
        self.entries.insert(sequence, entry);
        sequence
    }

    /// Takes an item out of wherever it is, and of the ledger.
    fn detach(&mut self, sequence: u64, outcome: &mut Outcome) -> Option<Entry<T>> {
        let entry = self.entries.remove(&sequence)?;
        self.bytes -= entry.payload.len();
        match entry.whereabouts {
            Whereabouts::Buffered => outcome.gone_from_buffer = true,
            Whereabouts::Lent(loan) => {
                outcome.taken += usize::from(entry.history.is_none());
                self.borrowers.on_return(loan.consumer, loan.is_isolated());
            }
            Whereabouts::Resting { .. } => self.resting -= 1,
            Whereabouts::Ready { .. } => _ = self.ready.remove(&sequence),
        }
        Some(entry)
    }

    fn attach(&mut self, sequence: u64, mut entry: Entry<T>, whereabouts: Whereabouts) {
        entry.whereabouts = whereabouts;
        match whereabouts {
            Whereabouts::Ready { .. } => _ = self.ready.insert(sequence),
            Whereabouts::Resting { .. } => self.resting += 1,
            _ => {}
        }
        self.next_expiry = earliest([self.next_expiry, entry.deadline()]);
        self.bytes += entry.payload.len();
        self.entries.insert(sequence, entry);
    }

    /// With no `cause`, that of its last failure stands.
    fn undelivered(&self, sequence: u64, entry: Entry<T>, cause: Option<Cause>) -> Undelivered<T> {
        let attempts = entry.attempts();
        let (last_cause, reason) = entry.history.and_then(|history| history.last).unzip();
        Undelivered {
            item: entry.item,
            id: ItemId::new(self.producer, sequence),
            attempts,
            cause: cause.or(last_cause).unwrap_or(Cause::TakenBack),
            reason: reason.flatten(),
        }
    }

    fn give_up(&mut self, sequence: u64, entry: Entry<T>, cause: Option<Cause>) {
        let size = entry.payload.len();
        self.failed_bytes += size;
        let undelivered = self.undelivered(sequence, entry, cause);
        self.failed.insert(sequence, (undelivered, size));
    }

    fn sequences(&self, is_wanted: impl Fn(&Entry<T>) -> bool) -> Vec<u64> {
        let wanted = self.entries.iter().filter(|(_, entry)| is_wanted(entry));
        wanted.map(|(&sequence, _)| sequence).collect()
    }

    pub(super) fn next_failed(&mut self) -> Option<Undelivered<T>> {
        let (_, (undelivered, size)) = self.failed.pop_first()?;
        self.failed_bytes -= size;
        Some(undelivered)
    }

    /// Takes back the items that no consumer has, or else all that are open.
    pub(super) fn take_back(&mut self, lent_too: bool) -> (Vec<Undelivered<T>>, Outcome) {
        let max_attempts = self.settings.max_attempts;
        let is_waiting =
            |entry: &Entry<T>| entry.loan().is_none() && entry.attempts() < max_attempts;
        let mut outcome = Outcome::default();
        let sequences = self.sequences(|entry| lent_too || is_waiting(entry));
        let take = |sequence| {
            let entry = self.detach(sequence, &mut outcome)?;
            Some(self.undelivered(sequence, entry, Some(Cause::TakenBack)))
        };
        (sequences.into_iter().filter_map(take).collect(), outcome)
    }

    /// Gives up the items that are larger than `limit`.
    pub(super) fn on_limit(&mut self, limit: usize) -> Outcome {
        let mut outcome = Outcome::default();
        for sequence in self.sequences(|entry| entry.payload.len() > limit) {
            if let Some(entry) = self.detach(sequence, &mut outcome) {
                let size = entry.payload.len();
                self.give_up(sequence, entry, Some(Cause::TooLarge { size, limit }));
            }
        }
        outcome
    }

    /// A retry that `consumer` may have, and whether it is isolated.
    pub(super) fn retry_for(
        &self,
        consumer: Address,
        has_isolated: bool,
        now: Instant,
    ) -> Option<(u64, bool)> {
        if self.ready.is_empty() || self.borrowers.is_shunned(consumer, now) {
            return None;
        }
        let has_isolated = has_isolated || self.borrowers.has_isolated(consumer);
        self.ready.iter().take(MOST_LOOKS).find_map(|&sequence| {
            let entry = self.entries.get(&sequence)?;
            let (history, Whereabouts::Ready { since }) =
                (entry.history.as_ref()?, entry.whereabouts)
            else {
                return None;
            };
            let is_last = history.attempts + 1 >= self.settings.max_attempts;
            let prefers_another = history.failed_by.contains(&consumer)
                && (is_last || now < since + PREFERENCE)
                && self.borrowers.has_sound_besides(&history.failed_by, now);
            let is_barred = prefers_another || has_isolated && history.is_isolated();
            (!is_barred).then_some((sequence, history.is_isolated()))
        })
    }

    /// For a suspect's trial: the retry with the most attempts to spare. A last attempt goes to it
    /// only if no sound consumer is left that could have it.
    pub(super) fn retry_for_trial(&self, now: Instant) -> Option<u64> {
        let ready = self.ready.iter().take(MOST_LOOKS);
        let histories = ready.filter_map(|at| Some((*at, self.entries.get(at)?.history.as_ref()?)));
        histories
            .filter(|(_, it)| {
                let has_spare = it.attempts + 1 < self.settings.max_attempts;
                !it.is_isolated()
                    && (has_spare || !self.borrowers.has_sound_besides(&it.failed_by, now))
            })
            .min_by_key(|(_, history)| history.attempts)
            .map(|(sequence, _)| sequence)
    }

    /// Lends a buffered item or a ready one, if it `fits` in the reply.
    pub(super) fn lend(
        &mut self,
        sequence: u64,
        loan: Loan,
        fits: impl FnOnce(&Item) -> bool,
    ) -> Option<Item> {
        let entry = self.entries.get_mut(&sequence)?;
        let item = Item {
            sequence,
            attempt: entry.attempts() + 1,
            payload: entry.payload.clone(),
        };
        fits(&item).then(|| {
            if entry.history.is_some() {
                self.ready.remove(&sequence);
            }
            entry.whereabouts = Whereabouts::Lent(loan);
            self.next_expiry = earliest([self.next_expiry, Some(loan.ends)]);
            item
        })
    }

    pub(super) fn on_receipt(&mut self, receipt: &Receipt, now: Instant) -> Outcome {
        let mut outcome = Outcome::default();
        for run in &receipt.runs {
            let range = run.first..=run.last();
            if receipt.verdict == Verdict::Done {
                let late = self.failed.extract_if(range.clone(), |_, _| true);
                self.failed_bytes -= late.map(|(_, (_, size))| size).sum::<usize>();
            }
            let named = self.entries.range(range).map(|(&at, it)| (at, it.loan()));
            for (sequence, loan) in Vec::from_iter(named) {
                let loan = loan.filter(|loan| loan.number == receipt.loan);
                match (receipt.verdict, &receipt.note) {
                    (Verdict::Done, _) => self.on_done(sequence, loan, now, &mut outcome),
                    (_, Some(note)) if loan.is_none() && note.is_final => {
                        self.on_late_rejection(sequence, note, &mut outcome)
                    }
                    _ if loan.is_none() => {}
                    (Verdict::Untried, _) => self.on_untried(sequence, now, &mut outcome),
                    (Verdict::Extend { ms }, None) => self.extend(sequence, now + span(ms)),
                    (verdict, note) => {
                        let Note { is_final, reason } = note.clone().unwrap_or_default();
                        let cause = if is_final {
                            Cause::Rejected
                        } else {
                            Cause::Failed
                        };
                        let delay = match verdict {
                            Verdict::Extend { ms } => Some(span(ms)),
                            _ => None,
                        };
                        self.on_failure(sequence, (cause, reason), delay, now, &mut outcome);
                    }
                }
            }
        }
        outcome
    }

    /// `loan` is `None` if the acknowledgement is late.
    fn on_done(&mut self, sequence: u64, loan: Option<Loan>, now: Instant, outcome: &mut Outcome) {
        let history = self
            .detach(sequence, outcome)
            .and_then(|entry| entry.history);
        let late = history
            .filter(|it| it.is_isolated())
            .and_then(|mut it| it.failed_by.pop());
        if let Some(consumer) = loan.map(|loan| loan.consumer).or(late) {
            self.borrowers.on_success(consumer, now);
        }
    }

    fn on_late_rejection(&mut self, sequence: u64, note: &Note, outcome: &mut Outcome) {
        if let Some(mut entry) = self.detach(sequence, outcome) {
            entry.history.get_or_insert_default().last =
                Some((Cause::Rejected, note.reason.clone()));
            self.give_up(sequence, entry, None);
        }
    }

    fn on_untried(&mut self, sequence: u64, now: Instant, outcome: &mut Outcome) {
        /// One that hands it back again and again is not worth waiting for.
        const MOST_RELEASES: u32 = 3;
        let Some(mut entry) = self.detach(sequence, &mut Outcome::default()) else {
            return;
        };
        if let (Some(loan), Some(history)) = (entry.loan(), &mut entry.history) {
            history.releases = history.releases.saturating_add(1);
            if history.releases >= MOST_RELEASES {
                history.blame(loan.consumer);
            }
            return self.attach(sequence, entry, Whereabouts::Ready { since: now });
        }
        outcome.returned.push(sequence);
        self.attach(sequence, entry, Whereabouts::Buffered);
    }

    /// An attempt at a lent item has failed. With no `delay` of the consumer's choice, it backs off.
    fn on_failure(
        &mut self,
        sequence: u64,
        (cause, reason): (Cause, Option<String>),
        delay: Option<Duration>,
        now: Instant,
        outcome: &mut Outcome,
    ) {
        let Some(mut entry) = self.detach(sequence, outcome) else {
            return;
        };
        let consumer = entry.loan().map(|loan| loan.consumer);
        let history = entry.history.get_or_insert_default();
        history.attempts += 1;
        history.last = Some((cause, reason));
        history.releases = 0;
        consumer
            .into_iter()
            .for_each(|consumer| history.blame(consumer));
        // A rejection is the item's fault.
        if let Some(consumer) = consumer.filter(|_| cause != Cause::Rejected) {
            self.borrowers.on_failure(consumer);
        }
        let is_last = history.attempts >= self.settings.max_attempts;
        let rest = match cause {
            Cause::LeaseExpired if is_last => self.settings.lease.clamp(LAST_WORD.0, LAST_WORD.1),
            Cause::LeaseExpired => Duration::ZERO,
            Cause::Failed if !is_last => delay.unwrap_or_else(|| self.backoff(history.attempts)),
            _ => return self.give_up(sequence, entry, None),
        };
        outcome.redelivered += u64::from(!is_last);
        let whereabouts = match rest {
            Duration::ZERO => Whereabouts::Ready { since: now },
            _ => Whereabouts::Resting { until: now + rest },
        };
        self.attach(sequence, entry, whereabouts);
    }

    /// It doubles with each failure, and is drawn from its upper half.
    fn backoff(&mut self, attempts: u32) -> Duration {
        let (first, longest) = self.settings.backoff;
        let full = first.saturating_mul(2_u32.saturating_pow(attempts - 1));
        full.min(longest)
            .mul_f64(self.random.random_range(0.5..=1.0))
    }

    /// The reply of this loan reached nobody.
    pub(super) fn on_bounce(&mut self, number: u64, now: Instant) -> Outcome {
        let mut outcome = Outcome::default();
        for sequence in self.sequences(|it| it.loan().is_some_and(|it| it.number == number)) {
            self.on_untried(sequence, now, &mut outcome);
        }
        outcome
    }

    pub(super) fn expire(&mut self, now: Instant) -> Option<Outcome> {
        if !fires(&mut self.next_expiry, now) {
            return None;
        }
        let mut outcome = Outcome::default();
        for sequence in self.sequences(|it| it.deadline().is_some_and(|due| due <= now)) {
            if self.entries[&sequence].loan().is_some() {
                self.on_failure(
                    sequence,
                    (Cause::LeaseExpired, None),
                    None,
                    now,
                    &mut outcome,
                );
            } else if let Some(entry) = self.detach(sequence, &mut outcome) {
                match entry.attempts() < self.settings.max_attempts {
                    true => self.attach(sequence, entry, Whereabouts::Ready { since: now }),
                    false => self.give_up(sequence, entry, None),
                }
            }
        }
        let next = self.entries.values().filter_map(Entry::deadline).min();
        self.next_expiry = next.map(|next| next.max(now + Self::SWEEP_GAP));
        Some(outcome)
    }

    /// Lets no lease end before `until`.
    pub(super) fn reprieve(&mut self, until: Instant) {
        for entry in self.entries.values_mut() {
            if let Whereabouts::Lent(loan) = &mut entry.whereabouts {
                loan.ends = loan.ends.max(until);
            }
        }
    }

    fn extend(&mut self, sequence: u64, ends: Instant) {
        let whereabouts = self
            .entries
            .get_mut(&sequence)
            .map(|it| &mut it.whereabouts);
        if let Some(Whereabouts::Lent(loan)) = whereabouts {
            loan.ends = ends;
            self.next_expiry = earliest([self.next_expiry, Some(ends)]);
        }
    }
}

fn span(ms: u32) -> Duration {
    Duration::from_millis(ms.into()).min(LONGEST_LEASE)
}
