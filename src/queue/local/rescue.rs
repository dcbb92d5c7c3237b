//! Moves parked probes to producers that have items.
//!
//! A station with items is on the `stocked` board, and one with parked probes is on the `waiting`
//! board. Entries are removed lazily, by whoever finds them out of date, so a queue whose consumers
//! never park does not touch the boards at all.
//!
//! No item sits while a probe that can reach it is parked, because:
//!
//! 1. After a probe parks, every stocked station within its reach is visited. Each one serves it,
//!    or is found empty and removed.
//! 2. After a station is added to `stocked`, every waiting station is visited, until it is found
//!    empty and removed.
//! 3. One of the two sees the other. The second tour locks the waiting board, and then each
//!    station on it. If it misses a park, one of those locks orders the addition to `stocked`
//!    before that park, and so before the first tour.

use std::sync::Arc;

use super::roster::Roster;
use super::station::StationState;
use super::{Hub, SeatProbe, Station};

/// Why no more probes move from one station to another.
#[derive(PartialEq)]
enum Shortage {
    Items,
    Probes,
    /// The remaining probes cannot reach these items.
    Reach,
}

impl<T: Send + 'static> Hub<T> {
    /// Call when items were buffered. If it says so, [`advertise`](Self::advertise) once unlocked.
    #[inline]
    #[must_use]
    pub(super) fn list_stocked(
        &self,
        station: &Arc<Station<T>>,
        state: &mut StationState<T>,
    ) -> bool {
        let is_news = !state.listed_stocked && self.config.settings.rescue;
        if is_news {
            state.listed_stocked = true;
            self.stocked.add(station);
        }
        is_news
    }

    /// Call when a probe was parked, and [`seek_stock`](Self::seek_stock) once unlocked.
    pub(super) fn list_waiting(&self, station: &Arc<Station<T>>, state: &mut StationState<T>) {
        if !state.listed_waiting && self.config.settings.rescue && !station.is_lobby() {
            state.listed_waiting = true;
            self.waiting.add(station);
        }
    }

    /// Takes a finished station off the boards.
    pub(super) fn unlist(&self, station: &Station<T>) {
        self.still_stocked(station);
        self.still_waiting(station);
    }

    /// The roster, if it is needed to tell who reaches whom.
    pub(super) fn limits(&self) -> Option<Arc<Roster<T>>> {
        self.config
            .restricted
            .then(|| self.directory.roster(&self.config))
    }

    /// Offers the items of `stocked` to the probes that are parked elsewhere.
    #[inline(never)]
    pub(super) fn advertise(self: &Arc<Self>, stocked: &Arc<Station<T>>) {
        let limits = self.limits();
        for waiting in self.waiting.tour(|_| true) {
            if self.move_probes(&waiting, stocked, limits.as_deref()) == Shortage::Items {
                break;
            }
        }
    }

    /// Looks for items for a consumer that has just parked at `waiting`.
    pub(super) fn seek_stock(self: &Arc<Self>, consumer: u64, waiting: &Station<T>) {
        if self.stocked.looks_empty() {
            return;
        }
        let limits = self.limits();
        let limits = limits.as_deref();
        let in_reach = |id| limits.is_none_or(|roster| roster.reaches(&self.config, consumer, id));
        for stocked in self.stocked.tour(in_reach) {
            if self.move_probes(waiting, &stocked, limits) == Shortage::Probes {
                break;
            }
        }
    }

    /// Whether `station` has parked probes. If not, it leaves the board.
    fn still_waiting(&self, station: &Station<T>) -> bool {
        let mut state = station.lock();
        let has_probes = state.machine.parked() > 0;
        if !has_probes && std::mem::take(&mut state.listed_waiting) {
            self.waiting.remove(station);
        }
        has_probes
    }

    /// Whether `station` has items. If not, it leaves the board.
    fn still_stocked(&self, station: &Station<T>) -> bool {
        let mut state = station.lock();
        let has_items = state.machine.buffered() > 0;
        if !has_items && std::mem::take(&mut state.listed_stocked) {
            self.stocked.remove(station);
        }
        has_items
    }

    fn move_probes(
        self: &Arc<Self>,
        from: &Station<T>,
        to: &Arc<Station<T>>,
        limits: Option<&Roster<T>>,
    ) -> Shortage {
        let may_go = |probe: &SeatProbe<T>| {
            limits.is_none_or(|roster| roster.reaches(&self.config, probe.consumer.id, to.id))
        };
        loop {
            // Probes first: `to` may stay listed if nobody needs it, which saves listing it again.
            if !self.still_waiting(from) {
                return Shortage::Probes;
            }
            if !self.still_stocked(to) {
                return Shortage::Items;
            }
            let mut state = from.lock();
            let Some(probe) = state.machine.on_offer(may_go) else {
                return Shortage::Reach;
            };
            drop(state);
            self.resume(probe, Some(Arc::clone(to)));
        }
    }
}
