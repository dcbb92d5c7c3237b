//! What can go wrong.

use std::fmt;

use thiserror::Error;

/// A setting of a work queue is invalid.
#[derive(Clone, Debug, PartialEq, Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A setting that counts something is zero.
    #[error("{setting} must be at least 1")]
    Zero {
        /// The name of the setting.
        setting: &'static str,
    },
    /// A setting is past its limit.
    #[error("{setting} must be at most {limit}")]
    TooLarge {
        /// The name of the setting.
        setting: &'static str,
        /// Its highest value.
        limit: usize,
    },
    /// A weight is negative, infinite or not a number.
    #[error(
        "the weight of consumer {consumer} for producer {producer} is {weight}; \
         it must be finite and not negative"
    )]
    InvalidWeight {
        /// The row.
        consumer: usize,
        /// The column.
        producer: usize,
        /// The value.
        weight: f64,
    },
    /// The rows of weights differ in length.
    #[error("consumer {consumer} has {found} weights, but consumer 0 has {expected}")]
    UnevenWeights {
        /// The row.
        consumer: usize,
        /// Its length.
        found: usize,
        /// The length of the first row.
        expected: usize,
    },
    /// Every consumer gives a producer a weight of zero.
    #[error("producer {producer} is unreachable: every consumer gives it a weight of zero")]
    UnreachableProducer {
        /// The column.
        producer: usize,
    },
    /// A consumer gives every producer a weight of zero.
    #[error("consumer {consumer} reaches no producer: it has no weight above zero")]
    IsolatedConsumer {
        /// The row.
        consumer: usize,
    },
    /// Both the connectivity and weights of zero limit what consumers reach.
    #[error(
        "connectivity and weights of zero could together leave a producer unreachable; use one"
    )]
    ConflictingReach,
    /// A queue over channels was built where there is no runtime for its tasks.
    #[error("a queue over channels must be built inside a tokio runtime, which runs its tasks")]
    NoRuntime,
}

const CLOSED: &str = "the queue was closed, or has no consumer left and none can join";
const DRAINED: &str = "the queue is closed and drained";

/// The queue was closed, or no consumer is left and none can join. Holds the item that was not sent.
#[derive(Clone, Copy, PartialEq, Eq, Error)]
#[error("{CLOSED}")]
pub struct SendError<T>(pub T);

/// Why [`try_send`](super::Producer::try_send) did not send. Holds the item.
#[derive(Clone, Copy, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum TrySendError<T> {
    /// The producer's buffer is full.
    #[error("the producer's buffer is full")]
    Full(T),
    /// The queue was closed, or no consumer is left and none can join.
    #[error("{CLOSED}")]
    Closed(T),
}

/// Why [`send_timeout`](super::Producer::send_timeout) did not send. Holds the item.
#[derive(Clone, Copy, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum SendTimeoutError<T> {
    /// The producer's buffer stayed full.
    #[error("timed out waiting for room in the producer's buffer")]
    Timeout(T),
    /// The queue was closed, or no consumer is left and none can join.
    #[error("{CLOSED}")]
    Closed(T),
}

/// Why [`try_recv`](super::Consumer::try_recv) gave no item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum TryRecvError {
    /// No producer within reach has an item now.
    #[error("no producer has an item")]
    Empty,
    /// No more items will come, and all have been received.
    #[error("{DRAINED}")]
    Closed,
}

/// Why [`recv_timeout`](super::Consumer::recv_timeout) gave no item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum RecvTimeoutError {
    /// No item came in time.
    #[error("timed out waiting for an item")]
    Timeout,
    /// No more items will come, and all have been received.
    #[error("{DRAINED}")]
    Closed,
}

impl<T> SendError<T> {
    /// The item that was not sent.
    pub fn into_inner(self) -> T {
        self.0
    }
}

impl<T> TrySendError<T> {
    /// The item that was not sent.
    pub fn into_inner(self) -> T {
        let (Self::Full(item) | Self::Closed(item)) = self;
        item
    }
}

impl<T> SendTimeoutError<T> {
    /// The item that was not sent.
    pub fn into_inner(self) -> T {
        let (Self::Timeout(item) | Self::Closed(item)) = self;
        item
    }
}

// These leave the item out, so that `?` and `unwrap` work for any payload.

impl<T> fmt::Debug for SendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SendError(..)")
    }
}

impl<T> fmt::Debug for TrySendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Full(_) => "Full(..)",
            Self::Closed(_) => "Closed(..)",
        })
    }
}

impl<T> fmt::Debug for SendTimeoutError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Timeout(_) => "Timeout(..)",
            Self::Closed(_) => "Closed(..)",
        })
    }
}
