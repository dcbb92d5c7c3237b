//! Simulates the queue of readers and upgradable readers.

use super::rw::{IdealLock, Source, default_length, run};
use super::{Estimate, Options, Random};
use crate::model::ModelError;
use crate::model::ruw::{self, Metrics, Workload};

/// Simulates a workload. The default length grows with the load and with the rarity of upgrades,
/// up to 200 million requests.
///
/// ```
/// use std::time::Duration;
/// use waitline::model::{Rate, TimeDistribution, ruw::Workload};
/// use waitline::sim::{Options, ruw};
///
/// let hold = TimeDistribution::exponential(Duration::from_millis(1));
/// let workload = Workload::new(Rate::per_second(900.0)?, Rate::per_second(500.0)?, hold, hold);
/// let estimate = ruw::simulate(&workload, &Options::new().requests(100_000))?;
/// assert_eq!(estimate.value.read_wait.as_secs_f64(), 0.0); // nobody upgrades
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
///
/// # Errors
///
/// If the upgradable rate is at or over [`capacity`](ruw::capacity), the workload makes no
/// requests, or there are more than [`Options::MAX_EVENTS`] requests.
pub fn simulate(workload: &Workload, options: &Options) -> Result<Estimate<Metrics>, ModelError> {
    workload.check_stable()?;
    let (reads, upgradables) = workload.rates();
    let upgradable_share = upgradables / (reads + upgradables);
    let upgrade_share = upgradable_share * workload.upgrade_share.get();
    let load = ruw::capacity(workload).map_or(0.0, |most| upgradables / most.as_per_second());
    let length = default_length(upgradable_share, load).max(default_length(upgrade_share, 0.0));

    let mut random = Random::new(options.seed);
    let (mut lock, mut source) = (IdealLock::new(0.0), Source::ruw(workload));
    run(options, length, upgrade_share, |waits| {
        lock.serve(source.next(&mut random), |grant| waits.record(grant));
        source.now()
    })
}
