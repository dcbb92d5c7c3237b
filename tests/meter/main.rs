//! Distributions, the registry, snapshots and their export.

mod distribution;
#[cfg(feature = "metrics")]
mod export;
mod files;
mod format_1;
mod format_2;
mod namesakes;
mod registry;

use proptest::test_runner::{Config, RngSeed};
use waitline::meter::{self, Snapshot};

/// A snapshot of the primitives whose names start with `prefix`. The tests share one registry.
fn snapshot_of(prefix: &str) -> Snapshot {
    let is_ours = |name: &Option<String>| name.as_ref().is_some_and(|n| n.starts_with(prefix));
    let mut snapshot = meter::snapshot();
    snapshot.locks.retain(|stats| is_ours(&stats.name));
    snapshot.executors.retain(|stats| is_ours(&stats.name));
    snapshot.queues.retain(|stats| is_ours(&stats.name));
    snapshot
}

fn seeded(cases: u32) -> Config {
    Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::with_cases(cases)
    }
}
