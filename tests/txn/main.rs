//! Transactions, the map and the executor, through the public interface.
#![expect(
    clippy::unit_arg,
    reason = "`|tx| Ok(tx.write(..))` keeps a scenario on one line"
)]

mod anomalies;
mod executor;
mod executor_stats;
mod guarantee;
mod map;
mod retry;
mod serializability;
mod support;
mod values;
mod variables;
