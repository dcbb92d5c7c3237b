//! The first-come-first-served reader/writer queue.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::{Rate, TimeDistribution, rw};
//!
//! let hold = TimeDistribution::exponential(Duration::from_millis(1));
//! let (reads, writes) = (Rate::per_second(1000.0)?, Rate::per_second(200.0)?);
//! let prediction = rw::predict(&rw::Workload::open(reads, writes, hold, hold))?;
//! assert!((prediction.predicted.write_wait.as_secs_f64() - 1.94e-3).abs() < 2e-5);
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

pub(super) mod chain;
mod closed;
pub(super) mod drain;
mod grid;
pub mod johnson;
mod open;
mod steps;
pub(super) mod waits;
mod workload;

pub use closed::MAX_CLIENTS;
#[cfg(feature = "cli")]
pub(crate) use open::check_stable;
pub use workload::{Arrivals, Workload};

use super::{ModelError, Prediction, Probability, Rate, Time, Warning, WarningKind, metric_set};

metric_set! {
    /// How long readers and writers wait. A wait ends when the lock is granted.
    pub struct Metrics {
        /// The mean wait of a reader.
        pub read_wait: Time,
        /// The mean wait of a writer.
        pub write_wait: Time,
        /// The share of time in which a writer holds the lock or waits for it.
        pub writer_presence: Probability,
        /// The rate of reads and writes together.
        pub throughput: Rate,
        /// The wait that nine readers in ten do not exceed, where it is known.
        pub read_wait_p90: Option<Time>,
        /// The wait that 99 readers in 100 do not exceed, where it is known.
        pub read_wait_p99: Option<Time>,
        /// The wait that nine writers in ten do not exceed, where it is known.
        pub write_wait_p90: Option<Time>,
        /// The wait that 99 writers in 100 do not exceed, where it is known.
        pub write_wait_p99: Option<Time>,
        /// A model's limit on the throughput, if it has one.
        pub capacity: Option<Rate>,
    }
}

/// Predicts the waits of a workload.
///
/// With open arrivals, `paper` is [Johnson's approximation](johnson) and `predicted` the exact
/// model for any holds. With a fixed number of clients, both are the solution of a Markov chain,
/// which follows any holds and hand-off.
///
/// # Errors
///
/// If the load is at or over [`capacity`], there are more than [`MAX_CLIENTS`] clients, or the
/// workload makes no requests.
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    workload.check()?;
    match workload.arrivals {
        Arrivals::Open { .. } => open::predict(workload),
        Arrivals::Closed { clients, think, .. } => closed::predict(workload, clients, think),
    }
}

/// The limit on the rate of reads and writes together, at this workload's share of writes.
/// `None` if there is no limit, as when nobody writes.
#[must_use]
pub fn capacity(workload: &Workload) -> Option<Rate> {
    let time_per_request = workload.write_share().get() * open::time_per_writer(workload);
    (time_per_request > 0.0).then(|| Rate::of(1.0 / time_per_request))
}

/// Stands `predicted` in for published formulas that find a stable queue unstable.
pub(super) fn paper_or<M>(predicted: M, paper: Option<M>, warnings: &mut Vec<Warning>) -> M {
    paper.unwrap_or_else(|| {
        let message =
            "the paper's formulas find this load unstable, so `paper` repeats `predicted`";
        warnings.push(Warning::new(WarningKind::Input, message));
        predicted
    })
}
