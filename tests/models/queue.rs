//! The classic queues.

use proptest::prelude::*;
use waitline::model::queue::{Metrics, Workload, length_distribution, predict};
use waitline::model::{MetricSet, ModelError, Percentile, Rate, Time, TimeDistribution};
use waitline::sim::{Options, queue::simulate};

use crate::{assert_close, seeded};

fn time(seconds: f64) -> Time {
    Time::from_secs_f64(seconds).unwrap()
}

fn service(mean: f64, scv: f64) -> TimeDistribution {
    TimeDistribution::new(time(mean), scv).unwrap()
}

fn open(rate: f64, mean: f64, scv: f64, servers: u32) -> Workload {
    Workload::open(Rate::per_second(rate).unwrap(), service(mean, scv)).servers(servers)
}

fn predicted(workload: &Workload) -> Metrics {
    predict(workload).unwrap().predicted
}

fn wait(workload: &Workload) -> f64 {
    predicted(workload).wait.as_secs_f64()
}

#[test]
fn textbook_values_are_reproduced() {
    for (workload, utilization, p_wait, wait, response) in [
        (open(40.0, 0.02, 1.0, 1), 0.8, 0.8, 0.08, 0.1),
        (open(40.0, 0.01, 1.0, 1), 0.4, 0.4, 0.006_666_7, 0.016_666_7),
        (
            open(40.0, 0.02, 1.0, 2),
            0.4,
            0.228_57,
            0.003_809_5,
            0.023_809_5,
        ),
    ] {
        let metrics = predicted(&workload);
        assert_close(metrics.utilization.get(), utilization, 1e-9);
        assert_close(metrics.p_wait.get(), p_wait, 1e-5);
        assert_close(metrics.wait.as_secs_f64(), wait, 1e-5);
        assert_close(metrics.response.as_secs_f64(), response, 1e-5);
    }
    assert_close(wait(&open(2.0, 0.6, 0.0, 2)), 0.175_822, 1e-5);
}

#[test]
fn one_server_follows_pollaczek_and_khinchine() {
    for load in [1e-9, 0.01, 0.29, 0.31, 0.9, 0.999_999] {
        for scv in [0.0, 0.4, 1.0, 25.0] {
            let workload = open(load, 1.0, scv, 1);
            assert_close(
                wait(&workload),
                load * (1.0 + scv) / 2.0 / (1.0 - load),
                1e-7,
            );
            assert_close(predicted(&workload).p_wait.get(), load, 1e-7);
        }
    }
}

#[test]
fn the_mm1_response_is_exponential_and_its_length_geometric() {
    let workload = open(40.0, 0.02, 1.0, 1);
    let p99 = predicted(&workload).response_p99.unwrap();
    assert_close(p99.as_secs_f64(), 0.1 * 100f64.ln(), 1e-9);
    for (n, probability) in (0..).zip(length_distribution(&workload, 50).unwrap()) {
        assert_close(probability.get(), 0.2 * 0.8f64.powi(n), 1e-9);
    }
}

/// The references are sums of the defining series in 40-digit arithmetic.
#[test]
fn ten_thousand_servers_lose_no_accuracy() {
    for (rate, erlang_c, constant_wait) in [
        (9000.0, 2.0916197944e-25, 2.0356213317e-28),
        (9850.0, 8.3767004767e-02, 3.4388471070e-04),
        (9950.0, 5.0475047468e-01, 5.3233958698e-03),
    ] {
        let exponential = predicted(&open(rate, 1.0, 1.0, 10_000));
        assert_close(exponential.p_wait.get(), erlang_c, 1e-8);
        assert_close(wait(&open(rate, 1.0, 0.0, 10_000)), constant_wait, 1e-8);
    }
}

#[test]
fn a_capacity_that_is_never_reached_changes_nothing() {
    for (rate, servers) in [(0.8, 1), (2.5, 3), (9_950.0, 10_000)] {
        let unbounded = open(rate, 1.0, 1.0, servers);
        let bounded = predicted(&unbounded.capacity(servers + 10_000));
        for metric in predicted(&unbounded).list() {
            let (found, expected) = (bounded.get(metric.name).unwrap(), metric.value.unwrap());
            assert!(
                (found - expected).abs() <= 1e-7 * expected + 1e-15,
                "{metric:?}: {found}"
            );
        }
    }
}

#[test]
fn no_room_to_wait_is_erlangs_loss_system_at_any_scv() {
    for scv in [0.0, 1.0, 4.0] {
        let prediction = predict(&open(2.0, 1.0, scv, 3).capacity(3)).unwrap();
        assert_close(prediction.predicted.p_reject.get(), 4.0 / 19.0, 1e-12);
        assert_eq!(prediction.predicted.wait, Time::ZERO);
        assert_eq!(prediction.warnings, []);
    }
}

#[test]
fn the_paper_interpolates_or_takes_service_as_exponential() {
    let paper = |workload: Workload| predict(&workload).unwrap().paper.wait.as_secs_f64();
    let [constant, exponential] = [0.0, 1.0].map(|scv| wait(&open(2.0, 1.0, scv, 4)));
    assert_close(
        paper(open(2.0, 1.0, 4.0, 4)),
        4.0 * exponential - 3.0 * constant,
        1e-12,
    );
    let bounded = |scv| open(2.0, 1.0, scv, 3).capacity(5);
    assert_close(paper(bounded(0.0)), wait(&bounded(1.0)), 1e-12);
}

#[test]
fn only_exact_distributions_give_any_percentile() {
    let known = |workload: Workload| {
        let prediction = predict(&workload).unwrap();
        let p99 = |name| prediction.percentile(name, Percentile::new(99.0).unwrap());
        if let Some(wait) = p99("wait") {
            let expected = prediction.predicted.wait_p99.unwrap();
            assert_close(wait.as_secs_f64(), expected.as_secs_f64(), 1e-9);
        }
        (prediction.is_exact(), p99("response").is_some())
    };
    assert_eq!(known(open(3.0, 1.0, 0.0, 4)), (true, true));
    assert_eq!(known(open(3.0, 1.0, 1.0, 4).capacity(9)), (true, true));
    assert_eq!(known(open(3.0, 1.0, 4.0, 4)), (true, false));
    assert_eq!(known(open(3.0, 1.0, 0.0, 4).capacity(9)), (false, false));
}

/// With one place to wait, the server idles after a service in which nobody came.
#[test]
fn one_server_with_one_place_to_wait_follows_the_services_transform() {
    let load = 0.8_f64;
    for (scv, nobody_came, tolerance) in [
        (0.25, (1.0 + load / 4.0).powi(-4), 1e-9),
        (0.0, (-load).exp(), 1e-4),
    ] {
        let metrics = predicted(&open(load, 1.0, scv, 1).capacity(2));
        assert_close(
            metrics.p_reject.get(),
            1.0 - 1.0 / (nobody_came + load),
            tolerance,
        );
        assert_close(
            metrics.wait.as_secs_f64(),
            1.0 - (1.0 - nobody_came) / load,
            tolerance,
        );
    }
}

#[test]
fn the_chain_of_phases_meets_the_formulas_at_their_edges() {
    for scv in [0.0, 0.2, 0.7, 10.0] {
        for servers in [1, 5, 40] {
            let unbounded = open(0.85 * f64::from(servers), 1.0, scv, servers);
            assert_close(wait(&unbounded.capacity(100_000)), wait(&unbounded), 1e-6);
        }
        // In heavy traffic the servers act as one.
        let load = 1.0 - 1e-9;
        let heavy = wait(&open(8.0 * load, 1.0, scv, 8));
        assert_close(heavy, (1.0 + scv) / 16.0 / (1.0 - load), 0.002);
    }
    for (rate, servers) in [(0.1, 3), (90.0, 100), (99_700.0, 100_000)] {
        let [exponential, near] = [1.0, 1.0 + 1e-9].map(|scv| wait(&open(rate, 1.0, scv, servers)));
        assert_close(near, exponential, 1e-5);
    }
}

#[test]
fn a_small_share_of_refusals_at_many_regular_servers_gets_a_warning() {
    let warnings = |scv| {
        predict(&open(17.0, 1.0, scv, 25).capacity(29))
            .unwrap()
            .warnings
    };
    assert!(warnings(0.0)[0].to_string().contains("p_reject"));
    assert_eq!(warnings(0.5), []);
}

#[test]
fn regular_servers_with_barely_more_clients_get_a_warning() {
    let warnings = |clients| {
        let workload = Workload::closed(clients, time(0.1), service(1.0, 0.0)).servers(20);
        predict(&workload).unwrap().warnings.len()
    };
    assert_eq!([21, 25, 40].map(warnings), [1, 0, 0]);
}

#[test]
fn sixteen_erlangs_on_fourteen_servers_are_unstable() {
    let workload = open(16.0, 1.0, 1.0, 14);
    let error = predict(&workload).unwrap_err();
    assert_eq!(simulate(&workload, &Options::new()).unwrap_err(), error);
    let ModelError::Unstable { highest, .. } = error else {
        panic!("{error}");
    };
    assert_close(highest[0].1.as_per_second(), 14.0, 1e-12);
}

#[test]
fn the_simulator_agrees_with_every_exact_model() {
    let closed = |clients, think| Workload::closed(clients, time(think), service(1.0, 1.0));
    for workload in [
        open(0.7, 1.0, 1.0, 1),
        open(3.0, 1.0, 1.0, 4),
        open(0.7, 1.0, 0.0, 1),
        open(3.2, 1.0, 0.0, 4),
        open(46.0, 1.0, 0.0, 50),
        open(5.0, 1.0, 1.0, 3).capacity(8),
        closed(10, 4.0).servers(2),
        closed(12, 3.0).servers(2).capacity(5),
    ] {
        let estimate = simulate(&workload, &Options::new().requests(1_000_000)).unwrap();
        for metric in predicted(&workload).list() {
            let (name, expected) = (metric.name, metric.value.unwrap());
            let found = estimate.value.get(name).unwrap();
            // Twice the interval is four standard errors; the rest is the histogram's resolution.
            let allowed = 2.0 * estimate.ci95.get(name).unwrap() + 0.008 * expected;
            assert!(
                (found - expected).abs() <= allowed,
                "{workload:?} {metric:?}: {found}"
            );
        }
    }
}

#[test]
fn any_service_time_is_near_the_simulator() {
    for scv in [0.0, 0.25, 0.7, 4.0] {
        let closed = |clients, think| Workload::closed(clients, time(think), service(1.0, scv));
        for workload in [
            open(2.0, 1.0, scv, 4),
            open(26.0, 1.0, scv, 30),
            open(3.0, 1.0, scv, 3).capacity(8),
            closed(40, 2.0).servers(12),
            closed(12, 3.0).servers(2).capacity(5),
        ] {
            let estimate = simulate(&workload, &Options::new().requests(1_000_000)).unwrap();
            let metrics = predicted(&workload);
            for name in ["wait", "response", "p_reject", "throughput"] {
                let [model, found, noise] = [&metrics, &estimate.value, &estimate.ci95]
                    .map(|metrics| metrics.get(name).unwrap());
                assert!(
                    (model - found).abs() <= 0.02 * found + noise,
                    "{workload:?} {name}: {model} for {found} ± {noise}"
                );
            }
        }
    }
}

#[test]
fn confidence_intervals_cover_the_truth() {
    let workload = open(0.5, 1.0, 1.0, 1);
    let covers = |&seed: &u64| {
        let estimate = simulate(&workload, &Options::new().seed(seed).requests(30_000)).unwrap();
        (estimate.value.wait.as_secs_f64() - 1.0).abs() <= estimate.ci95.wait.as_secs_f64()
    };
    let covered = (0..60).filter(covers).count();
    assert!(covered >= 52, "{covered} of 60");
}

fn magnitude() -> impl Strategy<Value = f64> {
    prop_oneof![-15.0..15.0, -2.0..2.0].prop_map(|power: f64| 10f64.powf(power))
}

fn any_workload() -> impl Strategy<Value = Workload> {
    let scv = prop_oneof![Just(0.0), Just(1.0), Just(1e-300), 0.0..3.0, Just(1000.0)];
    let count = || prop_oneof![0..6_u32, 0..300_u32, 0..12_000_u32];
    let load = prop_oneof![
        Just(0.0),
        magnitude(),
        0.0..1.0,
        magnitude().prop_map(|x| 1.0 - x)
    ];
    let clients = prop::option::of((count(), magnitude()));
    let parts = (
        load,
        magnitude(),
        scv,
        count(),
        prop::option::of(count()),
        clients,
    );
    parts.prop_map(|(load, mean, scv, servers, room, clients)| {
        let rate = Rate::per_second(load * f64::from(servers) / mean).unwrap_or_default();
        let mut workload = match clients {
            Some((clients, think)) => Workload::closed(clients, time(think), service(mean, scv)),
            None => Workload::open(rate, service(mean, scv)),
        };
        workload.capacity = room.map(|room| servers + room);
        workload.servers(servers)
    })
}

fn assert_sound(result: Result<Metrics, ModelError>) {
    match result {
        Ok(metrics) => {
            assert!(metrics.response >= metrics.wait);
            assert!(metrics.wait_p99 >= metrics.wait_p90);
            assert!(metrics.response_p99 >= metrics.response_p90);
        }
        // A result that is NaN, infinite or negative would have become this error.
        Err(error) => assert!(!matches!(error, ModelError::Numerical { .. }), "{error}"),
    }
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn extreme_inputs_give_a_sound_prediction_or_a_reason(workload in any_workload()) {
        assert_sound(predict(&workload).map(|prediction| prediction.predicted));
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn extreme_inputs_give_a_sound_simulation_or_a_reason(workload in any_workload()) {
        let estimate = simulate(&workload, &Options::new().requests(10_000));
        assert_sound(estimate.map(|estimate| estimate.value));
    }

    #[test]
    fn constant_service_waits_between_half_and_all_of_the_exponential_wait(
        servers in 1..2000_u32,
        load in 0.5..0.9999,
    ) {
        let rate = load * f64::from(servers);
        let [constant, exponential] = [0.0, 1.0].map(|scv| wait(&open(rate, 1.0, scv, servers)));
        prop_assert!(constant >= 0.499_999 * exponential && constant <= exponential);
    }
}
