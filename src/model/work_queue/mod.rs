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
mod chains;
mod correction;
mod cycle;
mod doubts;
mod errors;
mod few;
mod joint;
mod layout;
mod network;
mod plain;
mod predicted;
mod refined;
mod replica;
mod shaped;
mod shelf;
mod solve;
mod stages;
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
/// producers to be many, independent and exponential, and knows no rescue. `predicted` also allows
/// for the scv of every time, producers that run empty together, probes that revisit a producer,
/// and few consumers. It estimates the error of its wait, and warns if that is over 10%.
///
/// # Errors
///
/// [`ModelError::Invalid`] for a count or a time of zero, and for weights that are negative or
/// leave an endpoint unconnected. [`ModelError::TooLarge`] past this module's limits.
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    let layout = Layout::new(workload)?;
    let solution = predicted::solve(&layout);
    let mut predicted = solution.metrics;
    let doubt = |message| Warning::new(WarningKind::Approximation, message);
    let mut warnings: Vec<_> = doubts::list(&layout, &solution)
        .into_iter()
        .map(doubt)
        .collect();

    let mut note = |message| warnings.push(Warning::new(WarningKind::Input, message));
    let mut paper = Network::new(&layout).solve().unwrap_or_else(|_| {
        note(
            "the paper's equations have no usable solution here, so it gets the predicted figures",
        );
        predicted
    });
    if paper.throughput.as_per_second() > 1.02 * workload.supply() {
        note(
            "the paper's model gives more throughput than the producers can make, because it \
             assumes that many consumers reach each; go by the predicted figures",
        );
    }
    if workload.batch > 1 && most_buffers(workload) > MOST_BATCHED_BUFFERS {
        (paper.occupancy, predicted.occupancy) = (None, None);
        warnings.push(doubt(
            "with batches, the model counts no more than 1,024 buffers at a producer",
        ));
    }
    let is_exact = doubts::is_exact(&layout, &solution);
    Ok(Prediction::new(paper, predicted, warnings)?.exact_if(is_exact))
}

fn most_buffers(workload: &Workload) -> u32 {
    let buffers = workload.producers.iter().map(|class| class.buffers);
    buffers.max().unwrap_or(1)
}
