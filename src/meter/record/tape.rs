//! The windows that one primitive keeps, within its share of the memory.

use std::sync::Arc;

use super::{Record, Recorded, Window};

/// A window closes at this many requests. Those that were still under way are added later.
pub(super) const WINDOW: usize = 2048;
/// A window's memory grows by this many requests.
pub(super) const CHUNK: usize = 128;
const MOST_WINDOWS: usize = 32;
const MOST_FREEZES: usize = 64;
/// Windows younger than this are kept evenly, and older ones ever more thinly.
const RECENT_NS: u64 = 10_000_000_000;
/// The end of a window that is open.
const OPEN: u64 = u64::MAX;

/// Its times are in nanoseconds from `born`.
#[derive(Debug, Default)]
pub(super) struct Tape {
    pub(super) born: u64,
    record: Record,
    /// The time that its primitive has lost, which is its claim to a place in the budget.
    pub(super) claim: u64,
    /// Whether it has lost that place.
    pub(super) is_dismissed: bool,
}

impl Tape {
    pub(super) fn new(born: u64, claim: u64) -> Self {
        Self {
            born,
            claim,
            ..Self::default()
        }
    }

    pub(super) fn open(&mut self, start: u64, skipped: u64) {
        self.record.windows.push(Arc::new(Window {
            start,
            end: OPEN,
            skipped,
            ..Window::default()
        }));
        if self.record.windows.len() > MOST_WINDOWS {
            self.thin();
        }
    }

    pub(super) fn close(&mut self, end: u64) {
        if let Some(window) = self.record.windows.last_mut() {
            Arc::make_mut(window).end = end;
        }
    }

    /// The requests in the newest window.
    pub(super) fn newest_len(&self) -> usize {
        (self.record.windows.last()).map_or(0, |window| window.requests.len())
    }

    /// Adds `request` to the window that it arrived in, if there is one, and stays within `quota`.
    pub(super) fn push(&mut self, mut request: Recorded, quota: usize) {
        let arrival = request.arrival;
        let place = |tape: &Self| {
            let mut windows = tape.record.windows.iter();
            windows.rposition(|window| (window.start..window.end).contains(&arrival))
        };
        let Some(index) = place(self) else { return };
        let requests = &self.record.windows[index].requests;
        if requests.len() >= 2 * WINDOW {
            // It ends sooner instead, so as to have no hole.
            let window = Arc::make_mut(&mut self.record.windows[index]);
            window.end = arrival;
            (window.requests).retain(|it| window.start + it.arrival < arrival);
            window.requests.shrink_to_fit();
            return;
        }
        let begins_chunk = requests.len().is_multiple_of(CHUNK);
        if begins_chunk {
            self.trim(quota - CHUNK);
        }
        let Some(index) = place(self) else { return };
        let window = Arc::make_mut(&mut self.record.windows[index]);
        request.arrival -= window.start;
        let len = window.requests.len();
        (window.requests).reserve_exact((len + 1).next_multiple_of(CHUNK) - len);
        window.requests.push(request);
    }

    /// The requests that it has memory for.
    pub(super) fn size(&self) -> usize {
        let windows = self.record.windows.iter();
        (windows.map(|window| window.requests.len().next_multiple_of(CHUNK))).sum()
    }

    pub(super) fn trim(&mut self, quota: usize) {
        while self.record.windows.len() > 1 && self.size() > quota {
            self.thin();
        }
    }

    /// Drops the window, never the newest, that leaves the smallest hole for its age.
    fn thin(&mut self) {
        let windows = &mut self.record.windows;
        let now = windows.last().map_or(0, |window| window.start);
        let harm = |index: usize| {
            let from = index.checked_sub(1).map_or(0, |it| windows[it].start);
            let hole = windows[index + 1].start.saturating_sub(from);
            hole as f64 / (now.saturating_sub(windows[index].start) + RECENT_NS) as f64
        };
        let least = (0..windows.len() - 1).min_by(|&a, &b| harm(a).total_cmp(&harm(b)));
        if let Some(index) = least {
            let gone = windows.remove(index);
            Arc::make_mut(&mut windows[index]).skipped += gone.skipped + gone.requests.len() as u64;
        }
    }

    pub(super) fn note_freeze(&mut self, freeze: [u64; 2]) {
        let [from, to] = freeze.map(|time| time.saturating_sub(self.born));
        for window in &mut self.record.windows {
            if window.start < to && from < window.end && window.freezes.len() < MOST_FREEZES {
                Arc::make_mut(window).freezes.push([from, to]);
            }
        }
    }

    pub(super) fn dismiss(&mut self) {
        (self.record, self.is_dismissed) = (Record::default(), true);
    }

    /// What it holds, with an open window closed at `now`.
    pub(super) fn record(&self, now: u64) -> Record {
        let mut record = self.record.clone();
        if let Some(window) = record.windows.last_mut().filter(|it| it.end == OPEN) {
            Arc::make_mut(window).end = now.max(window.start);
        }
        record.windows.retain(|window| !window.requests.is_empty());
        record
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::meter::Mode;
    use crate::meter::record::{Client, Step, ThreadUsage};

    const SECOND: u64 = 1_000_000_000;

    fn request(arrival: u64) -> Recorded {
        Recorded {
            arrival,
            wait: 0,
            hold: 1,
            release: 0,
            client: Client(2),
            step: Step::Request(Mode::Write),
            usage: ThreadUsage::UNKNOWN,
        }
    }

    /// A window of `len` requests at the start of each second.
    fn tape(seconds: u64, len: u64, quota: usize) -> Tape {
        let mut tape = Tape::default();
        for start in (0..seconds).map(|second| second * SECOND) {
            tape.open(start, 10);
            (0..len).for_each(|ns| tape.push(request(start + ns), quota));
            tape.close(start + len);
            assert!(tape.size() <= quota);
        }
        tape
    }

    #[test]
    fn a_day_leaves_windows_of_its_last_minute_and_of_its_first_half() {
        let windows = tape(86_400, 1, 1 << 20).record.windows;
        let starts = || windows.iter().map(|window| window.start / SECOND);
        assert_eq!(windows.len(), MOST_WINDOWS);
        assert!(starts().filter(|&start| start >= 86_340).count() >= 4);
        assert!(starts().any(|start| start < 43_200));
    }

    #[test]
    fn the_windows_that_fit_the_quota_stand_for_every_request() {
        let windows = tape(50, 1000, 4096).record.windows;
        let stands_for = |window: &Arc<Window>| window.skipped + window.requests.len() as u64;
        assert_eq!(windows.len(), 4);
        assert_eq!(windows.iter().map(stands_for).sum::<u64>(), 50 * 1010);
    }

    #[test]
    fn a_window_that_overflows_ends_sooner() {
        let mut tape = Tape::default();
        tape.open(0, 0);
        tape.close(10_000);
        (0..2 * WINDOW as u64).for_each(|ns| tape.push(request(2 * ns), 1 << 20));
        tape.push(request(101), 1 << 20);
        let window = &tape.record.windows[0];
        assert_eq!((window.end, window.requests.len()), (101, 51));
    }

    #[test]
    fn a_request_that_ends_late_joins_the_window_that_it_arrived_in() {
        let mut tape = tape(3, 5, 4096);
        tape.push(request(SECOND + 2), 4096);
        tape.push(request(SECOND + 7), 4096);
        let windows = tape.record.windows.iter();
        let lengths: Vec<_> = windows.map(|window| window.requests.len()).collect();
        assert_eq!(lengths, [5, 6, 5]);
    }
}
