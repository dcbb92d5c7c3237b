//! The endpoints, their messages and the clock.

use super::QueueTally;
use super::rescue::{Listing, Visit};
use super::routes::Routes;
use crate::model::work_queue::Layout;
use crate::queue::protocol::{Answer, ConsumerMachine, Probe, ProducerMachine};
use crate::sim::{Calendar, Random, Sampler};

enum Event {
    /// A producer has finished an item.
    Made(u32),
    /// A probe reaches a producer.
    Probe(u32, Probe<u32>),
    /// A producer's answer to a probe reaches its consumer, with so many items.
    Reply(u32, Probe<u32>, u32),
    /// A consumer is ready for its next item.
    Ready(u32),
}

struct Producer {
    machine: ProducerMachine<u32, ()>,
    class: usize,
    /// How long the item in the making takes, or `None` while the buffers are full.
    making: Option<f64>,
}

struct Consumer {
    machine: ConsumerMachine<u32, ()>,
    class: usize,
    asked_at: f64,
    has_parked: bool,
}

pub(super) struct World<'a> {
    routes: Routes<'a>,
    producers: Vec<Producer>,
    consumers: Vec<Consumer>,
    /// By class.
    produce_times: Vec<Sampler>,
    consume_times: Vec<Sampler>,
    transit: Sampler,
    /// Under rescue: the producers that have items, and those that have parked probes.
    listings: Option<(Listing, Listing)>,
    random: Random,
    calendar: Calendar<Event>,
    now: f64,
    /// How many producers are making an item, consumers are working on one, and items are buffered.
    producing: usize,
    consuming: usize,
    stock: usize,
    tally: QueueTally,
}

impl<'a> World<'a> {
    pub(super) fn new(layout: &Layout<'_>, routes: Routes<'a>, seed: u64) -> Self {
        let workload = layout.workload;
        let producer = |index| {
            let class = layout.producer_class(index);
            let buffers = workload.producers[class].buffers as usize;
            Producer {
                machine: ProducerMachine::new(buffers, workload.max_hops),
                class,
                making: None,
            }
        };
        let consumer = |index| Consumer {
            machine: ConsumerMachine::new(workload.batch),
            class: layout.consumer_class(index),
            asked_at: 0.0,
            has_parked: false,
        };
        let produce_times = workload.producers.iter().map(|class| class.produce_time);
        let consume_times = workload.consumers.iter().map(|class| class.consume_time);
        let listing = || Listing::new(layout.producers());
        let mut world = Self {
            routes,
            producers: (0..layout.producers()).map(producer).collect(),
            consumers: (0..layout.consumers()).map(consumer).collect(),
            produce_times: produce_times.map(Sampler::new).collect(),
            consume_times: consume_times.map(Sampler::new).collect(),
            transit: Sampler::new(workload.transit),
            listings: workload.rescue.then(|| (listing(), listing())),
            random: Random::new(seed),
            calendar: Calendar::new(),
            now: 0.0,
            producing: 0,
            consuming: layout.consumers(),
            stock: 0,
            tally: QueueTally::default(),
        };
        world.start(layout);
        world
    }

    /// Starts near the steady state, which large buffers would take long to reach: full if the
    /// producers are the faster side. Endpoints start out of step, in case their times are constant.
    fn start(&mut self, layout: &Layout<'_>) {
        let workload = layout.workload;
        let round_trip = 2.0 * workload.transit.seconds() / f64::from(workload.batch);
        let demand = workload.consumers.iter();
        let demand = demand.map(|c| f64::from(c.count) / (c.consume_time.seconds() + round_trip));
        let starts_full = demand.sum::<f64>() < workload.supply();
        for (index, producer) in self.producers.iter_mut().enumerate() {
            let class = &workload.producers[producer.class];
            for _ in 1..if starts_full { class.buffers } else { 0 } {
                self.stock += usize::from(producer.machine.on_item(()).is_none());
            }
            if let Some((stocked, _)) = &mut self.listings {
                stocked.add(index as u32);
            }
            let time = class.produce_time.seconds();
            producer.making = Some(time);
            self.producing += 1;
            let done = time * self.random.uniform();
            self.calendar.schedule(done, Event::Made(index as u32));
        }
        for (index, consumer) in self.consumers.iter().enumerate() {
            let time = workload.consumers[consumer.class].consume_time.seconds();
            let done = time * self.random.uniform();
            self.calendar.schedule(done, Event::Ready(index as u32));
        }
    }

    /// Runs until `items` more have been consumed.
    pub(super) fn advance(&mut self, items: u64) -> QueueTally {
        let (began, mut stocked) = (self.now, 0.0);
        while self.tally.items < items {
            let next = self.calendar.pop();
            let (time, event) = next.expect("a consumer waits only for a producer that works");
            let step = time - std::mem::replace(&mut self.now, time);
            self.tally.producing += step * self.producing as f64;
            self.tally.consuming += step * self.consuming as f64;
            stocked += step * self.stock as f64;
            match event {
                Event::Made(producer) => self.on_made(producer),
                Event::Probe(producer, probe) => self.on_probe(producer, probe),
                Event::Reply(producer, probe, items) => self.on_reply(producer, &probe, items),
                Event::Ready(consumer) => {
                    self.consuming -= 1;
                    self.consume_or_ask(consumer);
                }
            }
        }
        QueueTally {
            producers: self.producers.len(),
            consumers: self.consumers.len(),
            elapsed: self.now - began,
            stocked: Some(stocked),
            ..std::mem::take(&mut self.tally)
        }
    }

    fn send(&mut self, message: Event) {
        let arrival = self.now + self.transit.sample(&mut self.random);
        self.calendar.schedule(arrival, message);
    }

    fn send_probe(&mut self, probe: Probe<u32>) {
        let to = self.routes.draw(probe.consumer as usize, &mut self.random);
        self.send(Event::Probe(to as u32, probe));
    }

    fn produce_if_room(&mut self, index: u32) {
        let producer = &mut self.producers[index as usize];
        if producer.making.is_none() && producer.machine.has_room() {
            let time = self.produce_times[producer.class].sample(&mut self.random);
            producer.making = Some(time);
            self.producing += 1;
            self.calendar.schedule(self.now + time, Event::Made(index));
        }
    }

    fn on_made(&mut self, index: u32) {
        let producer = &mut self.producers[index as usize];
        self.producing -= 1;
        if let Some(time) = producer.making.take() {
            self.routes.learn(index as usize, time);
        }
        match producer.machine.on_item(()) {
            Some(handoff) => self.send(Event::Reply(index, handoff.probe, 1)),
            None => {
                self.stock += 1;
                self.offer(index);
            }
        }
        self.produce_if_room(index);
    }

    fn on_probe(&mut self, index: u32, mut probe: Probe<u32>) {
        let (items, has_parked) = match self.producers[index as usize].machine.on_probe(&mut probe)
        {
            Answer::Reply(items) => (items.len(), false),
            Answer::Forward | Answer::Refused => (0, false),
            Answer::Parked(_) => (0, true),
        };
        if has_parked {
            self.consumers[probe.consumer as usize].has_parked = true;
            return self.seek_stock(index, probe.consumer);
        }
        if items == 0 {
            return self.send_probe(probe);
        }
        self.stock -= items;
        self.send(Event::Reply(index, probe, items as u32));
        self.produce_if_room(index);
    }

    /// Under rescue, moves a parked probe to `stocked`. As in the real queue, that takes no time.
    fn offer(&mut self, stocked: u32) {
        let Some((stocked_listing, waiting)) = &mut self.listings else {
            return;
        };
        stocked_listing.add(stocked);
        let may_go = |probe: &Probe<u32>| self.routes.reaches(probe.consumer, stocked);
        let moved = waiting.find(
            |waiting| match &mut self.producers[waiting as usize].machine {
                machine if machine.parked() == 0 => Visit::OutOfDate,
                machine => Visit::Found(machine.on_offer(may_go)),
            },
        );
        if let Some(probe) = moved {
            self.on_probe(stocked, probe);
        }
    }

    /// Under rescue, moves the probe of `consumer` on from where it has just parked.
    fn seek_stock(&mut self, parked_at: u32, consumer: u32) {
        let Some((stocked, waiting)) = &mut self.listings else {
            return;
        };
        waiting.add(parked_at);
        let found = stocked.find(
            |index| match self.producers[index as usize].machine.buffered() {
                0 => Visit::OutOfDate,
                _ => Visit::Found(self.routes.reaches(consumer, index).then_some(index)),
            },
        );
        let line = &mut self.producers[parked_at as usize].machine;
        if let Some(stocked) = found
            && let Some(probe) = line.on_offer(|probe| probe.consumer == consumer)
        {
            self.on_probe(stocked, probe);
        }
    }

    fn on_reply(&mut self, producer: u32, probe: &Probe<u32>, items: u32) {
        let consumer = &mut self.consumers[probe.consumer as usize];
        let items = std::iter::repeat_n((), items as usize);
        let accepted = consumer.machine.on_reply(probe.request, producer, items);
        debug_assert!(accepted.is_ok(), "no request is ever cancelled here");
        self.tally.waits.record(self.now - consumer.asked_at);
        self.tally.probes += f64::from(probe.request.hops);
        self.tally.parks += f64::from(std::mem::take(&mut consumer.has_parked));
        self.consume_or_ask(probe.consumer);
    }

    fn consume_or_ask(&mut self, index: u32) {
        let consumer = &mut self.consumers[index as usize];
        if let Some(((), receipt)) = consumer.machine.take() {
            if let Some(receipt) = receipt {
                let lender = &mut self.producers[receipt.producer as usize];
                lender.machine.on_taken(receipt.taken);
            }
            let time = self.consume_times[consumer.class].sample(&mut self.random);
            self.calendar.schedule(self.now + time, Event::Ready(index));
            self.consuming += 1;
            self.tally.items += 1;
        } else if let Some(request) = consumer.machine.request() {
            consumer.asked_at = self.now;
            self.send_probe(Probe {
                consumer: index,
                request,
            });
        }
    }
}
