//! Tells producers what has become of their items.

use std::time::{Duration, Instant};

use super::{Fetcher, Source, Ticket};
use crate::queue::nats::node::{Group, HOLD};
use crate::queue::nats::wire::{Address, Item, Message, Note, Verdict};
use crate::queue::protocol::Receipt;

impl Fetcher {
    /// Makes the lease of an item that the owner still has end `ms` from now.
    pub(crate) fn extend(&mut self, ticket: Ticket, ms: u32, now: Instant) {
        if let Some((loan, ends)) = &mut self.isolated
            && *loan == (ticket.producer, ticket.loan)
        {
            *ends = now + Duration::from_millis(ms.into());
        }
        self.report(ticket, Verdict::Extend { ms }, None, now);
    }

    fn report(&mut self, ticket: Ticket, verdict: Verdict, note: Option<Note>, now: Instant) {
        (self.outbox).receipt(ticket.producer, ticket.loan, ticket.sequence, verdict, note);
        if self.machine.held() > 0 && verdict == Verdict::Done {
            self.outbox.send_soon(now);
        } else {
            self.outbox.send_now();
        }
    }

    /// The owner's last word on an item.
    pub(crate) fn finish(
        &mut self,
        ticket: Ticket,
        verdict: Verdict,
        note: Option<Note>,
        now: Instant,
    ) {
        self.tickets -= 1;
        self.has_just_failed = match verdict {
            Verdict::Done => false,
            Verdict::Untried => self.has_just_failed,
            _ if note.as_ref().is_some_and(|note| note.is_final) => self.has_just_failed,
            _ => true,
        };
        self.stand_if_sound();
        if let (Verdict::Done, Some((_, repeats))) = (verdict, &mut self.repeats) {
            repeats.receipt(ticket.producer, ticket.loan, ticket.sequence, verdict, None);
        }
        self.report(ticket, verdict, note, now);
        self.end_isolation(|loan, _| loan == (ticket.producer, ticket.loan), now);
    }

    pub(super) fn stand_if_sound(&mut self) {
        if !self.has_just_failed && self.left.is_none() {
            self.outbox.join(Group::Sound);
        }
    }

    /// One whose owner neither works nor waits may never come for an item.
    pub(super) fn on_roll_call(&mut self, producer: Address, passes: u8) {
        if !self.has_just_failed && (self.tickets > 0 || self.wanted) {
            let consumer = self.address;
            return self.outbox.send(producer, Message::Present { consumer });
        }
        self.outbox.leave(Group::Sound);
        if let Some(passes) = passes.checked_sub(1) {
            (self.outbox).send_any(Group::Sound, Message::RollCall { producer, passes });
        }
    }

    /// A probe that is out says that the owner has an isolated item, so it is replaced.
    pub(super) fn end_isolation(
        &mut self,
        is_over: impl FnOnce((Address, u64), Instant) -> bool,
        now: Instant,
    ) {
        if self.isolated.take_if(|it| is_over(it.0, it.1)).is_some() && self.wanted {
            self.retry(None, now);
        }
    }

    pub(super) fn give_back(&mut self) {
        self.hold_ends = None;
        if let Some(receipt) = self.machine.give_back() {
            let Source { producer, loan, .. } = receipt.producer;
            self.isolated.take_if(|it| it.0 == (producer, loan));
            self.appetite = u32::try_from(receipt.taken).map_or(self.batch, |taken| taken.max(1));
            if self.wanted && receipt.taken == 0 {
                self.hold = (2 * self.hold).min(receipt.producer.lease / 2).max(HOLD);
            }
            self.hand_back(receipt);
        }
    }

    pub(super) fn hand_back(&mut self, receipt: Receipt<Source, Item>) {
        let Source { producer, loan, .. } = receipt.producer;
        for item in receipt.returned {
            self.outbox
                .receipt(producer, loan, item.sequence, Verdict::Untried, None);
        }
        self.outbox.send_now();
    }
}
