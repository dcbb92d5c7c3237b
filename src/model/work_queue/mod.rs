//! Probes, waits and throughput of the stochastic distributed queue, after Johnson.
//!
//! Each producer keeps its own buffers. A consumer's request probes random producers until one has
//! an item or its hops run out, and then parks. The paper's three models cover equal producers,
//! classes of producers, and consumers with their own access weights; [`predict`] takes the one
//! that the workload needs.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::TimeDistribution;
//! use waitline::model::work_queue::{self, Consumers, Producers, Workload};
//!
//! let millis = |ms| TimeDistribution::exponential(Duration::from_millis(ms));
//! let producers = Producers::new(100, millis(100));
//! let consumers = Consumers::new(100, millis(100));
//! let mut workload = Workload::new(producers, consumers, millis(1));
//! let three_hops = work_queue::predict(&workload)?.predicted;
//!
//! workload.max_hops = 1;
//! let one_hop = work_queue::predict(&workload)?.predicted;
//! assert!(three_hops.probes < 1.5);
//! assert!(one_hop.wait.as_secs_f64() > 6.0 * three_hops.wait.as_secs_f64());
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

mod layout;
mod levels;
mod network;
mod shelf;
mod solve;
mod workload;

pub(crate) use layout::Layout;
pub use workload::{
    Consumers, MAX_BUFFERS, MAX_CLASSES, MAX_ENDPOINTS, MAX_HOPS, Producers, Workload,
};

use self::network::Network;
use super::{ModelError, Prediction, Probability, Rate, Time, Warning, WarningKind, metric_set};

metric_set! {
    /// How a work queue fares under a [`Workload`].
    pub struct Metrics {
        /// The mean number of producers that a request visits.
        pub probes: f64,
        /// The mean time from a consumer's request to the arrival of its reply.
        pub wait: Time,
        /// The wait that 99% of requests do not exceed. The model does not give it.
        pub wait_p99: Option<Time>,
        /// Items consumed a second, by all consumers together.
        pub throughput: Rate,
        /// The share of requests that run out of hops and park.
        pub p_park: Probability,
        /// The mean number of items in a reply: 1 without batching.
        pub items_per_reply: f64,
        /// The share of the producers' time in which they are not blocked by full buffers.
        pub producer_utilization: Probability,
        /// The share of the consumers' time in which they are not waiting.
        pub consumer_utilization: Probability,
        /// The mean number of items in a producer's buffers.
        pub occupancy: Option<f64>,
    }
}

/// Predicts the probes, the consumers' wait and the throughput.
///
/// `paper` is the published model, with its producers' chain extended to batches. It takes the
/// producers to be many and independent, and knows no rescue. `predicted` also allows for
/// producers that run empty together, probes that revisit a producer, and few consumers.
///
/// # Errors
///
/// [`ModelError::Invalid`] for a count or a time of zero, and for weights that are negative or
/// leave an endpoint unconnected. [`ModelError::TooLarge`] past this module's limits.
/// [`ModelError::Numerical`] if several classes of consumers are too extreme to balance.
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    let layout = Layout::new(workload)?;
    let network = Network::new(&layout);
    let paper = network.solve()?;
    let is_one_pool = layout.is_fully_connected() && network.sinks.len() == 1;
    let by_levels = (is_one_pool && workload.batch.min(most_buffers(workload)) == 1)
        .then(|| levels::solve(&network, workload.rescue))
        .flatten();
    let predicted = match by_levels {
        Some(metrics) => metrics,
        None => network.refined().solve()?,
    };

    let mut doubts = Vec::new();
    let parks_matter = predicted.p_park.get() > 0.001;
    let is_exponential = |class: &Producers| (class.produce_time.scv() - 1.0).abs() < 0.2;
    if parks_matter && !workload.producers.iter().all(is_exponential) {
        doubts.push(
            "the model takes production times to be exponential: steadier ones give shorter \
             waits than predicted, and burstier ones longer",
        );
    }
    if parks_matter && by_levels.is_none() {
        if workload.rescue {
            doubts.push(
                "with batches, limited reach or unequal consumers the model leaves rescue out, \
                 and so overstates the wait",
            );
        } else if layout.producers() < 16 {
            doubts.push(
                "with so few producers, and batches, limited reach or unequal consumers, the \
                 predicted wait can be a quarter off",
            );
        }
    }
    if paper.throughput.as_per_second() > 1.02 * workload.supply() {
        doubts.push(
            "the paper's model gives more throughput than the producers can make, because it \
             assumes that many consumers reach each; go by the predicted figures",
        );
    }
    let warn = |doubt| Warning::new(WarningKind::Approximation, doubt);
    Prediction::new(paper, predicted, doubts.into_iter().map(warn).collect())
}

fn most_buffers(workload: &Workload) -> u32 {
    let buffers = workload.producers.iter().map(|class| class.buffers);
    buffers.max().unwrap_or(1)
}
