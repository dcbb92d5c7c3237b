use waitline::model::rw::{self, Workload};
use waitline::model::{MetricSet, ModelError};
use waitline::sim::{self, Options};

use super::{UNIT, assert_agree, assert_figures, hold, open, share, time};

const NAMES: [&str; 3] = ["read_wait", "write_wait", "throughput"];

fn closed(clients: u32, think: f64, writes: f64, read: (f64, f64), write: (f64, f64)) -> Workload {
    Workload::closed(clients, time(think), share(writes), hold(read), hold(write))
}

#[track_caller]
fn assert_matches_simulator(workload: Workload, tolerance: f64) {
    let simulated = sim::rw::simulate(&workload, &Options::new().requests(1_000_000)).unwrap();
    assert_agree(
        &rw::predict(&workload).unwrap().predicted,
        &simulated,
        tolerance,
    );
}

#[test]
fn model_and_simulator_match_the_reference() {
    let reference = [
        (
            closed(2, 1.0, 0.3, UNIT, UNIT),
            [0.150198, 0.500505, 0.886682],
        ),
        (
            closed(8, 10.0, 0.2, UNIT, (2.0, 1.0)),
            [0.736327, 1.26853, 0.664199],
        ),
    ];
    for (workload, expected) in reference {
        assert_figures(
            &rw::predict(&workload).unwrap().predicted,
            &NAMES,
            &expected,
            0.005,
        );
        let simulated = sim::rw::simulate(&workload, &Options::new().requests(2_000_000)).unwrap();
        assert_figures(&simulated.value, &NAMES, &expected, 0.04);
    }
}

#[test]
fn the_chain_is_exact_from_idle_to_saturated() {
    assert_matches_simulator(closed(1, 1.0, 0.5, UNIT, UNIT), 0.01);
    assert_matches_simulator(closed(5, 0.0, 0.4, UNIT, (0.1, 1.0)), 0.01);
    assert_matches_simulator(closed(64, 10.0, 0.02, UNIT, UNIT), 0.01);
    assert_matches_simulator(closed(200, 1.0, 0.3, UNIT, UNIT), 0.01);
}

#[test]
fn an_exclusive_lock_is_exact_for_any_holds() {
    for (clients, think, scv) in [(2, 1.0, 0.0), (6, 8.0, 0.3), (6, 8.0, 5.0)] {
        let workload = closed(clients, think, 1.0, UNIT, (1.0, scv));
        let simulated = sim::rw::simulate(&workload, &Options::new().requests(2_000_000)).unwrap();
        let names = ["write_wait", "throughput"];
        let expected = names.map(|name| simulated.value.get(name).unwrap());
        assert_figures(
            &rw::predict(&workload).unwrap().predicted,
            &names,
            &expected,
            0.02,
        );
    }
}

/// The tolerances are the accuracy that the docs state.
#[test]
fn other_holds_and_hand_offs_are_approximated() {
    for (clients, think) in [
        (2, 1.0),
        (4, 4.0),
        (8, 10.0),
        (8, 1.0),
        (32, 20.0),
        (32, 100.0),
    ] {
        for (scv, tolerance) in [(0.0, 0.3), (0.4, 0.07), (4.0, 0.21)] {
            assert_matches_simulator(
                closed(clients, think, 0.3, (1.0, scv), (1.0, scv)),
                tolerance,
            );
        }
        let workload = closed(clients, think, 0.3, UNIT, UNIT);
        assert_matches_simulator(workload.with_handoff(time(0.5)), 0.09);
    }
}

#[test]
fn many_slow_clients_wait_a_little_less_than_open_arrivals() {
    let many = closed(rw::MAX_CLIENTS, 2500.0, 0.5, UNIT, UNIT);
    let many = rw::predict(&many).unwrap().predicted;
    let open = rw::predict(&open(0.2, 0.2, UNIT, UNIT)).unwrap().predicted;
    let ratio = many.write_wait.as_secs_f64() / open.write_wait.as_secs_f64();
    assert!((0.99..1.0).contains(&ratio), "{ratio}");
}

#[test]
fn no_clients_and_too_many_are_refused() {
    let with = |clients| closed(clients, 1.0, 0.5, UNIT, UNIT);
    assert!(matches!(
        rw::predict(&with(0)),
        Err(ModelError::Invalid { .. })
    ));
    assert!(matches!(
        rw::predict(&with(rw::MAX_CLIENTS + 1)),
        Err(ModelError::TooLarge { .. })
    ));
    let simulated = sim::rw::simulate(&with(u32::MAX), &Options::new());
    assert!(matches!(simulated, Err(ModelError::TooLarge { .. })));
}
