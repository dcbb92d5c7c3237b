//! The transactions that are offered to the simulated workers.

use std::ops::Range;

use crate::model::occ::Workload;
use crate::sim::{Random, Sampler};

/// A stream of transactions, numbered from 0 in order of arrival, and their conflicts.
pub(crate) trait Offered {
    /// The length of each run of transaction `id`, and the time from its arrival to the next.
    fn admit(&mut self, id: u64) -> (f64, f64);

    /// Whether `id` conflicts with `other`.
    fn conflicts(&mut self, id: u64, other: u64) -> bool;

    /// Whether `id` conflicts with any of these commits, which are numbered from 0.
    fn is_invalidated(&mut self, id: u64, commits: Range<u64>) -> bool;

    /// Transaction `id` has made commit number `commit`.
    fn commit(&mut self, id: u64, commit: u64);
}

/// The paper's transactions: Poisson arrivals, and conflicts by chance.
pub(super) struct ByChance {
    execution: Sampler,
    mean_gap: f64,
    conflict: f64,
    random: Random,
}

impl ByChance {
    pub(super) fn new(workload: &Workload, seed: u64) -> Self {
        Self {
            execution: Sampler::new(workload.execution),
            mean_gap: workload.arrival_rate.as_per_second().recip(),
            conflict: workload.conflict.get(),
            random: Random::new(seed),
        }
    }

    /// They all arrive at once, so the line is never empty.
    pub(super) fn saturating(self) -> Self {
        Self {
            mean_gap: 0.0,
            ..self
        }
    }
}

impl Offered for ByChance {
    fn admit(&mut self, _: u64) -> (f64, f64) {
        let length = self.execution.sample(&mut self.random);
        (length, self.mean_gap * self.random.exponential())
    }

    fn conflicts(&mut self, _: u64, _: u64) -> bool {
        self.random.chance(self.conflict)
    }

    /// The paper marks running transactions at each commit. One draw at the end of the run, for
    /// all the commits that it overlapped, has the same distribution and takes constant time.
    fn is_invalidated(&mut self, _: u64, commits: Range<u64>) -> bool {
        let overlapped = (commits.end - commits.start).min(1 << 30) as i32;
        overlapped > 0 && !self.random.chance((1.0 - self.conflict).powi(overlapped))
    }

    fn commit(&mut self, _: u64, _: u64) {}
}
