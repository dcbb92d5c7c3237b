//! Simulates the reader/writer queue with a single writer.

use super::rw::{Ask, IdealLock, Request, Source, default_length, run};
use super::{Estimate, Options, Random, Sampler};
use crate::model::ModelError;
use crate::model::one_writer::{Metrics, Workload, Writer};

/// Simulates Poisson readers and one writer, whose think time gives it the workload's write rate.
///
/// ```
/// use std::time::Duration;
/// use waitline::model::{Rate, TimeDistribution, one_writer::Workload};
/// use waitline::sim::{Options, one_writer};
///
/// let hold = TimeDistribution::exponential(Duration::from_millis(1));
/// let workload = Workload::open(Rate::per_second(900.0)?, Rate::per_second(100.0)?, hold, hold);
/// let estimate = one_writer::simulate(&workload, &Options::new().requests(100_000))?;
/// assert!(estimate.value.write_wait > estimate.value.read_wait);
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
///
/// # Errors
///
/// If the write rate is at or over [`capacity`](crate::model::one_writer::capacity), the workload
/// makes no requests, or there are more than [`Options::MAX_EVENTS`] requests.
pub fn simulate(workload: &Workload, options: &Options) -> Result<Estimate<Metrics>, ModelError> {
    let mut warnings = Vec::new();
    let Writer {
        workload, think, ..
    } = Writer::new(workload, &mut warnings)?;
    let share = workload.write_share().get();
    let write_hold = Sampler::new(workload.write_hold);
    let pause = |random: &mut Random| think * (random.exponential() + f64::MIN_POSITIVE);

    let mut random = Random::new(options.seed);
    let mut lock = IdealLock::new(workload.handoff.as_secs_f64());
    let mut reads = Source::rw(&workload.at_rates(workload.mix().0, 0.0));
    let mut next_read = reads.next(&mut random);
    let mut next_write = pause(&mut random);
    let mut estimate = run(options, default_length(share, 0.0), share, |waits| {
        let arrival = next_read.arrival.min(next_write);
        if next_read.arrival <= next_write {
            lock.serve(next_read, |grant| waits.record(grant));
            next_read = reads.next(&mut random);
        } else {
            let (ask, hold) = (Ask::Write, write_hold.sample(&mut random));
            lock.serve(Request { arrival, ask, hold }, |grant| {
                waits.record(grant);
                next_write = grant.release() + pause(&mut random);
            });
        }
        arrival
    })?;
    estimate.warnings.append(&mut warnings);
    Ok(estimate)
}
