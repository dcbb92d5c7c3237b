//! Joining, leaving and closing.

use std::iter;
use std::sync::Arc;

use super::directory::Members;
use super::roster::Route;
use super::{Hub, Seat, Station};
use crate::events::emit;
use crate::meter::ProducerStats;

impl<T: Send + 'static> Hub<T> {
    /// Changes the members. If the roster changes too, waiting probes get a new look at it.
    pub(super) fn change_members<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Members<T>) -> R,
    ) -> R {
        let consumers = |members: &Members<T>| (members.seats.len(), members.sealed);
        let ((result, consumers_changed), outdated) = self.directory.change(|members| {
            let before = consumers(members);
            let result = change(members);
            if members.is_closing() {
                self.janitor.employ();
            }
            (result, consumers(members) != before)
        });
        if outdated {
            self.empty_lobby();
            self.review_reach(consumers_changed);
        }
        result
    }

    pub(super) fn empty_lobby(self: &Arc<Self>) {
        let mut lobby = self.lobby.lock();
        let probes: Vec<_> = iter::from_fn(|| lobby.machine.on_offer(|_| true)).collect();
        drop(lobby);
        probes
            .into_iter()
            .for_each(|probe| self.resume(probe, None));
    }

    pub(in crate::queue) fn add_producer(self: &Arc<Self>, buffers: usize) -> Arc<Station<T>> {
        let station = self.change_members(|members| {
            let station = Arc::new(Station::new(
                members.producers_joined,
                buffers,
                &self.config.settings,
            ));
            members.stations.insert(station.id, Arc::clone(&station));
            members.producers_joined += 1;
            members.live_producers += 1;
            members.outdate_roster();
            station
        });
        emit!(
            DEBUG,
            "waitline::queue",
            "producer joined",
            queue = self.config.name.clone(),
            producer = station.id,
            buffers = buffers
        );
        station
    }

    /// The producer's handle is gone. Its station stays until its items are taken.
    pub(in crate::queue) fn end_producer(self: &Arc<Self>, station: &Station<T>) {
        let mut state = station.lock();
        state.stats.present = state.present();
        let released = state.machine.on_end();
        let (buffered, finished) = (state.machine.buffered(), state.machine.is_finished());
        drop(state);

        self.change_members(|members| {
            members.live_producers -= 1;
            if members.is_closing() {
                members.outdate_roster();
            }
        });
        if finished {
            self.retire(station);
        }
        released
            .into_iter()
            .for_each(|probe| self.resume(probe, None));
        emit!(
            DEBUG,
            "waitline::queue",
            "producer left",
            queue = self.config.name.clone(),
            producer = station.id,
            buffered = buffered
        );
    }

    /// Removes a station that is finished.
    #[cold]
    pub(super) fn retire(self: &Arc<Self>, station: &Station<T>) {
        self.unlist(station);
        self.change_members(|members| {
            members.stations.remove(&station.id);
            members.past_producers.merge(&ProducerStats {
                buffers: 0,
                ..station.stats()
            });
            members.finished += 1;
            // A new roster costs O(producers) and a finished station only wastes a probe, so up to
            // an eighth may linger. Not where it could be all that some consumer reaches.
            if self.config.restricted || members.finished * 8 >= members.stations.len() {
                members.outdate_roster();
            }
        });
    }

    /// A producer's learned rate has moved. About one report from each brings new weights.
    #[cold]
    pub(super) fn report_rate(&self) {
        // Nobody's reach changes, so waiting probes stay where they are.
        self.directory.change(|members| {
            members.rate_reports += 1;
            if members.rate_reports >= members.stations.len() {
                members.outdate_roster();
            }
        });
    }

    pub(in crate::queue) fn add_consumer(self: &Arc<Self>) -> Arc<Seat<T>> {
        let seat = self.change_members(|members| {
            let seat = Arc::new(Seat::new(members.consumers_joined, &self.config));
            members.seats.insert(seat.id, Arc::clone(&seat));
            members.consumers_joined += 1;
            if self.config.restricted {
                members.outdate_roster();
            }
            seat
        });
        emit!(
            DEBUG,
            "waitline::queue",
            "consumer joined",
            queue = self.config.name.clone(),
            consumer = seat.id
        );
        seat
    }

    pub(in crate::queue) fn remove_consumer(self: &Arc<Self>, seat: &Seat<T>) {
        self.cancel(seat);
        // The route points at stations, which may still hold a probe that points back here.
        let route = std::mem::replace(&mut seat.lock().route, Route::unknown());
        drop(route);
        let stats = seat.stats();
        let deserted = self.change_members(|members| {
            members.seats.remove(&seat.id);
            members.past_consumers.merge(&stats);
            if self.config.restricted {
                members.outdate_roster();
            }
            deserted(members)
        });
        deserted.iter().for_each(|station| station.close());
        emit!(
            DEBUG,
            "waitline::queue",
            "consumer left",
            queue = self.config.name.clone(),
            consumer = seat.id
        );
    }

    /// No more will join.
    pub(in crate::queue) fn seal(self: &Arc<Self>) {
        let deserted = self.change_members(|members| {
            members.sealed = true;
            members.outdate_roster();
            deserted(members)
        });
        deserted.iter().for_each(|station| station.close());
    }
}

/// The stations to close: all of them if no consumer is left and none can join, or else none.
fn deserted<T>(members: &Members<T>) -> Vec<Arc<Station<T>>> {
    if members.sealed && members.seats.is_empty() {
        members.stations.values().cloned().collect()
    } else {
        Vec::new()
    }
}
