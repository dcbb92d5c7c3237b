//! Concurrency primitives whose waits can be predicted.

#![deny(unsafe_code)]

pub mod meter;

mod sync;
