//! Upgrades that follow one another without a pause, while readers pass the line.
//!
//! The reads that arrive while one upgrade waits and holds the lock all start when it ends, and
//! the next waits for the longest of them. That wait is then a part of the next stay, so the stay
//! is the fixed point of its own mean and variance. If the gap between two upgrades outlasts a
//! read, the second meets only the readers that any request would.

use super::readers::Readers;
use crate::model::bursty::Work;

/// How upgrades follow one another in a line.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rhythm {
    pub(super) hold: Work,
    /// The mean time for which the line is otherwise held between two.
    pub(super) gap: f64,
}

/// One upgrade and the gap to the next.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cycle {
    /// The wait and the hold of the upgrade.
    stay: Work,
    length: f64,
    /// The mean wait for reads that queued behind the upgrade before, and for any others.
    pub(super) queued: f64,
    pub(super) fresh: f64,
}

impl Rhythm {
    /// The length of a cycle with so many reads.
    fn length(&self, readers: &Readers, reads: f64) -> f64 {
        self.hold.mean + self.gap + readers.longest_of(reads).mean
    }

    /// The cycle that the reads before the time `at` bring about.
    pub(super) fn after(&self, readers: &Readers, at: f64) -> Cycle {
        let before = readers.before(at);
        let count = |window: f64| (before - readers.before(at - window)) as f64;
        let window = self.length(readers, count(self.length(readers, 1.0)));
        self.cycle(readers, count(window), window, at)
    }

    /// The wait that the read at the time `at` adds to upgrades, by queueing behind one of them.
    pub(super) fn wait_caused(&self, readers: &Readers, at: f64) -> f64 {
        let others = |window: f64| {
            let [from, to] = [-0.5, 0.5].map(|side| readers.before(at + side * window));
            (to - from).saturating_sub(1) as f64
        };
        let window = self.length(readers, others(self.length(readers, 1.0)));
        // A lone read still adds its hold, so the rate must not vanish.
        let reads = others(window).max(1e-3);
        let cycle = self.cycle(readers, reads, window, at);
        if cycle.queued > 0.0 {
            cycle.queued * window / (reads * cycle.length)
        } else {
            0.0
        }
    }

    /// For Poisson reads, so many in each `window`, and the readers that are inside at `at`.
    fn cycle(&self, readers: &Readers, reads: f64, window: f64, at: f64) -> Cycle {
        if window <= 0.0 {
            return Cycle::default();
        }
        let (rate, read) = (reads / window, readers.hold.seconds());
        // The probability that a read outlasts the gap, if both are exponential.
        let outlasts = if self.gap > 0.0 {
            read / (read + self.gap)
        } else {
            1.0
        };
        let inside = if outlasts < 1.0 {
            readers.drain(readers.before(at), at)
        } else {
            Work::default()
        };
        let (mut stay, mut queued) = (self.hold + readers.longest_of(reads), 0.0);
        for _ in 0..10 {
            let any = (1.0 - stay.is_undisturbed(rate)).max(f64::MIN_POSITIVE);
            let longest = readers.longest_of(rate * stay.mean / any);
            let mix =
                |of: fn(Work) -> f64| outlasts * any * of(longest) + (1.0 - outlasts) * of(inside);
            queued = outlasts * any * longest.mean;
            stay = self.hold + Work::from_moments(mix(|work| work.mean), mix(Work::square));
        }
        Cycle {
            stay,
            length: stay.mean + self.gap,
            queued,
            fresh: (1.0 - outlasts) * inside.mean,
        }
    }
}

impl Cycle {
    /// The wait of a read that arrives at a random moment of the cycle: the rest of the stay.
    pub(super) fn read_wait(&self) -> Work {
        if self.stay.mean <= 0.0 {
            return Work::default();
        }
        let rest = 0.5 * self.stay.square() / self.stay.mean;
        let present = self.stay.mean / self.length;
        Work::from_moments(present * rest, 2.0 * present * rest * rest)
    }
}
