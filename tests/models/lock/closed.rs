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

/// Takács's formula for one server and a finite population.
fn exclusive_wait(clients: u32, think: f64, transform: impl Fn(f64) -> f64) -> f64 {
    let (mut term, mut sum) = (1.0, 0.0);
    for k in 1..clients {
        let uninterrupted = transform(f64::from(k) / think);
        term *= f64::from(clients - k) / f64::from(k) * (1.0 - uninterrupted) / uninterrupted;
        sum += term;
    }
    f64::from(clients - 1) - think * sum / (1.0 + sum)
}

#[test]
fn an_exclusive_lock_is_exact_for_any_holds() {
    for (clients, think) in [
        (2, 1.0),
        (6, 8.0),
        (30, 500.0),
        (128, 140.0),
        (1000, 1100.0),
    ] {
        let constant = exclusive_wait(clients, think, |s| (-s).exp());
        let erlang = exclusive_wait(clients, think, |s| (1.0 + s / 4.0).powi(-4));
        for (scv, expected) in [(0.0, constant), (0.25, erlang)] {
            let prediction = rw::predict(&closed(clients, think, 1.0, UNIT, (1.0, scv))).unwrap();
            assert_figures(&prediction.predicted, &["write_wait"], &[expected], 0.002);
            assert!(prediction.is_exact());
        }
    }
}

#[test]
fn quadrature_agrees_with_the_exact_chain() {
    for (clients, think, writes, write_hold) in [
        (2, 0.3, 0.1, 0.2),
        (3, 30.0, 0.6, 0.2),
        (8, 1e9, 0.2, 1.0),
        (8, 0.0, 0.2, 5.0),
        (64, 10.0, 0.002, 50.0),
        (200, 100.0, 0.1, 1.0),
    ] {
        let with = |scv| closed(clients, think, writes, UNIT, (write_hold, scv));
        let [exact, near] = [1.0, 1.0 + 1e-9].map(|scv| rw::predict(&with(scv)).unwrap());
        assert!(exact.is_exact() && !near.is_exact());
        let expected = NAMES.map(|name| exact.predicted.get(name).unwrap());
        assert_figures(&near.predicted, &NAMES, &expected, 0.005);
    }
}

#[test]
fn any_holds_and_hand_offs_match_the_simulator() {
    for (clients, think) in [(2, 1.0), (8, 10.0), (8, 0.2), (32, 100.0)] {
        for (read_scv, write_scv, handoff) in [
            (0.0, 0.0, 0.0),
            (0.4, 4.0, 0.5),
            (4.0, 0.4, 0.0),
            (0.0, 1.0, 20.0),
        ] {
            let workload = closed(clients, think, 0.2, (1.0, read_scv), (0.5, write_scv));
            assert_matches_simulator(workload.with_handoff(time(handoff)), 0.02);
        }
    }
}

#[test]
fn a_hand_off_far_longer_than_the_holds_is_followed() {
    let workload = closed(64, 20e-6, 0.01, (1e-6, 1.0), (1e-7, 1.0)).with_handoff(time(10e-6));
    let prediction = rw::predict(&workload).unwrap();
    assert_figures(&prediction.predicted, &["read_wait"], &[6.2e-6], 0.02);
    assert_eq!(prediction.warnings, []);
    assert_matches_simulator(workload, 0.01);
}

#[test]
fn clients_that_keep_in_step_are_followed() {
    let workload = closed(24, 1e-4, 0.006, (1.0, 0.0), (0.4, 0.0));
    assert_matches_simulator(workload.with_handoff(time(0.04)), 0.05);
}

#[test]
fn requests_that_tie_with_releases_get_a_warning() {
    let warnings = |handoff| {
        let workload = closed(3, 0.0, 0.01, (1.0, 0.0), UNIT).with_handoff(time(handoff));
        rw::predict(&workload).unwrap().warnings.len()
    };
    assert_eq!([0.0, 1.5, 2.0].map(warnings), [0, 0, 1]);
}

#[test]
fn waits_fall_as_clients_think_for_longer() {
    let wait = |step| {
        let workload = closed(12, 1.2_f64.powi(step), 0.05, (1.0, 0.3), (2.0, 3.0));
        let prediction = rw::predict(&workload.with_handoff(time(3.0))).unwrap();
        prediction.predicted.read_wait
    };
    assert!(
        (0..40)
            .map(wait)
            .is_sorted_by(|before, after| before > after)
    );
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
