//! What each of the queue's models hands back.

use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::{Arrivals, Solution, TAILS, Workload};

/// From a share of requests to the seconds that so many exceed.
pub(super) type Quantiles = Arc<dyn Fn(f64) -> f64 + Send + Sync + RefUnwindSafe>;

/// A solution, and those of its distributions that are known exactly.
#[derive(Clone)]
pub(super) struct Answer {
    pub(super) solution: Solution,
    pub(super) waits: Option<Quantiles>,
    pub(super) responses: Option<Quantiles>,
}

impl Answer {
    /// Starts from the means, with no percentiles.
    pub(super) fn new(throughput: f64, p_wait: f64, p_reject: f64, wait: f64) -> Self {
        let solution = Solution {
            throughput,
            p_wait,
            p_reject,
            wait,
            wait_tail: None,
            response_tail: None,
        };
        Self {
            solution,
            waits: None,
            responses: None,
        }
    }

    pub(super) fn with_waits(
        mut self,
        exceeded_by: impl Fn(f64) -> f64 + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        self.solution.wait_tail = Some(TAILS.map(&exceeded_by));
        self.waits = Some(Arc::new(exceeded_by));
        self
    }

    pub(super) fn with_responses(
        mut self,
        exceeded_by: impl Fn(f64) -> f64 + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        self.solution.response_tail = Some(TAILS.map(&exceeded_by));
        self.responses = Some(Arc::new(exceeded_by));
        self
    }
}

/// The figures from which all means follow.
#[derive(Clone, Copy, Debug)]
pub(super) struct Means {
    pub(super) p_wait: f64,
    /// In mean service times.
    pub(super) wait: f64,
    /// The requests that are turned away for each one that is admitted.
    pub(super) refusals: f64,
}

impl Means {
    /// Makes each figure from the same figure of three others.
    pub(super) fn combine(all: [Self; 3], each: impl Fn([f64; 3]) -> f64) -> Self {
        Self {
            p_wait: each(all.map(|means| means.p_wait)),
            wait: each(all.map(|means| means.wait)),
            refusals: each(all.map(|means| means.refusals)),
        }
    }

    pub(super) fn answer(&self, workload: &Workload) -> Answer {
        let service = workload.service.seconds();
        let (wait, tries) = (self.wait * service, 1.0 + self.refusals);
        let throughput = match workload.arrivals {
            Arrivals::Open(rate) => rate.as_per_second() / tries,
            Arrivals::Closed { clients, think } => {
                f64::from(clients) / (tries * think.as_secs_f64() + wait + service)
            }
        };
        let throughput = throughput.min(workload.full_rate());
        Answer::new(throughput, self.p_wait, self.refusals / tries, wait)
    }
}
