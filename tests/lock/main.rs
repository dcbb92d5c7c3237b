//! The locks, through their public interface.

mod api;
mod cancelling;
mod metering;
mod order;
mod rule;
mod scale;
mod stress;
mod support;
mod traffic;
