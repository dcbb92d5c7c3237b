//! Finds takers for the items that have failed.

use std::time::{Duration, Instant};

use super::{Caller, FIRST_OFFER_GAP, LONGEST_OFFER_GAP, Lender};
use crate::queue::nats::node::ledger::Ledger;
use crate::queue::nats::node::{Group, PASSES};
use crate::queue::nats::wire::{ISOLATED, Message};
use crate::queue::protocol::Probe;

const ROLL_CALL_GAP: Duration = Duration::from_millis(250);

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
        if self.next_roll_call <= now {
            self.next_roll_call = now + ROLL_CALL_GAP;
            let producer = self.address;
            (self.outbox).send_any(Group::Sound, Message::RollCall { producer });
        }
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
        if has_retries {
            self.call_roll(now);
        }
        if has_retries && self.settings.queue.rescue {
            let (producer, passes) = (self.address, PASSES);
            (self.outbox).send_any(Group::Waiting, Message::Offer { producer, passes });
        }
    }
}

pub(super) fn retry_for<T>(
    ledger: &Ledger<T>,
    probe: &Probe<Caller>,
    now: Instant,
) -> Option<(u64, bool)> {
    let has_isolated = probe.request.serial & ISOLATED != 0;
    ledger.retry_for(probe.consumer.address, has_isolated, now)
}
