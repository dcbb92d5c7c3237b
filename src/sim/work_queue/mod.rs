//! Simulates the work queue by driving the state machines that the real one runs.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::TimeDistribution;
//! use waitline::model::work_queue::{Consumers, Producers, Workload};
//! use waitline::sim::{Options, work_queue};
//!
//! let millis = |ms| TimeDistribution::exponential(Duration::from_millis(ms));
//! let producers = Producers::new(8, millis(100));
//! let workload = Workload::new(producers, Consumers::new(4, millis(100)), millis(1));
//! let estimate = work_queue::simulate(&workload, &Options::new().requests(20_000))?;
//! assert!(estimate.value.probes < 1.2);
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

mod rescue;
mod routes;
mod tally;
mod world;

pub(crate) use tally::QueueTally;

use self::routes::Routes;
use self::world::World;
use super::{Estimate, Options, run_batches};
use crate::model::work_queue::{Layout, Metrics, Workload};
use crate::model::{ModelError, Warning, WarningKind};

/// The default length. At a load of 100% it gives the wait to about ±2%.
const DEFAULT_ITEMS: u64 = 5_000_000;
/// Every endpoint handles about this many items before the count starts.
const WARM_UP_ITEMS_EACH: u64 = 40;

/// Simulates `workload`. [`Options::requests`] counts items consumed.
///
/// # Errors
///
/// [`ModelError::Invalid`] and [`ModelError::TooLarge`] as for
/// [`predict`](crate::model::work_queue::predict), and the latter also for a run of over
/// [`Options::MAX_EVENTS`] or over 20 million connections of unequal weight.
pub fn simulate(workload: &Workload, options: &Options) -> Result<Estimate<Metrics>, ModelError> {
    let layout = Layout::new(workload)?;
    let routes = Routes::new(&layout)?;
    let endpoints = layout.producers().max(layout.consumers()) as u64;
    let events_per_item = f64::from(workload.max_hops) + 3.0 + routes.upkeep();
    let usual = (DEFAULT_ITEMS as f64 * (10.0 / events_per_item).min(1.0)) as u64;
    let items = options.length(usual.max(10 * endpoints), events_per_item)?;

    let warm_up = WARM_UP_ITEMS_EACH * endpoints;
    let buffers = workload.producers.iter();
    let buffers = buffers.map(|class| u64::from(class.count) * u64::from(class.buffers));
    let events = (warm_up + items) as f64 * events_per_item + buffers.sum::<u64>() as f64;
    ModelError::check_limit("simulated events", events as u64, Options::MAX_EVENTS)?;

    let mut world = World::new(&layout, routes, options.seed);
    world.advance(warm_up);
    let mut estimate = run_batches(items, &options.progress, |items| world.advance(items))?;
    if workload.rescue && workload.batch > 1 {
        let message = "the simulator moves parked requests, but does not take batches back from \
                       slow consumers as the real queue does";
        let warning = Warning::new(WarningKind::Approximation, message);
        estimate.warnings.push(warning);
    }
    Ok(estimate.warn_if_noisy(&["wait", "throughput"]))
}
