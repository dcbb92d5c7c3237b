//! The state of a queue's connection, and its latest errors.

use parking_lot::Mutex;

use crate::events::emit;

/// A queue's connection at one moment, from [`WorkQueue::connection`](super::WorkQueue::connection).
///
/// Endpoints ride out every error by waiting, so this is where to learn why nothing moves.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Connection {
    /// Whether the server is connected.
    pub state: ConnectionState,
    /// The latest errors, oldest first, each once and at most 16. They stay after the trouble has
    /// passed, and hold no secret.
    pub errors: Vec<String>,
    /// How many errors there have been, counting repeats. It grows while the trouble lasts.
    pub error_count: u64,
    /// A flaw in the set-up that does no harm yet.
    pub warning: Option<String>,
}

impl Connection {
    /// The latest of the [`errors`](Self::errors).
    #[must_use]
    pub fn last_error(&self) -> Option<&str> {
        self.errors.last().map(String::as_str)
    }
}

/// Whether a queue's server is connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ConnectionState {
    /// It is.
    Connected,
    /// It is not, and the client is trying again.
    Reconnecting,
    /// The client was closed, or its runtime has shut down.
    Closed,
}

#[derive(Default)]
pub(super) struct Troubles(Mutex<Record>);

#[derive(Default)]
struct Record {
    errors: Vec<String>,
    count: u64,
    warning: Option<String>,
    /// The server has refused or ended a subscription, which only a new connection brings back.
    has_lost_subscription: bool,
    is_closed: bool,
}

/// Leaves out what differs from one endpoint or loan to the next, so that repeats look alike.
pub(super) fn generalise(error: &str) -> String {
    let tails = [" (sid ", " using queue "].map(|tail| error.find(tail));
    let error = &error[..tails.into_iter().flatten().min().unwrap_or(error.len())];
    let is_id = |part: &str| part.len() == 16 && part.bytes().all(|byte| byte.is_ascii_hexdigit());
    let parts = error
        .split('.')
        .map(|part| if is_id(part) { "ID" } else { part });
    Vec::from_iter(parts).join(".")
}

impl Troubles {
    pub(super) fn note_error(&self, error: &str) {
        const MOST_ERRORS: usize = 16;
        let error = generalise(error);
        let mut record = self.0.lock();
        record.count += 1;
        record.has_lost_subscription |= error.to_lowercase().contains("subscription");
        let is_repeat = record.errors.contains(&error);
        record.errors.retain(|known| *known != error);
        if record.errors.len() == MOST_ERRORS {
            record.errors.remove(0);
        }
        record.errors.push(error.clone());
        drop(record);
        if is_repeat {
            emit!(DEBUG, "waitline::queue", "NATS error", error = error);
        } else {
            emit!(WARN, "waitline::queue", "NATS error", error = error);
        }
    }

    pub(super) fn note_warning(&self, warning: &str) {
        self.0.lock().warning = Some(warning.to_owned());
        emit!(
            WARN,
            "waitline::queue",
            "NATS set-up",
            warning = warning.to_owned()
        );
    }

    pub(super) fn note_closed(&self) {
        self.0.lock().is_closed = true;
    }

    pub(super) fn take_lost_subscription(&self) -> bool {
        std::mem::take(&mut self.0.lock().has_lost_subscription)
    }

    pub(super) fn describe(&self, state: ConnectionState) -> Connection {
        let record = self.0.lock();
        Connection {
            state: if record.is_closed {
                ConnectionState::Closed
            } else {
                state
            },
            errors: record.errors.clone(),
            error_count: record.count,
            warning: record.warning.clone(),
        }
    }
}
