//! `predicted` against long simulations.

use waitline::model::MetricSet;
use waitline::model::occ::{capacity, predict};

use super::{predicted, simulated, workload};
use crate::assert_close;

const TIMES: [&str; 4] = ["wait", "service", "response_p90", "response_p99"];

/// Workers; the arrival rate, scv and conflict probability; and the metrics of `TIMES` from
/// simulations of 20 million commits.
#[rustfmt::skip]
const SIMULATED: [(u32, [f64; 3], [f64; 4]); 9] = [
    (2, [1.09, 1.0, 0.18], [1.790, 1.305, 7.359, 18.56]),
    (4, [1.502, 1.0, 0.25], [4.037, 2.198, 15.22, 47.88]),
    (4, [2.3585, 1.0, 0.1], [5.392, 1.527, 16.81, 40.37]),
    (4, [2.8514, 0.0, 0.1], [1.575, 1.261, 5.516, 10.03]),
    (4, [1.9469, 0.4, 0.01], [0.06793, 1.026, 2.008, 3.492]),
    (3, [2.2, 4.0, 0.0], [1.555, 1.000, 6.891, 16.69]),
    (8, [4.0, 2.5, 0.02], [0.3479, 1.383, 3.664, 16.19]),
    (16, [8.0, 0.35, 0.04], [0.1357, 1.571, 3.445, 10.03]),
    (64, [45.0, 1.0, 0.002], [0.02092, 1.207, 2.695, 8.156]),
];

#[test]
fn the_means_are_within_5_percent_and_the_percentiles_within_10() {
    for (workers, [rate, scv, conflict], truth) in SIMULATED {
        let prediction = predict(&workload(rate, scv, workers, conflict)).unwrap();
        assert_eq!(prediction.warnings, []);
        let tolerances = [0.05, 0.05, 0.1, 0.1];
        for ((name, truth), tolerance) in TIMES.into_iter().zip(truth).zip(tolerances) {
            assert_close(prediction.predicted.get(name).unwrap(), truth, tolerance);
        }
    }
}

#[test]
fn light_traffic_with_many_conflicts_waits_as_simulated() {
    for (workers, rate, scv, conflict) in [
        (4, 0.7, 0.0, 0.8),
        (3, 0.85, 0.0, 0.7),
        (2, 0.25, 0.9, 0.65),
        (4, 0.9, 0.65, 0.3),
    ] {
        let workload = workload(rate, scv, workers, conflict);
        let (model, truth) = (predicted(&workload), simulated(&workload, 1_000_000));
        for name in ["wait", "service"] {
            assert_close(model.get(name).unwrap(), truth.get(name).unwrap(), 0.05);
        }
    }
}

#[test]
fn the_capacity_is_that_of_a_line_that_never_empties() {
    for (workers, scv, conflict, simulated, tolerance) in [
        (4, 0.0, 0.6, 1.5921, 0.002),
        (64, 0.0, 0.05, 21.631, 0.002),
        (16, 0.25, 0.25, 3.8505, 0.02),
        (4, 1.0, 0.25, 1.7224, 0.02),
        (8, 4.0, 0.1, 1.8576, 0.05),
        (2, 1.0, 0.5, 1.063, 0.02),
        (3, 2.0, 1.0 / 3.0, 1.087, 0.02),
        (6, 1.0, 2.5 / 6.0, 1.404, 0.02),
    ] {
        let most = capacity(&workload(0.0, scv, workers, conflict)).unwrap();
        assert_close(most.as_per_second(), simulated, tolerance);
    }
}

#[test]
fn the_runs_and_the_service_follow_a_rerun_limit() {
    for (scv, limit) in [(0.0, 0), (1.0, 0), (1.0, 2), (3.0, 1), (3.0, 8)] {
        let mut workload = workload(2.0, scv, 8, 0.08);
        workload.rerun_limit = Some(limit);
        let (model, truth) = (predicted(&workload), simulated(&workload, 400_000));
        for name in ["runs", "service", "load"] {
            assert_close(model.get(name).unwrap(), truth.get(name).unwrap(), 0.03);
        }
    }
}
