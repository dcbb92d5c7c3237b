//! The simulators find overload by themselves.

use waitline::model::WarningKind;
use waitline::model::{ModelError, Probability, Rate, Time, TimeDistribution, occ, ruw, rw};
use waitline::sim::{self, Estimate, Options};

use crate::assert_close;

fn time(seconds: f64, scv: f64) -> TimeDistribution {
    TimeDistribution::new(Time::from_secs_f64(seconds).unwrap(), scv).unwrap()
}

fn rate(per_second: f64) -> Rate {
    Rate::per_second(per_second).unwrap()
}

fn short() -> Options {
    Options::new().requests(10_000)
}

/// The first of the highest stable rates that a refusal names.
#[track_caller]
fn highest<M>(result: Result<Estimate<M>, ModelError>) -> f64 {
    match result.err() {
        Some(ModelError::Unstable { highest, .. }) => highest[0].1.as_per_second(),
        other => panic!("not refused as unstable: {other:?}"),
    }
}

#[test]
fn the_lock_is_unstable_from_its_known_capacity_however_short_the_run() {
    let most = 1.0 / (0.5 + 2.0 * 11_f64.ln());
    let at = |load: f64| {
        let (reads, writes) = (rate(10.0 * load * most), rate(load * most));
        let workload = rw::Workload::open(reads, writes, time(2.0, 1.0), time(0.5, 1.0));
        sim::rw::simulate(&workload, &short())
    };
    assert!(at(0.98).is_ok());
    for load in [1.02, 50.0] {
        assert_close(highest(at(load)), most, 0.01);
    }
}

#[test]
fn readers_that_pile_up_behind_upgrades_overload_the_lock() {
    // Each upgrade lets in the ten readers of its write hold, and the next waits for them all.
    let at = |upgradables: f64| {
        let (reads, none) = (time(1.0, 1.0), time(0.0, 0.0));
        let workload = ruw::Workload::new(rate(1.0), rate(upgradables), reads, none);
        let workload = workload.with_upgrades(Probability::ONE, time(1e-6, 0.0), time(10.0, 0.0));
        sim::ruw::simulate(&workload, &short())
    };
    // A turn of t seconds queues Poisson(t) readers, whose longest hold is about γ + ln t.
    let turn = (0..20).fold(10.0, |turn: f64, _| 10.0 + 0.5772 + turn.ln());
    assert!(at(0.97 / turn).is_ok());
    assert_close(highest(at(1.0 / 11.0)), 1.0 / turn, 0.01);
}

#[test]
fn without_upgrades_the_capacity_is_one_request_a_hold() {
    let workload = ruw::Workload::new(rate(1e6), rate(3.0), time(1.0, 1.0), time(0.5, 4.0));
    assert_close(highest(sim::ruw::simulate(&workload, &short())), 2.0, 0.01);
}

#[test]
fn workers_without_conflicts_saturate_at_one_transaction_a_run() {
    let at = |arrivals| {
        let workload = occ::Workload::new(rate(arrivals), time(1.0, 1.0), 4, Probability::ZERO);
        sim::occ::simulate(&workload, &short())
    };
    assert!(at(3.9).is_ok());
    assert_close(highest(at(4.1)), 4.0, 0.01);
}

#[test]
fn a_load_that_a_run_cannot_judge_has_a_warning() {
    let workload = rw::Workload::open(rate(1e6), rate(0.99), time(1e-6, 1.0), time(1.0, 1.0));
    let warnings = sim::rw::simulate(&workload, &short()).unwrap().warnings;
    assert!(
        warnings
            .iter()
            .any(|it| it.kind() == WarningKind::HeavyLoad),
        "{warnings:?}"
    );
}

#[test]
fn a_run_that_is_too_short_for_its_load_says_so() {
    let workload = waitline::model::queue::Workload::open(rate(0.99), time(1.0, 1.0));
    let is_unsettled = |seed, requests| {
        let run = sim::queue::simulate(&workload, &Options::new().seed(seed).requests(requests));
        run.unwrap()
            .warnings
            .iter()
            .any(|it| it.kind() == WarningKind::HeavyLoad)
    };
    assert!((0..20).filter(|&seed| is_unsettled(seed, 2000)).count() >= 16);
    assert!(!is_unsettled(0, 10_000_000));
}
