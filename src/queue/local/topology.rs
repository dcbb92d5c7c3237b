//! Who reaches whom, and how often, at one moment. A queue with even weights needs none.

use std::sync::OnceLock;

use rand::Rng;

use super::Config;
use crate::queue::access::AccessTable;
use crate::queue::protocol::{Weights, Window};

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub(super) producer: u64,
    pub(super) slot: usize,
    /// Its adaptive weight, or 1.
    pub(super) learned: f64,
}

pub(super) struct Topology {
    pub(super) version: u64,
    /// The producers that may yet have an item, sorted by id.
    ring: Vec<Member>,
    /// The consumers' ids, sorted. Only with limited connectivity.
    consumers: Vec<u64>,
    /// By column of the access table: whether every consumer has adopted it. Empty if none.
    adopted: Vec<bool>,
    /// For each consumer with limited connectivity, or else for each row of the access table.
    weights: Vec<OnceLock<Weights>>,
}

impl Topology {
    pub(super) fn new(
        config: &Config,
        version: u64,
        ring: Vec<Member>,
        consumers: Vec<u64>,
        adopted: Vec<bool>,
    ) -> Self {
        let kinds = match config.settings.connectivity {
            Some(_) => consumers.len(),
            None => config.table.as_ref().map_or(1, AccessTable::rows),
        };
        Self {
            version,
            ring,
            consumers,
            adopted,
            weights: vec![OnceLock::new(); kinds],
        }
    }

    fn window(&self, config: &Config, consumer: u64) -> Window {
        let rank = self.consumers.partition_point(|&id| id < consumer);
        let reach = config.settings.connectivity.unwrap_or(usize::MAX);
        Window::new(rank, self.consumers.len(), self.ring.len(), reach)
    }

    fn weight(&self, config: &Config, consumer: u64, member: Member) -> f64 {
        let given = match &config.table {
            Some(table) if self.adopted.get(table.column(member.producer)) != Some(&true) => {
                table.weight(consumer, member.producer)
            }
            _ => 1.0,
        };
        given * member.learned
    }

    /// The slot that `consumer` probes next, if it reaches any producer.
    pub(super) fn draw(
        &self,
        config: &Config,
        consumer: u64,
        random: &mut impl Rng,
    ) -> Option<usize> {
        let kind = match config.settings.connectivity {
            Some(_) => self.consumers.binary_search(&consumer).ok()?,
            None => config.table.as_ref().map_or(0, |table| table.row(consumer)),
        };
        let window = self.window(config, consumer);
        let member = |offset| self.ring[window.producer(offset)];
        let weights = self.weights[kind].get_or_init(|| {
            let weight = |offset| self.weight(config, consumer, member(offset));
            Weights::new(&Vec::from_iter((0..window.len()).map(weight)))
        });
        Some(member(weights.draw(random)?).slot)
    }

    fn index_of(&self, producer: u64) -> Option<usize> {
        let found = (self.ring).binary_search_by_key(&producer, |member| member.producer);
        found.ok()
    }

    pub(super) fn reaches(&self, config: &Config, consumer: u64, producer: u64) -> bool {
        self.index_of(producer).is_some_and(|index| {
            self.window(config, consumer).contains(index)
                && self.weight(config, consumer, self.ring[index]) > 0.0
        })
    }

    /// The slots in a consumer's window.
    pub(super) fn within_window(
        &self,
        config: &Config,
        consumer: u64,
    ) -> impl Iterator<Item = usize> {
        let window = self.window(config, consumer);
        (0..window.len()).map(move |offset| self.ring[window.producer(offset)].slot)
    }

    /// The slots that may share a window with `producer`, from the first at or after `start`.
    pub(super) fn neighbours(&self, config: &Config, producer: u64, start: usize) -> Vec<usize> {
        let Some(index) = self.index_of(producer) else {
            return Vec::new();
        };
        let (ring, side) = (self.ring.len(), self.window(config, 0).len() - 1);
        let offsets = 0..(2 * side + 1).min(ring);
        let slot = |offset: usize| self.ring[(index + ring - side + offset) % ring].slot;
        let mut slots = Vec::from_iter(offsets.map(slot));
        slots.sort_unstable_by_key(|slot: &usize| slot.wrapping_sub(start));
        slots
    }
}
