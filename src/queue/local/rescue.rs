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
//!
//! With limited connectivity most of a board is out of reach, so the tours go round the nearby
//! stations instead. For that, probes are kept parked within their consumers' windows.

use std::iter;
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

    /// The roster, if probes are rescued within windows.
    fn ring(&self) -> Option<Arc<Roster<T>>> {
        let settings = &self.config.settings;
        (settings.rescue && settings.connectivity.is_some())
            .then(|| self.directory.roster(&self.config))
    }

    /// Offers the items of `stocked` to the probes that are parked elsewhere.
    #[inline(never)]
    pub(super) fn advertise(self: &Arc<Self>, stocked: &Arc<Station<T>>) {
        let takes_all = |waiting: &Station<T>, limits| {
            self.move_probes(waiting, stocked, limits) == Shortage::Items
        };
        if let Some(ring) = self.ring() {
            let turn = stocked.lock().stats.sent;
            ring.neighbours(&self.config, stocked.id, turn)
                .any(|waiting| takes_all(waiting, Some(&ring)));
        } else {
            let limits = self.limits();
            self.waiting
                .tour(|_| true)
                .any(|waiting| takes_all(&waiting, limits.as_deref()));
        }
    }

    /// Looks for items for a consumer that has just parked at `waiting`.
    pub(super) fn seek_stock(self: &Arc<Self>, consumer: u64, waiting: &Station<T>) {
        if let Some(ring) = self.ring() {
            if ring.reaches(&self.config, consumer, waiting.id) {
                self.seek_within_window(consumer, waiting, &ring);
            } else {
                self.review_line(waiting, &ring);
            }
        } else if !self.stocked.looks_empty() {
            let limits = self.limits();
            let limits = limits.as_deref();
            let in_reach =
                |id| limits.is_none_or(|roster| roster.reaches(&self.config, consumer, id));
            self.stocked
                .tour(in_reach)
                .any(|stocked| self.move_probes(waiting, &stocked, limits) == Shortage::Probes);
        }
    }

    fn seek_within_window(self: &Arc<Self>, consumer: u64, waiting: &Station<T>, ring: &Roster<T>) {
        if !self.stocked.looks_empty() {
            ring.within_window(&self.config, consumer)
                .any(|stocked| self.move_probes(waiting, stocked, Some(ring)) == Shortage::Probes);
        }
    }

    /// Sends away the probes whose windows have moved off `waiting`, and seeks items for the rest.
    fn review_line(self: &Arc<Self>, waiting: &Station<T>, ring: &Roster<T>) {
        let is_astray =
            |probe: &SeatProbe<T>| !ring.reaches(&self.config, probe.consumer.id, waiting.id);
        let mut state = waiting.lock();
        let strays: Vec<_> = iter::from_fn(|| state.machine.on_offer(is_astray)).collect();
        let rest: Vec<_> = state
            .machine
            .line()
            .map(|probe| probe.consumer.id)
            .collect();
        drop(state);
        strays
            .into_iter()
            .for_each(|probe| self.resume(probe, None));
        rest.into_iter()
            .for_each(|consumer| self.seek_within_window(consumer, waiting, ring));
    }

    /// Call after a change of members, which may have brought items within a parked probe's reach.
    pub(super) fn review_reach(self: &Arc<Self>, consumers_changed: bool) {
        // The directory's lock orders this: a probe that parks unseen fetches the new roster.
        if !self.config.restricted || self.waiting.looks_empty() {
            return;
        }
        if let Some(ring) = self.ring() {
            self.waiting
                .tour(|_| true)
                .for_each(|waiting| self.review_line(&waiting, &ring));
        } else if consumers_changed {
            self.stocked
                .tour(|_| true)
                .for_each(|stocked| self.advertise(&stocked));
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
