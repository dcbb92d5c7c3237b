//! Concurrency primitives whose waits can be predicted.

#![deny(unsafe_code)]

pub mod meter;
pub mod model;
pub mod sim;

mod sync;
