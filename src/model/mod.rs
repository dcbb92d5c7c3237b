//! Analytic models: pure functions from a workload to a prediction.
//!
//! Each system has a module with a `Workload`, its `Metrics` and a `predict` function. The
//! simulators in [`sim`](crate::sim) take the same workloads and give the same metrics.

#[cfg(feature = "cli")]
pub(crate) mod bursty;
mod error;
mod markov;
mod metrics;
pub(crate) mod numeric;
pub mod occ;
pub mod one_writer;
pub(crate) mod parse;
mod percentile;
pub mod plan;
mod prediction;
pub mod queue;
pub mod ruw;
pub mod rw;
mod time_distribution;
mod units;
pub mod work_queue;

pub use error::ModelError;
pub use metrics::{Metric, MetricKind, MetricSet};
pub(crate) use metrics::{MetricValue, metric_set};
pub use percentile::Percentile;
#[cfg(feature = "cli")]
pub(crate) use prediction::Formula;
pub(crate) use prediction::check_finite;
pub use prediction::{Prediction, Warning, WarningKind};
pub(crate) use time_distribution::Shape;
pub use time_distribution::TimeDistribution;
pub(crate) use units::significant;
pub use units::{Probability, Rate, Time};
