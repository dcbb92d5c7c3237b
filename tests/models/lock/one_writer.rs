use waitline::model::{ModelError, WarningKind, one_writer};
use waitline::sim::{self, Options};

use super::open::assert_percentiles_agree;
use super::{UNIT, assert_agree, assert_figures, open, time};
use crate::assert_close;

const NAMES: [&str; 2] = ["write_wait", "read_wait"];

/// x, G₁(x) and G₂(x), from their series in 700-digit arithmetic; the last row is the one
/// before it, carried on by integrating G₁' = 1/x and G₂' = G₁/x.
const G: [(f64, f64, f64); 8] = [
    (1e-6, 9.9999975000006e-07, 9.9999987500002e-07),
    (0.01, 9.9750554515553e-03, 9.9875184925101e-03),
    (1.0, 7.9659959929705e-01, 8.9121279811130e-01),
    (10.0, 2.8798049148645e+00, 4.9690928832388e+00),
    (35.0, 4.1325637263909e+00, 9.3615085097652e+00),
    (37.0, 4.1881335775458e+00, 9.5926984651072e+00),
    (1000.0, 7.4849709438837e+00, 2.8834862048816e+01),
    (1e6, 1.4392726222866e+01, 1.0439775109661e+02),
];

#[test]
fn rare_writes_follow_the_g_functions_over_twelve_decades() {
    let writes = 1e-9;
    for (x, g1, g2) in G {
        let prediction = one_writer::predict(&open(x, writes, UNIT, (0.0, 1.0))).unwrap();
        assert_figures(&prediction.paper, &NAMES, &[g1, writes * g2], 1e-11);
        assert_figures(&prediction.predicted, &NAMES, &[g1, writes * g2], 0.002);
    }
}

#[test]
fn the_formulas_match_the_reference() {
    let paper = one_writer::predict(&open(50.0, 0.015, UNIT, (0.5, 1.0)))
        .unwrap()
        .paper;
    assert_figures(&paper, &NAMES, &[4.48924, 0.200906], 1e-5);
}

#[test]
fn the_exact_model_matches_the_simulator_and_both_keep_the_rate() {
    let workloads = [
        open(5.0, 0.05, UNIT, UNIT),
        open(5.0, 0.2, UNIT, UNIT),
        open(2.0, 0.3, (1.0, 0.0), (0.5, 3.0)),
        open(1.0, 0.1, (1.0, 4.0), (1.0, 0.0)).with_handoff(time(0.3)),
        open(0.136, 0.0064, (4.0, 0.0), (2.76, 1.0)).with_handoff(time(37.3)),
    ];
    for workload in workloads {
        let prediction = one_writer::predict(&workload).unwrap();
        let options = Options::new().requests(5_000_000);
        let simulated = sim::one_writer::simulate(&workload, &options).unwrap();
        assert!(prediction.is_exact());
        assert_agree(&prediction.predicted, &simulated, 0.02);
        assert_percentiles_agree(&prediction, &simulated, 0.02);
    }
}

#[test]
fn many_writes_fit_between_two_long_reads() {
    // A writer that never pauses waits a whole read, unless no reader came during its last stay.
    let (reads, read, write) = (0.02, 10.0, 0.5);
    let starts = 1.0 - f64::exp(-reads * write);
    let stops = f64::exp(-reads * (write + read));
    let highest = 1.0 / (write + read * starts / (starts + stops));
    let workload = open(reads, 0.8 * highest, (read, 0.0), (write, 0.0));
    let capacity = one_writer::capacity(&workload).unwrap().unwrap();
    assert_close(capacity.as_per_second(), highest, 0.002);

    let prediction = one_writer::predict(&workload).unwrap();
    assert_eq!(prediction.paper, prediction.predicted);
    let simulated = sim::one_writer::simulate(&workload, &Options::new().requests(2_000_000));
    assert_agree(&prediction.predicted, &simulated.unwrap(), 0.02);
}

#[test]
fn a_writer_that_cannot_reach_its_rate_is_flagged() {
    let workload = open(5.0, 0.3, UNIT, UNIT);
    let prediction = one_writer::predict(&workload).unwrap();
    assert_eq!(prediction.warnings[0].kind(), WarningKind::HeavyLoad);
    let simulated = sim::one_writer::simulate(&workload, &Options::new().requests(2_000_000));
    assert_agree(&prediction.predicted, &simulated.unwrap(), 0.02);
}

#[test]
fn a_rate_over_capacity_is_refused() {
    let workload = open(5.0, 0.32, UNIT, UNIT);
    let capacity = one_writer::capacity(&workload).unwrap().unwrap();
    assert_close(capacity.as_per_second(), 1.0 / 3.1878, 1e-5);
    assert!(matches!(
        one_writer::predict(&workload),
        Err(ModelError::Unstable { .. })
    ));
    assert!(sim::one_writer::simulate(&workload, &Options::new()).is_err());
}
