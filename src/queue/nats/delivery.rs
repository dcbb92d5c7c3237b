//! An item on loan to a consumer.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::endpoint::Endpoint;
use super::node::{Fetcher, Ticket, lease_ms};
use super::wire::{Note, Verdict};

/// Names one item, the same at every attempt. It displays as `PRODUCER-SEQUENCE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ItemId {
    producer: u64,
    sequence: u64,
}

impl ItemId {
    pub(super) fn new(producer: u64, sequence: u64) -> Self {
        Self { producer, sequence }
    }

    /// The [id](super::Producer::id) of the item's producer.
    #[must_use]
    pub fn producer(self) -> u64 {
        self.producer
    }

    /// How many items that producer had sent before this one.
    #[must_use]
    pub fn sequence(self) -> u64 {
        self.sequence
    }
}

impl fmt::Display for ItemId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{}", self.producer, self.sequence)
    }
}

/// An item and its [`Lease`]. It dereferences to the item.
///
/// [Acknowledge](Self::ack) it when the work is done. Dropping it, by a panic too, fails the
/// attempt with no reason given, and the item is offered again after a
/// [back-off](super::Builder::backoff).
///
/// ```no_run
/// # async fn render(_: &str) -> std::io::Result<()> { Ok(()) }
/// # async fn work(page: waitline::queue::nats::Delivery<String>) {
/// match page.lease().extend_while(render(&page)).await {
///     Ok(()) => page.ack(),
///     Err(error) => page.fail(error),
/// }
/// # }
/// ```
#[derive(Debug)]
#[must_use = "an item that is not acknowledged is delivered again"]
pub struct Delivery<T> {
    item: T,
    lease: Lease,
}

impl<T> Delivery<T> {
    pub(super) fn new(item: T, lease: Lease) -> Self {
        Self { item, lease }
    }

    /// The item's id, by which a duplicate can be recognised.
    #[must_use]
    pub fn id(&self) -> ItemId {
        self.lease.id()
    }

    /// Which attempt this is, from 1.
    #[must_use]
    pub fn attempt(&self) -> u32 {
        self.lease.attempt()
    }

    /// The lease, to extend it.
    pub fn lease(&self) -> &Lease {
        &self.lease
    }

    /// See [`Lease::ack`].
    pub fn ack(self) {
        self.lease.ack();
    }

    /// See [`Lease::fail`].
    pub fn fail(self, reason: impl fmt::Display) {
        self.lease.fail(reason);
    }

    /// See [`Lease::reject`].
    pub fn reject(self, reason: impl fmt::Display) {
        self.lease.reject(reason);
    }

    /// See [`Lease::retry_after`].
    pub fn retry_after(self, delay: Duration) {
        self.lease.retry_after(delay);
    }

    /// See [`Lease::release`].
    pub fn release(self) {
        self.lease.release();
    }

    /// Parts the item from its lease, for a job that needs to own it.
    pub fn into_parts(self) -> (T, Lease) {
        (self.item, self.lease)
    }
}

impl<T> Deref for Delivery<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.item
    }
}

impl<T> DerefMut for Delivery<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.item
    }
}

/// The duty to answer for one item. Dropping it fails the attempt.
///
/// It can move to any task or thread, and outlive its consumer. Its answers are sent in the
/// background, and one that is lost only makes the item be delivered again.
#[must_use = "an item that is not acknowledged is delivered again"]
pub struct Lease {
    endpoint: Arc<Endpoint<Fetcher>>,
    ticket: Ticket,
    /// What the producer is told when this is dropped.
    verdict: Verdict,
    note: Option<Note>,
}

impl Lease {
    pub(super) fn new(endpoint: &Arc<Endpoint<Fetcher>>, ticket: Ticket) -> Self {
        Self {
            endpoint: Arc::clone(endpoint),
            ticket,
            verdict: Verdict::Failed,
            note: None,
        }
    }

    /// The item's id.
    #[must_use]
    pub fn id(&self) -> ItemId {
        ItemId::new(self.ticket.producer, self.ticket.sequence)
    }

    /// Which attempt this is, from 1.
    #[must_use]
    pub fn attempt(&self) -> u32 {
        self.ticket.attempt
    }

    /// The time that the producer allows for a job, counted from when it was received.
    #[must_use]
    pub fn duration(&self) -> Duration {
        self.ticket.lease
    }

    /// Says that the work is done, so that the producer forgets the item.
    ///
    /// It still counts after the lease has run out, though another consumer may have the item by
    /// then.
    pub fn ack(mut self) {
        self.verdict = Verdict::Done;
    }

    /// Fails the attempt. If it was the last, the producer's caller gets the item with the first
    /// 1,024 bytes of `reason`, or fewer if the server's `max_payload` is under 4 kB.
    pub fn fail(mut self, reason: impl fmt::Display) {
        self.note = Some(Note::new(false, &reason.to_string()));
    }

    /// Says that no attempt can succeed, so that the producer's caller gets the item now, with the
    /// reason. A producer of the first release takes it for a [failure](Self::fail).
    pub fn reject(mut self, reason: impl fmt::Display) {
        self.note = Some(Note::new(true, &reason.to_string()));
    }

    /// Fails the attempt, and has the item offered again after `delay`, at most 24 h, in place of
    /// the back-off. It gives no reason.
    pub fn retry_after(mut self, delay: Duration) {
        let ms = lease_ms(delay);
        (self.verdict, self.note) = (Verdict::Extend { ms }, Some(Note::default()));
    }

    /// Hands the item back untried, at no cost in attempts.
    pub fn release(mut self) {
        self.verdict = Verdict::Untried;
    }

    /// Makes the lease end `time` from now, at most 24 h. It does nothing once it has run out.
    pub fn extend(&self, time: Duration) {
        let (ms, now) = (lease_ms(time), Instant::now());
        self.endpoint
            .update(|state| state.node.extend(self.ticket, ms, now));
    }

    /// Runs `job`, and meanwhile keeps extending the lease by its [`duration`](Self::duration).
    ///
    /// The job must not block its thread.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has timers enabled.
    ///
    /// # Cancel safety
    ///
    /// Cancelling drops the job, and leaves the lease to run out.
    pub async fn extend_while<F: Future>(&self, job: F) -> F::Output {
        let mut job = pin!(job);
        loop {
            self.extend(self.duration());
            // So that two extensions in a row may be lost.
            if let Ok(output) = tokio::time::timeout(self.duration() / 4, &mut job).await {
                return output;
            }
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let now = Instant::now();
        self.endpoint.update(|state| {
            state
                .node
                .finish(self.ticket, self.verdict, self.note.take(), now)
        });
    }
}

impl fmt::Debug for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lease")
            .field("id", &self.id())
            .field("attempt", &self.attempt())
            .finish_non_exhaustive()
    }
}
