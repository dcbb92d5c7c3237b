//! Carries items: into a buffer, to a consumer's hand, and back if they are not wanted.

use std::sync::Arc;

use super::directory::Members;
use super::seat::SeatState;
use super::{Hub, Seat, SeatProbe, Station, wake};
use crate::events::emit;
use crate::queue::TrySendError;
use crate::queue::protocol::{Handoff, Park, Receipt};
use crate::sync::MutexGuard;

/// Whether a sender already knows that there is room.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::queue) enum Room {
    /// It has seen room. Items that came back since then do not take it away.
    Reserved,
    Unchecked,
}

impl<T: Send + 'static> Hub<T> {
    #[inline]
    pub(in crate::queue) fn send(
        self: &Arc<Self>,
        station: &Arc<Station<T>>,
        item: T,
        room: Room,
    ) -> Result<(), TrySendError<T>> {
        let mut state = station.lock();
        if state.closed {
            return Err(TrySendError::Closed(item));
        }
        if room == Room::Unchecked && !state.machine.has_room() {
            return Err(TrySendError::Full(item));
        }
        let rate_moved = state.count_item();
        let handoff = state.machine.on_item(item);
        let advertise = handoff.is_none() && self.list_stocked(station, &mut state);
        drop(state);

        if let Some(handoff) = handoff {
            self.hand_off(station, handoff);
        } else if advertise {
            self.advertise(station);
        }
        if rate_moved {
            self.report_rate();
        }
        Ok(())
    }

    /// Runs `arrive` once the message's transit time has passed.
    #[cold]
    pub(super) fn post(self: &Arc<Self>, arrive: impl FnOnce(&Arc<Self>) + Send + 'static) {
        let hub = Arc::clone(self);
        match &self.config.transit {
            Some(transit) => transit(Box::new(move || arrive(&hub))),
            None => arrive(&hub),
        }
    }

    #[inline(never)]
    fn hand_off(self: &Arc<Self>, station: &Arc<Station<T>>, handoff: Handoff<Arc<Seat<T>>, T>) {
        let Handoff { probe, item } = handoff;
        if self.config.transit.is_some() {
            let station = Arc::clone(station);
            self.post(move |hub| hub.deliver(&probe, &station, [item]));
        } else {
            self.deliver(&probe, station, [item]);
        }
    }

    /// A reply arrives at the seat of `probe`.
    pub(super) fn deliver(
        self: &Arc<Self>,
        probe: &SeatProbe<T>,
        from: &Arc<Station<T>>,
        items: impl IntoIterator<Item = T>,
    ) {
        let mut state = probe.consumer.lock();
        match state
            .machine
            .on_reply(probe.request, Arc::clone(from), items)
        {
            Ok(superseded) => {
                state.meter.count_reply(probe.request);
                self.announce_hand(state);
                withdraw(superseded);
            }
            Err(receipt) => {
                drop(state);
                self.settle(receipt);
            }
        }
    }

    /// Tells the owner, and the janitor in case the owner does not come, that items are at hand.
    pub(super) fn announce_hand(self: &Arc<Self>, mut state: MutexGuard<'_, SeatState<T>>) {
        let waker = state.waker.take();
        drop(state);
        wake(waker);
        self.call_janitor();
    }

    /// Gives the owner the next item at hand.
    #[inline]
    pub(super) fn take(self: &Arc<Self>, mut state: MutexGuard<'_, SeatState<T>>) -> Option<T> {
        let (item, receipt) = state.machine.take()?;
        state.meter.count_item();
        drop(state);
        if let Some(receipt) = receipt {
            self.settle(receipt);
        }
        Some(item)
    }

    /// Withdraws the open request and returns the items at hand.
    #[inline(never)]
    pub(in crate::queue) fn cancel(self: &Arc<Self>, seat: &Seat<T>) {
        let mut state = seat.lock();
        let was_waiting = state.meter.waiting_since.take().is_some();
        state.meter.stats.cancelled += u64::from(was_waiting);
        let (park, receipt) = (state.machine.cancel(), state.machine.give_back());
        let waker = state.waker.take();
        drop(state);
        drop(waker);
        withdraw(park);
        if let Some(receipt) = receipt {
            self.settle(receipt);
        }
    }

    /// A receipt arrives at its station.
    #[inline(never)]
    pub(super) fn settle(self: &Arc<Self>, receipt: Receipt<Arc<Station<T>>, T>) {
        let Receipt {
            producer: station,
            taken,
            returned,
        } = receipt;
        let count = returned.len();
        let mut state = station.lock();
        state.stats.returned += count as u64;
        let handoffs = state.machine.on_receipt(taken, returned);
        let restocked = count > handoffs.len();
        let advertise = restocked && self.list_stocked(&station, &mut state);
        let (ended, finished) = (state.machine.has_ended(), state.machine.is_finished());
        drop(state);

        handoffs
            .into_iter()
            .for_each(|handoff| self.hand_off(&station, handoff));
        if advertise {
            self.advertise(&station);
        }
        if finished {
            self.retire(&station);
        } else if ended && restocked {
            // Probes that this station refused may be in the lobby, or on their way there.
            self.change_members(Members::outdate_roster);
        }
        if count > 0 {
            emit!(
                DEBUG,
                "waitline::queue",
                "items returned",
                queue = self.config.name.clone(),
                producer = station.id,
                count = count
            );
        }
    }
}

fn withdraw<T>(park: Option<Park<Arc<Station<T>>>>) {
    if let Some(Park { producer, place }) = park {
        let probe = producer.lock().machine.on_withdraw(place);
        drop(probe);
    }
}
