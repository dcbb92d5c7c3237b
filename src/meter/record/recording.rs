//! Decides when a primitive records its requests.

use super::budget::{self, Member};
use super::tape::{CHUNK, WINDOW};
use super::{Record, Recorded, heartbeat};
use crate::hash::scatter;
use crate::os;

/// A primitive asks for a tape after this many requests. No loom model has so many.
const FIRST_AFTER: u64 = 32;
/// On average, a primitive records at most one request in this many nanoseconds.
const PACE_NS: u64 = 100_000;
/// Any more primitives share the pace of so many.
const AT_FULL_PACE: usize = 8;
/// One that has been below the pace for this long may use it all up at once, to see a burst whole.
const SAVED_NS: u64 = 2_000_000_000;
/// How long one that got no tape waits to ask again.
const RETRY_NS: u64 = 1_000_000_000;

/// Its times are those of [`os::now`].
#[derive(Debug, Default)]
pub(crate) struct Recording {
    tape: Option<Member>,
    /// The requests since the last window.
    skipped: u64,
    /// The time that all requests have waited.
    waited: u64,
    /// Zero while a window is open.
    closed_at: u64,
    opens_at: u64,
    /// When the windows so far would have ended, had they kept to the pace.
    paced_until: u64,
    has_grown: bool,
}

impl Recording {
    /// Whether every request is to be timed and [pushed](Self::push).
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.closed_at == 0 && self.tape.is_some()
    }

    #[inline]
    pub(crate) fn count(&mut self, requests: u64, wait: u64) {
        self.skipped += requests;
        self.waited = self.waited.saturating_add(wait);
    }

    /// Whether it is time to [`open`](Self::open), given the latest time that is known for free.
    #[inline]
    pub(crate) fn is_due(&self, lately: u64) -> bool {
        let is_used = self.tape.is_some() || self.skipped >= FIRST_AFTER;
        !self.is_open() && is_used && lately >= self.opens_at
    }

    /// Opens a window, if the budget allows, for a primitive that was `born` then.
    #[cold]
    pub(crate) fn open(&mut self, born: u64) {
        if self.tape.is_none() {
            self.tape = budget::join(born, self.waited);
        }
        let now = os::now();
        match &self.tape {
            Some(tape) => {
                let skipped = std::mem::take(&mut self.skipped);
                tape.0.lock().open(now.saturating_sub(born), skipped);
                self.closed_at = 0;
            }
            None => self.opens_at = now + RETRY_NS,
        }
    }

    /// Takes a request that has left, whose `arrival` is still a time of [`os::now`].
    #[inline]
    pub(crate) fn push(&mut self, request: Recorded) {
        if self.is_open() || request.arrival < self.closed_at {
            self.keep(request);
        }
    }

    fn keep(&mut self, mut request: Recorded) {
        let Some(member) = &self.tape else { return };
        let mut tape = member.0.lock();
        if tape.is_dismissed {
            drop(tape);
            return self.tape = None;
        }
        request.arrival = request.arrival.saturating_sub(tape.born);
        tape.claim = self.waited;
        let before = tape.newest_len();
        tape.push(request, budget::quota());
        let len = tape.newest_len();
        if self.closed_at == 0 && len >= WINDOW {
            let now = os::now();
            let end = now.saturating_sub(tape.born);
            tape.close(end);
            let cost = PACE_NS * (WINDOW * budget::members().div_ceil(AT_FULL_PACE)) as u64;
            let since = now.saturating_sub(SAVED_NS.max(cost)).max(tape.born);
            self.paced_until = self.paced_until.max(since) + cost;
            let rest = vary(self.paced_until.saturating_sub(now), now);
            self.skipped = 0;
            match rest {
                0 => tape.open(end, 0),
                _ => (self.closed_at, self.opens_at) = (now, now + rest),
            }
        }
        self.has_grown |= len > before && len.is_multiple_of(CHUNK);
    }

    /// This may start a thread, so it is not for one that holds the primitive.
    #[inline]
    pub(crate) fn keep_heartbeat(&mut self) {
        if std::mem::take(&mut self.has_grown) {
            heartbeat::keep_up();
        }
    }

    pub(crate) fn record(&self) -> Record {
        self.tape.as_ref().map_or_else(Record::default, |tape| {
            let tape = tape.0.lock();
            tape.record(os::now().saturating_sub(tape.born))
        })
    }
}

/// The clock's low bits vary the time until the next window, so that windows cannot lock on to a
/// timer in the program.
fn vary(mean: u64, now: u64) -> u64 {
    mean / 2 + (scatter(now) >> 16) % (mean + 1)
}
