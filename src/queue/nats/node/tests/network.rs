//! Producers and consumers on a simulated network that drops, duplicates and reorders.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::meter::QueueStats;
use crate::queue::nats::node::{
    Fetcher, Group, Lender, Node, Output, Room, Settings, Target, Ticket,
};
use crate::queue::nats::wire::{Message, Verdict};

/// All times are the means of exponential ones, so messages overtake each other.
#[derive(Clone, Debug)]
pub(super) struct Scenario {
    pub(super) settings: Settings,
    /// How many items each producer makes.
    pub(super) items: Vec<u64>,
    pub(super) consumers: usize,
    pub(super) produce_time: Duration,
    pub(super) consume_time: Duration,
    pub(super) transit: Duration,
    pub(super) loss: f64,
    pub(super) duplication: f64,
    /// The chance that a job fails, and also that it is forgotten with no word to its producer.
    pub(super) failure: f64,
}

enum Event {
    Arrive(Message),
    Alarm,
    Made,
    Worked(Ticket),
}

pub(super) struct Network {
    pub(super) scenario: Scenario,
    random: Xoshiro256PlusPlus,
    pub(super) now: Instant,
    events: BTreeMap<(Instant, u64), (usize, Event)>,
    scheduled: u64,
    /// Their addresses are their indexes, and those of the consumers follow.
    pub(super) producers: Vec<Lender<()>>,
    consumers: Vec<Fetcher>,
    groups: [Vec<usize>; Group::COUNT],
    alarms: Vec<Option<Instant>>,
    /// Whether each endpoint's owner is making or working on an item.
    busy: Vec<bool>,
    /// How often each item of each producer was worked on to the end.
    pub(super) done: Vec<Vec<u32>>,
    pub(super) messages: u64,
    pub(super) joins_and_leaves: u64,
}

impl Network {
    pub(super) fn new(scenario: Scenario, seed: u64) -> Self {
        let (now, settings) = (Instant::now(), &scenario.settings);
        let producers = scenario.items.len();
        let all = producers + scenario.consumers;
        let producer = |address| Lender::new(address as u64, settings.clone(), 1 << 20, now);
        let consumer = |address| Fetcher::new(address as u64, settings, now);
        let mut network = Self {
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            now,
            events: BTreeMap::new(),
            scheduled: 0,
            producers: (0..producers).map(producer).collect(),
            consumers: (producers..all).map(consumer).collect(),
            groups: Default::default(),
            alarms: vec![None; all],
            busy: vec![false; all],
            done: vec![Vec::new(); producers],
            messages: 0,
            joins_and_leaves: 0,
            scenario,
        };
        (0..all).for_each(|address| network.serve(address));
        network
    }

    fn node(&mut self, address: usize) -> &mut dyn Node {
        match address.checked_sub(self.producers.len()) {
            Some(consumer) => &mut self.consumers[consumer],
            None => &mut self.producers[address],
        }
    }

    fn schedule_at(&mut self, time: Instant, address: usize, event: Event) {
        self.scheduled += 1;
        self.events.insert((time, self.scheduled), (address, event));
    }

    fn schedule(&mut self, mean: Duration, address: usize, event: Event) {
        let delay = mean.mul_f64(self.random.sample(rand_distr::Exp1));
        self.schedule_at(self.now + delay, address, event);
    }

    fn send(&mut self, target: Target, message: &Message) {
        self.messages += 1;
        for _ in 0..1 + u8::from(self.random.random_bool(self.scenario.duplication)) {
            let address = match target {
                Target::Endpoint(address) => address as usize,
                Target::AnyOf(group) => match &self.groups[group as usize][..] {
                    [] => return,
                    members => members[self.random.random_range(0..members.len())],
                },
            };
            if !self.random.random_bool(self.scenario.loss) {
                let message = Message::decode(&message.encode()).unwrap();
                self.schedule(self.scenario.transit, address, Event::Arrive(message));
            }
        }
    }

    /// Lets the owner start on an item, if it can.
    fn start_work(&mut self, address: usize) {
        if let Some(consumer) = address.checked_sub(self.producers.len()) {
            if let Some((ticket, _)) = self.consumers[consumer].take_or_request(self.now) {
                self.busy[address] = true;
                self.schedule(self.scenario.consume_time, address, Event::Worked(ticket));
            }
        } else if (self.done[address].len() as u64) < self.scenario.items[address]
            && self.producers[address].room() == Room::Free
        {
            self.busy[address] = true;
            self.schedule(self.scenario.produce_time, address, Event::Made);
        }
    }

    fn serve(&mut self, address: usize) {
        let now = self.now;
        if !self.busy[address] {
            self.start_work(address);
        }
        self.node(address).on_time(now);
        for output in self.node(address).outbox().take(now) {
            self.joins_and_leaves += u64::from(!matches!(output, Output::Send(..)));
            match output {
                Output::Send(target, message) => self.send(target, &message),
                Output::Join(group) => self.groups[group as usize].push(address),
                Output::Leave(group) => {
                    let members = &mut self.groups[group as usize];
                    let index = members.iter().rposition(|&member| member == address);
                    members.swap_remove(index.unwrap());
                }
            }
        }
        if let Some(due) = self.node(address).deadline()
            && self.alarms[address].is_none_or(|alarm| due < alarm)
        {
            self.alarms[address] = Some(due);
            self.schedule_at(due.max(now), address, Event::Alarm);
        }
    }

    fn finish_job(&mut self, address: usize, ticket: Ticket) {
        let consumer = &mut self.consumers[address - self.producers.len()];
        if self.random.random_bool(self.scenario.failure) {
            consumer.finish(ticket, Verdict::Failed, None, self.now);
        } else if !self.random.random_bool(self.scenario.failure) {
            self.done[ticket.producer as usize][ticket.sequence as usize] += 1;
            consumer.finish(ticket, Verdict::Done, None, self.now);
        }
    }

    /// Handles the next event, and checks the endpoint that it changed.
    pub(super) fn step(&mut self) {
        let ((now, _), (address, event)) = self.events.pop_first().expect("somebody has a timer");
        self.now = now;
        self.busy[address] &= !matches!(event, Event::Made | Event::Worked(_));
        match event {
            Event::Arrive(message) => self.node(address).on_message(message, now).unwrap(),
            Event::Alarm => _ = self.alarms[address].take_if(|alarm| *alarm <= now),
            Event::Made => {
                self.producers[address].push((), Bytes::new(), now);
                self.done[address].push(0);
            }
            Event::Worked(ticket) => self.finish_job(address, ticket),
        }
        self.serve(address);
        if let Some(producer) = self.producers.get(address) {
            producer.check();
            assert!(producer.unsettled() <= self.scenario.settings.max_unacknowledged);
        }
    }

    pub(super) fn run_for(&mut self, time: Duration) {
        let end = self.now + time;
        while self.now < end {
            self.step();
        }
    }

    /// Runs until every item is made and settled, and says how long that took.
    pub(super) fn run_to_the_end(&mut self) -> Duration {
        let began = self.now;
        for address in 0..self.producers.len() {
            while (self.done[address].len() as u64) < self.scenario.items[address]
                || self.producers[address].unsettled() > 0
            {
                self.step();
                assert!(self.now - began < Duration::from_secs(3600), "it hangs");
            }
        }
        self.now - began
    }

    pub(super) fn stats(&mut self) -> QueueStats {
        let (mut stats, now) = (QueueStats::default(), self.now);
        for address in 0..self.busy.len() {
            self.node(address).add_to(&mut stats, false, now);
        }
        stats
    }
}
