//! Seeded discrete-event simulators.
//!
//! Each system has a module with a `simulate` function. It takes the workload of the same system
//! in [`model`](crate::model) and gives the same metrics, with confidence intervals. One seed
//! always gives one result.
//!
//! A simulator finds overload for itself, by timing a line that is never empty. A load that is too
//! near the capacity for the run to tell them apart, as within about 0.1%, counts as overload.

mod calendar;
mod estimate;
pub mod occ;
pub mod one_writer;
mod options;
mod overload;
pub mod queue;
mod random;
mod ranks;
pub(crate) mod replay;
pub mod ruw;
pub mod rw;
mod samples;
pub mod work_queue;

pub(crate) use calendar::Calendar;
pub use estimate::Estimate;
pub(crate) use estimate::{Tally, run_batches};
pub use options::{Options, Progress};
pub(crate) use random::{Random, Sampler};
#[cfg(feature = "cli")]
pub(crate) use ranks::Ranks;
pub(crate) use samples::Samples;
