//! Experiments on the real primitives. This serves the `waitline` command, and may change freely.

pub mod diagnosis;
pub mod harness;
pub mod load;
pub mod lock;
pub mod network;
pub mod occ;
pub mod one_writer;
pub mod plan;
pub mod queue;
pub mod ruw;
pub mod rw;
pub mod trace;
pub mod work_queue;

mod experiment;
mod number;
mod range;
mod report;

pub use experiment::{Experiment, LabError};
pub use number::{read_count, read_number};
pub use range::spaced;
pub use report::{Answer, Curve, Distributions, Facts, Forecast, Report, Source, Tail, Value};
