//! The work queue within one process, through its public interface.

#![cfg(feature = "queue")]

mod access;
mod cancelling;
mod closing;
mod delivery;
mod rescue;
mod sequences;
mod settings;
mod statistics;
mod support;
