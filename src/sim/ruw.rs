//! Simulates the queue of readers and upgradable readers.

use super::overload::{Offer, Pace};
use super::rw::{Grant, IdealLock, Source, default_length, run};
use super::{Estimate, Options, Random};
use crate::meter::Mode;
use crate::model::ruw::{Metrics, Workload};
use crate::model::{ModelError, Rate};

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
/// If the lock cannot keep up with the upgradable requests, the workload makes no
/// requests, or there are more than [`Options::MAX_EVENTS`] requests.
pub fn simulate(workload: &Workload, options: &Options) -> Result<Estimate<Metrics>, ModelError> {
    let (reads, upgradables) = workload.rates();
    ModelError::check_positive("the read rate or the upgradable rate", reads + upgradables)?;
    let upgradable_share = upgradables / (reads + upgradables);
    let upgrade_share = upgradable_share * workload.upgrade_share.get();
    let length =
        |load| default_length(upgradable_share, load).max(default_length(upgrade_share, 0.0));
    let pace = check_stable(workload, options.seed, options.length(length(0.0), 1.0)?)?;

    let mut random = Random::new(options.seed);
    let (mut lock, mut source) = (IdealLock::new(0.0), Source::ruw(workload));
    let estimate = run(options, length(pace.load), upgrade_share, |waits| {
        lock.serve(source.next(&mut random), |grant| waits.record(grant));
        source.now()
    });
    Ok(pace.annotate(estimate?))
}

/// Sets the upgradable rate against the pace of such requests that have all come at once, while
/// the reads come as usual.
fn check_stable(workload: &Workload, seed: u64, length: u64) -> Result<Pace, ModelError> {
    let ((reads, upgradables), share) = (workload.rates(), workload.upgrade_share.get());
    if upgradables == 0.0 {
        return Ok(Pace::IDLE);
    }
    let holds = [
        workload.read_hold,
        workload.upgradable_hold,
        workload.hold_before_upgrade,
        workload.write_hold,
    ];
    let scv = holds.iter().fold(0.0, |most, hold| hold.scv().max(most));
    let events_each = match share {
        0.0 => 1.0,
        _ => (1.0 + reads / upgradables) / share,
    };
    let offer = Offer {
        rate: upgradables,
        rarity: (1.0 + scv) * events_each,
        length,
    };

    let (mut only_reads, mut only_upgradables) = (*workload, *workload);
    (only_reads.upgradable_rate, only_upgradables.read_rate) = (Rate::ZERO, Rate::ZERO);
    let (mut readers, mut line) = (Source::ruw(&only_reads), Source::ruw(&only_upgradables));
    let (mut lock, mut random) = (IdealLock::new(0.0), Random::new(!seed));
    let mut read = (reads > 0.0).then(|| readers.next(&mut random));
    let serve = |events| {
        let (from, mut served) = (lock.upgradables_gone(), 0);
        let mut count = |grant: Grant| served += u64::from(grant.mode == Mode::Upgradable);
        for _ in 0..events {
            let now = read.map_or(f64::INFINITY, |read| read.arrival);
            match (lock.awaits_readers(now, &mut count), &mut read) {
                (true, Some(read)) => {
                    let due = std::mem::replace(read, readers.next(&mut random));
                    lock.serve(due, &mut count);
                }
                _ => lock.serve(line.at(0.0, &mut random), &mut count),
            }
        }
        (served, lock.upgradables_gone() - from)
    };
    offer.check(serve, |load| {
        ModelError::unstable(load, &[("upgradable rate", upgradables / load)])
    })
}
