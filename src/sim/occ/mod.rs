//! Simulates an executor under optimistic concurrency control.
//!
//! With a [`rerun_limit`](Workload::rerun_limit), guaranteed runs work as in the real executor:
//! a transaction that conflicts with one waits for it, at the end of an optimistic run or before a
//! guaranteed one, and then runs. It keeps its worker meanwhile. A guaranteed run is taken to use
//! all of its variables from the start, so it never fails.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::{Probability, Rate, TimeDistribution, occ::Workload};
//! use waitline::sim::{Options, occ};
//!
//! let execution = TimeDistribution::exponential(Duration::from_millis(1));
//! let conflict = Probability::new(0.1)?;
//! let mut workload = Workload::new(Rate::per_second(1500.0)?, execution, 4, conflict);
//! workload.rerun_limit = Some(2);
//! let estimate = occ::simulate(&workload, &Options::new().requests(20_000))?;
//! assert!(estimate.value.runs < 1.3);
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

mod offered;
mod tally;
mod workers;

pub(crate) use offered::Offered;
pub(crate) use tally::{OccTally, Served};
pub(crate) use workers::Workers;

use self::offered::ByChance;
use super::{Estimate, Options, run_batches};
use crate::model::ModelError;
use crate::model::occ::{self, Metrics, Workload};

/// The default length, where transactions seldom run again.
const DEFAULT_TRANSACTIONS: f64 = 5e6;

/// Simulates `workload`. [`Options::requests`] counts commits.
///
/// # Errors
///
/// [`ModelError::Invalid`] for no workers, or an arrival rate or execution time of zero.
/// [`ModelError::TooLarge`] past [`occ::MAX_WORKERS`] or [`Options::MAX_EVENTS`].
/// [`ModelError::Unstable`] if the workers cannot keep up.
pub fn simulate(workload: &Workload, options: &Options) -> Result<Estimate<Metrics>, ModelError> {
    workload.check()?;
    ModelError::check_positive("the arrival rate", workload.arrival_rate.as_per_second())?;
    // Every rerun is caused by a commit, which invalidates this many at most.
    let most_reruns = f64::from(workload.workers - 1) * workload.conflict.get();
    let usual = (DEFAULT_TRANSACTIONS / (1.0 + most_reruns / 2.0)) as u64;
    let commits = options.length(usual, 2.0 + most_reruns)?;
    check_stable(workload, options.seed, most_reruns)?;

    let mut workers = Workers::new(workload, ByChance::new(workload, options.seed));
    let estimate = run_batches(commits, &options.progress, |commits| {
        let mut tally = OccTally::new(workload, 0.0);
        tally.elapsed = workers.advance(commits, |_, served| tally.record(served));
        tally
    })?;
    Ok(estimate.warn_if_noisy(&["response"]))
}

/// The model's capacity is approximate, and knows no rerun limit. Where that could matter, the
/// capacity is simulated too.
fn check_stable(workload: &Workload, seed: u64, most_reruns: f64) -> Result<(), ModelError> {
    let modelled = occ::capacity(workload)?.as_per_second();
    if workload.rerun_limit.is_none() {
        workload.check_stable(modelled)?;
        let is_safe = workload.arrival_rate.as_per_second() < 0.8 * modelled;
        if most_reruns == 0.0 || (is_safe && workload.execution.scv() <= 1.0) {
            return Ok(());
        }
    }
    let commits = (2e5 / (1.0 + most_reruns / 10.0)) as u64;
    let mut workers = Workers::new(workload, ByChance::new(workload, seed).saturating());
    workers.advance(commits / 2, |_, _| ());
    workload.check_stable(commits as f64 / workers.advance(commits, |_, _| ()))
}
