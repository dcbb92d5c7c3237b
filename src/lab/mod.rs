//! Experiments on the real primitives. This serves the `waitline` command, and may change freely.

pub mod harness;
