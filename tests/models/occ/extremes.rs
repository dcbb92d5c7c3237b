//! Workloads at the edges of what is valid.

use proptest::prelude::*;
use waitline::model::occ::{MAX_WORKERS, Workload, capacity, predict};
use waitline::model::{ModelError, Rate, TimeDistribution};
use waitline::sim::{Options, occ::simulate};

use super::{at_share, miss, time, workload};
use crate::assert_close;

#[test]
fn every_response_misses_a_deadline_of_zero() {
    for (scv, conflict) in [(0.0, 1.0), (0.5, 1.0), (0.5, 0.01), (1.0, 0.1), (50.0, 0.5)] {
        assert_close(miss(&at_share(0.9, scv, 6, conflict), time(0.0)), 1.0, 1e-6);
    }
}

#[test]
fn the_capacity_falls_from_all_workers_to_one_as_conflicts_grow() {
    for (scv, workers) in [(0.0, 512), (0.3, 3), (1.0, 16), (2.0, 12), (1000.0, 64)] {
        let capacities = [0.0, 1e-9, 1e-4, 0.01, 0.1, 0.5, 0.999, 1.0].map(|conflict| {
            let most = capacity(&workload(0.0, scv, workers, conflict));
            most.unwrap().as_per_second()
        });
        assert!(capacities.is_sorted_by(|a, b| a >= b), "{capacities:?}");
        assert_eq!([capacities[0], capacities[7]], [workers.into(), 1.0]);
    }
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
