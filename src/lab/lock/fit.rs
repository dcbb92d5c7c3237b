//! Fits a workload to requests.

use super::Queue;
use crate::lab::Facts;
use crate::model::{Probability, Rate, TimeDistribution, ruw, rw};
use crate::sim::rw::{Ask, Request};

/// The count and the first two moments of some holds.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::lab) struct Holds {
    pub(in crate::lab) count: f64,
    sum: f64,
    squares: f64,
}

impl Holds {
    fn record(&mut self, hold: f64) {
        self.count += 1.0;
        self.sum += hold;
        self.squares += hold * hold;
    }

    /// Takes the moments from `distribution`, if there is one.
    pub(in crate::lab) fn assume(&mut self, distribution: Option<TimeDistribution>) {
        if let Some(distribution) = distribution {
            self.sum = self.count * distribution.seconds();
            self.squares = self.count * distribution.second_moment();
        }
    }

    fn and(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum + other.sum,
            squares: self.squares + other.squares,
        }
    }

    fn distribution(self) -> TimeDistribution {
        if self.sum == 0.0 {
            return TimeDistribution::fitted(0.0, 1.0);
        }
        // Rounded, so that constant and exponential holds are recognised as such.
        let scv = (1e6 * (self.squares * self.count / self.sum.powi(2) - 1.0)).round() / 1e6;
        TimeDistribution::fitted(self.sum / self.count, scv)
    }
}

/// The requests that arrived in `span` seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::lab) struct Fit {
    pub(in crate::lab) span: f64,
    pub(in crate::lab) read: Holds,
    pub(in crate::lab) write: Holds,
    /// Those that did not upgrade.
    pub(in crate::lab) upgradable: Holds,
    pub(in crate::lab) before_upgrade: Holds,
    pub(in crate::lab) upgrade: Holds,
}

impl Fit {
    pub(in crate::lab) fn new(requests: impl Iterator<Item = Request>, span: f64) -> Self {
        let mut fit = Self {
            span,
            ..Self::default()
        };
        for Request { ask, hold, .. } in requests {
            match ask {
                Ask::Read => fit.read.record(hold),
                Ask::Write => fit.write.record(hold),
                Ask::Upgradable => fit.upgradable.record(hold),
                Ask::Upgrading { write_hold } => {
                    fit.before_upgrade.record(hold);
                    fit.upgrade.record(write_hold);
                }
            }
        }
        fit
    }

    fn rate(&self, holds: Holds) -> Rate {
        Rate::of(holds.count / self.span)
    }

    /// Upgradable reads count as reads, and upgrades as writes.
    pub(in crate::lab) fn rw(&self) -> rw::Workload {
        let reads = self.read.and(self.upgradable).and(self.before_upgrade);
        let writes = self.write.and(self.upgrade);
        let (read_hold, write_hold) = (reads.distribution(), writes.distribution());
        rw::Workload::open(self.rate(reads), self.rate(writes), read_hold, write_hold)
    }

    /// Writes count as upgradable reads that upgrade at once.
    pub(in crate::lab) fn ruw(&self) -> ruw::Workload {
        let writes = self.write.and(self.upgrade);
        let all = self.upgradable.and(writes);
        let before = Holds {
            count: writes.count,
            ..self.before_upgrade
        };
        let share = Probability::of(writes.count / all.count.max(1.0));
        let (read_hold, hold) = (self.read.distribution(), self.upgradable.distribution());
        ruw::Workload::new(self.rate(self.read), self.rate(all), read_hold, hold).with_upgrades(
            share,
            before.distribution(),
            writes.distribution(),
        )
    }

    /// The workload as `queue` sees it, under the names of its flags.
    pub(in crate::lab) fn facts(&self, queue: Queue) -> Facts {
        match queue {
            Queue::Rw | Queue::OneWriter => crate::lab::rw::inputs(&self.rw()),
            Queue::Ruw => crate::lab::ruw::inputs(&self.ruw()),
        }
    }

    /// The mean time for which a request holds the lock, in seconds.
    pub(in crate::lab) fn mean_hold(&self) -> f64 {
        let first = self
            .read
            .and(self.write)
            .and(self.upgradable)
            .and(self.before_upgrade);
        (first.sum + self.upgrade.sum) / first.count.max(1.0)
    }

    /// Whether there are any requests behind each of the mean waits of `queue`.
    pub(in crate::lab) fn sampled(&self, queue: Queue) -> [(bool, &'static str); 3] {
        let upgradables = self.upgradable.count + self.upgrade.count;
        let reads = self.read.count
            + if queue == Queue::Ruw {
                0.0
            } else {
                upgradables
            };
        let writes = self.write.count + self.upgrade.count;
        [
            (reads > 0.0, "read_wait"),
            (upgradables > 0.0, "upgradable_wait"),
            // Without writers the reader/writer model gives zero too.
            (writes > 0.0 || queue == Queue::Rw, "write_wait"),
        ]
    }
}
