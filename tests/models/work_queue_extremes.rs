//! No workload makes the work queue's model or simulator panic, hang or give nonsense.

use proptest::collection::vec;
use proptest::prelude::*;
use waitline::model::work_queue::{
    Consumers, MAX_BUFFERS, MAX_ENDPOINTS, MAX_HOPS, Metrics, Producers, Workload, predict,
};
use waitline::model::{MetricSet, ModelError, Time, TimeDistribution};
use waitline::sim::{Options, work_queue::simulate};

/// How far each setting may go.
#[derive(Clone, Copy)]
struct Range {
    /// Times and weights go from 10 to the minus this power to 10 to this power.
    decades: f64,
    endpoints: u32,
    buffers: u32,
    hops: u32,
}

/// Small counts as often as large ones.
fn count(most: u32) -> impl Strategy<Value = u32> + Clone {
    let spread = (0.0..1.0).prop_map(move |power| f64::from(most).powf(power).round() as u32);
    prop_oneof![1 => Just(1), 6 => spread, 1 => Just(most)]
}

fn magnitude(decades: f64) -> impl Strategy<Value = f64> + Clone {
    prop_oneof![Just(0.0), -1.0..1.0, -decades..decades].prop_map(|power| 10_f64.powf(power))
}

fn time(decades: f64) -> impl Strategy<Value = TimeDistribution> {
    let scv = prop::sample::select(&[0.0, 0.3, 1.0, 1000.0]);
    (magnitude(decades), scv).prop_map(|(mean, scv)| {
        TimeDistribution::new(Time::from_secs_f64(mean).unwrap(), scv).unwrap()
    })
}

fn workloads(range: Range) -> impl Strategy<Value = Workload> {
    let Range { decades, .. } = range;
    let endpoints = count(range.endpoints);
    let producers = (
        endpoints.clone(),
        time(decades),
        count(range.buffers),
        magnitude(decades),
    );
    let weight = prop_oneof![1 => Just(0.0), 6 => magnitude(decades)];
    let consumers = (
        endpoints.clone(),
        time(decades),
        prop::option::of(vec(weight, 3)),
    );
    let transit = prop_oneof![Just(TimeDistribution::constant(Time::ZERO)), time(decades)];
    let batch = prop_oneof![Just(1), count(range.buffers)];
    let settings = (
        count(range.hops),
        prop::option::of(endpoints),
        batch,
        any::<[bool; 2]>(),
    );
    (
        vec(producers, 1..=3),
        vec(consumers, 1..=3),
        transit,
        settings,
    )
        .prop_map(
            |(producers, consumers, transit, (hops, reach, batch, [adaptive, rescue]))| {
                let (one, other) = (Producers::new(1, transit), Consumers::new(1, transit));
                let mut workload = Workload::new(one, other, transit);
                let kinds = producers.len();
                let producers = producers.into_iter().map(|(count, time, buffers, weight)| {
                    let mut class = Producers::new(count, time);
                    (class.buffers, class.weight) = (buffers, weight);
                    class
                });
                let consumers = consumers.into_iter().map(|(count, time, weights)| {
                    let mut class = Consumers::new(count, time);
                    class.weights = weights.map(|weights| weights[..kinds].to_vec());
                    class
                });
                (workload.producers, workload.consumers) =
                    (producers.collect(), consumers.collect());
                (workload.max_hops, workload.connectivity, workload.batch) = (hops, reach, batch);
                (workload.adaptive, workload.rescue) = (adaptive, rescue);
                workload
            },
        )
}

fn check_sound(workload: &Workload, metrics: &Metrics) -> Result<(), TestCaseError> {
    for value in metrics.list().into_iter().filter_map(|metric| metric.value) {
        prop_assert!(value.is_finite() && value >= 0.0, "{metrics:?}");
    }
    let most_probes = f64::from(workload.max_hops + u32::from(workload.rescue));
    prop_assert!(metrics.probes <= most_probes + 1e-6, "{metrics:?}");
    Ok(())
}

fn check_prediction(workload: &Workload) -> Result<(), TestCaseError> {
    let prediction = match predict(workload) {
        Ok(prediction) => prediction,
        Err(
            ModelError::Invalid {
                name: "the weights",
                ..
            }
            | ModelError::TooLarge { .. },
        ) => return Ok(()),
        Err(error) => return Err(error.into()),
    };
    check_sound(workload, &prediction.paper)?;
    check_sound(workload, &prediction.predicted)?;
    let predicted = prediction.predicted;
    let supply =
        |class: &Producers| f64::from(class.count) / class.produce_time.mean().as_secs_f64();
    let supply: f64 = workload.producers.iter().map(supply).sum();
    let most = supply * workload.load().min(1.0);
    prop_assert!(
        predicted.throughput.as_per_second() <= 1.01 * most,
        "{predicted:?}"
    );
    prop_assert!(predicted.probes >= 1.0 - 1e-9, "{predicted:?}");
    let round_trip = 2.0 * workload.transit.mean().as_secs_f64();
    prop_assert!(predicted.wait.as_secs_f64() >= round_trip * (1.0 - 1e-9));
    Ok(())
}

const ORDINARY: Range = Range {
    decades: 2.0,
    endpoints: 100,
    buffers: 64,
    hops: 10,
};
const WIDEST: Range = Range {
    decades: 15.0,
    endpoints: MAX_ENDPOINTS / 3,
    buffers: MAX_BUFFERS,
    hops: MAX_HOPS,
};

proptest! {
    #![proptest_config(crate::seeded(48))]

    #[test]
    fn every_ordinary_workload_has_a_sound_prediction(workload in workloads(ORDINARY)) {
        check_prediction(&workload)?;
    }

    #[test]
    fn an_extreme_workload_has_a_sound_prediction(workload in workloads(WIDEST)) {
        check_prediction(&workload)?;
    }

    #[test]
    fn a_simulation_ends_with_sound_figures(workload in workloads(Range { decades: 15.0, ..ORDINARY })) {
        match simulate(&workload, &Options::new().requests(300)) {
            Ok(estimate) => check_sound(&workload, &estimate.value)?,
            Err(error) => prop_assert!(error.to_string().starts_with("the weights"), "{error}"),
        }
    }
}
