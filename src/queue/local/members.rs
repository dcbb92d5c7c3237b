//! Who belongs to a queue, and how a probe picks one of them without a lock that all share.

use std::collections::BTreeMap;
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use rand::Rng;
use tokio::time::Instant;

use super::Queue;
use super::request::Requester;
use super::table::Table;
use super::topology::{Member, Topology};
use crate::meter::{ConsumerStats, ProducerStats, QueueStats};
use crate::queue::protocol::{Weights, learned_weights};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicU64, AtomicUsize};
use crate::sync::{Mutex, UNDER_LOOM};

#[derive(Default)]
pub(super) struct Members {
    /// The slot of each producer that has a handle or items.
    pub(super) producers: BTreeMap<u64, usize>,
    /// For each slot whose producer may yet have an item, its position in [`Sources`].
    sources: BTreeMap<usize, usize>,
    pub(super) vacant_slots: Vec<usize>,
    pub(super) consumers: BTreeMap<u64, Arc<Requester>>,
    pub(super) producers_joined: u64,
    pub(super) consumers_joined: u64,
    /// No more items will come but from the producers that have joined.
    pub(super) is_sealed: bool,
    /// No more items will come at all.
    pub(super) is_closed: bool,
    pub(super) past_producers: ProducerStats,
    pub(super) past_consumers: ConsumerStats,
    /// Built when first asked for, so that a run of changes costs one.
    topology: Option<Arc<Topology>>,
}

impl Members {
    /// Whether every item has been taken, and no more will come. It stays so.
    pub(super) fn is_drained(&self) -> bool {
        self.is_sealed && self.sources.is_empty()
    }
}

/// The slots whose producers may yet have an item, packed so that a draw is one step.
///
/// It changes under the members' lock. A draw that races a change may give a slot that has just
/// left, which wastes a hop. Stores are Release and loads Acquire, to publish the slots.
pub(super) struct Sources {
    slots: Table<AtomicUsize>,
    len: AtomicUsize,
}

impl Sources {
    pub(super) fn new() -> Self {
        Self {
            slots: Table::new(),
            len: AtomicUsize::new(0),
        }
    }

    pub(super) fn add(&self, members: &mut Members, slot: usize) {
        let position = members.sources.len();
        if position == self.slots.len() {
            self.slots.push(AtomicUsize::new(slot));
        } else {
            self.slots[position].store(slot, Release);
        }
        members.sources.insert(slot, position);
        self.len.store(position + 1, Release);
    }

    pub(super) fn remove(&self, members: &mut Members, slot: usize) {
        let Some(position) = members.sources.remove(&slot) else {
            return;
        };
        let last = members.sources.len();
        if position != last {
            let moved = self.slots[last].load(Acquire);
            self.slots[position].store(moved, Release);
            members.sources.insert(moved, position);
        }
        self.len.store(last, Release);
    }

    #[inline]
    fn len(&self) -> usize {
        self.len.load(Acquire)
    }

    #[inline]
    fn draw(&self, random: &mut impl Rng) -> Option<usize> {
        let position = match self.len() {
            1 => 0,
            len => Weights::uniform(len).draw(random)?,
        };
        Some(self.slots[position].load(Acquire))
    }
}

/// Copies of the current topology. Endpoints keep none of their own, since idle ones could then
/// each keep a different one alive.
pub(super) struct Topologies {
    /// Relaxed, since a topology is built under the members' lock. Where an old one would do harm,
    /// the queue's epoch changes after this does.
    version: AtomicU64,
    copies: Vec<CachePadded<Mutex<Option<Arc<Topology>>>>>,
    /// Reports of learned rates since the last version that they caused. Relaxed: it is a hint.
    rate_reports: CachePadded<AtomicUsize>,
}

impl Topologies {
    pub(super) fn new(are_needed: bool) -> Self {
        const COPIES: usize = if UNDER_LOOM { 2 } else { 16 };
        let copies = if are_needed { COPIES } else { 0 };
        Self {
            version: AtomicU64::new(0),
            copies: (0..copies).map(|_| CachePadded::default()).collect(),
            rate_reports: CachePadded::new(AtomicUsize::new(0)),
        }
    }

    pub(super) fn outdate(&self) {
        if !self.copies.is_empty() {
            self.version.fetch_add(1, Relaxed);
        }
    }
}

impl<T: Send + 'static> Queue<T> {
    /// The slot that `consumer` probes next, if it reaches any producer.
    #[inline]
    pub(super) fn draw(&self, consumer: u64, random: &mut impl Rng) -> Option<usize> {
        if self.topologies.copies.is_empty() {
            self.sources.draw(random)
        } else {
            self.draw_by_weight(consumer, random)
        }
    }

    #[inline(never)]
    fn draw_by_weight(&self, consumer: u64, random: &mut impl Rng) -> Option<usize> {
        let draw = |topology: &Arc<Topology>| topology.draw(&self.config, consumer, random);
        self.with_topology(consumer as usize, draw)
    }

    /// The topology, if it is needed to tell who reaches whom. `caller` spreads the callers out.
    pub(super) fn limits(&self, caller: usize) -> Option<Arc<Topology>> {
        (self.config.restricted).then(|| self.with_topology(caller, Arc::clone))
    }

    fn with_topology<R>(&self, caller: usize, read: impl FnOnce(&Arc<Topology>) -> R) -> R {
        let Topologies {
            version, copies, ..
        } = &self.topologies;
        let mut copy = copies[caller % copies.len()].lock();
        copy.take_if(|copy| copy.version != version.load(Relaxed));
        read(copy.get_or_insert_with(|| {
            let members = &mut *self.members.lock();
            let version = version.load(Relaxed);
            let current = members.topology.take().filter(|it| it.version == version);
            let current = current.unwrap_or_else(|| Arc::new(self.new_topology(members, version)));
            Arc::clone(members.topology.insert(current))
        }))
    }

    fn new_topology(&self, members: &Members, version: u64) -> Topology {
        let config = &self.config;
        let sources =
            (members.producers.iter()).filter(|(_, slot)| members.sources.contains_key(slot));
        let mut ring = Vec::from_iter(sources.map(|(&producer, &slot)| Member {
            producer,
            slot,
            learned: 1.0,
        }));
        if config.settings.adaptive {
            let now = Instant::now();
            let rate = |member: &Member| self.slots[member.slot].lock().buffer.as_ref()?.rate(now);
            let learned = learned_weights(&Vec::from_iter(ring.iter().map(rate)));
            for (member, learned) in ring.iter_mut().zip(learned) {
                member.learned = learned;
            }
        }
        let consumers = members.consumers.keys().copied();
        // While a row has had no consumer yet, its producers wait for that one.
        let all_rows_came = |rows| members.is_sealed || members.consumers_joined >= rows as u64;
        let adopted = (config.table.as_ref())
            .filter(|table| config.restricted && all_rows_came(table.rows()))
            .map(|table| table.uncovered(consumers.clone()));
        let ranked = config.settings.connectivity.map(|_| consumers.collect());
        let (ranked, adopted) = (ranked.unwrap_or_default(), adopted.unwrap_or_default());
        Topology::new(config, version, ring, ranked, adopted)
    }

    /// A producer's learned rate has moved. About one report from each brings new weights.
    #[cold]
    pub(super) fn report_rate(&self) {
        let reports = &self.topologies.rate_reports;
        if reports.fetch_add(1, Relaxed) + 1 >= self.sources.len() {
            reports.store(0, Relaxed);
            self.topologies.outdate();
        }
    }

    pub(in crate::queue) fn stats(&self) -> QueueStats {
        // Held throughout, so that an endpoint that leaves meanwhile is counted once.
        let members = self.members.lock();
        let mut stats = QueueStats {
            name: self.config.name.clone(),
            settings: self.config.settings.clone(),
            producers: members.past_producers.clone(),
            consumers: members.past_consumers.clone(),
            ..QueueStats::default()
        };
        // Consumers first, so that no more items are seen received than sent.
        for (&id, requester) in &members.consumers {
            let own = requester.meter.stats();
            stats.consumers.merge(&own);
            stats.per_consumer.insert(id, own);
        }
        for (&id, &slot) in &members.producers {
            let own = self.slots[slot].lock().own_buffer().stats();
            stats.producers.merge(&own);
            stats.per_producer.insert(id, own);
        }
        stats.elapsed = self.built.elapsed();
        stats
    }
}
