//! A producer on the network: it lends its items until they are acknowledged.

mod retries;

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::borrowers::Admission;
use super::entry::Loan;
use super::ledger::{Ledger, Outcome};
use super::{Group, HOLD, Node, Outbox, PARK_LEASE, PASSES, Settings, earliest, fires, lease_ms};
use crate::meter::{ProducerStats, QueueStats};
use crate::queue::nats::Undelivered;
use crate::queue::nats::wire::{
    Address, ISOLATED, ITEM_OVERHEAD, Item, Malformed, Message, REPLY_OVERHEAD, Reply,
    max_item_size,
};
use crate::queue::protocol::{Answer, Handoff, Probe, ProducerMachine, Request};

/// A larger reply would be no faster, and would hold up whatever shares its connection.
const LARGEST_BATCH: usize = 256 << 10;
/// Offers are repeated after this long, and then four times as long each time.
const FIRST_OFFER_GAP: Duration = Duration::from_millis(16);
const LONGEST_OFFER_GAP: Duration = Duration::from_secs(1);
/// After an outage, the time that consumers get to come back and acknowledge.
const GRACE: Duration = Duration::from_secs(3);
const EVICTION_GAP: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
struct Caller {
    address: Address,
    arrived: Instant,
}

/// Whether the owner may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Room {
    Free,
    Full,
    /// Items that are out of attempts fill it, and only the owner can remove those.
    Clogged,
}

pub(crate) struct Lender<T> {
    address: Address,
    settings: Settings,
    max_payload: usize,
    /// Holds the sequence numbers of the ledger's items.
    machine: ProducerMachine<Caller, u64>,
    ledger: Ledger<T>,
    outbox: Outbox,
    loans: u64,
    /// The seeks that it has answered and whose probes are yet to come.
    invitations: usize,
    next_offer: Option<Instant>,
    offer_gap: Duration,
    /// When retries that no consumer has come for are next offered, and the gap after that.
    next_review: Option<(Instant, Duration)>,
    /// When it was, and how long after that it is repeated.
    last_roll_call: Option<(Instant, Duration)>,
    next_eviction: Option<Instant>,
    news: bool,
    joined: Instant,
    left: Option<Instant>,
    blocked_since: Option<Instant>,
    stats: ProducerStats,
    redeliveries: u64,
}

impl<T> Lender<T> {
    pub(crate) fn new(
        address: Address,
        settings: Settings,
        max_payload: usize,
        now: Instant,
    ) -> Self {
        let mut outbox = Outbox::default();
        outbox.join(Group::Producers);
        Self {
            address,
            max_payload,
            machine: ProducerMachine::new(settings.queue.buffers, settings.queue.max_hops as u32),
            ledger: Ledger::new(address, settings.clone()),
            settings,
            outbox,
            loans: 0,
            invitations: 0,
            next_offer: None,
            offer_gap: FIRST_OFFER_GAP,
            next_review: None,
            last_roll_call: None,
            next_eviction: None,
            news: false,
            joined: now,
            left: None,
            blocked_since: None,
            stats: ProducerStats::default(),
            redeliveries: 0,
        }
    }

    pub(crate) fn room(&self) -> Room {
        let is_over = |items, bytes| {
            items >= self.settings.max_unacknowledged || bytes >= self.settings.max_bytes
        };
        let (open, open_bytes) = self.ledger.open();
        let (failed, failed_bytes) = self.ledger.failed();
        if is_over(failed, failed_bytes) {
            Room::Clogged
        } else if is_over(open + failed, open_bytes + failed_bytes)
            || self.machine.room() <= self.ledger.ready()
        {
            Room::Full
        } else {
            Room::Free
        }
    }

    pub(crate) fn start_waiting(&mut self, now: Instant) {
        self.blocked_since.get_or_insert(now);
    }

    pub(crate) fn stop_waiting(&mut self, now: Instant) {
        if let Some(since) = self.blocked_since.take() {
            self.stats.blocked.record(now - since);
        }
    }

    /// The owner made an item, having seen [`Room::Free`].
    pub(crate) fn push(&mut self, item: T, payload: Bytes, now: Instant) {
        self.stats.sent += 1;
        let is_too_large = payload.len() > max_item_size(self.max_payload);
        let sequence = self.ledger.add(item, payload);
        // The server's limit has been lowered since the owner checked.
        if is_too_large {
            let outcome = self.ledger.on_limit(max_item_size(self.max_payload));
            return self.settle(outcome, now);
        }
        let handoff = self.machine.on_item(sequence);
        self.hand_off(handoff, now);
    }

    /// The items that wait for a consumer: fresh ones, and retries that have rested.
    fn buffered(&self) -> u64 {
        (self.machine.buffered() + self.ledger.ready()) as u64
    }

    /// The number of items that are neither done nor given up.
    pub(crate) fn unsettled(&self) -> usize {
        self.ledger.open().0
    }

    pub(crate) fn next_failed(&mut self) -> Option<Undelivered<T>> {
        self.ledger.next_failed()
    }

    pub(crate) fn take_failed(&mut self) -> Vec<Undelivered<T>> {
        std::iter::from_fn(|| self.next_failed()).collect()
    }

    /// Takes back the items that no consumer has, or else all that are open.
    pub(crate) fn take_back(&mut self, lent_too: bool, now: Instant) -> Vec<Undelivered<T>> {
        let (items, outcome) = self.ledger.take_back(lent_too);
        self.settle(outcome, now);
        items
    }

    /// The owner has gone. Items that are left are still served.
    pub(crate) fn end(&mut self, now: Instant) {
        self.left.get_or_insert(now);
        self.leave_if_settled();
    }

    pub(crate) fn stats(&self, now: Instant) -> ProducerStats {
        ProducerStats {
            present: self.left.unwrap_or(now) - self.joined,
            buffers: self.settings.queue.buffers as u64,
            buffered: self.buffered(),
            parked: self.machine.parked() as u64,
            unfinished: now - self.blocked_since.unwrap_or(now),
            ..self.stats.clone()
        }
    }

    /// Panics unless the machine and the ledger agree.
    pub(super) fn check(&self) {
        let (lent, buffered) = (self.machine.lent(), self.machine.buffered());
        assert_eq!((buffered, lent), self.ledger.in_machine());
        assert!(buffered == 0 || self.machine.parked() == 0);
    }

    /// Until then it goes on parking probes, since a lent item may come back.
    fn leave_if_settled(&mut self) {
        if self.left.is_none() || self.unsettled() > 0 || self.machine.has_ended() {
            return;
        }
        self.unlist();
        self.outbox.leave(Group::Producers);
        for probe in self.machine.on_end() {
            self.forward(&probe);
        }
    }

    fn forward(&mut self, probe: &Probe<Caller>) {
        let probe = Message::Probe {
            consumer: probe.consumer.address,
            request: probe.request,
            invited: false,
        };
        self.outbox.send_any(Group::Producers, probe);
    }

    fn on_probe(&mut self, address: Address, mut request: Request, now: Instant) {
        if self.ledger.borrowers.is_suspect(address) {
            self.call_roll(now);
        }
        let admission = self.ledger.borrowers.on_probe(address, now);
        match admission {
            Admission::Full => {}
            Admission::Trial { .. } => request.batch = 1,
            // It asks again when it has had no answer, which is what slows it down.
            Admission::Nothing => return,
        }
        let consumer = Caller {
            address,
            arrived: now,
        };
        let mut probe = Probe { consumer, request };
        let buffered = self.buffered();
        self.stats.probes += 1;
        self.stats.items_seen += buffered;
        self.stats.empty_probes += u64::from(buffered == 0);
        if let Some(retry) = self.retry_on_admission(&probe, admission, now) {
            probe.request.hops = probe.request.hops.saturating_add(1);
            return self.lend_retry(&probe, retry, now);
        }
        let answer = match self.machine.on_probe(&mut probe) {
            Answer::Reply(items) => Ok(items.collect::<Vec<_>>()),
            Answer::Parked(place) => Err(Some(place)),
            Answer::Forward | Answer::Refused => Err(None),
        };
        match answer {
            Ok(mut items) => {
                let sent = self.reply(&probe, &items, false, now);
                // Nothing is parked while there are items, so the rest go back to the buffer.
                let handoffs = self.machine.on_receipt(0, items.split_off(sent));
                self.hand_off(handoffs, now);
                self.news = true;
            }
            Err(Some(place)) => {
                self.stats.parks += 1;
                self.next_eviction.get_or_insert(now + PARK_LEASE);
                let notice = Message::Parked {
                    producer: self.address,
                    request: probe.request,
                    place,
                };
                self.outbox.send(address, notice);
            }
            Err(None) => self.forward(&probe),
        }
    }

    /// Lends as many of `items` as one message takes, at least one, and says how many.
    fn reply(
        &mut self,
        probe: &Probe<Caller>,
        items: &[u64],
        is_isolated: bool,
        now: Instant,
    ) -> usize {
        self.loans += 1;
        let loan = Loan {
            number: self.loans | if is_isolated { ISOLATED } else { 0 },
            consumer: probe.consumer.address,
            ends: now + self.settings.lease + HOLD,
        };
        let limit = self.max_payload.min(LARGEST_BATCH);
        let mut size = REPLY_OVERHEAD;
        let mut lent: Vec<Item> = Vec::with_capacity(items.len());
        for &sequence in items {
            let fits = |item: &Item| {
                size += ITEM_OVERHEAD + item.payload.len();
                lent.is_empty() || size <= limit
            };
            match self.ledger.lend(sequence, loan, fits) {
                Some(item) => lent.push(item),
                None => break,
            }
        }
        let count = lent.len();
        (self.ledger.borrowers).on_loan(loan.consumer, count, is_isolated, now);
        let reply = Reply {
            producer: self.address,
            request: probe.request,
            loan: loan.number,
            lease_ms: lease_ms(self.settings.lease),
            items: lent,
        };
        self.outbox
            .send(probe.consumer.address, Message::Reply(reply));
        count
    }

    /// Follows every call that gives the machine items.
    fn hand_off(&mut self, handoffs: impl IntoIterator<Item = Handoff<Caller, u64>>, now: Instant) {
        for Handoff { probe, item } in handoffs {
            self.reply(&probe, &[item], false, now);
        }
        if self.has_spare_items() && !self.outbox.has_joined(Group::Stocked) {
            self.offer(FIRST_OFFER_GAP, now);
        }
    }

    fn settle(&mut self, outcome: Outcome, now: Instant) {
        if outcome.gone_from_buffer {
            let mut buffered = self.machine.take_buffered();
            buffered.retain(|&sequence| self.ledger.contains(sequence));
            for sequence in buffered {
                let handoff = self.machine.on_item(sequence);
                self.hand_off(handoff, now);
            }
        }
        if outcome.redelivered > 0 {
            self.call_roll(now);
        }
        self.redeliveries += outcome.redelivered;
        self.stats.returned += outcome.returned.len() as u64 + outcome.redelivered;
        let handoffs = self.machine.on_receipt(outcome.taken, outcome.returned);
        self.hand_off(handoffs, now);
        self.serve_retries(now);
        if self.ledger.ready() > 0 {
            self.next_review.get_or_insert((now, FIRST_OFFER_GAP));
        }
        self.news = true;
        self.leave_if_settled();
    }

    /// Tells a waiting consumer that there are items, now and again after `gap`, if there are any.
    fn offer(&mut self, gap: Duration, now: Instant) {
        if self.machine.buffered() == 0 || !self.settings.queue.rescue {
            return self.unlist();
        }
        (self.next_offer, self.offer_gap) = (Some(now + gap), gap);
        self.outbox.join(Group::Stocked);
        let (producer, passes) = (self.address, PASSES);
        self.outbox
            .send_any(Group::Waiting, Message::Offer { producer, passes });
    }

    fn unlist(&mut self) {
        (self.next_offer, self.invitations) = (None, 0);
        self.outbox.leave(Group::Stocked);
    }

    /// Inviting more consumers than there are items would send the losers seeking again, in a
    /// crowd that grows with the queue.
    fn has_spare_items(&self) -> bool {
        self.machine.buffered() > self.invitations
    }

    /// Leaves the group. If it has items, it comes back soon, in case those invited do not come.
    fn stand_aside(&mut self, now: Instant) {
        if self.machine.buffered() == 0 {
            return self.unlist();
        }
        self.outbox.leave(Group::Stocked);
        self.next_offer = earliest([self.next_offer, Some(now + FIRST_OFFER_GAP)]);
    }

    fn on_seek(&mut self, consumer: Address, passes: u8, now: Instant) {
        if self.has_spare_items() {
            self.invitations += 1;
            let (producer, passes) = (self.address, 0);
            return self
                .outbox
                .send(consumer, Message::Offer { producer, passes });
        }
        let was_member = self.outbox.has_joined(Group::Stocked);
        self.stand_aside(now);
        if was_member && let Some(passes) = passes.checked_sub(1) {
            self.outbox
                .send_any(Group::Stocked, Message::Seek { consumer, passes });
        }
    }
}

impl<T: Send + 'static> Node for Lender<T> {
    fn on_message(&mut self, message: Message, now: Instant) -> Result<(), Malformed> {
        match message {
            Message::Probe {
                consumer,
                request,
                invited,
            } => {
                self.on_probe(consumer, request, now);
                if invited {
                    self.invitations = self.invitations.saturating_sub(1);
                    // More consumers may be waiting where that one was.
                    match self.has_spare_items() {
                        true => self.offer(FIRST_OFFER_GAP, now),
                        false => self.stand_aside(now),
                    }
                }
            }
            Message::Withdraw { place } => _ = self.machine.on_withdraw(place),
            Message::Receipt(receipt) => {
                let outcome = self.ledger.on_receipt(&receipt, now);
                self.settle(outcome, now);
            }
            Message::Seek { consumer, passes } => self.on_seek(consumer, passes, now),
            Message::Present { consumer } => self.ledger.borrowers.on_present(consumer, now),
            Message::Reply(_)
            | Message::Parked { .. }
            | Message::Offer { .. }
            | Message::RollCall { .. } => {
                return Err(Malformed::Misdirected);
            }
        }
        Ok(())
    }

    fn on_bounce(&mut self, loan: u64, now: Instant) {
        let outcome = self.ledger.on_bounce(loan, now);
        self.settle(outcome, now);
    }

    fn on_reconnect(&mut self, max_payload: usize, now: Instant) {
        self.max_payload = max_payload;
        let outcome = self.ledger.on_limit(max_item_size(self.max_payload));
        self.settle(outcome, now);
        self.on_stall(now);
        self.offer(FIRST_OFFER_GAP, now);
    }

    fn on_stall(&mut self, now: Instant) {
        self.ledger.reprieve(now + GRACE.min(self.settings.lease));
    }

    fn on_time(&mut self, now: Instant) {
        if fires(&mut self.next_eviction, now) {
            self.machine
                .evict(|probe| probe.consumer.arrived + PARK_LEASE <= now);
            self.next_eviction = (self.machine.parked() > 0).then(|| now + EVICTION_GAP);
        }
        if let Some(outcome) = self.ledger.expire(now) {
            self.settle(outcome, now);
        }
        self.repeat_roll_call(now);
        if let Some((_, gap)) = self.next_review.filter(|&(due, _)| due <= now) {
            self.review_retries(gap, now);
        }
        if fires(&mut self.next_offer, now) {
            self.invitations = 0;
            self.offer((4 * self.offer_gap).min(LONGEST_OFFER_GAP), now);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let expiry = self.ledger.next_expiry();
        let review = self.next_review.map(|(due, _)| due);
        earliest([
            self.next_eviction,
            self.next_offer,
            review,
            self.next_roll_call(),
            expiry,
        ])
    }

    fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.news)
    }

    fn is_finished(&self) -> bool {
        self.machine.has_ended()
    }

    fn add_to(&self, stats: &mut QueueStats, alive: bool, now: Instant) {
        let mut own = self.stats(now);
        stats.redeliveries += self.redeliveries;
        if alive && !self.machine.has_ended() {
            stats.per_producer.insert(self.address, own.clone());
        } else {
            (own.buffers, own.buffered, own.parked) = (0, 0, 0);
        }
        stats.producers.merge(&own);
    }
}
