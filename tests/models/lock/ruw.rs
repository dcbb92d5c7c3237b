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

#[test]
fn the_models_match_the_reference_or_warn_that_upgrades_are_not_rare() {
    for [inputs, paper, simulated] in REFERENCE {
        let prediction = ruw::predict(&workload(inputs)).unwrap();
        assert_figures(&prediction.paper, &NAMES, &paper, 1e-5);
        let is_rare = inputs[1] < 0.1;
        assert_eq!(prediction.warnings.is_empty(), is_rare);
        if is_rare {
            assert_figures(&prediction.predicted, &NAMES, &simulated, 0.04);
        }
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
fn holds_need_not_be_exponential() {
    let constant = hold((1.0, 0.0));
    let workload = Workload::new(rate(2.0), rate(0.4), hold((1.0, 0.2)), constant).with_upgrades(
        share(0.05),
        hold((0.5, 3.0)),
        constant,
    );
    let simulated = sim::ruw::simulate(&workload, &Options::new().requests(5_000_000)).unwrap();
    assert_agree(
        &ruw::predict(&workload).unwrap().predicted,
        &simulated,
        0.04,
    );
}

#[test]
fn a_rate_over_capacity_is_refused() {
    let mut workload = workload(REFERENCE[0][0]);
    let capacity = ruw::capacity(&workload).unwrap();
    assert_close(capacity.as_per_second(), 1.0 / (1.0 + 0.05 * 3.1878), 1e-5);
    workload.upgradable_rate = capacity;
    assert!(matches!(
        ruw::predict(&workload),
        Err(ModelError::Unstable { .. })
    ));
    assert!(sim::ruw::simulate(&workload, &Options::new()).is_err());
}
