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
mod json;
mod range;
mod report;
mod value;
mod verdict;

pub use experiment::{Experiment, LabError};
pub use range::spaced;
pub use report::{Report, Source, Tail};
pub use value::{Facts, Value};
