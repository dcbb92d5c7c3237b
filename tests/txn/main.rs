//! Transactions, the map and the executor, through the public interface.
#![expect(
    clippy::unit_arg,
    reason = "`|tx| Ok(tx.write(..))` keeps a scenario on one line"
)]

mod anomalies;
mod cancelling;
mod executor;
mod executor_stats;
mod guarantee;
mod map;
mod queue;
mod reclamation;
mod retry;
mod serializability;
mod support;
mod values;
mod variables;
mod waiting;
