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
use super::overload::{Offer, Pace};
use super::{Estimate, Options, run_batches};
use crate::model::ModelError;
use crate::model::occ::{Metrics, Workload};

/// The default length, where transactions seldom run again.
const DEFAULT_TRANSACTIONS: f64 = 5e6;

/// Simulates `workload`. [`Options::requests`] counts commits.
///
/// # Errors
///
/// [`ModelError::Invalid`] for no workers, or an arrival rate or execution time of zero.
/// [`ModelError::TooLarge`] past [`MAX_WORKERS`](crate::model::occ::MAX_WORKERS) or
/// [`Options::MAX_EVENTS`].
/// [`ModelError::Unstable`] if the workers cannot keep up.
pub fn simulate(workload: &Workload, options: &Options) -> Result<Estimate<Metrics>, ModelError> {
    workload.check()?;
    ModelError::check_positive("the arrival rate", workload.arrival_rate.as_per_second())?;
    // Every rerun is caused by a commit, which invalidates this many at most.
    let most_reruns = f64::from(workload.workers - 1) * workload.conflict.get();
    let usual = (DEFAULT_TRANSACTIONS / (1.0 + most_reruns / 2.0)) as u64;
    let commits = options.length(usual, 2.0 + most_reruns)?;
    let pace = check_stable(workload, options.seed, commits, most_reruns)?;

    let mut workers = Workers::new(workload, ByChance::new(workload, options.seed));
    let estimate = run_batches(commits, &options.progress, |commits| {
        let mut tally = OccTally::new(workload, 0.0);
        tally.elapsed = workers.advance(commits, |_, served| tally.record(served));
        tally
    })?;
    Ok(pace.annotate(estimate.warn_if_noisy(&["response"])))
}

/// Sets the arrival rate against the pace of transactions that have all come at once.
fn check_stable(
    workload: &Workload,
    seed: u64,
    commits: u64,
    most_reruns: f64,
) -> Result<Pace, ModelError> {
    // A commit costs about this many events of the lock's simulators.
    let cost = 4 + most_reruns as u64;
    let rate = workload.arrival_rate.as_per_second();
    let offer = Offer {
        rate,
        rarity: cost as f64 * (1.0 + workload.execution.scv()) * f64::from(workload.workers),
        length: commits.saturating_mul(cost),
    };
    let mut workers = Workers::new(workload, ByChance::new(workload, !seed).saturating());
    let serve = |events| (events / cost, workers.advance(events / cost, |_, _| ()));
    offer.check(serve, |load| {
        ModelError::unstable(load, &[("arrival rate", rate / load)])
    })
}
