use waitline::model::rw::{self, Workload, johnson};
use waitline::model::{ModelError, Percentile, Prediction, Time, WarningKind};
use waitline::sim::{self, Estimate, Options};

use super::{UNIT, assert_agree, assert_figures, open, share, time};
use crate::assert_close;

const NAMES: [&str; 3] = ["read_wait", "write_wait", "writer_presence"];

/// The rates and holds, the approximation's figures, and those of a long independent simulation.
const REFERENCE: [([f64; 4], [f64; 3], [f64; 2]); 6] = [
    (
        [0.2, 0.2, 1.0, 1.0],
        [0.374585, 0.568597, 0.238802],
        [0.371293, 0.571221],
    ),
    (
        [1.0, 0.2, 1.0, 1.0],
        [0.848708, 1.72138, 0.374534],
        [1.01189, 1.94385],
    ),
    (
        [1.0, 0.35, 1.0, 1.0],
        [4.8893, 5.91072, 0.707496],
        [4.31819, 5.36488],
    ),
    (
        [10.0, 0.1, 1.0, 1.0],
        [2.33489, 5.41067, 0.407578],
        [1.94947, 5.24579],
    ),
    (
        [20.0, 0.15, 1.0, 1.0],
        [22.0826, 26.5763, 0.824051],
        [16.1684, 20.6871],
    ),
    (
        [0.5, 0.3, 2.0, 0.2],
        [0.965912, 2.14117, 0.412577],
        [1.82475, 3.15958],
    ),
];

fn exponential([reads, writes, read_hold, write_hold]: [f64; 4]) -> Workload {
    open(reads, writes, (read_hold, 1.0), (write_hold, 1.0))
}

#[test]
fn both_models_match_the_reference() {
    for (inputs, paper, exact) in REFERENCE {
        let prediction = rw::predict(&exponential(inputs)).unwrap();
        assert_figures(&prediction.paper, &NAMES, &paper, 1e-5);
        assert_figures(&prediction.predicted, &NAMES, &exact, 0.02);
        assert_eq!(prediction.warnings, []);
    }
}

#[test]
fn the_simulator_matches_the_reference() {
    for (inputs, _, exact) in REFERENCE {
        let estimate = sim::rw::simulate(&exponential(inputs), &Options::new()).unwrap();
        assert_figures(&estimate.value, &NAMES, &exact, 0.04);
    }
}

#[test]
fn the_exact_model_matches_the_simulator_for_any_holds_and_hand_off() {
    let workloads = [
        open(1.0, 0.3, (1.0, 0.0), (1.0, 0.0)),
        open(1.0, 0.3, (1.0, 0.3), (0.5, 4.0)),
        open(0.5, 0.1, (1.0, 8.0), (1.0, 0.01)),
        open(0.002, 0.5, (100.0, 1.0), (1.0, 1.0)),
        open(1.0, 0.3, (0.001, 1.0), (2.0, 0.0)),
        open(1.0, 0.2, UNIT, UNIT).with_handoff(time(0.5)),
        open(0.06, 0.02, (1.0, 0.0), UNIT).with_handoff(time(10.0)),
    ];
    for workload in workloads {
        let simulated = sim::rw::simulate(&workload, &Options::new().requests(6_000_000)).unwrap();
        let prediction = rw::predict(&workload).unwrap();
        assert!(prediction.is_exact());
        assert_agree(&prediction.predicted, &simulated, 0.02);
        assert_percentiles_agree(&prediction, &simulated, 0.02);
    }
}

/// Like [`assert_agree`], for percentiles that are no fields.
#[track_caller]
pub(super) fn assert_percentiles_agree(
    prediction: &Prediction<rw::Metrics>,
    simulated: &Estimate<rw::Metrics>,
    tolerance: f64,
) {
    for name in ["read_wait", "write_wait"] {
        for percentile in [80.0, 99.5].map(|percent| Percentile::new(percent).unwrap()) {
            let model = prediction.percentile(name, percentile).unwrap();
            let estimate = simulated.percentile(name, percentile).unwrap();
            let [model, value, noise] =
                [model, estimate.value, estimate.ci95].map(Time::as_secs_f64);
            assert!(
                (model - value).abs() <= tolerance * value + noise,
                "{name} {percentile}: the model gives {model} and the simulator {value} ± {noise}",
            );
        }
    }
}

#[test]
fn a_line_that_builds_behind_a_rare_long_read_has_the_right_percentiles() {
    // The last figure is from a simulation of 30 million requests.
    let workloads = [
        (
            open(8.594e-5, 0.03441, (1000.0, 0.0), (4.093, 1.0)),
            6.42,
            1018.0,
        ),
        (
            open(3.131e-5, 0.1422, (1000.0, 0.438), (5.926, 1.0)),
            0.0,
            2520.0,
        ),
    ];
    for (workload, handoff, p99) in workloads {
        let prediction = rw::predict(&workload.with_handoff(time(handoff))).unwrap();
        assert_figures(&prediction.predicted, &["write_wait_p99"], &[p99], 0.05);
    }
}

#[test]
fn short_waits_behind_a_constant_write_are_resolved() {
    // In the M/D/1 queue, a wait under one hold has P(wait ≤ x) = (1 − load) exp(load x).
    let load = 0.52;
    let prediction = rw::predict(&open(0.0, load, UNIT, (1.0, 0.0))).unwrap();
    let median = prediction.percentile("write_wait", Percentile::new(50.0).unwrap());
    let expected = f64::ln(0.5 / (1.0 - load)) / load;
    assert_close(median.unwrap().as_secs_f64(), expected, 0.02);
}

#[test]
fn without_readers_it_is_the_single_server_queue_at_any_load() {
    for load in [1e-9, 0.5, 0.9, 0.999, 0.999_999] {
        for scv in [0.0, 1.0, 20.0] {
            let predicted = rw::predict(&open(0.0, load, UNIT, (1.0, scv)))
                .unwrap()
                .predicted;
            let wait = load * (1.0 + scv) / (2.0 * (1.0 - load));
            assert_figures(&predicted, &NAMES, &[wait, wait, load], 1e-6);
        }
        let prediction = rw::predict(&open(0.0, load, UNIT, UNIT)).unwrap();
        assert_close(
            prediction.paper.write_wait.as_secs_f64(),
            load / (1.0 - load),
            1e-6,
        );
        let percentile = |tail: f64| (load / tail).ln().max(0.0) / (1.0 - load);
        let [p90, p99] = [0.1, 0.01].map(percentile);
        let names = [
            "read_wait_p90",
            "write_wait_p90",
            "read_wait_p99",
            "write_wait_p99",
        ];
        assert_figures(&prediction.predicted, &names, &[p90, p90, p99, p99], 0.01);
        for name in &NAMES[..2] {
            let furthest = prediction.percentile(name, Percentile::new(99.9999).unwrap());
            assert_close(furthest.unwrap().as_secs_f64(), percentile(1e-6), 0.02);
        }
    }
}

#[test]
fn without_writers_nobody_waits() {
    let workload = open(1e6, 0.0, UNIT, UNIT);
    let prediction = rw::predict(&workload).unwrap();
    let simulated = sim::rw::simulate(&workload, &Options::new().requests(1000)).unwrap();
    for metrics in [prediction.paper, prediction.predicted, simulated.value] {
        assert_figures(&metrics, &NAMES, &[0.0; 3], 0.0);
    }
    assert_eq!(rw::capacity(&workload), None);
}

#[test]
fn overload_is_refused_with_the_highest_stable_rates() {
    let highest = 1.0 / (0.5 + 2.0 * 11_f64.ln());
    let at = |writes: f64| open(10.0 * writes, writes, (2.0, 1.0), (0.5, 1.0));
    assert_close(
        rw::capacity(&at(1.0)).unwrap().as_per_second(),
        11.0 * highest,
        1e-9,
    );
    assert!(rw::predict(&at(0.9999 * highest)).is_ok());
    for writes in [highest, 1.0] {
        let error = rw::predict(&at(writes)).unwrap_err();
        assert!(error.to_string().contains("write rate 0.1888/s"), "{error}");
        assert!(matches!(error, ModelError::Unstable { .. }));
        let found = sim::rw::simulate(&at(writes), &Options::new());
        let Err(ModelError::Unstable { highest: rates, .. }) = found else {
            panic!("{found:?}");
        };
        assert_close(rates[0].1.as_per_second(), highest, 0.01);
    }
}

#[test]
fn a_load_that_only_the_approximation_finds_unstable_is_predicted() {
    let prediction = rw::predict(&open(4.0, 0.4, (1.0, 0.0), (1.0, 0.0))).unwrap();
    assert_eq!(prediction.paper, prediction.predicted);
    assert_eq!(prediction.warnings[0].kind(), WarningKind::Input);
}

#[test]
fn the_approximation_has_two_forms_and_can_be_inverted() {
    let workload = exponential([1.0, 0.2, 1.0, 1.0]);
    let mm1 = johnson::predict(&workload, johnson::Form::Mm1).unwrap();
    let presence = 0.374534_f64;
    assert_close(
        mm1.read_wait.as_secs_f64(),
        presence.powi(2) / (0.2 * (1.0 - presence)),
        1e-5,
    );
    let faster = exponential([50.0, 10.0, 1.0, 1.0]);
    let found = johnson::at_writer_presence(&faster, share(presence)).unwrap();
    assert_close(
        rw::predict(&found)
            .unwrap()
            .paper
            .throughput
            .as_per_second(),
        1.2,
        1e-5,
    );
}

#[test]
fn a_seed_fixes_the_result_and_intervals_cover_the_truth() {
    let workload = exponential(REFERENCE[0].0);
    let truth = rw::predict(&workload)
        .unwrap()
        .predicted
        .write_wait
        .as_secs_f64();
    let run =
        |seed| sim::rw::simulate(&workload, &Options::new().seed(seed).requests(50_000)).unwrap();
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
    let covers = (0..40).map(run).filter(|estimate| {
        (estimate.value.write_wait.as_secs_f64() - truth).abs()
            <= estimate.ci95.write_wait.as_secs_f64()
    });
    assert!(covers.count() >= 34);
}
