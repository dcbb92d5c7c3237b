//! Who belongs to a queue.

use std::collections::BTreeMap;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::roster::{Roster, Route};
use super::{Config, Seat, Station};
use crate::meter::{ConsumerStats, ProducerStats, QueueStats};
use crate::sync::Mutex;
use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// About how many old rosters may be kept alive.
const LITTER_PER_MEMBER: usize = 16;

pub(super) struct Directory<T> {
    members: CachePadded<Mutex<Members<T>>>,
    /// A copy of the members' version, by which consumers tell that their routes are out of date.
    ///
    /// Relaxed, because the roster itself is fetched under the mutex. An old route is harmful only
    /// to a probe that goes to the lobby. That one reads the version again after parking, and a
    /// change empties the lobby afterwards, so the lobby's lock makes one of them see the other.
    version: AtomicU64,
}

pub(super) struct Members<T> {
    pub(super) stations: BTreeMap<u64, Arc<Station<T>>>,
    pub(super) seats: BTreeMap<u64, Arc<Seat<T>>>,
    pub(super) producers_joined: u64,
    pub(super) consumers_joined: u64,
    pub(super) live_producers: usize,
    /// No more can join.
    pub(super) sealed: bool,
    /// Stations in the current roster that have finished since.
    pub(super) finished: usize,
    /// Reports of learned rates since the current roster.
    pub(super) rate_reports: usize,
    pub(super) past_producers: ProducerStats,
    pub(super) past_consumers: ConsumerStats,
    version: u64,
    /// Built when first asked for, so that a run of changes costs one.
    roster: Option<Arc<Roster<T>>>,
    /// A bound on the total length of the rosters that were outdated since the last sweep.
    litter: usize,
}

impl<T> Members<T> {
    /// Makes every consumer fetch a new roster.
    pub(super) fn outdate_roster(&mut self) {
        self.version += 1;
        if self.roster.take().is_some() {
            self.litter += self.stations.len() + self.seats.len();
        }
        self.finished = 0;
        self.rate_reports = 0;
    }

    pub(super) fn is_closing(&self) -> bool {
        self.sealed && self.live_producers == 0
    }

    fn new_roster(&self, config: &Config) -> Roster<T> {
        let consumers = self.seats.keys().copied();
        // While a row has had no consumer yet, its producers wait for that one.
        let adopted = config
            .table
            .as_ref()
            .filter(|table| {
                config.restricted && (self.sealed || self.consumers_joined >= table.rows() as u64)
            })
            .map(|table| table.uncovered(consumers.clone()));
        let ranked = config.settings.connectivity.map(|_| consumers.collect());
        Roster::new(
            config,
            self.version,
            self.is_closing(),
            self.stations.values().cloned().collect(),
            ranked.unwrap_or_default(),
            adopted.unwrap_or_default(),
        )
    }
}

impl<T> Directory<T> {
    pub(super) fn new() -> Self {
        let members = Members {
            stations: BTreeMap::new(),
            seats: BTreeMap::new(),
            producers_joined: 0,
            consumers_joined: 0,
            live_producers: 0,
            sealed: false,
            finished: 0,
            rate_reports: 0,
            past_producers: ProducerStats::default(),
            past_consumers: ConsumerStats::default(),
            version: 1,
            roster: None,
            litter: 0,
        };
        Self {
            version: AtomicU64::new(members.version),
            members: CachePadded::new(Mutex::new(members)),
        }
    }

    #[inline]
    pub(super) fn version(&self) -> u64 {
        self.version.load(Relaxed)
    }

    /// Runs `change` under the lock. Also says whether it outdated the roster.
    ///
    /// The caller must hold no lock.
    pub(super) fn change<R>(&self, change: impl FnOnce(&mut Members<T>) -> R) -> (R, bool) {
        let mut members = self.members.lock();
        let before = members.version;
        let result = change(&mut members);
        let outdated = members.version != before;
        if outdated {
            self.version.store(members.version, Relaxed);
        }
        let sweep =
            members.litter > LITTER_PER_MEMBER * (members.stations.len() + members.seats.len());
        if sweep {
            members.litter = 0;
            drop(members);
            self.sweep_routes();
        }
        (result, outdated)
    }

    /// Lets go of the old rosters that idle consumers hold. If each kept a different one, memory
    /// would grow with the product of producers and consumers.
    fn sweep_routes(&self) {
        for seat in self.seats() {
            let route = &mut seat.lock().route;
            if (1..self.version()).contains(&route.version()) {
                *route = Route::unknown();
            }
        }
    }

    pub(super) fn roster(&self, config: &Config) -> Arc<Roster<T>> {
        let mut members = self.members.lock();
        let roster = members
            .roster
            .take()
            .unwrap_or_else(|| Arc::new(members.new_roster(config)));
        Arc::clone(members.roster.insert(roster))
    }

    pub(super) fn seats(&self) -> Vec<Arc<Seat<T>>> {
        self.members.lock().seats.values().cloned().collect()
    }

    pub(super) fn add_stats(&self, stats: &mut QueueStats) {
        // Taken together, so that an endpoint that leaves meanwhile is counted once.
        let members = self.members.lock();
        let stations: Vec<_> = members.stations.values().cloned().collect();
        let seats: Vec<_> = members.seats.values().cloned().collect();
        stats.producers = members.past_producers.clone();
        stats.consumers = members.past_consumers.clone();
        drop(members);

        // Consumers first, so that no more items are seen received than sent.
        for seat in seats {
            let own = seat.stats();
            stats.consumers.merge(&own);
            stats.per_consumer.insert(seat.id, own);
        }
        for station in stations {
            let own = station.stats();
            stats.producers.merge(&own);
            stats.per_producer.insert(station.id, own);
        }
    }
}
