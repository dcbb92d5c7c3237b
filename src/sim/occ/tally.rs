//! The sums behind an executor's metrics, simulated or measured.

use crate::model::occ::{Metrics, Workload};
use crate::model::{Probability, Time};
use crate::sim::{Samples, Tally};

/// How one transaction fared. Times are in seconds.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Served {
    pub(crate) wait: f64,
    pub(crate) service: f64,
    pub(crate) runs: u64,
}

/// Times are in seconds.
#[derive(Clone, Debug)]
pub(crate) struct OccTally {
    workers: f64,
    deadline: Option<f64>,
    /// The time that was watched, summed over the copies of an experiment.
    pub(crate) elapsed: f64,
    pub(crate) responses: Samples,
    waits: Samples,
    services: Samples,
    runs: f64,
    misses: f64,
}

impl OccTally {
    pub(crate) fn new(workload: &Workload, elapsed: f64) -> Self {
        Self {
            workers: f64::from(workload.workers),
            // A whole number of constant runs must not miss an equal deadline by rounding.
            deadline: workload.deadline.map(|d| d.as_secs_f64() * (1.0 + 1e-11)),
            elapsed,
            responses: Samples::new(),
            waits: Samples::new(),
            services: Samples::new(),
            runs: 0.0,
            misses: 0.0,
        }
    }

    /// Counts one committed transaction.
    #[inline]
    pub(crate) fn record(
        &mut self,
        Served {
            wait,
            service,
            runs,
        }: Served,
    ) {
        self.responses.record(wait + service);
        self.waits.record(wait);
        self.services.record(service);
        self.runs += runs as f64;
        self.misses += f64::from(self.deadline.is_some_and(|limit| wait + service > limit));
    }
}

impl Tally for OccTally {
    type Metrics = Metrics;

    fn merge(&mut self, other: &Self) {
        self.elapsed += other.elapsed;
        self.responses.merge(&other.responses);
        self.waits.merge(&other.waits);
        self.services.merge(&other.services);
        self.runs += other.runs;
        self.misses += other.misses;
    }

    fn times(&self) -> Vec<(&'static str, &Samples)> {
        vec![
            ("wait", &self.waits),
            ("service", &self.services),
            ("response", &self.responses),
        ]
    }

    fn metrics(&self) -> Metrics {
        let commits = self.responses.count().max(1) as f64;
        let available = (self.workers * self.elapsed).max(f64::MIN_POSITIVE);
        Metrics {
            load: Probability::of(self.services.sum() / available),
            runs: self.runs / commits,
            wait: Time::of(self.waits.mean()),
            service: Time::of(self.services.mean()),
            response: Time::of(self.responses.mean()),
            response_p90: Time::of(self.responses.percentile(90.0)),
            response_p99: Time::of(self.responses.percentile(99.0)),
            miss_probability: self
                .deadline
                .map(|_| Probability::of(self.misses / commits)),
            capacity: None,
        }
    }
}
