//! The optimistic executor's model and simulator.

use proptest::prelude::*;
use waitline::model::occ::{MAX_WORKERS, Metrics, Workload, capacity, predict, rate_at_load};
use waitline::model::{
    MetricSet, ModelError, Probability, Rate, Time, TimeDistribution, WarningKind,
};
use waitline::sim::{Options, occ::simulate};

use crate::assert_close;

fn time(seconds: f64) -> Time {
    Time::from_secs_f64(seconds).unwrap()
}

/// Runs take one second on average.
fn workload(rate: f64, scv: f64, workers: u32, conflict: f64) -> Workload {
    Workload::new(
        Rate::per_second(rate).unwrap(),
        TimeDistribution::new(time(1.0), scv).unwrap(),
        workers,
        Probability::new(conflict).unwrap(),
    )
}

/// The same, at a share of the capacity.
fn at_share(share: f64, scv: f64, workers: u32, conflict: f64) -> Workload {
    let most = capacity(&workload(0.0, scv, workers, conflict)).unwrap();
    workload(share * most.as_per_second(), scv, workers, conflict)
}

fn predicted(workload: &Workload) -> Metrics {
    predict(workload).unwrap().predicted
}

fn simulated(workload: &Workload, commits: u64) -> Metrics {
    let estimate = simulate(workload, &Options::new().requests(commits));
    estimate.unwrap().value
}

fn miss(workload: &Workload, deadline: Time) -> f64 {
    let mut workload = workload.clone();
    workload.deadline = Some(deadline);
    predicted(&workload).miss_probability.unwrap().get()
}

const NAMES: [&str; 4] = ["load", "service", "response", "response_p90"];

/// Arrival rate, scv and conflict probability with 4 workers; then the metrics of `NAMES` from an
/// independent implementation of the formulas, and from a long independent simulation.
#[rustfmt::skip]
const REFERENCE: [([f64; 3], [f64; 4], [f64; 4]); 5] = [
    ([2.7339, 0.0, 0.01], [0.699324, 1.02319, 1.22397, 1.76399], [0.699299, 1.02362, 1.22233, 1.75568]),
    ([2.6698, 1.0, 0.01], [0.69858, 1.04664, 1.43691, 3.14664], [0.697622, 1.04597, 1.436, 3.16011]),
    ([1.7059, 0.0, 0.1], [0.496491, 1.16417, 1.24048, 2.0], [0.499944, 1.1726, 1.24088, 2.0]),
    ([2.1331, 0.4, 0.1], [0.691278, 1.29629, 1.75883, 3.447], [0.698895, 1.31158, 1.74513, 3.5811]),
    ([1.4821, 1.0, 0.1], [0.489999, 1.32244, 1.50361, 3.23385], [0.499854, 1.34917, 1.49326, 3.24435]),
];

#[test]
fn the_model_gives_the_reference_figures() {
    for ([rate, scv, conflict], expected, _) in REFERENCE {
        let paper = predict(&workload(rate, scv, 4, conflict)).unwrap().paper;
        for (name, expected) in NAMES.into_iter().zip(expected) {
            assert_close(paper.get(name).unwrap(), expected, 0.001);
        }
    }
}

#[test]
fn the_simulator_gives_the_reference_figures() {
    for ([rate, scv, conflict], _, expected) in REFERENCE {
        let metrics = simulated(&workload(rate, scv, 4, conflict), 500_000);
        for (name, expected) in NAMES.into_iter().zip(expected) {
            assert_close(metrics.get(name).unwrap(), expected, 0.04);
        }
    }
}

/// Sassen and van der Wal's Tables 1 and 2: for a conflict probability and an scv, the arrival
/// rates at which their simulation of 4 workers had loads of 0.5, 0.7 and 0.9.
const TABLES: [(f64, f64, [f64; 3]); 12] = [
    (0.01, 0.0, [1.9637, 2.7339, 3.5038]),
    (0.01, 0.2, [1.9553, 2.7201, 3.4840]),
    (0.01, 0.4, [1.9469, 2.7071, 3.4591]),
    (0.01, 0.6, [1.9386, 2.6948, 3.4460]),
    (0.01, 0.8, [1.9355, 2.6817, 3.4325]),
    (0.01, 1.0, [1.9288, 2.6698, 3.4058]),
    (0.1, 0.0, [1.7059, 2.2918, 2.8514]),
    (0.1, 0.2, [1.6557, 2.2092, 2.7426]),
    (0.1, 0.4, [1.6079, 2.1331, 2.6367]),
    (0.1, 0.6, [1.5618, 2.0594, 2.5400]),
    (0.1, 0.8, [1.5240, 1.9992, 2.4474]),
    (0.1, 1.0, [1.4821, 1.9260, 2.3585]),
];

fn table_entries() -> impl Iterator<Item = (Workload, f64)> {
    TABLES.into_iter().flat_map(|(conflict, scv, rates)| {
        let workloads = rates.map(|rate| workload(rate, scv, 4, conflict));
        workloads.into_iter().zip([0.5, 0.7, 0.9])
    })
}

#[test]
fn the_model_gives_all_36_loads_of_the_papers_tables() {
    assert_eq!(table_entries().count(), 36);
    for (workload, load) in table_entries() {
        assert_close(predicted(&workload).load.get(), load, 0.03);
    }
}

#[test]
fn the_simulator_gives_all_36_loads_of_the_papers_tables() {
    for (workload, load) in table_entries() {
        assert_close(simulated(&workload, 800_000).load.get(), load, 0.01);
    }
}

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
    assert_close(capacity(&overloaded).unwrap().as_per_second(), 2.5947, 1e-4);
    let errors = [
        predict(&overloaded).unwrap_err(),
        simulate(&overloaded, &Options::new()).unwrap_err(),
    ];
    for message in errors.map(|error| error.to_string()) {
        assert!(
            message.contains("unstable") && message.contains("2.595/s"),
            "{message}"
        );
    }
    let at_capacity = predict(&workload(4.0, 0.0, 4, 0.0));
    assert!(matches!(at_capacity, Err(ModelError::Unstable { .. })));
}

#[test]
fn the_model_warns_outside_its_range() {
    let kinds = |workload: &Workload| -> Vec<WarningKind> {
        let warnings = predict(workload).unwrap().warnings;
        warnings.iter().map(|warning| warning.kind()).collect()
    };
    assert_eq!(kinds(&workload(1.926, 1.0, 4, 0.1)), []);
    assert_eq!(kinds(&workload(3.4058, 1.0, 4, 0.01)), []);
    assert_eq!(
        kinds(&workload(2.3585, 1.0, 4, 0.1)),
        [WarningKind::HeavyLoad]
    );
    assert_eq!(
        kinds(&workload(1.0, 2.0, 4, 0.1)),
        [WarningKind::Approximation]
    );

    let mut limited = workload(1.926, 1.0, 4, 0.1);
    limited.rerun_limit = Some(8);
    assert_eq!(kinds(&limited), []);
    limited.rerun_limit = Some(1);
    assert_eq!(kinds(&limited), [WarningKind::Approximation]);
}

#[test]
fn a_rerun_limit_cuts_the_responses_of_a_volatile_system() {
    let mut workload = workload(2.3585, 1.0, 4, 0.1);
    let pure = simulated(&workload, 1_000_000);
    workload.rerun_limit = Some(2);
    let limited = simulated(&workload, 1_000_000);
    // Long simulations give a ratio of 0.67 for the mean. Runs this short stray by a tenth.
    assert!(limited.response.as_secs_f64() < 0.85 * pure.response.as_secs_f64());
    assert!(limited.response_p99.as_secs_f64() < 0.85 * pure.response_p99.as_secs_f64());
}

#[test]
fn guaranteed_runs_that_never_conflict_go_side_by_side() {
    let mut workload = workload(1.0, 1.0, 2, 0.0);
    workload.rerun_limit = Some(0);
    // M/M/2 at half load.
    let response = simulated(&workload, 500_000).response;
    assert_close(response.as_secs_f64(), 4.0 / 3.0, 0.03);
}

#[test]
fn guaranteed_runs_that_always_conflict_are_a_single_server() {
    let mut workload = workload(0.5, 1.0, 4, 1.0);
    workload.rerun_limit = Some(0);
    let metrics = simulated(&workload, 500_000);
    assert_eq!(metrics.runs, 1.0);
    assert_close(metrics.response.as_secs_f64(), 2.0, 0.03);

    workload.arrival_rate = Rate::per_second(1.1).unwrap();
    let overloaded = simulate(&workload, &Options::new());
    assert!(matches!(overloaded, Err(ModelError::Unstable { .. })));
}

#[test]
fn one_seed_gives_one_result() {
    let workload = workload(2.0, 0.4, 4, 0.1);
    let run = |seed| simulate(&workload, &Options::new().seed(seed).requests(1_000)).unwrap();
    assert_eq!(run(7), run(7));
    assert_ne!(run(7), run(8));
}

#[test]
fn sizes_out_of_range_are_refused() {
    let refusal = |workers| predict(&workload(0.1, 1.0, workers, 0.1)).unwrap_err();
    assert!(matches!(refusal(0), ModelError::Invalid { .. }));
    assert!(matches!(
        refusal(MAX_WORKERS + 1),
        ModelError::TooLarge { .. }
    ));
}

fn extreme_workloads() -> impl Strategy<Value = Workload> {
    let share = prop_oneof![Just(0.0), Just(1e-14), 0.0..1.0, Just(1.0 - 1e-8)];
    let scv = prop_oneof![Just(0.0), Just(1e-8), 0.0..1.0, Just(1.0), 1.0..1000.0];
    let workers = prop_oneof![1..4_u32, 1..=64_u32];
    let conflict = prop_oneof![Just(0.0), Just(1e-300), 0.0..0.1, 0.0..1.0, Just(1.0)];
    let limit = prop::option::of(prop_oneof![0..4_u32, Just(u32::MAX)]);
    let exponents = (-12.0..12.0, -15.0..15.0);
    (share, scv, workers, conflict, limit, exponents).prop_map(
        |(share, scv, workers, conflict, limit, (unit, deadline))| {
            let unit = 10_f64.powf(unit);
            let mut workload = workload(0.0, scv, workers, conflict);
            workload.execution = TimeDistribution::new(time(unit), scv).unwrap();
            let rate = share * capacity(&workload).unwrap().as_per_second();
            workload.arrival_rate = Rate::per_second(rate).unwrap_or(Rate::ZERO);
            workload.deadline = Some(time(10_f64.powf(deadline)));
            workload.rerun_limit = limit;
            workload
        },
    )
}

proptest! {
    #![proptest_config(crate::seeded(64))]

    #[test]
    fn every_stable_workload_has_a_sound_prediction(workload in extreme_workloads()) {
        let metrics = predict(&workload)?.predicted;
        let run = workload.execution.mean().as_secs_f64();
        prop_assert!(metrics.runs > 1.0 - 1e-9);
        prop_assert!(metrics.service.as_secs_f64() > run * (1.0 - 1e-9));
        prop_assert!(metrics.service <= metrics.response);
        prop_assert!(metrics.response_p90 <= metrics.response_p99);
        let is_lenient = workload.deadline.unwrap() >= metrics.response_p90;
        prop_assert_eq!(metrics.miss_probability.unwrap().get() <= 0.1, is_lenient);
    }

    #[test]
    fn a_simulation_ends_with_sound_figures_or_a_reason(workload in extreme_workloads()) {
        match simulate(&workload, &Options::new().requests(300)) {
            Ok(estimate) => prop_assert!(estimate.value.runs >= 1.0),
            Err(ModelError::Unstable { .. }) => {}
            Err(_) => prop_assert_eq!(workload.arrival_rate, Rate::ZERO),
        }
    }
}
