//! Reports long waits and holds.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tracing::Level;
use tracing::field::{debug, display};

use super::entry::Request;
use super::recorder::Recorder;
use super::tick;
use crate::events::{emit, is_heard};
use crate::lock::metering::Why;
use crate::meter::threads;

/// A search of the lock's entries ends after this many, so that a long line costs each member O(1).
const MOST_SEARCHED: usize = 256;

impl Recorder {
    fn rivals(&self, request: &Request) -> impl Iterator<Item = Request> {
        let others = self.requests(MOST_SEARCHED);
        others.filter(|other| other.mode().conflicts_with(request.mode()))
    }

    /// The latest that a hold which knows only its tick can have begun. It entered at once, so
    /// that was before any rival came to wait.
    #[cold]
    pub(super) fn latest_start(&self, hold: &Request) -> u64 {
        let waiting = self.rivals(hold).filter(|rival| !rival.is_inside());
        let arrivals = waiting.map(|rival| rival.arrived);
        (arrivals.filter(|&arrived| arrived >= hold.entered))
            .fold(tick::end_of(hold.entered), u64::min)
    }

    #[inline]
    pub(super) fn report_wait(&self, request: &Request, wait: u64, gave_up: Option<Why>) {
        if wait >= self.long_wait.load(Relaxed) && is_heard(Level::WARN) {
            self.report_long_wait(request, wait, gave_up);
        }
    }

    #[cold]
    fn report_long_wait(&self, request: &Request, wait: u64, gave_up: Option<Why>) {
        let oldest_holder = || {
            let holders = self.requests(MOST_SEARCHED);
            let holders = holders.filter(Request::is_inside);
            holders.min_by_key(|it| it.entered).map(|it| it.site)
        };
        let (outcome, behind) = match gave_up {
            None => ("entered", request.behind),
            Some(Why::TimedOut) => ("timed out", oldest_holder()),
            Some(Why::Cancelled) => ("cancelled", oldest_holder()),
        };
        emit!(
            WARN,
            "waitline::lock",
            "long wait",
            lock = self.name(),
            mode = display(request.mode()),
            wait = debug(Duration::from_nanos(wait)),
            site = display(request.site),
            behind = behind.map(display),
            outcome = outcome,
            thread = threads::name(threads::id()),
        );
    }

    #[cold]
    pub(super) fn report_hold(&self, request: &Request, hold: u64) {
        if is_heard(Level::WARN) {
            emit!(
                WARN,
                "waitline::lock",
                "long hold",
                lock = self.name(),
                mode = display(request.mode()),
                hold = debug(Duration::from_nanos(hold)),
                site = display(request.site),
                thread = threads::name(threads::id()),
            );
        }
    }
}
