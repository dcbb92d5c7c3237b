//! Concurrency primitives whose waits can be predicted.

#![deny(unsafe_code)]

pub mod diagnosis;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod lab;
pub mod meter;
pub mod model;
#[cfg(feature = "queue")]
pub mod queue;
#[cfg(not(feature = "queue"))]
mod queue;
pub mod sim;
pub mod txn;

mod lock;
mod sync;

pub use lock::*;
