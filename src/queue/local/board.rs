//! A list of stations that may have something: items on one board, parked probes on the other.

use std::collections::BTreeMap;
use std::iter;
use std::sync::Arc;

use super::Station;
use crate::sync::Mutex;
use crate::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// A station is added and removed under its own lock.
pub(super) struct Board<T> {
    entries: Mutex<Entries<T>>,
    /// Spares readers the mutex. Relaxed is enough because of how the two boards are used: see
    /// [`rescue`](super::rescue).
    occupied: AtomicBool,
}

struct Entries<T> {
    stations: BTreeMap<u64, Arc<Station<T>>>,
    /// The id at which the next tour starts, so that every station gets its turn.
    turn: u64,
}

impl<T> Board<T> {
    pub(super) fn new() -> Self {
        Self {
            entries: Mutex::new(Entries {
                stations: BTreeMap::new(),
                turn: 0,
            }),
            occupied: AtomicBool::new(false),
        }
    }

    pub(super) fn add(&self, station: &Arc<Station<T>>) {
        let mut entries = self.entries.lock();
        entries.stations.insert(station.id, Arc::clone(station));
        self.occupied.store(true, Relaxed);
    }

    pub(super) fn remove(&self, station: &Station<T>) {
        let mut entries = self.entries.lock();
        entries.stations.remove(&station.id);
        self.occupied.store(!entries.stations.is_empty(), Relaxed);
    }

    pub(super) fn looks_empty(&self) -> bool {
        !self.occupied.load(Relaxed)
    }

    /// Goes once round the stations whose ids are `wanted`, with no lock held between them. It
    /// misses none that is listed throughout.
    pub(super) fn tour(
        &self,
        wanted: impl Fn(u64) -> bool,
    ) -> impl Iterator<Item = Arc<Station<T>>> {
        // The ids still to visit: from `upper` on, and then those in `lower`.
        let mut left = None;
        iter::from_fn(move || {
            let mut entries = self.entries.lock();
            let (upper, lower) = left.get_or_insert((entries.turn, 0..entries.turn));
            let stations = &entries.stations;
            let mut ahead = stations
                .range(*upper..)
                .chain(stations.range(lower.clone()));
            let station = Arc::clone(ahead.find(|(id, _)| wanted(**id))?.1);
            if station.id < lower.end {
                (*upper, lower.start) = (u64::MAX, station.id + 1);
            } else {
                *upper = station.id + 1;
            }
            entries.turn = station.id + 1;
            Some(station)
        })
    }
}
