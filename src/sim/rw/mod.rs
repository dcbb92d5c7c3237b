//! Simulates the first-come-first-served reader/writer queue.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::{Rate, TimeDistribution, rw::Workload};
//! use waitline::sim::{Options, rw};
//!
//! let hold = TimeDistribution::exponential(Duration::from_millis(1));
//! let workload = Workload::open(Rate::per_second(200.0)?, Rate::per_second(200.0)?, hold, hold);
//! let estimate = rw::simulate(&workload, &Options::new().requests(1_000_000))?;
//! println!("{} ± {}", estimate.value.write_wait, estimate.ci95.write_wait);
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

mod ideal;
mod source;
mod waits;

pub(crate) use ideal::{Ask, Grant, IdealLock, Request};
pub(crate) use source::Source;
pub(crate) use waits::{LockMetrics, Waits};

use super::overload::{Offer, Pace};
use super::{Calendar, Estimate, Options, Random, Sampler, run_batches};
use crate::model::rw::{Arrivals, Metrics, Workload};
use crate::model::{ModelError, Warning, WarningKind};

/// The most clients that [`simulate`] takes.
pub const MAX_CLIENTS: u32 = 100_000;

/// Simulates a workload. The default length grows with the load and with the rarity of writes,
/// up to 200 million requests.
///
/// # Errors
///
/// If the lock cannot keep up with the load, the workload makes no requests, or there
/// are more than [`MAX_CLIENTS`] clients or [`Options::MAX_EVENTS`] requests.
pub fn simulate(workload: &Workload, options: &Options) -> Result<Estimate<Metrics>, ModelError> {
    workload.check()?;
    let mut random = Random::new(options.seed);
    let mut lock = IdealLock::new(workload.handoff.as_secs_f64());
    let mut source = Source::rw(workload);
    let share = workload.write_share().get();
    let Arrivals::Closed { clients, think, .. } = workload.arrivals else {
        let pace = check_stable(workload, options)?;
        let length = default_length(share, pace.load);
        let estimate = run(options, length, share, |waits| {
            lock.serve(source.next(&mut random), |grant| waits.record(grant));
            source.now()
        });
        return Ok(pace.annotate(estimate?));
    };

    ModelError::check_limit("clients", clients.into(), MAX_CLIENTS.into())?;
    let think = Sampler::Exponential {
        mean: think.as_secs_f64(),
    };
    let mut thinking = Calendar::new();
    (0..clients).for_each(|_| thinking.schedule(think.sample(&mut random), ()));
    run(options, 10_000_000, share, |waits| {
        let (now, ()) = thinking.pop().expect("every client comes back");
        lock.serve(source.at(now, &mut random), |grant| {
            waits.record(grant);
            thinking.schedule(grant.release() + think.sample(&mut random), ());
        });
        now
    })
}

/// Sets the open load against the pace of requests that have all come at once.
fn check_stable(workload: &Workload, options: &Options) -> Result<Pace, ModelError> {
    let ((reads, writes), share) = (workload.mix(), workload.write_share().get());
    if writes == 0.0 {
        return Ok(Pace::IDLE);
    }
    let scv = workload.read_hold.scv().max(workload.write_hold.scv());
    let offer = Offer {
        rate: reads + writes,
        rarity: (1.0 + scv) / share,
        length: options.length(default_length(share, 0.0), 1.0)?,
    };
    let mut random = Random::new(!options.seed);
    let mut lock = IdealLock::new(workload.handoff.as_secs_f64());
    let mut source = Source::rw(workload);
    let serve = |requests| {
        let from = lock.writers_gone();
        (0..requests).for_each(|_| lock.serve(source.at(0.0, &mut random), |_| ()));
        (requests, lock.writers_gone() - from)
    };
    offer.check(serve, |load| {
        let highest = [("write rate", writes / load), ("read rate", reads / load)];
        ModelError::unstable(load, &highest)
    })
}

/// Enough requests for the mean waits to within about 2%, if this share of them are writes.
pub(super) fn default_length(write_share: f64, load: f64) -> u64 {
    let writes = 1e5_f64.max(2e4 / (1.0 - load).powi(2));
    match write_share {
        0.0 => 10_000_000,
        _ => (writes / write_share).clamp(1e7, 2e8) as u64,
    }
}

/// Runs a simulation whose `step` serves one request and gives the time of its arrival.
pub(super) fn run<M: LockMetrics>(
    options: &Options,
    default_length: u64,
    write_share: f64,
    mut step: impl FnMut(&mut Waits<M>) -> f64,
) -> Result<Estimate<M>, ModelError> {
    let length = options.length(default_length, 1.0)?;
    let mut now = 0.0;
    let estimate = run_batches(length, &options.progress, |requests| {
        let (mut waits, from) = (Waits::new(0.0), now);
        for _ in 0..requests {
            now = step(&mut waits);
        }
        waits.span = now - from;
        waits
    })?;
    let mut estimate = estimate.warn_if_noisy(M::WAITS);
    let writes = write_share * length as f64;
    if 0.0 < writes && writes < 30.0 {
        let message = "writes are too rare for this many requests; simulate more";
        estimate.warnings = vec![Warning::new(WarningKind::FewSamples, message)];
    }
    Ok(estimate)
}
