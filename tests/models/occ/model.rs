//! What a prediction promises, whatever its accuracy.

use waitline::model::occ::{Workload, capacity, predict, rate_at_load};
use waitline::model::{
    MetricSet, ModelError, Percentile, Probability, Time, TimeDistribution, WarningKind,
};
use waitline::sim::{Options, occ::simulate};

use super::{NAMES, at_share, miss, predicted, simulated, time, workload};
use crate::assert_close;

#[test]
fn without_conflicts_the_textbook_queues_come_out() {
    let two_constant = predicted(&workload(1.2, 0.0, 2, 0.0));
    assert_close(two_constant.wait.as_secs_f64() * 0.6, 0.175822, 1e-5);
    let two_exponential = predicted(&workload(0.8, 1.0, 2, 0.0));
    assert_close(two_exponential.wait.as_secs_f64() * 20.0, 3.8095, 1e-5);
    let one_general = predicted(&workload(0.5, 0.4, 1, 0.9));
    assert_close(one_general.wait.as_secs_f64(), 0.7, 1e-9);
}

#[test]
fn percentiles_stay_accurate_with_64_workers() {
    for (share, scv, conflict) in [(0.9, 0.0, 0.0), (0.95, 0.0, 0.002), (0.9, 1.0, 0.001)] {
        let workload = at_share(share, scv, 64, conflict);
        let (model, truth) = (predicted(&workload), simulated(&workload, 1_000_000));
        for name in NAMES {
            assert_close(model.get(name).unwrap(), truth.get(name).unwrap(), 0.05);
        }
    }
}

#[test]
fn a_deadline_at_a_percentile_is_missed_by_the_rest() {
    for scv in [0.0, 1e-6, 0.4, 1.0 - 1e-12, 1.0, 3.0] {
        let workload = at_share(0.85, scv, 4, 0.1);
        let metrics = predicted(&workload);
        assert_close(miss(&workload, metrics.response_p90), 0.1, 1e-6);
        assert_close(miss(&workload, metrics.response_p99), 0.01, 1e-6);
        assert_close(miss(&workload, Time::ZERO), 1.0, 1e-12);
    }
}

#[test]
fn a_deadline_of_a_whole_number_of_constant_runs_is_met_by_that_many() {
    // 0.3 / 0.1 is just under 3 in floating point, and 3 × 0.1 just over 0.3.
    let mut tenths = workload(17.0, 0.0, 4, 0.1);
    tenths.execution = TimeDistribution::constant(time(0.1));
    assert_close(
        miss(&tenths, time(0.3)),
        miss(&tenths, time(0.300_000_1)),
        1e-4,
    );

    let simulated_miss = |deadline| {
        let mut workload = tenths.clone();
        workload.deadline = Some(time(deadline));
        simulated(&workload, 50_000).miss_probability
    };
    assert_eq!(simulated_miss(0.3), simulated_miss(0.300_000_001));
}

#[test]
fn predicted_and_simulated_misses_agree() {
    for scv in [0.0, 0.4, 1.0] {
        let mut workload = at_share(0.7, scv, 4, 0.01);
        workload.deadline = Some(time(2.5));
        let truth = simulated(&workload, 500_000).miss_probability.unwrap();
        assert_close(miss(&workload, time(2.5)), truth.get(), 0.15);
    }
}

#[test]
fn the_rate_for_a_load_gives_that_load() {
    for scv in [0.0, 0.4, 1.0] {
        let mut workload = workload(0.0, scv, 4, 0.1);
        workload.arrival_rate = rate_at_load(&workload, Probability::new(0.65).unwrap()).unwrap();
        assert_close(predicted(&workload).load.get(), 0.65, 1e-9);
    }
}

#[test]
fn overload_is_unstable_and_names_the_capacity() {
    let overloaded = workload(3.0, 1.0, 4, 0.1);
    // Simulated with a line that never empties.
    assert_close(
        capacity(&overloaded).unwrap().as_per_second(),
        2.5715,
        0.003,
    );
    let errors = [
        predict(&overloaded).unwrap_err(),
        simulate(&overloaded, &Options::new()).unwrap_err(),
    ];
    for message in errors.map(|error| error.to_string()) {
        assert!(
            message.contains("unstable") && message.contains("arrival rate 2.5"),
            "{message}"
        );
    }
    let at_capacity = predict(&workload(4.0, 0.0, 4, 0.0));
    assert!(matches!(at_capacity, Err(ModelError::Unstable { .. })));
}

#[test]
fn only_the_textbook_queues_are_exact() {
    let is_exact = |scv, workers, conflict| {
        let prediction = predict(&at_share(0.5, scv, workers, conflict));
        prediction.unwrap().is_exact()
    };
    assert!(is_exact(0.0, 4, 0.0) && is_exact(1.0, 4, 0.0) && is_exact(3.0, 1, 0.5));
    assert!(!is_exact(0.5, 4, 0.0) && !is_exact(1.0, 4, 0.01));

    let single = predict(&workload(0.5, 1.0, 1, 0.3)).unwrap();
    let median = single.percentile("response", Percentile::new(50.0).unwrap());
    assert_close(median.unwrap().as_secs_f64(), 2.0 * 2_f64.ln(), 1e-6);
}

#[test]
fn one_worker_follows_pollaczek_khinchine() {
    for (rate, scv) in [(1e-6, 0.1), (0.9, 0.7), (0.5, 4.0), (0.9999, 1000.0)] {
        let wait = predicted(&workload(rate, scv, 1, 0.5)).wait.as_secs_f64();
        assert_close(wait, rate * (1.0 + scv) / (2.0 * (1.0 - rate)), 1e-6);
    }
}

#[test]
fn responses_grow_with_the_arrival_rate() {
    for (scv, workers, conflict) in [(0.0, 20, 0.1), (0.5, 3, 0.9), (2.0, 16, 0.2)] {
        let shares = [0.01, 0.2, 0.5, 0.8, 0.9, 0.96, 0.97, 0.99, 0.999];
        let all = shares.map(|share| predicted(&at_share(share, scv, workers, conflict)));
        assert!(all.is_sorted_by_key(|metrics| metrics.response));
        assert!(all.is_sorted_by_key(|metrics| metrics.response_p99));
    }
}

fn warnings(workload: &Workload) -> Vec<(WarningKind, String)> {
    let warnings = predict(workload).unwrap().warnings;
    let described = warnings.iter().map(|it| (it.kind(), it.to_string()));
    described.collect()
}

#[test]
fn a_warning_names_what_the_model_cannot_follow() {
    let mut limited = workload(1.926, 1.0, 4, 0.1);
    limited.rerun_limit = Some(8);
    assert_eq!(warnings(&limited), []);
    limited.rerun_limit = Some(1);
    for (workload, reason) in [
        (limited, "waiting for guaranteed runs"),
        (workload(1.87, 1.2, 14, 0.257), "starve"),
        (workload(0.38, 1.0, 2, 0.98), "happen to pause"),
        (workload(13.4, 0.35, 51, 0.06), "bunch together"),
        (workload(0.7, 0.0, 6, 1.0), "order in which"),
    ] {
        let [(kind, message)] = &warnings(&workload)[..] else {
            panic!("not one warning about {reason}");
        };
        assert_eq!(*kind, WarningKind::Approximation);
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn a_load_that_only_the_paper_refuses_is_predicted() {
    // The paper's capacity, for pure optimism, is 2.595.
    let mut workload = workload(2.8, 1.0, 4, 0.1);
    workload.rerun_limit = Some(0);
    let prediction = predict(&workload).unwrap();
    assert_eq!(prediction.paper, prediction.predicted);
    assert!((warnings(&workload).iter()).any(|(kind, _)| *kind == WarningKind::Input));
    let load = simulated(&workload, 300_000).load.get();
    assert_close(prediction.predicted.load.get(), load, 0.03);
}
