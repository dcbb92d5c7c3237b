//! A few machines and the messages between them, with every step that could come next.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};

use crate::queue::protocol::{
    Answer, ConsumerMachine, Handoff, Park, Probe, ProducerMachine, Receipt, Request,
};

type Item = u8;

/// A configuration, and how many of each mishap may still happen in it.
#[derive(Clone, Copy, Debug, Hash)]
pub(super) struct Scenario {
    /// How many items each producer has yet to make.
    pub(super) items: [u8; 2],
    pub(super) consumers: usize,
    pub(super) buffers: usize,
    pub(super) max_hops: u32,
    pub(super) batch: u32,
    /// Whether producers end after their last item, or only go silent.
    pub(super) producers_end: bool,
    pub(super) offers: bool,
    /// Whether producers tell consumers where they are parked.
    pub(super) notices: bool,
    pub(super) cancels: u8,
    pub(super) departures: u8,
    pub(super) retries: u8,
    pub(super) losses: u8,
    pub(super) duplicates: u8,
}

#[derive(Clone, Debug, PartialEq, Hash)]
enum Message {
    Probe(usize, Probe<usize>),
    /// A probe that needs a producer that has not ended, or still has items.
    Homeless(Probe<usize>),
    Reply(usize, Probe<usize>, Vec<Item>),
    Notice(Probe<usize>, Park<usize>),
    Withdraw(Park<usize>),
    Receipt(Receipt<usize, Item>),
    Offer {
        stocked: usize,
        to: usize,
    },
}

#[derive(Clone, Debug, Hash)]
pub(super) struct World {
    left: Scenario,
    producers: [ProducerMachine<usize, Item>; 2],
    consumers: Vec<ConsumerMachine<usize, Item>>,
    departed: Option<usize>,
    network: Vec<Message>,
    /// A message was lost, so the consumers' leases will run out.
    lease_due: bool,
    /// One bit for each item that was made and not yet taken.
    outstanding: u32,
}

pub(super) fn fingerprint(value: &impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(value)
}

impl World {
    pub(super) fn new(scenario: Scenario) -> Self {
        Self {
            left: scenario,
            producers: [(); 2].map(|()| ProducerMachine::new(scenario.buffers, scenario.max_hops)),
            consumers: vec![ConsumerMachine::new(scenario.batch); scenario.consumers],
            departed: None,
            network: Vec::new(),
            lease_due: false,
            outstanding: 0,
        }
    }

    /// Every world that one step leads to.
    pub(super) fn successors(&self) -> Vec<Self> {
        let mut next = Vec::new();
        // A step draws at most one destination, so it is tried with each.
        let mut step = |act: &dyn Fn(&mut Self, usize)| {
            for draw in 0..2 {
                let mut world = self.clone();
                act(&mut world, draw);
                world.network.sort_by_cached_key(fingerprint);
                next.push(world);
            }
        };
        self.producer_steps(&mut step);
        self.consumer_steps(&mut step);
        self.network_steps(&mut step);
        if next.is_empty() && self.lease_due {
            return self.after_leases();
        }
        next
    }

    fn producer_steps(&self, step: &mut impl FnMut(&dyn Fn(&mut Self, usize))) {
        for (id, producer) in self.producers.iter().enumerate() {
            if self.left.items[id] > 0 && producer.has_room() {
                step(&|world, _| {
                    world.left.items[id] -= 1;
                    let item = world.left.items[id] * 2 + id as u8;
                    world.outstanding |= 1 << item;
                    let handoff = world.producers[id].on_item(item);
                    world.hand_off(id, handoff);
                });
            }
            if self.left.items[id] == 0 && self.left.producers_end && !producer.has_ended() {
                step(&|world, _| {
                    let released = world.producers[id].on_end();
                    world
                        .network
                        .extend(released.into_iter().map(Message::Homeless));
                });
            }
            let offer = Message::Offer {
                stocked: id,
                to: 1 - id,
            };
            let is_needed = producer.buffered() > 0 && self.producers[1 - id].parked() > 0;
            if self.left.offers && is_needed && !self.network.contains(&offer) {
                step(&|world, _| world.network.push(offer.clone()));
            }
        }
    }

    fn consumer_steps(&self, step: &mut impl FnMut(&dyn Fn(&mut Self, usize))) {
        for (id, consumer) in self.consumers.iter().enumerate() {
            if self.departed == Some(id) {
                continue;
            }
            if consumer.held() > 0 {
                step(&|world, _| world.take(id));
            } else if !consumer.is_seeking() {
                step(&|world, draw| {
                    let request = world.consumers[id].request().unwrap();
                    world.probe(id, request, draw);
                });
            } else if self.left.retries > 0 {
                step(&|world, draw| {
                    world.left.retries -= 1;
                    world.retry(id, draw);
                });
            }
            if self.left.cancels > 0 && (consumer.is_seeking() || consumer.held() > 0) {
                step(&|world, _| {
                    world.left.cancels -= 1;
                    world.cancel(id);
                });
            }
            if self.left.departures > 0 {
                step(&|world, _| {
                    world.left.departures -= 1;
                    world.departed = Some(id);
                    world.cancel(id);
                });
            }
        }
    }

    fn network_steps(&self, step: &mut impl FnMut(&dyn Fn(&mut Self, usize))) {
        for (index, message) in self.network.iter().enumerate() {
            if let Message::Homeless(probe) = message {
                for (id, producer) in self.producers.iter().enumerate() {
                    if !producer.has_ended() || producer.buffered() > 0 {
                        step(&|world, _| world.network[index] = Message::Probe(id, probe.clone()));
                    }
                }
                continue;
            }
            step(&|world, draw| {
                let message = world.network.swap_remove(index);
                world.deliver(message, draw);
            });
            // The transport's ledger sees to it that each item gets one receipt.
            let carries_items = matches!(message, Message::Reply(..) | Message::Receipt(_));
            if self.left.duplicates > 0 && !carries_items {
                step(&|world, _| {
                    world.left.duplicates -= 1;
                    world.network.push(message.clone());
                });
            }
            if self.left.losses > 0 && !matches!(message, Message::Receipt(_)) {
                step(&|world, _| world.lose(index));
            }
        }
    }

    fn lose(&mut self, index: usize) {
        self.left.losses -= 1;
        self.lease_due = true;
        if let Message::Reply(producer, _, returned) = self.network.swap_remove(index) {
            self.network.push(Message::Receipt(Receipt {
                producer,
                taken: 0,
                returned,
            }));
        }
    }

    fn after_leases(&self) -> Vec<Self> {
        let with_draws = |draws: usize| {
            let mut world = Self {
                lease_due: false,
                ..self.clone()
            };
            (0..self.consumers.len()).for_each(|id| world.retry(id, (draws >> id) & 1));
            world
        };
        (0..1 << self.consumers.len()).map(with_draws).collect()
    }

    fn deliver(&mut self, message: Message, draw: usize) {
        match message {
            Message::Probe(id, mut probe) => {
                let answer = match self.producers[id].on_probe(&mut probe) {
                    Answer::Reply(items) => Message::Reply(id, probe, items.collect()),
                    Answer::Forward => Message::Probe(draw, probe),
                    Answer::Refused => Message::Homeless(probe),
                    Answer::Parked(_) if !self.left.notices => return,
                    Answer::Parked(place) => Message::Notice(
                        probe,
                        Park {
                            producer: id,
                            place,
                        },
                    ),
                };
                self.network.push(answer);
            }
            Message::Homeless(_) => unreachable!("it has no destination yet"),
            Message::Reply(from, probe, items) => {
                assert!((1..=self.left.batch as usize).contains(&items.len()));
                match self.consumers[probe.consumer].on_reply(probe.request, from, items) {
                    Ok(park) => self.withdraw(park),
                    Err(receipt) => self.network.push(Message::Receipt(receipt)),
                }
            }
            Message::Notice(probe, park) => {
                let park = self.consumers[probe.consumer].on_parked(probe.request, park);
                self.withdraw(park);
            }
            Message::Withdraw(park) => _ = self.producers[park.producer].on_withdraw(park.place),
            Message::Receipt(Receipt {
                producer,
                taken,
                returned,
            }) => {
                let handoffs = self.producers[producer].on_receipt(taken, returned);
                self.hand_off(producer, handoffs);
            }
            Message::Offer { stocked, to } => {
                let probe = self.producers[to].on_offer(|_| true);
                self.network
                    .extend(probe.map(|probe| Message::Probe(stocked, probe)));
            }
        }
    }

    fn probe(&mut self, consumer: usize, request: Request, to: usize) {
        self.network
            .push(Message::Probe(to, Probe { consumer, request }));
    }

    fn hand_off(&mut self, from: usize, handoffs: impl IntoIterator<Item = Handoff<usize, Item>>) {
        let reply = |Handoff { probe, item }| Message::Reply(from, probe, vec![item]);
        self.network.extend(handoffs.into_iter().map(reply));
    }

    fn withdraw(&mut self, park: Option<Park<usize>>) {
        self.network.extend(park.map(Message::Withdraw));
    }

    fn take(&mut self, id: usize) {
        let (item, receipt) = self.consumers[id].take().unwrap();
        assert!(
            self.outstanding & (1 << item) != 0,
            "item {item} came twice"
        );
        self.outstanding &= !(1 << item);
        // It changes only a count that no other step reads, so delaying it would add no new case.
        if let Some(receipt) = receipt {
            self.deliver(Message::Receipt(receipt), 0);
        }
    }

    fn retry(&mut self, id: usize, draw: usize) {
        if let Some((request, park)) = self.consumers[id].retry() {
            self.withdraw(park);
            self.probe(id, request, draw);
        }
    }

    fn cancel(&mut self, id: usize) {
        let park = self.consumers[id].cancel();
        self.withdraw(park);
        self.network
            .extend(self.consumers[id].give_back().map(Message::Receipt));
    }

    /// The protocol's invariants, which hold after every step.
    pub(super) fn check(&self) {
        let mut located: usize = self.consumers.iter().map(ConsumerMachine::held).sum();
        for message in &self.network {
            if let Message::Reply(_, _, items)
            | Message::Receipt(Receipt {
                returned: items, ..
            }) = message
            {
                located += items.len();
            }
        }
        for producer in &self.producers {
            located += producer.buffered();
            assert!(producer.parked() == 0 || (producer.buffered() == 0 && !producer.has_ended()));
        }
        assert_eq!(
            located,
            self.outstanding.count_ones() as usize,
            "in {self:#?}"
        );
        let any_finish_early = self
            .producers
            .iter()
            .zip([0x5555_5555, 0xaaaa_aaaa])
            .any(|(producer, own)| producer.is_finished() && self.outstanding & own != 0);
        assert!(!any_finish_early, "in {self:#?}");
        assert!(
            self.consumers
                .iter()
                .all(|consumer| consumer.held() == 0 || !consumer.is_seeking())
        );
    }

    /// Whether a world in which nothing more can happen has done all its work.
    pub(super) fn is_complete(&self) -> bool {
        let is_settled = |producer: &ProducerMachine<_, _>| {
            producer.lent() == 0 && producer.is_finished() == self.left.producers_end
        };
        self.outstanding == 0 && self.left.items == [0, 0] && self.producers.iter().all(is_settled)
    }

    /// Parked probes, less one for each consumer that is still there.
    pub(super) fn surplus_parks(&self) -> isize {
        let parked: usize = self.producers.iter().map(ProducerMachine::parked).sum();
        let present = self.consumers.len() - usize::from(self.departed.is_some());
        parked as isize - present as isize
    }
}
