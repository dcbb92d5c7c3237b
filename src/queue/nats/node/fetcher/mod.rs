//! A consumer on the network: it asks again until it is answered, and accounts for what it gets.

mod reports;

use std::time::{Duration, Instant};

use super::answering::Answering;
use super::{Group, HOLD, Node, Outbox, PASSES, RENEWAL, Settings, earliest, fires};
use crate::meter::{ConsumerStats, QueueStats};
use crate::queue::nats::wire::{Address, ISOLATED, Item, Malformed, Message, NO_FORWARDING, Reply};
use crate::queue::protocol::{ConsumerMachine, Park, Request};

const LEAST_PATIENCE: Duration = Duration::from_millis(25);
/// A probe with no answer is replaced after this many times the patience, then twice that, and so on.
const FIRST_RETRY: u32 = 16;
/// How often one search replaces a probe as soon as it is overdue. More could flood a slow link.
const MOST_DETOURS: u32 = 2;
/// How long after this consumer its producers may take to reconnect.
const OTHERS_RECONNECT: Duration = Duration::from_millis(2500);
/// How long a consumer stays in [`Group::Waiting`] after its wait, if no offer finds it there.
const STAY: Duration = Duration::from_secs(1);

/// One loan of one producer.
#[derive(Clone, Copy, Debug)]
struct Source {
    producer: Address,
    loan: u64,
    lease: Duration,
}

/// What the owner needs in order to answer for an item.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    pub(crate) producer: Address,
    pub(crate) sequence: u64,
    pub(crate) attempt: u32,
    pub(crate) lease: Duration,
    loan: u64,
}

/// The search for the next items, through any number of probes.
#[derive(Clone, Copy, Debug)]
struct Search {
    began: Instant,
    /// When the latest probe was sent.
    probed: Instant,
    /// The probes that went unanswered.
    timeouts: u32,
    /// The producer that the latest probe went to, unless the server chose.
    target: Option<Address>,
    /// The probes that were replaced as soon as they were overdue.
    detours: u32,
    /// The hops of the earlier probes, as far as they are known.
    hops: u64,
    /// Where the latest probe is parked, and after how many hops.
    parked: Option<(Address, u32)>,
    /// Whether the latest probe is parked or overdue, so that an offer is worth following.
    stuck: bool,
    /// When the latest probe is overdue, or has been parked for long enough to seek again.
    next_seek: Option<Instant>,
    next_retry: Instant,
}

pub(crate) struct Fetcher {
    address: Address,
    rescue: bool,
    machine: ConsumerMachine<Source, Item>,
    outbox: Outbox,
    answering: Answering,
    has_just_failed: bool,
    /// After an outage: when to send its acknowledgements again, and those so far.
    repeats: Option<(Instant, Outbox)>,
    /// The loan of an isolated item that the owner has, and when its lease ends.
    isolated: Option<((Address, u64), Instant)>,
    /// `Some` exactly while the machine is seeking.
    search: Option<Search>,
    /// Whether the owner is waiting for the search. If not, it ends at its next retry.
    wanted: bool,
    batch: u32,
    /// The batch to ask for: smaller while the owner cannot take a whole one within [`HOLD`].
    appetite: u32,
    /// The smoothed time from a probe to its first answer.
    answer_time: Duration,
    /// How long a batch is kept: [`HOLD`], or more while a waiting owner is too busy to come.
    hold: Duration,
    hold_ends: Option<Instant>,
    stay_ends: Option<Instant>,
    /// Items that the owner has taken and not answered for.
    tickets: usize,
    news: bool,
    joined: Instant,
    left: Option<Instant>,
    stats: ConsumerStats,
}

impl Fetcher {
    pub(crate) fn new(address: Address, settings: &Settings, now: Instant) -> Self {
        let batch = u32::try_from(settings.queue.batch).unwrap_or(u32::MAX);
        Self {
            address,
            rescue: settings.queue.rescue,
            machine: ConsumerMachine::new(batch),
            outbox: Outbox::default(),
            answering: Answering::default(),
            has_just_failed: false,
            repeats: None,
            isolated: None,
            search: None,
            wanted: false,
            batch,
            appetite: batch,
            answer_time: Duration::ZERO,
            hold: HOLD,
            hold_ends: None,
            stay_ends: None,
            tickets: 0,
            news: false,
            joined: now,
            left: None,
            stats: ConsumerStats::default(),
        }
    }

    /// The next item at hand. Its ticket must be given to [`finish`](Self::finish).
    pub(crate) fn take(&mut self) -> Option<(Ticket, bytes::Bytes)> {
        let source = *self.machine.lender()?;
        let (item, emptied) = self.machine.take()?;
        if emptied.is_some() {
            self.hold_ends = None;
            self.appetite = self.appetite.saturating_mul(2).min(self.batch);
        }
        self.hold = HOLD;
        self.tickets += 1;
        self.stats.received += 1;
        let ticket = Ticket {
            producer: source.producer,
            sequence: item.sequence,
            attempt: item.attempt,
            lease: source.lease,
            loan: source.loan,
        };
        Some((ticket, item.payload))
    }

    /// As [`take`](Self::take), but with nothing at hand the owner now waits for more.
    pub(crate) fn take_or_request(&mut self, now: Instant) -> Option<(Ticket, bytes::Bytes)> {
        // The timer may not have had its turn, if the owner's jobs block the thread.
        if !self.wanted && fires(&mut self.hold_ends, now) {
            self.give_back();
        }
        self.stand_if_sound();
        let taken = self.take();
        self.wanted = taken.is_none();
        if self.wanted
            && let Some(request) = self.machine.request()
        {
            self.probe(request, None, now);
        }
        taken
    }

    /// The search goes on for a while, so that an owner who soon asks again has lost no time.
    pub(crate) fn stop_waiting(&mut self) {
        self.wanted = false;
    }

    /// The item could not be decoded, so the owner never saw it.
    pub(crate) fn uncount(&mut self) {
        self.stats.received -= 1;
    }

    /// The owner will take no more. If a reply may be on its way, says how long to allow for it.
    pub(crate) fn end(&mut self, now: Instant) -> Option<Duration> {
        let in_flight = self.search.map(|_| self.patience());
        self.left.get_or_insert(now);
        self.cancel(now);
        self.give_back();
        self.outbox.leave(Group::Waiting);
        self.outbox.leave(Group::Sound);
        self.outbox.send_now();
        in_flight
    }

    pub(crate) fn stats(&self, now: Instant) -> ConsumerStats {
        ConsumerStats {
            present: self.left.unwrap_or(now) - self.joined,
            ..self.stats.clone()
        }
    }

    /// How long an answer may take before it is overdue.
    fn patience(&self) -> Duration {
        (4 * self.answer_time).clamp(LEAST_PATIENCE, RENEWAL)
    }

    /// Sends the probe of `request`, to the producer that `invited` it or else to any.
    fn probe(&mut self, mut request: Request, invited: Option<Address>, now: Instant) {
        let (began, timeouts, detours, hops) = self.search.map_or((now, 0, 0, 0), |search| {
            let hops = search.parked.map_or(0, |(_, hops)| u64::from(hops));
            (
                search.began,
                search.timeouts,
                search.detours,
                search.hops + hops,
            )
        });
        let target = invited.or_else(|| self.answering.choose(now));
        if invited.is_none() && target.is_some() {
            // Forwarding would leave the next hop to the server's draw.
            request.hops = NO_FORWARDING;
        }
        if self.isolated.is_some() {
            request.serial |= ISOLATED;
        }
        let timeout = self.patience() * (FIRST_RETRY << timeouts.min(8));
        self.search = Some(Search {
            began,
            probed: now,
            timeouts,
            target,
            detours,
            hops,
            parked: None,
            stuck: false,
            next_seek: Some(now + self.patience()),
            next_retry: now + timeout.min(RENEWAL),
        });
        self.stay_ends = None;
        request.batch = self.appetite;
        let probe = Message::Probe {
            consumer: self.address,
            request,
            invited: invited.is_some(),
        };
        match target {
            Some(producer) => self.outbox.send(producer, probe),
            None => self.outbox.send_any(Group::Producers, probe),
        }
    }

    fn retry(&mut self, invited: Option<Address>, now: Instant) {
        if let Some((request, park)) = self.machine.retry() {
            self.withdraw(park);
            self.probe(request, invited, now);
        }
    }

    fn withdraw(&mut self, park: Option<Park<Source>>) {
        if let Some(Park { producer, place }) = park {
            self.outbox
                .send(producer.producer, Message::Withdraw { place });
        }
    }

    fn cancel(&mut self, now: Instant) {
        let park = self.machine.cancel();
        self.withdraw(park);
        self.stats.cancelled += u64::from(self.end_search(now).is_some());
    }

    fn end_search(&mut self, now: Instant) -> Option<Search> {
        self.stay_ends = Some(now + STAY);
        self.search.take()
    }

    fn seek(&mut self) {
        if let Some(search) = self.search.as_mut().filter(|_| self.rescue) {
            search.stuck = true;
            self.outbox.join(Group::Waiting);
            let (consumer, passes) = (self.address, PASSES);
            self.outbox
                .send_any(Group::Stocked, Message::Seek { consumer, passes });
        }
    }

    fn time_answer(&mut self, request: Request, now: Instant) {
        if let Some(search) = self.search.filter(|search| search.parked.is_none())
            && self.machine.wants(request)
        {
            self.answer_time = (self.answer_time * 7 + (now - search.probed).min(RENEWAL)) / 8;
        }
    }

    fn on_overdue(&mut self, now: Instant) {
        if let Some(search) = &mut self.search
            && search.parked.is_none()
            && self.answering.on_silence(search.target, now)
            && search.detours < MOST_DETOURS
            && self.wanted
        {
            search.detours += 1;
            return self.retry(None, now);
        }
        self.seek();
    }

    fn on_reply(&mut self, mut reply: Reply, now: Instant) {
        reply.request = unmarked(reply.request);
        self.answering.on_answer(reply.producer);
        self.time_answer(reply.request, now);
        let source = Source {
            producer: reply.producer,
            loan: reply.loan,
            lease: Duration::from_millis(reply.lease_ms.into()),
        };
        match self.machine.on_reply(reply.request, source, reply.items) {
            Ok(park) => self.withdraw(park),
            Err(surplus) => return self.hand_back(surplus),
        }
        if self.machine.held() > 0
            && let Some(search) = self.end_search(now)
        {
            self.stats.requests += 1;
            self.stats.probes += search.hops + u64::from(reply.request.hops);
            self.stats.wait.record(now - search.began);
            self.hold_ends = Some(now + self.hold);
            if source.loan & ISOLATED != 0 {
                self.isolated = Some(((source.producer, source.loan), now + source.lease));
            }
            self.news = true;
        }
    }

    fn on_parked(&mut self, request: Request, park: Park<Source>, now: Instant) {
        self.time_answer(request, now);
        let producer = park.producer.producer;
        self.answering.on_answer(producer);
        if let Some(unwanted) = self.machine.on_parked(request, park) {
            return self.withdraw(Some(unwanted));
        }
        self.stats.parks += 1;
        let patience = self.patience();
        if let Some(search) = &mut self.search {
            search.parked = Some((producer, request.hops));
            search.timeouts = 0;
            search.next_retry = now + RENEWAL;
            search.next_seek = self.rescue.then(|| now + patience);
        }
        self.seek();
    }

    fn on_offer(&mut self, producer: Address, passes: u8, now: Instant) {
        match self.search.filter(|search| search.stuck) {
            // That producer has since run out, or its reply is on the way.
            Some(search) if search.parked.is_some_and(|(at, _)| at == producer) => {}
            Some(_) if self.wanted => self.retry(Some(producer), now),
            stuck => {
                if stuck.is_some() {
                    self.cancel(now);
                }
                if self.outbox.has_joined(Group::Waiting)
                    && let Some(passes) = passes.checked_sub(1)
                {
                    self.outbox.leave(Group::Waiting);
                    self.outbox
                        .send_any(Group::Waiting, Message::Offer { producer, passes });
                }
            }
        }
    }
}

/// A request as the machine made it, from one that has come back.
fn unmarked(request: Request) -> Request {
    Request {
        serial: request.serial & !ISOLATED,
        hops: request.hops & !NO_FORWARDING,
        ..request
    }
}

impl Node for Fetcher {
    fn on_message(&mut self, message: Message, now: Instant) -> Result<(), Malformed> {
        match message {
            Message::Reply(reply) => self.on_reply(reply, now),
            Message::Parked {
                producer,
                request,
                place,
            } => {
                let producer = Source {
                    producer,
                    loan: 0,
                    lease: Duration::ZERO,
                };
                self.on_parked(unmarked(request), Park { producer, place }, now);
            }
            Message::Offer { producer, passes } => self.on_offer(producer, passes, now),
            Message::RollCall { producer, passes } => self.on_roll_call(producer, passes),
            Message::Present { .. }
            | Message::Probe { .. }
            | Message::Withdraw { .. }
            | Message::Receipt(_)
            | Message::Seek { .. } => return Err(Malformed::Misdirected),
        }
        Ok(())
    }

    fn on_reconnect(&mut self, _max_payload: usize, now: Instant) {
        let (due, repeats) = self.repeats.get_or_insert_with(|| (now, Outbox::default()));
        *due = now + OTHERS_RECONNECT;
        repeats.copy_acknowledgements(&self.outbox);
        if let Some(search) = &mut self.search {
            search.next_retry = now;
        }
    }

    fn on_time(&mut self, now: Instant) {
        if fires(&mut self.hold_ends, now) {
            self.give_back();
        }
        if let Some((_, repeats)) = self.repeats.take_if(|(due, _)| *due <= now) {
            self.outbox.copy_acknowledgements(&repeats);
        }
        if fires(&mut self.stay_ends, now) {
            self.outbox.leave(Group::Waiting);
        }
        self.end_isolation(|_, ends| ends <= now, now);
        let Some(search) = &mut self.search else {
            return;
        };
        if search.next_retry <= now && !self.wanted {
            self.cancel(now);
        } else if search.next_retry <= now {
            search.timeouts = search
                .timeouts
                .saturating_add(search.parked.is_none().into());
            self.retry(None, now);
        } else if fires(&mut search.next_seek, now) {
            self.on_overdue(now);
        }
    }

    fn deadline(&self) -> Option<Instant> {
        earliest([
            self.hold_ends,
            self.stay_ends,
            self.repeats.as_ref().map(|(due, _)| *due),
            self.isolated.map(|(_, ends)| ends),
            self.outbox.deadline(),
            self.search.and_then(|search| search.next_seek),
            self.search.map(|search| search.next_retry),
        ])
    }

    fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    fn take_news(&mut self) -> bool {
        std::mem::take(&mut self.news)
    }

    fn is_finished(&self) -> bool {
        self.left.is_some() && self.tickets == 0
    }

    fn add_to(&self, stats: &mut QueueStats, alive: bool, now: Instant) {
        let own = self.stats(now);
        stats.consumers.merge(&own);
        if alive && self.left.is_none() {
            stats.per_consumer.insert(self.address, own);
        }
    }
}
