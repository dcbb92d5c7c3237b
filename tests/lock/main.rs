//! The locks, through their public interface.

mod api;
mod cancelling;
mod events;
mod hangs;
mod log;
mod metering;
mod order;
mod rule;
mod scale;
mod stress;
mod support;
mod time_lost;
mod traffic;
