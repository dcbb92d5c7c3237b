//! The models and simulators, against reference figures and against each other.

mod lock;
mod occ;
mod overload;
mod percentiles;
mod plan;
mod queue;
mod work_queue;
mod work_queue_extremes;
mod work_queue_findings;
mod work_queue_times;

use proptest::test_runner::{Config, RngSeed};

/// Fails unless `actual` is within the share `tolerance` of `expected`.
#[track_caller]
fn assert_close(actual: f64, expected: f64, tolerance: f64) {
    assert!(
        (actual - expected).abs() <= tolerance * expected.abs(),
        "{actual} is not within {}% of {expected}",
        100.0 * tolerance,
    );
}

/// A property test that tries the same `cases` on every run.
fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}
