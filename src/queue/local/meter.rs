//! What the endpoints count and time.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::meter::{ConsumerStats, Distribution};
use crate::queue::protocol::RateEstimate;

/// A count with one writer, which therefore needs no locked instruction.
#[derive(Default)]
struct Count(AtomicU64);

impl Count {
    #[inline]
    fn add(&self, more: u64) {
        // Release: who sees an item received, and then reads its producer, sees it sent.
        self.0.store(self.0.load(Relaxed) + more, Release);
    }

    fn get(&self) -> u64 {
        // Acquire: pairs with `add`.
        self.0.load(Acquire)
    }
}

/// On a cache line of its own, since its owner writes it for every item.
#[repr(align(128))]
pub(super) struct ConsumerMeter {
    received: Count,
    requests: Count,
    probes: Count,
    cancelled: Count,
    /// Also written by whoever carries the consumer's probe. Relaxed: it orders nothing.
    parks: AtomicU64,
    /// Of the requests that slept. The others are waits of zero, which are added when it is read.
    waits: Mutex<Distribution>,
    joined: Instant,
}

impl ConsumerMeter {
    pub(super) fn new() -> Self {
        Self {
            received: Count::default(),
            requests: Count::default(),
            probes: Count::default(),
            cancelled: Count::default(),
            parks: AtomicU64::new(0),
            waits: Mutex::default(),
            joined: Instant::now(),
        }
    }

    #[inline]
    pub(super) fn count_items(&self, items: usize) {
        self.received.add(items as u64);
    }

    #[inline]
    pub(super) fn count_request(&self, hops: u64, asleep_since: Option<Instant>) {
        self.probes.add(hops);
        match asleep_since {
            None => self.requests.add(1),
            Some(since) => self.count_wait(since),
        }
    }

    #[inline(never)]
    fn count_wait(&self, since: Instant) {
        let mut waits = self.waits.lock();
        waits.record(since.elapsed());
        self.requests.add(1);
    }

    pub(super) fn count_park(&self) {
        self.parks.fetch_add(1, Relaxed);
    }

    pub(super) fn count_cancelled(&self) {
        self.cancelled.add(1);
    }

    pub(super) fn stats(&self) -> ConsumerStats {
        let waits = self.waits.lock();
        let (mut wait, requests) = (waits.clone(), self.requests.get());
        drop(waits);
        wait.record_many(Duration::ZERO, requests - wait.count());
        ConsumerStats {
            present: self.joined.elapsed(),
            received: self.received.get(),
            requests,
            probes: self.probes.get(),
            parks: self.parks.load(Relaxed),
            cancelled: self.cancelled.get(),
            wait,
        }
    }
}

/// Times the making of each item, for adaptive weights.
pub(super) struct Pace {
    estimate: RateEstimate,
    /// When work on the next item began, moved later by the time spent blocked since.
    began: Instant,
    unreported: usize,
}

impl Pace {
    pub(super) fn new() -> Self {
        Self {
            estimate: RateEstimate::default(),
            began: Instant::now(),
            unreported: 0,
        }
    }

    /// Items that come together took equal parts of the time.
    pub(super) fn count_items(&mut self, items: usize) {
        if items == 0 {
            return;
        }
        let now = Instant::now();
        let each = now
            .saturating_duration_since(self.began)
            .div_f64(items as f64);
        (0..items).for_each(|_| self.estimate.record(each));
        self.began = now;
        self.unreported = self.unreported.saturating_add(items);
    }

    pub(super) fn leave_out(&mut self, blocked: Duration) {
        self.began += blocked;
    }

    /// Whether the rate may have moved enough to report, since it was last said to.
    pub(super) fn take_news(&mut self) -> bool {
        const ITEMS_PER_REPORT: usize = 8;
        let is_news = self.unreported >= ITEMS_PER_REPORT;
        if is_news {
            self.unreported = 0;
        }
        is_news
    }

    /// Items a second, if work on the next item has gone on `until` then.
    pub(super) fn rate(&self, until: Instant) -> Option<f64> {
        self.estimate
            .rate(until.saturating_duration_since(self.began))
    }
}
