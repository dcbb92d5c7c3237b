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

mod balance;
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

use self::network::{MOST_BATCHED_BUFFERS, Network};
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
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    let layout = Layout::new(workload)?;
    let network = Network::new(&layout);
    let paper = network.solve();
    let is_one_pool = layout.is_fully_connected() && network.sinks.len() == 1;
    let by_levels = (is_one_pool && workload.batch.min(most_buffers(workload)) == 1)
        .then(|| levels::solve(&network, workload.rescue))
        .flatten();
    let predicted = by_levels.map_or_else(|| solve_refined(&network), Ok);

    let mut doubts = Vec::new();
    let is_paper_solved = paper.is_ok();
    if !is_paper_solved {
        doubts.push(
            "the paper's equations have no usable solution here; go by the predicted figures",
        );
    }
    if predicted.is_err() {
        doubts.push(
            "the consumers differ too much for the model to balance them, so it takes them as \
             one average class; check it with the simulator",
        );
    }
    let [mut paper, mut predicted] = [paper, predicted].map(|(Ok(either) | Err(either))| either);
    if workload.batch > 1 && most_buffers(workload) > MOST_BATCHED_BUFFERS {
        (paper.occupancy, predicted.occupancy) = (None, None);
        doubts.push("with batches, the model counts no more than 1,024 buffers at a producer");
    }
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
    if is_paper_solved && paper.throughput.as_per_second() > 1.02 * workload.supply() {
        doubts.push(
            "the paper's model gives more throughput than the producers can make, because it \
             assumes that many consumers reach each; go by the predicted figures",
        );
    }
    let warn = |doubt| Warning::new(WarningKind::Approximation, doubt);
    Prediction::new(paper, predicted, doubts.into_iter().map(warn).collect())
}

/// Tries the more exact lines where they are short, and does without them in deep overload.
fn solve_refined(network: &Network) -> Result<Metrics, Metrics> {
    const SHORT: u32 = 32;
    let solve = |closed| network.clone().refined(closed).solve();
    if network.sources.iter().all(|source| source.reach > SHORT) {
        return solve(0);
    }
    solve(SHORT).or_else(|_| solve(0))
}

fn most_buffers(workload: &Workload) -> u32 {
    let buffers = workload.producers.iter().map(|class| class.buffers);
    buffers.max().unwrap_or(1)
}
