//! The locks, through their public interface.

mod api;
mod cancelling;
mod condvar;
mod events;
mod hangs;
mod log;
mod metering;
mod order;
mod read_mostly;
mod rule;
mod scale;
mod stress;
mod support;
mod swapping;
mod time_lost;
mod traffic;
