//! What can go wrong between machines. No error holds a secret.

use std::fmt;
use std::path::PathBuf;

use thiserror::Error;

use super::ItemId;
use crate::queue::BuildError;

/// Why a queue could not be set up, or its server did not answer.
#[derive(Debug, Error)]
#[non_exhaustive]
pub enum ConnectError {
    /// A count is zero or past its limit.
    #[error(transparent)]
    Setting(#[from] BuildError),
    /// The queue's name could not be a part of a subject.
    #[error("a queue's name must be 1 to 128 ASCII letters, digits, '_' or '-'")]
    InvalidName,
    /// The lease is too short or too long.
    #[error("the lease must be from 10 ms to 24 h")]
    InvalidLease,
    /// A URL cannot be used. It is not repeated here, as it may hold a secret.
    #[error("the server's URL is invalid: {reason}")]
    InvalidUrl {
        /// What is wrong with it.
        reason: &'static str,
    },
    /// A file of credentials, certificates or keys cannot be used.
    #[error("cannot use {}: {reason}", path.display())]
    File {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// No connection could be made.
    #[error("cannot connect to the NATS server at {servers}: {reason}")]
    Unreachable {
        /// The hosts and ports that were tried.
        servers: String,
        /// Why the last one failed.
        reason: String,
    },
    /// The server wants credentials, or other ones.
    #[error("the NATS server at {servers} refused authorization: check the credentials")]
    Unauthorized {
        /// The hosts and ports that were tried.
        servers: String,
    },
    /// The server does not carry one of the queue's subjects for this user.
    #[error(
        "the NATS server refuses {subject} ({reason}){}",
        remedy(reason, subjects)
    )]
    #[non_exhaustive]
    Refused {
        /// The first that was found.
        subject: String,
        /// What the server said, if that is known.
        reason: String,
        /// The queue's subjects.
        subjects: String,
    },
    /// The back-off's first delay is longer than its longest, or that is over 24 h.
    #[error("the first back-off must be no longer than the longest, and that at most 24 h")]
    InvalidBackoff,
    /// A message that this connection sent to itself did not come back.
    #[error(
        "the NATS server did not answer: it is down, or this user may not publish and subscribe \
         to {subjects}"
    )]
    NoAnswer {
        /// The queue's subjects.
        subjects: String,
    },
}

/// A limit of the server speaks for itself.
fn remedy(reason: &str, subjects: &str) -> String {
    if reason.contains("maximum") {
        return String::new();
    }
    format!("; this user needs to publish and subscribe to {subjects}")
}

/// An item was not sent. Holds the item.
#[derive(Clone, PartialEq, Eq, Error)]
#[error("{kind}")]
pub struct SendError<T> {
    pub(super) kind: SendErrorKind,
    pub(super) item: T,
}

/// Why an item was not sent.
#[derive(Clone, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum SendErrorKind {
    /// It does not fit in one message.
    #[error("the item takes {size} bytes, but the server's max_payload leaves room for {limit}")]
    TooLarge {
        /// The bytes of the encoded item.
        size: usize,
        /// The most that would fit.
        limit: usize,
    },
    /// Its `Serialize` failed.
    #[error("the item cannot be serialised: {0}")]
    Serialize(String),
    /// There is no room now. Only [`try_send`](super::Producer::try_send) says this.
    #[error("the producer's buffer is full")]
    Full,
    /// There was no room in time.
    #[error("timed out waiting for room in the producer's buffer")]
    Timeout,
    /// Waiting would never end: call [`take_failed`](super::Producer::take_failed) first.
    #[error("the producer is full of items that failed; collect them with take_failed")]
    FailedItems,
    /// The client was closed, or its runtime has shut down. An outage is not this.
    #[error("the connection to NATS is closed for good")]
    Closed,
}

impl<T> SendError<T> {
    /// Why the item was not sent.
    pub fn kind(&self) -> &SendErrorKind {
        &self.kind
    }

    /// The item that was not sent.
    pub fn into_inner(self) -> T {
        self.item
    }
}

/// An item that no consumer acknowledged. One may still have done its work.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Undelivered<T> {
    /// The item as it was sent.
    pub item: T,
    /// The id that consumers saw.
    pub id: ItemId,
    /// The attempts that failed.
    pub attempts: u32,
    /// Why no further attempt is made.
    pub cause: Cause,
    /// What the consumer said of the last attempt, or its decoder did. It is another process's text.
    pub reason: Option<String>,
}

impl<T> Undelivered<T> {
    /// The cause and the reason as one line, with control characters escaped.
    #[must_use]
    pub fn explanation(&self) -> String {
        let escape = |c: char| match c.is_control() {
            true => c.escape_default().to_string(),
            false => c.to_string(),
        };
        match self.reason.as_ref().filter(|reason| !reason.is_empty()) {
            Some(reason) => format!(
                "{}: {}",
                self.cause,
                String::from_iter(reason.chars().map(escape))
            ),
            None => self.cause.to_string(),
        }
    }
}

/// Why an item came back to its producer's caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum Cause {
    /// It is out of attempts, and a consumer failed the last one.
    #[error("every attempt failed")]
    Failed,
    /// It is out of attempts, and no word came of the last one.
    #[error("every attempt failed, the last with no word from its consumer")]
    LeaseExpired,
    /// A consumer [rejected](super::Lease::reject) it.
    #[error("a consumer rejected it")]
    Rejected,
    /// The server's limit was lowered after it was sent.
    #[error("it takes {size} bytes, but the server's max_payload now leaves room for {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// The bytes of the encoded item.
        size: usize,
        /// The most that would fit.
        limit: usize,
    },
    /// The caller took it back, or the connection closed for good.
    #[error("it was taken back")]
    TakenBack,
}

/// A producer closed with items that were not acknowledged. Holds them.
#[derive(Clone, PartialEq, Eq)]
pub struct CloseError<T> {
    pub(super) items: Vec<Undelivered<T>>,
    pub(super) disconnected: bool,
}

impl<T> CloseError<T> {
    /// The items that were not acknowledged.
    pub fn into_inner(self) -> Vec<Undelivered<T>> {
        self.items
    }
}

impl<T> fmt::Display for CloseError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.items.len() {
            1 => f.write_str("1 item was not acknowledged: ")?,
            count => write!(f, "{count} items were not acknowledged: ")?,
        }
        if self.disconnected {
            return SendErrorKind::Closed.fmt(f);
        }
        let mut explanations = self.items.iter().map(Undelivered::explanation);
        let first = explanations.next().unwrap_or_default();
        f.write_str(&first)?;
        if explanations.any(|other| other != first) {
            f.write_str(", among other causes")?;
        }
        Ok(())
    }
}

impl<T> std::error::Error for CloseError<T> {}

// These leave the items out, so that `?` and `unwrap` work for any payload.

impl<T> fmt::Debug for SendError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendError")
            .field("kind", &self.kind)
            .finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for CloseError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CloseError")
            .field("items", &self.items.len())
            .field("disconnected", &self.disconnected)
            .finish()
    }
}
