//! One producer: its items, and the state machine that lends them.
//!
//! The items stay in the ring until a consumer's owner takes them, so the machine only counts them.
//! A loan is of so many items and not of certain ones: whoever comes first takes the oldest.
//!
//! # Invariants
//!
//! 1. The items that the ring's reader has seen are the machine's buffered and lent ones.
//! 2. The ring is stopped while a probe is parked, and once the producer has ended. So an item
//!    that comes without the lock needs nothing but counting.

use std::iter;
use std::task::Waker;

use tokio::time::Instant;

use super::blocked::{BlockedSends, Ticket};
use super::meter::Pace;
use super::request::{Origin, Probe};
use super::ring::{Reader, Writer};
use crate::meter::{ProducerStats, QueueSettings};
use crate::queue::protocol::{Answer, Place, ProducerMachine};

/// What became of a probe.
pub(super) enum Outcome {
    Lent(usize),
    Forward,
    /// At this place in line, or at none if the producer has ended.
    Parked(Option<Place>),
}

/// The statistics that change with each item.
#[derive(Default)]
struct Counts {
    sent: u64,
    probes: u64,
    empty_probes: u64,
    items_seen: u64,
}

/// What each item writes comes first, so that it lies beside the lock.
#[repr(C)]
pub(super) struct Buffer<T> {
    counts: Counts,
    items: Reader<T>,
    machine: ProducerMachine<Origin, ()>,
    pub(super) producer: u64,
    pub(super) blocked: BlockedSends,
    /// The ring's other end, if senders share it.
    pub(super) shared_writer: Option<Writer<T>>,
    /// Only with adaptive weights.
    pace: Option<Box<Pace>>,
    /// How many items had been sent when the timer last looked.
    sent_by_last_tick: u64,
    joined: Instant,
    has_owner: bool,
    stats: ProducerStats,
}

impl<T> Buffer<T> {
    pub(super) fn new(
        producer: u64,
        items: Reader<T>,
        buffers: usize,
        settings: &QueueSettings,
    ) -> Self {
        Self {
            counts: Counts::default(),
            producer,
            items,
            machine: ProducerMachine::new(buffers, settings.max_hops as u32),
            blocked: BlockedSends::default(),
            shared_writer: None,
            pace: settings.adaptive.then(|| Box::new(Pace::new())),
            sent_by_last_tick: 0,
            joined: Instant::now(),
            has_owner: true,
            stats: ProducerStats {
                buffers: buffers as u64,
                ..ProducerStats::default()
            },
        }
    }

    /// Counts the items that have come without the lock.
    #[inline]
    pub(super) fn catch_up(&mut self) {
        let new = self.items.look();
        self.count_new(new);
    }

    /// The same, and makes the next send take the lock.
    pub(super) fn intercept_sends(&mut self) {
        let new = self.items.stop();
        self.count_new(new);
    }

    #[inline]
    fn count_new(&mut self, new: usize) {
        self.counts.sent += new as u64;
        self.machine.stock(iter::repeat_n((), new));
    }

    /// The items that are not lent.
    #[inline]
    pub(super) fn buffered(&self) -> usize {
        self.machine.buffered()
    }

    #[inline]
    pub(super) fn lent(&self) -> usize {
        self.machine.lent()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.items.len() == 0
    }

    pub(super) fn room(&self) -> usize {
        self.machine.room()
    }

    pub(super) fn has_parked(&self) -> bool {
        self.machine.parked() > 0
    }

    #[inline]
    pub(super) fn has_ended(&self) -> bool {
        self.machine.has_ended()
    }

    pub(super) fn is_finished(&self) -> bool {
        self.machine.is_finished()
    }

    pub(super) fn has_owner(&self) -> bool {
        self.has_owner
    }

    /// Whether a change of its counts could concern anybody else.
    #[inline]
    pub(super) fn is_awaited(&self) -> bool {
        self.blocked.has_sleepers() || self.has_ended()
    }

    /// Adds items, once it has caught up. Gives the parked probes that are now lent one each.
    #[must_use]
    #[inline]
    pub(super) fn extend(
        &mut self,
        writer: &mut Writer<T>,
        items: impl Iterator<Item = T>,
    ) -> Vec<Probe> {
        let new = writer.extend(&mut self.items, items);
        if let Some(pace) = &mut self.pace {
            pace.count_items(new);
        }
        let handoffs = (0..new.min(self.machine.parked())).filter_map(|_| self.machine.on_item(()));
        let served = Vec::from_iter(handoffs.map(|handoff| handoff.probe));
        self.counts.sent += new as u64;
        self.machine.stock(iter::repeat_n((), new - served.len()));
        served
    }

    /// Lets `writer` fill the room that is left without the lock, if no one needs to hear of it.
    pub(super) fn allow(&mut self, writer: &mut Writer<T>) {
        let is_quiet = self.buffered() > 0 && self.pace.is_none();
        let items = if is_quiet { self.room() } else { 0 };
        writer.allow(&mut self.items, items);
    }

    /// Ends a wait for room. Gives a waker to drop once the lock is released.
    #[must_use]
    pub(super) fn unblock(&mut self, ticket: Option<Ticket>) -> Option<Waker> {
        let (wait, waker) = self.blocked.leave(ticket)?;
        self.stats.blocked.record(wait);
        if let Some(pace) = &mut self.pace {
            pace.leave_out(wait);
        }
        waker
    }

    /// The wakers of the blocked sends that can now go on, or fail.
    pub(super) fn admit(&mut self) -> Vec<Waker> {
        match self.has_ended() {
            _ if !self.blocked.has_sleepers() => Vec::new(),
            true => self.blocked.admit(usize::MAX),
            false => self.blocked.admit(self.machine.room()),
        }
    }

    #[inline]
    pub(super) fn count_probe(&mut self) {
        let buffered = self.buffered() as u64;
        self.counts.probes += 1;
        self.counts.empty_probes += u64::from(buffered == 0);
        self.counts.items_seen = self.counts.items_seen.saturating_add(buffered);
    }

    /// Counts a probe that found it empty, would have parked, and was served elsewhere.
    pub(super) fn count_passing_park(&mut self) {
        self.counts.probes += 1;
        self.counts.empty_probes += 1;
        self.stats.parks += 1;
    }

    pub(super) fn on_probe(&mut self, probe: &mut Probe) -> Outcome {
        self.catch_up();
        if self.machine.would_park(probe.request.hops) {
            self.intercept_sends();
        }
        self.count_probe();
        match self.machine.on_probe(probe) {
            Answer::Reply(items) => Outcome::Lent(items.len()),
            Answer::Forward => Outcome::Forward,
            Answer::Refused => Outcome::Parked(None),
            Answer::Parked(place) => {
                self.stats.parks += 1;
                Outcome::Parked(Some(place))
            }
        }
    }

    /// Whether a probe that has made this many `hops` would go no further than here.
    #[inline]
    pub(super) fn would_park(&self, hops: u32) -> bool {
        self.machine.would_park(hops)
    }

    pub(super) fn withdraw(&mut self, place: Place) -> Option<Probe> {
        self.machine.on_withdraw(place)
    }

    /// The oldest parked probe that `may_go` elsewhere.
    pub(super) fn unpark(&mut self, may_go: impl FnMut(&Probe) -> bool) -> Option<Probe> {
        self.machine.on_offer(may_go)
    }

    /// Lends up to `most` items. Gives how many.
    #[inline]
    pub(super) fn lend(&mut self, most: usize) -> usize {
        self.machine.lend(most).len()
    }

    /// Takes the oldest item, if any is lent.
    #[inline]
    pub(super) fn take_lent(&mut self) -> Option<T> {
        (self.lent() > 0).then(|| self.machine.on_taken(1))?;
        self.items.pop()
    }

    /// The same for a consumer that it was not lent to.
    pub(super) fn steal(&mut self) -> Option<T> {
        let item = self.take_lent()?;
        self.stats.returned += 1;
        Some(item)
    }

    /// Ends the loan of up to `most` items. Gives how many, and the parked probes that get them.
    #[must_use]
    pub(super) fn take_back(&mut self, most: usize) -> (usize, Vec<Probe>) {
        // They take up room that the writer may have been allowed.
        self.intercept_sends();
        let items = most.min(self.lent());
        self.stats.returned += items as u64;
        let handoffs = self.machine.on_receipt(0, vec![(); items]).into_iter();
        (items, handoffs.map(|handoff| handoff.probe).collect())
    }

    /// Whether an item has been here since the last call.
    pub(super) fn on_tick(&mut self) -> bool {
        let gone = self.counts.sent - self.items.len() as u64;
        gone < std::mem::replace(&mut self.sent_by_last_tick, self.counts.sent)
    }

    /// Removes the items that are not lent, oldest first.
    pub(super) fn take_buffered(&mut self, writer: &mut Writer<T>) -> Vec<T> {
        self.intercept_sends();
        _ = self.machine.take_buffered();
        let mut items = Vec::from_iter(iter::from_fn(|| self.items.pop()));
        writer.extend(&mut self.items, items.drain(..self.machine.lent()));
        items
    }

    /// Removes all items, once it has ended.
    pub(super) fn clear(&mut self) -> Vec<T> {
        self.machine.on_taken(self.lent());
        _ = self.machine.take_buffered();
        iter::from_fn(|| self.items.pop()).collect()
    }

    /// Refuses items from now on. Gives the parked probes.
    #[must_use]
    pub(super) fn end(&mut self) -> Vec<Probe> {
        self.intercept_sends();
        self.machine.on_end()
    }

    /// The producer's last handle is gone.
    pub(super) fn disown(&mut self) {
        self.stats.present = self.joined.elapsed();
        self.has_owner = false;
    }

    /// Whether the learned rate has changed enough to report.
    pub(super) fn has_new_rate(&mut self) -> bool {
        self.pace.as_mut().is_some_and(|pace| pace.take_news())
    }

    /// The learned rate, in items a second.
    pub(super) fn rate(&self, now: Instant) -> Option<f64> {
        let worked_until = self.blocked.since().unwrap_or(now);
        self.pace.as_ref()?.rate(worked_until)
    }

    pub(super) fn stats(&mut self) -> ProducerStats {
        self.catch_up();
        let present = self.has_owner.then(|| self.joined.elapsed());
        ProducerStats {
            present: present.unwrap_or(self.stats.present),
            sent: self.counts.sent,
            probes: self.counts.probes,
            empty_probes: self.counts.empty_probes,
            items_seen: self.counts.items_seen,
            buffered: self.buffered() as u64,
            parked: self.machine.parked() as u64,
            unfinished: self.blocked.total_wait(),
            ..self.stats.clone()
        }
    }
}
