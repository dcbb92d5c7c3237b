//! The queue's protocol, as two state machines with no I/O, clock or randomness.
//!
//! Each `on_…` method takes one event and returns the messages to send. A transport carries them,
//! and draws the destination of every probe from its consumer's [`Weights`]. The machines are
//! generic over addresses: `C` names a consumer and `P` a producer.
//!
//! | message | from | to | handled by |
//! |---|---|---|---|
//! | [`Probe`] | a consumer, or an empty producer | a producer | [`ProducerMachine::on_probe`] |
//! | reply | a producer | the probe's consumer | [`ConsumerMachine::on_reply`] |
//! | [`Park`], as a notice | a producer | the probe's consumer | [`ConsumerMachine::on_parked`] |
//! | [`Park`], to withdraw | a consumer | where it is parked | [`ProducerMachine::on_withdraw`] |
//! | [`Receipt`] | a consumer | the items' producer | [`ProducerMachine::on_receipt`] |
//! | offer | a producer with items | one with parked probes | [`ProducerMachine::on_offer`] |
//!
//! The first two are the paper's protocol, and run without the rest.
//!
//! # Invariants
//!
//! 1. A producer never has both buffered items and parked probes.
//! 2. An item is in one place: a buffer, a reply, a consumer's hand or a receipt. From its reply
//!    to its receipt it is *lent*, and its producer is not finished.
//! 3. A producer that has ended has no parked probes.
//! 4. A consumer seeks only while its hand is empty.
//!
//! # Over a network that fails
//!
//! Probes, notices, withdrawals and offers may be dropped, duplicated or reordered. A surplus probe
//! draws a reply that is handed back, and [`ConsumerMachine::retry`] replaces a lost one. Replies
//! and receipts carry items, so such a transport keeps a copy of what is lent, and gives the
//! producer exactly one receipt for each item: the consumer's, or its own when a lease runs out.

mod consumer;
mod producer;
#[cfg(test)]
mod tests;
mod weights;

pub(crate) use consumer::ConsumerMachine;
pub(crate) use producer::{Answer, ProducerMachine};
pub(crate) use weights::{RateEstimate, Weights, Window, learned_weights};

use serde::{Deserialize, Serialize};

/// One attempt of a consumer to get items.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Request {
    /// Tells this attempt from the consumer's earlier ones.
    pub(crate) serial: u64,
    /// The producers visited so far. A producer counts itself when the probe arrives.
    pub(crate) hops: u32,
    /// The most items that the reply may carry.
    pub(crate) batch: u32,
}

/// A request on its way from producer to producer.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Probe<C> {
    pub(crate) consumer: C,
    pub(crate) request: Request,
}

/// A place in one producer's line of parked probes. It is never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Place(u64);

impl Place {
    /// No probe ever has it.
    pub(crate) const NOWHERE: Self = Self(u64::MAX);
}

/// Where a probe is parked.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Park<P> {
    pub(crate) producer: P,
    pub(crate) place: Place,
}

/// The reply to a probe that was parked.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Handoff<C, T> {
    pub(crate) probe: Probe<C>,
    pub(crate) item: T,
}

/// What became of the items of one reply.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Receipt<P, T> {
    pub(crate) producer: P,
    /// How many the consumer's owner took.
    pub(crate) taken: usize,
    /// The rest, oldest first.
    pub(crate) returned: Vec<T>,
}
