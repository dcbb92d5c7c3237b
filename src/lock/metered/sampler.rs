//! Counts one thread's requests in one mode, and chooses which of them to time.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::hash::scatter;

/// Requests are all timed as long as they come no faster than one per this many nanoseconds.
const PACE_NS: u64 = 20_000;
/// A burst may run this far ahead of the pace, so its first 2,000 requests are all timed.
const BURST_NS: u64 = 2_000 * PACE_NS;
/// Past that, one is timed about this often.
const SAMPLE_EVERY_NS: u64 = 200_000;
/// The most requests that one sample stands for, on average. It is never twice this.
const MAX_PERIOD: u64 = 512;
/// What an entry has room for.
const MAX_WEIGHT: i64 = 2047;

/// When the requests so far would have come, had they kept to the pace.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace(u64);

impl Pace {
    /// Adds requests, and says whether there have been too many to time.
    pub(super) fn is_outrun_by(&mut self, requests: u64, now: u64) -> bool {
        self.0 = (self.0 + requests * PACE_NS).clamp(now, now + 2 * BURST_NS);
        self.0 - now > BURST_NS
    }
}

/// How many requests a sample stands for, itself included.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Weights {
    pub(super) arrivals: u16,
    /// Another number, since some holds that are no samples are timed all the same.
    pub(super) holds: u16,
}

impl Weights {
    pub(super) const ONE: Self = Self {
        arrivals: 1,
        holds: 1,
    };
}

/// Only its own thread writes to it, so it needs no atomic addition. All is `Relaxed`: others read
/// only counts, which guard nothing.
#[derive(Debug, Default)]
pub(super) struct Sampler {
    at_once: AtomicU64,
    queued: AtomicU64,
    /// The next sample comes when `at_once` has reached this. Each wait brings it nearer.
    due: AtomicU64,
    /// The sum of the two counts after the last sample.
    sampled: AtomicU64,
    /// Signed. With the requests since then, it gives the holds that no sample stands for yet.
    owed: AtomicU64,
    /// The waits that were too brief to time, and how many of them the ledger has had. The second
    /// is written under the ledger's mutex.
    brief: AtomicU64,
    brief_filed: AtomicU64,
    /// The sum of the two counts, and the time, when `due` was chosen.
    drawn: AtomicU64,
    drawn_at: AtomicU64,
    pace: AtomicU64,
}

#[inline]
fn add(count: &AtomicU64, more: i64) {
    count.store(count.load(Relaxed).wrapping_add_signed(more), Relaxed);
}

impl Sampler {
    /// The requests that entered at once, and those that had to wait.
    pub(super) fn counts(&self) -> [u64; 2] {
        [self.at_once.load(Relaxed), self.queued.load(Relaxed)]
    }

    #[inline]
    pub(super) fn is_due(&self) -> bool {
        self.at_once.load(Relaxed) >= self.due.load(Relaxed)
    }

    #[inline]
    fn count(&self, waits: bool) {
        add(if waits { &self.queued } else { &self.at_once }, 1);
    }

    /// Counts a request that is no sample. If it `waits`, it is timed all the same.
    #[inline]
    pub(super) fn skip(&self, waits: bool) {
        self.count(waits);
        if waits {
            add(&self.due, -1);
            self.owe(-1);
        }
    }

    /// Counts a request that is no sample, and whose wait and hold are not timed.
    #[inline]
    pub(super) fn skip_brief_wait(&self) {
        self.count(true);
        add(&self.due, -1);
        add(&self.brief, 1);
    }

    /// The brief waits since the last call. Only under the ledger's mutex.
    pub(super) fn take_brief_waits(&self) -> u64 {
        let brief = self.brief.load(Relaxed);
        brief - self.brief_filed.swap(brief, Relaxed)
    }

    /// Changes the number of holds that the next random sample is to stand for.
    pub(super) fn owe(&self, holds: i64) {
        add(&self.owed, holds);
    }

    /// Counts a request that is a sample. Its hold stands for others only if it `could_skip` but
    /// for its turn: one that would have been timed anyway is not like those that were not.
    pub(super) fn take(&self, waits: bool, could_skip: bool, now: u64) -> Weights {
        let was_due = self.is_due();
        self.count(waits);
        let [at_once, queued] = self.counts();
        let skipped = at_once + queued - 1 - self.sampled.load(Relaxed);
        self.sampled.store(at_once + queued, Relaxed);
        let owed = (self.owed.load(Relaxed).wrapping_add(skipped)) as i64;
        let others = match was_due && could_skip {
            true => owed.clamp(0, MAX_WEIGHT - 1),
            false => 0,
        };
        self.owed.store((owed - others) as u64, Relaxed);
        if was_due {
            self.draw(at_once + queued, now);
        } else if waits {
            add(&self.due, -1);
        }
        Weights {
            arrivals: skipped as u16 + 1,
            holds: others as u16 + 1,
        }
    }

    /// Chooses the next sample, when there have been so many `requests` in all.
    fn draw(&self, requests: u64, now: u64) {
        let since = requests - self.drawn.load(Relaxed);
        let mut pace = Pace(match self.pace.load(Relaxed) {
            // The lock has used up its burst, or there would be no sampler.
            0 => now + BURST_NS,
            pace => pace,
        });
        let took = now.saturating_sub(self.drawn_at.load(Relaxed)).max(1);
        let period = match pace.is_outrun_by(since, now) {
            true => (SAMPLE_EVERY_NS * since / took).clamp(1, MAX_PERIOD),
            false => 1,
        };
        // The clock's low bits vary the gap, so that it cannot lock on to a pattern in the program.
        let to_skip = (scatter(now) >> 32) % (2 * period - 1);
        self.due
            .store(self.at_once.load(Relaxed) + to_skip, Relaxed);
        self.drawn.store(requests, Relaxed);
        self.drawn_at.store(now, Relaxed);
        self.pace.store(pace.0, Relaxed);
    }

    pub(super) fn reset(&self) {
        for word in [
            &self.at_once,
            &self.queued,
            &self.due,
            &self.sampled,
            &self.owed,
            &self.drawn,
            &self.brief,
            &self.brief_filed,
            &self.pace,
        ] {
            word.store(0, Relaxed);
        }
    }
}
