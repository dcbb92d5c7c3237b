//! A record of single requests to a lock.

use std::collections::HashMap;
use std::io::{self, BufWriter, Write};
use std::time::{Duration, Instant};

use super::Mode;

/// One request that entered a lock and has left it.
///
/// An upgrade is a request of its own. The upgradable read before it ends when it arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// When it came, counted from [`Trace::started`].
    pub arrival: Duration,
    /// What it asked for.
    pub mode: Mode,
    /// How long it waited.
    pub wait: Duration,
    /// How long it held the lock in this mode.
    pub hold: Duration,
    /// The thread or task that made it, numbered from 1 in order of their first arrival. A task may
    /// have the number of one that has ended.
    pub client: u32,
}

/// The requests that a metered lock recorded. See [`start_trace`](crate::MeteredExt::start_trace).
#[derive(Clone, Debug)]
pub struct Trace {
    started: Instant,
    limit: usize,
    requests: Vec<Request>,
}

impl Trace {
    /// The most requests that one trace holds. Each takes 56 bytes.
    pub const LIMIT: usize = 10_000_000;

    pub(crate) fn new(started: Instant, limit: usize) -> Self {
        let limit = limit.min(Self::LIMIT);
        // Reserved up front, so that no request pays for a reallocation.
        Self {
            started,
            limit,
            requests: Vec::with_capacity(limit),
        }
    }

    pub(crate) fn push(&mut self, request: Request) {
        if !self.is_full() {
            self.requests.push(request);
        }
    }

    pub(crate) fn finish(mut self) -> Self {
        self.requests.sort_by_key(|request| request.arrival);
        self.requests.shrink_to_fit();
        let mut numbers = HashMap::new();
        for request in &mut self.requests {
            let next = numbers.len() as u32 + 1;
            request.client = *numbers.entry(request.client).or_insert(next);
        }
        self
    }

    /// When recording began.
    #[must_use]
    pub fn started(&self) -> Instant {
        self.started
    }

    /// The requests, in order of arrival.
    #[must_use]
    pub fn requests(&self) -> &[Request] {
        &self.requests
    }

    /// Whether recording stopped at its limit.
    #[must_use]
    pub fn is_full(&self) -> bool {
        self.requests.len() >= self.limit
    }

    /// Writes the CSV that the command line's `--trace` reads. The header, which is also the
    /// format's version, is `time_ns,mode,hold_ns,wait_ns,client`.
    ///
    /// # Errors
    ///
    /// Any error of `out`.
    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        writeln!(out, "time_ns,mode,hold_ns,wait_ns,client")?;
        for Request {
            arrival,
            mode,
            wait,
            hold,
            client,
        } in &self.requests
        {
            let [arrival, hold, wait] = [arrival, hold, wait].map(Duration::as_nanos);
            writeln!(out, "{arrival},{mode},{hold},{wait},{client}")?;
        }
        out.flush()
    }
}
