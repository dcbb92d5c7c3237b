//! Finds takers for the items that have failed.

use std::time::{Duration, Instant};

use super::{Caller, FIRST_OFFER_GAP, LONGEST_OFFER_GAP, Lender};
use crate::queue::nats::node::borrowers::Admission;
use crate::queue::nats::node::ledger::Ledger;
use crate::queue::nats::node::{Group, PASSES};
use crate::queue::nats::wire::{ISOLATED, Message};
use crate::queue::protocol::Probe;

/// The least time from one roll call to the next that a failure or a suspect causes.
const ROLL_CALL_GAP: Duration = Duration::from_millis(250);
/// While there are retries it is repeated after this long, and then twice as long each time. One is
/// lost if it meets a consumer as that leaves the group, which is just what a failure causes.
const FIRST_REPEAT: Duration = Duration::from_millis(25);
const LONGEST_REPEAT: Duration = Duration::from_secs(1);

impl<T> Lender<T> {
    /// A retry travels alone, so that it takes no other item down with it.
    pub(super) fn lend_retry(
        &mut self,
        probe: &Probe<Caller>,
        (item, is_isolated): (u64, bool),
        now: Instant,
    ) {
        self.reply(probe, &[item], is_isolated, now);
        self.news = true;
        // More consumers may be waiting where that one was.
        self.next_review = (self.ledger.ready() > 0).then_some((now, FIRST_OFFER_GAP));
    }

    /// Asks whether a sound consumer is about, since one that works for another producer says nothing.
    pub(super) fn call_roll(&mut self, now: Instant) {
        if (self.last_roll_call).is_none_or(|(last, _)| last + ROLL_CALL_GAP <= now) {
            self.send_roll_call(FIRST_REPEAT, now);
        }
    }

    pub(super) fn repeat_roll_call(&mut self, now: Instant) {
        if let Some((_, gap)) = self.last_roll_call
            && self.next_roll_call().is_some_and(|due| due <= now)
        {
            self.send_roll_call((2 * gap).min(LONGEST_REPEAT), now);
        }
    }

    fn send_roll_call(&mut self, repeat_after: Duration, now: Instant) {
        self.last_roll_call = Some((now, repeat_after));
        let (producer, passes) = (self.address, PASSES);
        (self.outbox).send_any(Group::Sound, Message::RollCall { producer, passes });
    }

    pub(super) fn next_roll_call(&self) -> Option<Instant> {
        let (last, gap) = self.last_roll_call.filter(|_| self.ledger.has_retries())?;
        Some(last + gap)
    }

    /// The retry that a probe which has just been admitted is to get, if any.
    pub(super) fn retry_on_admission(
        &self,
        probe: &Probe<Caller>,
        admission: Admission,
        now: Instant,
    ) -> Option<(u64, bool)> {
        let Admission::Trial { prefers_retry } = admission else {
            return retry_for(&self.ledger, probe, now);
        };
        if !prefers_retry && self.machine.buffered() > 0 {
            return None;
        }
        self.ledger.retry_for_trial(now).map(|item| (item, false))
    }

    /// Gives retries to the parked probes that may have them.
    pub(super) fn serve_retries(&mut self, now: Instant) {
        let mut retry = None;
        while self.ledger.ready() > 0
            && let Some(probe) = self.machine.on_offer(|probe| {
                retry = retry_for(&self.ledger, probe, now);
                retry.is_some()
            })
            && let Some(retry) = retry
        {
            self.lend_retry(&probe, retry, now);
        }
    }

    /// Looks for takers of retries here and elsewhere, again and again, as who may have them changes.
    pub(super) fn review_retries(&mut self, gap: Duration, now: Instant) {
        self.serve_retries(now);
        let has_retries = self.ledger.ready() > 0;
        self.next_review = has_retries.then(|| (now + gap, (2 * gap).min(LONGEST_OFFER_GAP)));
        if has_retries && self.settings.queue.rescue {
            let (producer, passes) = (self.address, PASSES);
            (self.outbox).send_any(Group::Waiting, Message::Offer { producer, passes });
        }
    }
}

fn retry_for<T>(ledger: &Ledger<T>, probe: &Probe<Caller>, now: Instant) -> Option<(u64, bool)> {
    let has_isolated = probe.request.serial & ISOLATED != 0;
    ledger.retry_for(probe.consumer.address, has_isolated, now)
}
