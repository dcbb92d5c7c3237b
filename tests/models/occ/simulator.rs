//! The simulator's rerun limit and seed.

use waitline::model::{ModelError, Rate};
use waitline::sim::{Options, occ::simulate};

use super::{simulated, workload};
use crate::assert_close;

#[test]
fn a_rerun_limit_cuts_the_responses_of_a_volatile_system() {
    let mut workload = workload(2.3585, 1.0, 4, 0.1);
    let pure = simulated(&workload, 1_000_000);
    workload.rerun_limit = Some(2);
    let limited = simulated(&workload, 1_000_000);
    // Long simulations give a ratio of 0.67 for the mean. Runs this short stray by a tenth.
    assert!(limited.response.as_secs_f64() < 0.85 * pure.response.as_secs_f64());
    assert!(limited.response_p99.as_secs_f64() < 0.85 * pure.response_p99.as_secs_f64());
}

#[test]
fn guaranteed_runs_that_never_conflict_go_side_by_side() {
    let mut workload = workload(1.0, 1.0, 2, 0.0);
    workload.rerun_limit = Some(0);
    // M/M/2 at half load.
    let response = simulated(&workload, 500_000).response;
    assert_close(response.as_secs_f64(), 4.0 / 3.0, 0.03);
}

#[test]
fn guaranteed_runs_that_always_conflict_are_a_single_server() {
    let mut workload = workload(0.5, 1.0, 4, 1.0);
    workload.rerun_limit = Some(0);
    let metrics = simulated(&workload, 500_000);
    assert_eq!(metrics.runs, 1.0);
    assert_close(metrics.response.as_secs_f64(), 2.0, 0.03);

    workload.arrival_rate = Rate::per_second(1.1).unwrap();
    let overloaded = simulate(&workload, &Options::new());
    assert!(matches!(overloaded, Err(ModelError::Unstable { .. })));
}

#[test]
fn one_seed_gives_one_result() {
    let workload = workload(2.0, 0.4, 4, 0.1);
    let run = |seed| simulate(&workload, &Options::new().seed(seed).requests(1_000)).unwrap();
    assert_eq!(run(7), run(7));
    assert_ne!(run(7), run(8));
}
