//! Transactions, the map and the executor, through the public interface.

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
