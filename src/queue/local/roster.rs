//! The members of a queue at one moment, and one consumer's view of them.

use std::sync::{Arc, OnceLock};

use rand::Rng;
use tokio::time::Instant;

use super::{Config, Station};
use crate::queue::access::AccessTable;
use crate::queue::protocol::{Weights, Window, learned_weights};

/// An unchanging list of the stations, which all consumers share.
pub(super) struct Roster<T> {
    version: u64,
    /// The queue and all producers are dropped.
    closing: bool,
    /// Sorted by id.
    stations: Vec<Arc<Station<T>>>,
    /// The consumers' ids, sorted. Only with limited connectivity.
    consumers: Vec<u64>,
    /// By column of the access table: whether every consumer has adopted it. Empty if none.
    adopted: Vec<bool>,
    /// By station. Empty without adaptive weights.
    learned: Vec<f64>,
    /// The weights that the consumers of each row of the access table share. Empty with limited
    /// connectivity, where each consumer has its own few.
    shared: Vec<OnceLock<Arc<Weights>>>,
}

impl<T> Roster<T> {
    pub(super) fn new(
        config: &Config,
        version: u64,
        closing: bool,
        stations: Vec<Arc<Station<T>>>,
        consumers: Vec<u64>,
        adopted: Vec<bool>,
    ) -> Self {
        let mut roster = Self {
            version,
            closing,
            stations,
            consumers,
            adopted,
            ..Self::empty()
        };
        if config.settings.adaptive {
            let now = Instant::now();
            let rates: Vec<_> = roster
                .stations
                .iter()
                .map(|station| station.rate(now))
                .collect();
            roster.learned = learned_weights(&rates);
        }
        if config.settings.connectivity.is_none() {
            let rows = config.table.as_ref().map_or(1, AccessTable::rows);
            roster.shared = vec![OnceLock::new(); rows];
        }
        roster
    }

    /// Version 0, which is never current.
    fn empty() -> Self {
        Self {
            version: 0,
            closing: false,
            stations: Vec::new(),
            consumers: Vec::new(),
            adopted: Vec::new(),
            learned: Vec::new(),
            shared: Vec::new(),
        }
    }

    fn window(&self, config: &Config, consumer: u64) -> Window {
        let rank = self.consumers.partition_point(|&id| id < consumer);
        let reach = config.settings.connectivity.unwrap_or(usize::MAX);
        Window::new(rank, self.consumers.len(), self.stations.len(), reach)
    }

    fn weight(&self, config: &Config, consumer: u64, index: usize) -> f64 {
        let producer = self.stations[index].id;
        let given = match &config.table {
            Some(table) if self.adopted.get(table.column(producer)) != Some(&true) => {
                table.weight(consumer, producer)
            }
            _ => 1.0,
        };
        given * self.learned.get(index).unwrap_or(&1.0)
    }

    /// The weights of the stations in `window`, in its order.
    fn weights(&self, config: &Config, consumer: u64, window: Window) -> Arc<Weights> {
        if config.table.is_none() && self.learned.is_empty() {
            return Arc::new(Weights::uniform(window.len()));
        }
        let weight = |offset| self.weight(config, consumer, window.producer(offset));
        Arc::new(Weights::new(
            &(0..window.len()).map(weight).collect::<Vec<_>>(),
        ))
    }

    fn index_of(&self, producer: u64) -> Option<usize> {
        self.stations
            .binary_search_by_key(&producer, |station| station.id)
            .ok()
    }

    pub(super) fn reaches(&self, config: &Config, consumer: u64, producer: u64) -> bool {
        self.index_of(producer).is_some_and(|index| {
            self.window(config, consumer).contains(index)
                && self.weight(config, consumer, index) > 0.0
        })
    }

    /// The stations in a consumer's window.
    pub(super) fn within_window(
        &self,
        config: &Config,
        consumer: u64,
    ) -> impl Iterator<Item = &Arc<Station<T>>> {
        let window = self.window(config, consumer);
        (0..window.len()).map(move |offset| &self.stations[window.producer(offset)])
    }

    /// The stations that may share a window with `producer`, from the one that `turn` picks.
    pub(super) fn neighbours(
        &self,
        config: &Config,
        producer: u64,
        turn: u64,
    ) -> impl Iterator<Item = &Arc<Station<T>>> {
        let (ring, side) = (
            self.stations.len(),
            self.window(config, 0).len().saturating_sub(1),
        );
        let count = (2 * side + 1).min(ring);
        self.index_of(producer).into_iter().flat_map(move |index| {
            let first = (turn % count as u64) as usize;
            (first..count)
                .chain(0..first)
                .map(move |offset| &self.stations[(index + ring - side + offset) % ring])
        })
    }
}

/// The stations that one consumer reaches, and how often it probes each.
pub(super) struct Route<T> {
    roster: Arc<Roster<T>>,
    window: Window,
    weights: Arc<Weights>,
}

impl<T> Route<T> {
    pub(super) fn new(roster: Arc<Roster<T>>, config: &Config, consumer: u64) -> Self {
        let window = roster.window(config, consumer);
        let row = config.table.as_ref().map_or(0, |table| table.row(consumer));
        let own = || roster.weights(config, consumer, window);
        let weights = match roster.shared.get(row) {
            Some(shared) => Arc::clone(shared.get_or_init(own)),
            None => own(),
        };
        Self {
            roster,
            window,
            weights,
        }
    }

    /// A route that reaches nothing and is out of date.
    pub(super) fn unknown() -> Self {
        Self {
            roster: Arc::new(Roster::empty()),
            window: Window::new(0, 0, 0, 0),
            weights: Arc::default(),
        }
    }

    #[inline]
    pub(super) fn version(&self) -> u64 {
        self.roster.version
    }

    /// Whether no item is left within reach, and no more will be made.
    #[inline]
    pub(super) fn is_drained(&self) -> bool {
        self.roster.closing && self.weights.is_empty()
    }

    #[inline]
    pub(super) fn draw(&self, rng: &mut impl Rng) -> Option<&Arc<Station<T>>> {
        Some(&self.roster.stations[self.window.producer(self.weights.draw(rng)?)])
    }

    /// Looks at every station within reach, from a random one on, for one that `suits`.
    pub(super) fn find(
        &self,
        config: &Config,
        consumer: u64,
        rng: &mut impl Rng,
        suits: impl Fn(&Station<T>) -> bool,
    ) -> Option<Arc<Station<T>>> {
        let first = self.weights.draw(rng)?;
        (first..self.window.len())
            .chain(0..first)
            .map(|offset| self.window.producer(offset))
            .filter(|&index| self.roster.weight(config, consumer, index) > 0.0)
            .map(|index| &self.roster.stations[index])
            .find(|station| suits(station))
            .cloned()
    }
}
