//! One producer and one consumer, message by message.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::MS;
use crate::queue::nats::node::{Fetcher, HOLD, Lender, Node, Output, Settings, Ticket};
use crate::queue::nats::wire::{Message, Note, Verdict};

const LEASE: Duration = Duration::from_secs(1);

struct Pair {
    producer: Lender<u64>,
    consumer: Fetcher,
    now: Instant,
}

fn sent(node: &mut dyn Node, now: Instant) -> Vec<Message> {
    node.on_time(now);
    let outputs = node.outbox().take(now).into_iter();
    let message = |output| match output {
        Output::Send(
            _,
            Message::Seek { .. } | Message::Offer { .. } | Message::RollCall { .. },
        ) => None,
        Output::Send(_, message) => Some(message),
        _ => None,
    };
    outputs.filter_map(message).collect()
}

impl Pair {
    fn with_items(count: u64) -> Self {
        let mut settings = Settings {
            lease: LEASE,
            ..Settings::default()
        };
        (settings.queue.batch, settings.queue.max_hops) = (8, 1);
        let now = Instant::now();
        let consumer = Fetcher::new(2, &settings, now);
        let mut producer = Lender::new(1, settings, 1 << 20, now);
        (0..count).for_each(|item| producer.push(item, Bytes::new(), now));
        Self {
            producer,
            consumer,
            now,
        }
    }

    /// Lets `time` pass, and then carries messages there and back.
    fn exchange(&mut self, time: Duration) {
        self.now += time;
        for message in sent(&mut self.consumer, self.now) {
            self.producer.on_message(message, self.now).unwrap();
        }
        for message in sent(&mut self.producer, self.now) {
            self.consumer.on_message(message, self.now).unwrap();
        }
        self.producer.check();
    }

    fn fetch(&mut self) -> Vec<Ticket> {
        assert!(self.consumer.take_or_request(self.now).is_none());
        self.exchange(MS);
        std::iter::from_fn(|| Some(self.consumer.take()?.0)).collect()
    }

    fn finish(&mut self, ticket: Ticket, verdict: Verdict) {
        self.consumer.finish(ticket, verdict, None, self.now);
        self.exchange(MS);
    }

    fn buffered(&self) -> u64 {
        self.producer.stats(self.now).buffered
    }
}

fn attempts(tickets: &[Ticket]) -> Vec<(u64, u32)> {
    let attempt = |ticket: &Ticket| (ticket.sequence, ticket.attempt);
    tickets.iter().map(attempt).collect()
}

#[test]
fn items_whose_leases_ran_out_travel_alone_and_are_never_with_one_consumer_at_once() {
    let mut pair = Pair::with_items(2);
    assert_eq!(attempts(&pair.fetch()), [(0, 1), (1, 1)]);
    (2..4).for_each(|item| pair.producer.push(item, Bytes::new(), pair.now));
    pair.exchange(LEASE + HOLD);
    let first = pair.fetch();
    assert_eq!(attempts(&first), [(0, 2)]);
    assert_eq!(attempts(&pair.fetch()), [(2, 1), (3, 1)]);
    pair.finish(first[0], Verdict::Done);
    assert_eq!(attempts(&pair.fetch()), [(1, 2)]);
}

#[test]
fn a_late_acknowledgement_takes_the_item_out_of_the_buffer() {
    let mut pair = Pair::with_items(2);
    let tickets = pair.fetch();
    pair.exchange(LEASE + HOLD);
    assert_eq!(pair.buffered(), 2);
    pair.finish(tickets[0], Verdict::Done);
    let left = pair.producer.take_back(false, pair.now);
    assert!(left.iter().map(|it| it.item).eq([1]));
}

#[test]
fn a_word_on_an_old_loan_does_not_end_the_new_one() {
    let mut pair = Pair::with_items(1);
    let old = pair.fetch()[0];
    pair.exchange(LEASE + HOLD);
    let new = pair.fetch()[0];
    pair.finish(old, Verdict::Failed);
    assert_eq!(pair.buffered(), 0);
    pair.finish(new, Verdict::Untried);
    assert_eq!(attempts(&pair.fetch()), [(0, 2)]);
}

#[test]
fn an_extension_moves_the_end_of_one_lease() {
    let mut pair = Pair::with_items(2);
    let tickets = pair.fetch();
    pair.consumer.extend(tickets[1], 5000, pair.now);
    pair.exchange(Duration::ZERO);
    pair.exchange(4999 * MS);
    assert_eq!(pair.buffered(), 1);
    pair.exchange(20 * MS);
    assert_eq!(pair.buffered(), 2);
}

#[test]
fn a_slow_consumer_hands_its_batch_back_for_free_and_asks_for_less() {
    let mut pair = Pair::with_items(8);
    assert!(pair.consumer.take_or_request(pair.now).is_none());
    pair.exchange(MS);
    assert!(pair.consumer.take().is_some() && pair.consumer.take().is_some());
    pair.exchange(HOLD);
    assert_eq!(attempts(&pair.fetch()), [(2, 1), (3, 1)]);
    assert_eq!(pair.fetch().len(), 4);
}

#[test]
fn the_acknowledgements_of_a_batch_share_one_message() {
    let mut pair = Pair::with_items(8);
    for ticket in pair.fetch() {
        pair.consumer.finish(ticket, Verdict::Done, None, pair.now);
    }
    assert_eq!(sent(&mut pair.consumer, pair.now).len(), 1);
}

#[test]
fn a_probe_that_is_not_renewed_is_forgotten() {
    let mut pair = Pair::with_items(0);
    assert!(pair.fetch().is_empty());
    assert_eq!(pair.producer.stats(pair.now).parked, 1);
    pair.producer.on_time(pair.now + 4000 * MS);
    assert_eq!(pair.producer.stats(pair.now).parked, 0);
}

#[test]
fn leases_outlast_an_outage() {
    let mut pair = Pair::with_items(1);
    let ticket = pair.fetch()[0];
    pair.now += 60 * LEASE;
    pair.producer.on_reconnect(1 << 20, pair.now);
    pair.exchange(LEASE / 2);
    assert_eq!(pair.buffered(), 0);
    pair.finish(ticket, Verdict::Done);
    assert_eq!(pair.producer.unsettled(), 0);
}

#[test]
fn an_owner_that_blocks_its_thread_is_not_given_stale_items() {
    let mut pair = Pair::with_items(3);
    assert!(pair.consumer.take_or_request(pair.now).is_none());
    pair.exchange(MS);
    assert!(pair.consumer.take_or_request(pair.now).is_some());
    assert!(pair.consumer.take_or_request(pair.now + LEASE).is_none());
}

#[test]
fn an_owner_that_is_always_woken_late_still_gets_its_item() {
    let mut pair = Pair::with_items(1);
    let is_served = (0..3).any(|_| {
        let taken = pair.consumer.take_or_request(pair.now);
        pair.exchange(MS);
        pair.exchange(HOLD * 3 / 2);
        taken.is_some()
    });
    assert!(is_served);
}

#[test]
fn each_failure_doubles_the_back_off_and_no_two_are_alike() {
    let mut pair = Pair::with_items(1);
    let (mut ticket, mut shares) = (pair.fetch()[0], Vec::new());
    for full in [200.0, 400.0, 800.0, 1600.0] {
        pair.finish(ticket, Verdict::Failed);
        let failed = pair.now;
        ticket = std::iter::repeat_with(|| {
            let taken = pair.consumer.take_or_request(pair.now);
            pair.exchange(MS);
            taken
        })
        .find_map(|taken| Some(taken?.0))
        .unwrap();
        shares.push((pair.now - failed).as_secs_f64() * 1e3 / full);
    }
    assert!(
        shares.iter().all(|share| (0.5..1.02).contains(share)),
        "{shares:?}"
    );
    assert!(
        shares
            .windows(2)
            .any(|pair| (pair[0] - pair[1]).abs() > 0.05)
    );
}

#[test]
fn an_acknowledgement_after_the_last_lease_counts_until_the_item_is_collected() {
    for (lateness, is_given_up) in [(LEASE, false), (60 * LEASE, true)] {
        let mut pair = Pair::with_items(1);
        let tickets = [(); 5].map(|()| {
            let ticket = pair.fetch()[0];
            pair.exchange(LEASE + HOLD);
            ticket
        });
        pair.exchange(lateness);
        assert_eq!(pair.producer.unsettled() == 0, is_given_up);
        pair.finish(tickets[4], Verdict::Done);
        assert_eq!(
            (pair.producer.unsettled(), pair.producer.take_failed()),
            (0, vec![])
        );
    }
}

#[test]
fn an_acknowledgement_that_is_sent_before_its_producer_has_reconnected_is_repeated() {
    let mut pair = Pair::with_items(2);
    let tickets = pair.fetch();
    pair.consumer
        .finish(tickets[0], Verdict::Done, None, pair.now);
    pair.consumer.on_reconnect(1 << 20, pair.now);
    pair.consumer
        .finish(tickets[1], Verdict::Done, None, pair.now);
    assert_eq!(sent(&mut pair.consumer, pair.now).len(), 1, "which is lost");
    pair.exchange(3 * LEASE);
    assert_eq!(pair.producer.unsettled(), 0);
}

#[test]
fn a_rejection_counts_after_its_lease_has_run_out() {
    let mut pair = Pair::with_items(1);
    let ticket = pair.fetch()[0];
    pair.exchange(LEASE + HOLD);
    let note = Note::new(true, "late\n");
    pair.consumer
        .finish(ticket, Verdict::Failed, Some(note), pair.now);
    pair.exchange(MS);
    let failed = pair.producer.next_failed().unwrap();
    assert_eq!(failed.explanation(), "a consumer rejected it: late\\n");
}
