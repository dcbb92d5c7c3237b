use waitline::model::ModelError;
use waitline::model::ruw::{self, Workload};
use waitline::sim::{self, Options};

use super::{UNIT, assert_agree, assert_figures, hold, rate, share};
use crate::assert_close;

const NAMES: [&str; 3] = ["read_wait", "write_wait", "upgradable_wait"];

/// The read rate, the share that upgrades and the holds around an upgrade; the paper's figures;
/// and those of a long independent simulation.
const REFERENCE: [[[f64; 3]; 3]; 3] = [
    [
        [5.0, 0.05, 1.0],
        [0.0960123, 2.1878, 0.618317],
        [0.0981188, 2.22884, 0.686067],
    ],
    [
        [50.0, 0.05, 0.5],
        [0.200906, 4.48924, 0.710952],
        [0.207683, 4.58124, 0.855884],
    ],
    [
        [10.0, 0.3, 1.0],
        [0.796401, 2.8798, 4.00434],
        [0.934672, 3.23379, 5.3699],
    ],
];

fn workload([reads, upgrades, around]: [f64; 3]) -> Workload {
    let around = hold((around, 1.0));
    Workload::new(rate(reads), rate(0.3), hold(UNIT), hold(UNIT)).with_upgrades(
        share(upgrades),
        around,
        around,
    )
}

/// From the read rate, the share that upgrades, and the mean and scv of the four holds in the order
/// of the fields, at this share of capacity.
fn at_load(load: f64, reads: f64, upgrades: f64, holds: [(f64, f64); 4]) -> Workload {
    let [read, plain, before, write] = holds.map(hold);
    let mut workload = Workload::new(rate(reads), rate(1.0), read, plain).with_upgrades(
        share(upgrades),
        before,
        write,
    );
    workload.upgradable_rate = rate(load * capacity(&workload));
    workload
}

fn capacity(workload: &Workload) -> f64 {
    ruw::capacity(workload).unwrap().as_per_second()
}

#[test]
fn both_models_match_the_reference() {
    for [inputs, paper, simulated] in REFERENCE {
        let prediction = ruw::predict(&workload(inputs)).unwrap();
        assert_figures(&prediction.paper, &NAMES, &paper, 1e-5);
        assert_figures(&prediction.predicted, &NAMES, &simulated, 0.02);
        assert_eq!(prediction.warnings, []);
        assert!(prediction.is_exact());
    }
}

#[test]
fn the_simulator_matches_the_reference() {
    for [inputs, _, simulated] in REFERENCE {
        let estimate = sim::ruw::simulate(&workload(inputs), &Options::new()).unwrap();
        assert_figures(&estimate.value, &NAMES, &simulated, 0.04);
    }
}

#[test]
fn the_exact_model_matches_the_simulator_for_any_holds_and_share() {
    let workloads = [
        at_load(
            0.5,
            2.0,
            0.05,
            [(1.0, 0.2), (1.0, 0.0), (0.5, 3.0), (1.0, 0.0)],
        ),
        // Every request upgrades, and readers pile up behind long writes.
        at_load(0.7, 0.5, 1.0, [UNIT, UNIT, (0.1, 1.0), (10.0, 0.5)]),
        // Readers that queued behind one upgrade are still inside at the next.
        at_load(
            0.6,
            3.0,
            0.5,
            [(1.0, 0.0), (0.1, 4.0), (0.2, 0.0), (0.1, 1.0)],
        ),
        // Many upgrades pass between two long reads.
        at_load(0.4, 0.02, 0.3, [(20.0, 2.0), (0.5, 0.01), UNIT, (0.2, 8.0)]),
    ];
    for workload in workloads {
        let simulated = sim::ruw::simulate(&workload, &Options::new().requests(4_000_000)).unwrap();
        assert_agree(
            &ruw::predict(&workload).unwrap().predicted,
            &simulated,
            0.02,
        );
    }
}

#[test]
fn successive_upgrades_do_not_each_wait_for_the_same_long_reader() {
    let holds = [(0.01, 4.0), (0.001, 1.0), (0.001, 1.0), (0.0001, 1.0)];
    let mut workload = at_load(0.5, 10.0, 0.1, holds);
    // From simulations of ten million requests.
    for (upgradables, wait) in [(717.0, 0.01207), (795.0, 0.01979), (820.0, 0.02437)] {
        workload.upgradable_rate = rate(upgradables);
        let prediction = ruw::predict(&workload).unwrap();
        assert_figures(&prediction.predicted, &["upgradable_wait"], &[wait], 0.02);
    }
}

#[test]
fn readers_that_pile_up_behind_a_write_lower_the_capacity() {
    // An upgrade that follows a write at once waits a whole read, unless no reader came meanwhile.
    let (reads, write) = (0.1, 5.0);
    let holds = [(1.0, 0.0), UNIT, (0.0, 0.0), (write, 0.0)];
    let workload = at_load(0.5, reads, 1.0, holds);
    let starts = 1.0 - f64::exp(-reads * write);
    let stops = f64::exp(-reads * (write + 1.0));
    let turn = write + starts / (starts + stops);
    assert_close(capacity(&workload), 1.0 / turn, 1e-6);
    let paper = ruw::predict(&workload).unwrap().paper;
    assert!(paper.upgradable_capacity.unwrap().as_per_second() > 1.05 / turn);
}

#[test]
fn without_upgrades_it_is_the_single_server_queue_at_any_load() {
    for load in [1e-9, 0.5, 0.9, 0.999_999] {
        for scv in [0.0, 1.0, 20.0] {
            let workload = at_load(load, 5.0, 0.0, [UNIT, (1.0, scv), UNIT, UNIT]);
            let prediction = ruw::predict(&workload).unwrap();
            let wait = load * (1.0 + scv) / (2.0 * (1.0 - load));
            assert_figures(&prediction.predicted, &NAMES, &[0.0, 2.1878, wait], 1e-4);
            if scv == 1.0 {
                let p99 = (load / 0.01).ln().max(0.0) / (1.0 - load);
                assert_figures(
                    &prediction.predicted,
                    &["upgradable_wait_p99"],
                    &[p99],
                    0.01,
                );
            }
        }
    }
}

#[test]
fn times_too_far_apart_for_the_exact_model_get_a_warning() {
    let holds = [(1e9, 0.0), (0.0, 0.0), (0.0, 0.0), (1e-13, 3.0)];
    let prediction = ruw::predict(&at_load(0.25, 1e-3, 0.07, holds)).unwrap();
    assert!(!prediction.is_exact());
    assert!(prediction.warnings[0].to_string().contains("so simulate"));
    // Nearly every upgrade waits for a reader that has just started.
    assert_figures(&prediction.predicted, &["write_wait"], &[1e9], 0.01);
}

#[test]
fn a_rate_over_capacity_is_refused() {
    let mut workload = workload(REFERENCE[2][0]);
    let capacity = capacity(&workload);
    workload.upgradable_rate = rate(0.9999 * capacity);
    assert!(ruw::predict(&workload).unwrap().is_exact());
    workload.upgradable_rate = rate(capacity);
    assert!(matches!(
        ruw::predict(&workload),
        Err(ModelError::Unstable { .. })
    ));
    workload.upgradable_rate = rate(1.03 * capacity);
    let simulated = sim::ruw::simulate(&workload, &Options::new());
    assert!(matches!(simulated, Err(ModelError::Unstable { .. })));
}
