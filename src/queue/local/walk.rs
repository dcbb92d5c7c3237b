//! Carries a probe from station to station.
//!
//! Whichever thread does so holds the lock of the probe's seat, so a request cannot be cancelled
//! between two hops.

use std::sync::Arc;
use std::task::{Poll, Waker};

use tokio::time::Instant;

use super::roster::Route;
use super::seat::{SeatMeter, SeatState};
use super::{Hub, Seat, SeatProbe, Station, register, wake};
use crate::events::emit;
use crate::queue::TryRecvError;
use crate::queue::protocol::{Answer, ConsumerMachine, Park};
use crate::sync::MutexGuard;

type Locked<'a, T> = MutexGuard<'a, SeatState<T>>;

/// Who carries a probe.
#[derive(Clone, Copy, PartialEq)]
enum Carrier {
    /// The consumer's owner, who can take an item on the spot.
    Owner,
    Other,
}

/// How a hop ended.
enum Visit<T> {
    Forwarded,
    Refused,
    Parked,
    /// The owner has the item. If it `was_last`, the station is finished.
    Taken {
        item: T,
        was_last: bool,
    },
    AtHand,
    InTransit(Vec<T>),
}

impl<T: Send + 'static> Hub<T> {
    #[inline]
    pub(in crate::queue) fn poll_recv(
        self: &Arc<Self>,
        seat: &Seat<T>,
        probe: &mut SeatProbe<T>,
        waker: &Waker,
    ) -> Poll<Option<T>> {
        loop {
            let mut state = seat.lock();
            if state.machine.held() > 0 {
                return Poll::Ready(self.take(state));
            }
            if state.machine.is_seeking() {
                self.sleep(state, waker);
                return Poll::Pending;
            }
            if !self.open_request(seat, &mut state, probe) {
                return Poll::Ready(None);
            }
            if let Some(item) = self.walk(state, probe, None, Carrier::Owner) {
                return Poll::Ready(Some(item));
            }
        }
    }

    pub(in crate::queue) fn try_recv(
        self: &Arc<Self>,
        seat: &Seat<T>,
        probe: &mut SeatProbe<T>,
    ) -> Result<T, TryRecvError> {
        loop {
            let mut state = seat.lock();
            if state.machine.held() > 0 {
                return self.take(state).ok_or(TryRecvError::Empty);
            }
            // Left open by a stream, or parked below because another consumer was quicker.
            if state.machine.is_seeking() {
                drop(state);
                self.cancel(seat);
                continue;
            }
            if !self.open_request(seat, &mut state, probe) {
                return Err(TryRecvError::Closed);
            }
            let SeatState {
                route,
                rng,
                machine,
                ..
            } = &mut *state;
            let has_items = |station: &Station<T>| station.lock().machine.buffered() > 0;
            let Some(station) = route.find(&self.config, seat.id, rng, has_items) else {
                _ = machine.cancel();
                return Err(TryRecvError::Empty);
            };
            if let Some(item) = self.walk(state, probe, Some(station), Carrier::Owner) {
                return Ok(item);
            }
        }
    }

    /// Puts a new request in `probe`, unless the queue is drained. The seat must be idle.
    #[inline]
    fn open_request(
        &self,
        seat: &Seat<T>,
        state: &mut SeatState<T>,
        probe: &mut SeatProbe<T>,
    ) -> bool {
        self.refresh_route(seat, state);
        if state.route.is_drained() {
            state.meter.waiting_since = None;
            return false;
        }
        probe.request = state
            .machine
            .request()
            .expect("an idle consumer can request");
        true
    }

    #[inline]
    fn refresh_route(&self, seat: &Seat<T>, state: &mut SeatState<T>) {
        if state.route.version() != self.directory.version() {
            self.fetch_route(seat, state);
        }
    }

    #[cold]
    fn fetch_route(&self, seat: &Seat<T>, state: &mut SeatState<T>) {
        state.route = Route::new(self.directory.roster(&self.config), &self.config, seat.id);
    }

    #[inline(never)]
    fn sleep(&self, mut state: Locked<'_, T>, waker: &Waker) {
        state.meter.waiting_since.get_or_insert_with(Instant::now);
        let replaced = register(&mut state.waker, waker);
        drop(state);
        drop(replaced);
    }

    /// Sends on a probe that was parked or in transit: to `station`, or else to a random one.
    #[inline(never)]
    pub(super) fn resume(
        self: &Arc<Self>,
        mut probe: SeatProbe<T>,
        station: Option<Arc<Station<T>>>,
    ) {
        let seat = Arc::clone(&probe.consumer);
        let mut state = seat.lock();
        if state.machine.wants(probe.request) {
            self.refresh_route(&seat, &mut state);
            self.walk(state, &mut probe, station, Carrier::Other);
        }
    }

    /// Takes `probe` to `next`, or to a random station, and on until it is answered or parked.
    ///
    /// A single item goes straight to the owner, as the result. Anything else goes to the hand.
    #[inline]
    fn walk(
        self: &Arc<Self>,
        mut state: Locked<'_, T>,
        probe: &mut SeatProbe<T>,
        mut next: Option<Arc<Station<T>>>,
        carrier: Carrier,
    ) -> Option<T> {
        loop {
            let SeatState {
                machine,
                route,
                rng,
                meter,
                ..
            } = &mut *state;
            let drawn = next.is_none();
            let Some(station) = next.as_ref().or_else(|| route.draw(rng)) else {
                if route.is_drained() {
                    // The owner finds that out for itself when it asks again.
                    _ = machine.cancel();
                    let waker = state.waker.take();
                    drop(state);
                    wake(waker);
                    return None;
                }
                next = Some(Arc::clone(&self.lobby));
                continue;
            };
            if drawn && self.config.transit.is_some() {
                let (probe, station) = (probe.clone(), Arc::clone(station));
                drop(state);
                self.post(move |hub| hub.resume(probe, Some(station)));
                return None;
            }

            let (visit, producer) = self.visit(station, probe, machine, meter, carrier);
            let mut taken = None;
            match visit {
                Visit::Forwarded => {
                    next = None;
                    continue;
                }
                Visit::Refused => {
                    // A probe that was sent to this station may find the queue drained since.
                    // Nothing would ever fetch it from the lobby then.
                    let is_drained = state.route.is_drained();
                    next = (!is_drained).then(|| self.refuge(probe.consumer.id, &mut state));
                    continue;
                }
                Visit::Parked => {
                    let (station, version) = (Arc::clone(station), route.version());
                    drop(state);
                    self.after_park(probe, &station, version);
                }
                Visit::Taken { item, was_last } => {
                    let finished = was_last.then(|| Arc::clone(station));
                    drop(state);
                    if let Some(station) = finished {
                        self.retire(&station);
                    }
                    taken = Some(item);
                }
                Visit::AtHand => self.announce_hand(state),
                Visit::InTransit(items) => {
                    let (probe, station) = (probe.clone(), Arc::clone(station));
                    drop(state);
                    self.post(move |hub| hub.deliver(&probe, &station, items));
                }
            }
            wake(producer);
            return taken;
        }
    }

    /// Makes one hop. Also gives the producer's waker, if this made the room that it waits for.
    ///
    /// The probe's request is the open one, so the consumer's machine sends nothing back.
    #[inline]
    fn visit(
        &self,
        station: &Arc<Station<T>>,
        probe: &mut SeatProbe<T>,
        consumer: &mut ConsumerMachine<Arc<Station<T>>, T>,
        meter: &mut SeatMeter,
        carrier: Carrier,
    ) -> (Visit<T>, Option<Waker>) {
        let state = &mut *station.lock();
        state.count_probe();
        let mut visit = match state.machine.on_probe(probe) {
            Answer::Forward => Visit::Forwarded,
            Answer::Refused => Visit::Refused,
            Answer::Parked(place) => {
                let producer = Arc::clone(station);
                _ = consumer.on_parked(probe.request, Park { producer, place });
                Visit::Parked
            }
            Answer::Reply(items) if self.config.transit.is_some() => {
                Visit::InTransit(items.collect())
            }
            Answer::Reply(mut items) => {
                meter.count_reply(probe.request);
                if carrier == Carrier::Owner
                    && items.len() == 1
                    && let Some(item) = items.next()
                {
                    _ = consumer.cancel();
                    Visit::Taken {
                        item,
                        was_last: false,
                    }
                } else {
                    _ = consumer.on_reply(probe.request, Arc::clone(station), items);
                    Visit::AtHand
                }
            }
        };
        match &mut visit {
            Visit::Taken { was_last, .. } => {
                meter.count_item();
                state.machine.on_taken(1);
                *was_last = state.machine.is_finished();
            }
            Visit::Parked => {
                state.stats.parks += 1;
                meter.stats.parks += 1;
                self.list_waiting(station, state);
            }
            _ => {}
        }
        (visit, state.waker_if_room())
    }

    /// Somewhere for a probe that an ended producer refused to park.
    #[cold]
    fn refuge(&self, consumer: u64, state: &mut SeatState<T>) -> Arc<Station<T>> {
        let accepts = |station: &Station<T>| {
            let machine = &station.lock().machine;
            !machine.has_ended() || machine.buffered() > 0
        };
        let found = state
            .route
            .find(&self.config, consumer, &mut state.rng, accepts);
        found.unwrap_or_else(|| Arc::clone(&self.lobby))
    }

    #[inline(never)]
    fn after_park(
        self: &Arc<Self>,
        probe: &SeatProbe<T>,
        station: &Station<T>,
        route_version: u64,
    ) {
        let consumer = probe.consumer.id;
        emit!(
            TRACE,
            "waitline::queue",
            "consumer parked",
            queue = self.config.name.clone(),
            consumer = consumer,
            producer = (!station.is_lobby()).then_some(station.id),
            hops = probe.request.hops,
        );
        if !station.is_lobby() {
            self.seek_stock(consumer, station);
        } else if route_version != self.directory.version() {
            self.empty_lobby();
        }
        self.call_janitor();
    }
}
