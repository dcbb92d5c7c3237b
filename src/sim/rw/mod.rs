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

use super::{Calendar, Estimate, Options, Random, Sampler, run_batches};
use crate::model::rw::{self, Arrivals, Metrics, Workload};
use crate::model::{ModelError, Warning, WarningKind};

/// The most clients that [`simulate`] takes.
pub const MAX_CLIENTS: u32 = 100_000;

/// Simulates a workload. The default length grows with the load and with the rarity of writes,
/// up to 200 million requests.
///
/// # Errors
///
/// If the load is at or over [`capacity`](rw::capacity), the workload makes no requests, or there
/// are more than [`MAX_CLIENTS`] clients or [`Options::MAX_EVENTS`] requests.
pub fn simulate(workload: &Workload, options: &Options) -> Result<Estimate<Metrics>, ModelError> {
    rw::check_stable(workload)?;
    let mut random = Random::new(options.seed);
    let mut lock = IdealLock::new(workload.handoff.as_secs_f64());
    let mut source = Source::rw(workload);
    let share = workload.write_share().get();
    let Arrivals::Closed { clients, think, .. } = workload.arrivals else {
        let (reads, writes) = workload.mix();
        let capacity = rw::capacity(workload).map_or(f64::INFINITY, |rate| rate.as_per_second());
        let length = default_length(share, (reads + writes) / capacity);
        return run(options, length, share, |waits| {
            lock.serve(source.next(&mut random), |grant| waits.record(grant));
            source.now()
        });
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
