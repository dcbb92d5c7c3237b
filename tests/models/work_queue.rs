//! The work queue's models and simulator, against reference figures and each other.

use waitline::model::work_queue::{
    Consumers, MAX_ENDPOINTS, Metrics, Producers, Workload, predict,
};
use waitline::model::{MetricSet, ModelError, Time, TimeDistribution};
use waitline::sim::{Options, work_queue::simulate};

use crate::assert_close;

pub(crate) fn ticks(mean: f64) -> TimeDistribution {
    TimeDistribution::exponential(Time::from_secs_f64(mean).unwrap())
}

/// The paper's setting: items take 100 ticks to make and to use, and messages 1.
pub(crate) fn workload(producers: u32, consumers: u32, max_hops: u32) -> Workload {
    let producers = Producers::new(producers, ticks(100.0));
    let consumers = Consumers::new(consumers, ticks(100.0));
    let mut workload = Workload::new(producers, consumers, ticks(1.0));
    workload.max_hops = max_hops;
    workload
}

/// 100 producers that make one item a tick between them, of whom `fast` make the share `items`.
pub(crate) fn unbalanced(fast: u32, items: f64, max_hops: u32) -> Workload {
    let class = |count: u32, items: f64| Producers::new(count, ticks(f64::from(count) / items));
    let mut workload = workload(100, 100, max_hops);
    workload.producers = vec![class(100 - fast, 1.0 - items), class(fast, items)];
    workload
}

pub(crate) fn with(mut workload: Workload, change: impl FnOnce(&mut Workload)) -> Workload {
    change(&mut workload);
    workload
}

pub(crate) fn simulated(workload: &Workload, items: u64) -> Metrics {
    let estimate = simulate(workload, &Options::new().requests(items));
    estimate.unwrap().value
}

const NAMES: [&str; 3] = ["probes", "wait", "throughput"];

#[track_caller]
fn assert_figures(metrics: &Metrics, expected: [f64; 3], tolerance: f64) {
    for (name, expected) in NAMES.into_iter().zip(expected) {
        assert_close(metrics.get(name).unwrap(), expected, tolerance);
    }
}

fn figures(metrics: &Metrics) -> [f64; 3] {
    NAMES.map(|name| metrics.get(name).unwrap())
}

#[track_caller]
pub(crate) fn assert_predicted(workload: &Workload, tolerance: f64) {
    let truth = figures(&simulated(workload, 300_000));
    assert_figures(&predict(workload).unwrap().predicted, truth, tolerance);
}

/// Consumers and hops with 100 producers; then the metrics of `NAMES` from an independent
/// implementation of the formulas, and from a long independent simulation.
#[rustfmt::skip]
const REFERENCE: [(u32, u32, [f64; 3], [f64; 3]); 6] = [
    (50, 3, [1.01584, 2.01622, 0.490118], [1.01587, 2.01895, 0.489775]),
    (100, 1, [1.0, 47.1768, 0.679455], [1.00001, 46.8766, 0.680851]),
    (100, 3, [1.45718, 6.90365, 0.935422], [1.45211, 7.20964, 0.932621]),
    (100, 5, [1.66996, 3.83081, 0.963105], [1.67388, 4.26231, 0.959236]),
    (150, 3, [2.08135, 51.5399, 0.989838], [2.07797, 51.5809, 0.989772]),
    (200, 5, [3.72709, 100.112, 0.999439], [3.71894, 100.147, 0.999188]),
];

#[test]
fn the_papers_model_gives_the_reference_figures() {
    for (consumers, hops, expected, _) in REFERENCE {
        let paper = predict(&workload(100, consumers, hops)).unwrap().paper;
        assert_figures(&paper, expected, 1e-4);
    }
}

#[test]
fn the_refined_model_gives_the_simulated_reference_figures() {
    for (consumers, hops, _, expected) in REFERENCE {
        let prediction = predict(&workload(100, consumers, hops)).unwrap();
        assert_figures(&prediction.predicted, expected, 0.02);
        assert_eq!(prediction.warnings, []);
    }
}

#[test]
fn the_simulator_gives_the_reference_figures() {
    for (consumers, hops, _, expected) in REFERENCE {
        // At a load of 100% the buffers drift slowly, and the wait takes longest to settle.
        let items = if consumers == 100 { 2_000_000 } else { 300_000 };
        assert_figures(
            &simulated(&workload(100, consumers, hops), items),
            expected,
            0.04,
        );
    }
}

#[test]
fn the_three_models_agree_where_they_overlap() {
    for (consumers, hops) in [(50, 3), (100, 5), (200, 1)] {
        let equal = workload(100, consumers, hops);
        let expected = figures(&predict(&equal).unwrap().paper);
        let classes = with(equal, |w| {
            w.producers = [30, 70].map(|n| Producers::new(n, ticks(100.0))).into()
        });
        assert_figures(&predict(&classes).unwrap().paper, expected, 1e-9);

        let one_by_one = vec![Consumers::new(1, ticks(100.0)); consumers as usize];
        let own_weights = with(classes, |w| w.consumers = one_by_one);
        assert_figures(&predict(&own_weights).unwrap().paper, expected, 1e-6);
    }
}

#[test]
fn one_hop_under_overload_has_a_solution() {
    for workload in [workload(100, 200, 1), unbalanced(10, 0.5, 1)] {
        let truth = figures(&simulated(&workload, 300_000));
        assert_figures(&predict(&workload).unwrap().paper, truth, 0.04);
    }
}

#[test]
fn consumers_with_their_own_weights_are_predicted() {
    for consume_time in [200.0, 100.0, 1.0] {
        let mut workload = unbalanced(50, 2.0 / 3.0, 3);
        workload.consumers = vec![Consumers::new(50, ticks(consume_time)); 2];
        workload.consumers[0].weights = Some(vec![1.0, 0.0]);
        workload.consumers[1].weights = Some(vec![1.0, 8.0]);
        assert_predicted(&workload, 0.08);
    }
}

#[test]
fn small_queues_are_predicted_though_the_papers_model_is_far_off() {
    for size in [1, 2, 4, 16] {
        let workload = workload(size, size, 3);
        assert_predicted(&workload, 0.04);
    }
    let prediction = predict(&workload(4, 4, 3)).unwrap();
    assert!(prediction.paper.wait.as_secs_f64() < 0.7 * prediction.predicted.wait.as_secs_f64());
}

#[test]
fn one_producer_is_the_finite_source_queue() {
    // With no transit, the levels from −2 to 1 have weights 2, 2, 1 and 1/2: 4 : 4 : 2 : 1.
    let mut workload = workload(1, 2, 3);
    workload.transit = ticks(0.0);
    workload.producers[0].buffers = 1;
    let throughput = 0.01 * 10.0 / 11.0;
    let predicted = predict(&workload).unwrap().predicted;
    assert_close(predicted.throughput.as_per_second(), throughput, 1e-6);
    assert_close(predicted.wait.as_secs_f64(), 2.0 / throughput - 100.0, 1e-6);
}

#[test]
fn limited_connectivity_is_predicted() {
    for (producers, consumers, reach) in [(100, 100, 1), (100, 100, 4), (101, 100, 4), (40, 60, 3)]
    {
        let limit = |w: &mut Workload| w.connectivity = Some(reach);
        assert_predicted(&with(workload(producers, consumers, 3), limit), 0.1);
    }
}

#[test]
fn batches_are_predicted_and_save_requests() {
    for (consumers, buffers) in [(70, 20), (100, 5), (150, 5)] {
        let mut workload = workload(100, consumers, 3);
        (workload.batch, workload.producers[0].buffers) = (4, buffers);
        assert_predicted(&workload, 0.06);
        let per_reply = simulated(&workload, 100_000).items_per_reply;
        let predicted = predict(&workload).unwrap().predicted.items_per_reply;
        assert_close(predicted, per_reply, 0.03);
        assert!(per_reply > 1.1 && per_reply <= 4.0);
    }
}

#[test]
fn rescue_is_predicted() {
    for workload in [
        workload(4, 4, 3),
        workload(100, 120, 1),
        unbalanced(10, 0.5, 3),
    ] {
        assert_predicted(&with(workload, |w| w.rescue = true), 0.1);
    }
}

#[test]
fn rescue_leaves_the_stock_with_the_producers_that_are_probed_least() {
    let workload = with(unbalanced(10, 0.5, 3), |w| w.rescue = true);
    let truth = simulated(&workload, 200_000);
    let predicted = predict(&workload).unwrap().predicted;
    assert_close(predicted.probes, truth.probes, 0.02);
    assert_close(predicted.p_park.get(), truth.p_park.get(), 0.05);
}

#[test]
fn the_simulator_balances_its_books() {
    let mut workload = unbalanced(10, 0.5, 3);
    (workload.connectivity, workload.batch, workload.rescue) = (Some(7), 2, true);
    let metrics = simulated(&workload, 200_000);
    let throughput = metrics.throughput.as_per_second();
    assert_close(metrics.consumer_utilization.get(), throughput, 0.01);
    let waiting = throughput / metrics.items_per_reply * metrics.wait.as_secs_f64();
    assert_close(
        waiting / 100.0,
        1.0 - metrics.consumer_utilization.get(),
        0.01,
    );
}

#[test]
fn one_seed_gives_one_result() {
    let workload = with(unbalanced(10, 0.5, 3), |w| w.adaptive = true);
    let run = |seed| simulate(&workload, &Options::new().seed(seed).requests(1_000)).unwrap();
    assert_eq!(run(7), run(7));
    assert_ne!(run(7), run(8));
}

#[test]
fn invalid_settings_are_refused_by_name() {
    type Change = fn(&mut Workload);
    let cases: [(Change, &str); 13] = [
        (|w| w.producers[0].buffers = 0, "buffers must be at least 1"),
        (|w| w.max_hops = 0, "hops must be at least 1"),
        (|w| w.batch = 0, "batch must be at least 1"),
        (
            |w| w.connectivity = Some(0),
            "connectivity must be at least 1",
        ),
        (|w| w.consumers.clear(), "consumer classes"),
        (|w| w.consumers[0].count = 0, "consumers must be at least 1"),
        (|w| w.producers[1].produce_time = ticks(0.0), "produce time"),
        (|w| w.producers[1].weight = -1.0, "a weight must be"),
        (|w| w.producers[1].weight = f64::NAN, "a weight must be"),
        (|w| w.producers[1].weight = 0.0, "class 2 unreachable"),
        (|w| w.consumers[0].weights = Some(vec![1.0]), "2, not 1"),
        (
            |w| w.producers[0].count = MAX_ENDPOINTS,
            "too many producers",
        ),
        (
            |w| {
                w.consumers = vec![Consumers::new(50, ticks(100.0)); 2];
                w.consumers[1].weights = Some(vec![0.0, 1.0]);
                w.connectivity = Some(2);
            },
            "class 2 with no producer",
        ),
    ];
    for (change, expected) in cases {
        let workload = with(unbalanced(10, 0.5, 3), change);
        let error = predict(&workload).unwrap_err();
        assert!(error.to_string().contains(expected), "{error}");
        assert_eq!(simulate(&workload, &Options::new()).unwrap_err(), error);
    }
}

#[test]
fn a_simulation_that_is_too_long_is_refused_at_once() {
    let refusal = simulate(
        &workload(MAX_ENDPOINTS, MAX_ENDPOINTS, 1_000),
        &Options::new(),
    );
    assert!(matches!(refusal, Err(ModelError::TooLarge { .. })));
}
