//! The work queue's prediction for times that are not exponential, and its warnings.

use waitline::model::work_queue::{Consumers, Producers, Workload, predict};
use waitline::model::{TimeDistribution, WarningKind};

use crate::assert_close;
use crate::work_queue::{assert_predicted, simulated, ticks, workload};

/// Seconds, with this scv.
fn varied(mean: f64, scv: f64) -> TimeDistribution {
    TimeDistribution::new(ticks(mean).mean(), scv).unwrap()
}

fn with_scvs(mut workload: Workload, produce: f64, consume: f64) -> Workload {
    let vary = |time: &mut TimeDistribution, scv| *time = varied(time.mean().as_secs_f64(), scv);
    (workload.producers.iter_mut()).for_each(|class| vary(&mut class.produce_time, produce));
    (workload.consumers.iter_mut()).for_each(|class| vary(&mut class.consume_time, consume));
    workload
}

#[test]
fn bursty_consumers_drain_one_producers_twenty_buffers() {
    let mut producers = Producers::new(1, ticks(0.5));
    producers.buffers = 20;
    let workload = Workload::new(
        producers,
        Consumers::new(2, varied(1.0, 10.0)),
        ticks(0.001),
    );
    let prediction = predict(&workload).unwrap();
    assert_close(prediction.predicted.wait.as_secs_f64(), 0.150, 0.03);
    assert_eq!(prediction.warnings, []);
}

#[test]
fn every_production_time_is_predicted_at_every_size() {
    for (producers, consumers) in [(2, 1), (6, 5), (30, 24), (150, 120)] {
        for (produce, consume) in [(0.0, 1.0), (0.4, 0.5), (3.0, 2.0)] {
            let mut workload = with_scvs(workload(producers, consumers, 2), produce, consume);
            workload.producers[0].buffers = 2;
            assert_predicted(&workload, 0.05);
            assert_eq!(predict(&workload).unwrap().warnings, []);
        }
    }
}

#[test]
fn a_consumer_that_parks_lets_many_slow_producers_refill() {
    let mut workload = workload(100, 1, 3);
    workload.producers[0] = Producers::new(100, ticks(7_000.0));
    workload.producers[0].buffers = 1;
    assert_predicted(&workload, 0.04);
}

#[test]
fn one_buffer_between_two_endpoints_leaves_the_excess_of_one_time_over_the_other() {
    // The wait is E[max(X − T, 0)]. For an exponential X of mean 1, that is E[exp(−T)].
    let erlang_4 = (4.0_f64 / 5.0).powi(4);
    // For a constant X of 1 and an exponential T, it is 1 − E[min(T, 1)].
    let constant = (-1.0_f64).exp();
    for (produce, consume, wait, is_exact) in
        [(1.0, 0.25, erlang_4, true), (0.0, 1.0, constant, false)]
    {
        let mut producers = Producers::new(1, varied(1.0, produce));
        producers.buffers = 1;
        let workload = Workload::new(
            producers,
            Consumers::new(1, varied(1.0, consume)),
            ticks(0.0),
        );
        let prediction = predict(&workload).unwrap();
        assert_close(prediction.predicted.wait.as_secs_f64(), wait, 2e-3);
        assert_eq!(prediction.is_exact(), is_exact);
    }
}

#[test]
fn buffers_that_never_fill_leave_the_wait_that_the_supply_forces() {
    for rescue in [false, true] {
        let mut workload = with_scvs(workload(127, 35, 5), 0.2, 1.0);
        workload.consumers[0].consume_time = ticks(10.0);
        (workload.producers[0].buffers, workload.rescue) = (18, rescue);
        let wait = predict(&workload).unwrap().predicted.wait.as_secs_f64();
        assert_close(wait, 35.0 / 1.27 - 10.0, 1e-3);
    }
}

#[test]
fn the_wait_rises_with_the_load() {
    for (producers, consumers) in [(2, 3), (8, 8), (90, 60)] {
        let waits = (5..15).map(|tenths| {
            let mut workload = workload(producers, consumers, 3);
            let produce_time = 10.0 * f64::from(tenths * producers) / f64::from(consumers);
            workload.producers[0].produce_time = varied(produce_time, 2.0);
            predict(&workload).unwrap().predicted.wait.as_secs_f64()
        });
        assert!(waits.is_sorted());
    }
}

#[test]
fn endpoints_that_fall_into_step_wait_less_than_predicted_and_it_says_so() {
    let mut workload = with_scvs(workload(8, 7, 6), 0.0, 0.0);
    workload.producers[0].buffers = 1;
    let prediction = predict(&workload).unwrap();
    assert!(simulated(&workload, 100_000).wait < prediction.predicted.wait);
    assert!(prediction.warnings[0].to_string().contains("into step"));
}

/// One hop, with these counts and scvs, and consumers that take a second for an item.
fn one_hop(producers: (u32, f64), consumers: (u32, f64), buffers: u32, load: f64) -> Workload {
    let produce_time = load * f64::from(producers.0) / f64::from(consumers.0);
    let mut producers = Producers::new(producers.0, varied(produce_time, producers.1));
    producers.buffers = buffers;
    let consumers = Consumers::new(consumers.0, varied(1.0, consumers.1));
    let mut workload = Workload::new(producers, consumers, ticks(0.002));
    workload.max_hops = 1;
    workload
}

#[test]
fn bursty_producers_feel_little_of_the_stalls_of_a_few_consumers() {
    for workload in [
        one_hop((15, 8.0), (3, 1.0), 5, 1.6),
        one_hop((20, 4.0), (4, 1.0), 4, 0.9),
    ] {
        assert_predicted(&workload, 0.07);
    }
}

#[test]
fn one_constant_producer_and_constant_consumers_have_a_warning_even_with_one_hop() {
    let workload = one_hop((1, 0.0), (6, 0.0), 1, 0.7);
    let prediction = predict(&workload).unwrap();
    let truth = simulated(&workload, 50_000).wait.as_secs_f64();
    assert!(prediction.predicted.wait.as_secs_f64() > 1.1 * truth);
    assert!(prediction.warnings[0].to_string().contains("into step"));
}

#[test]
fn a_wait_that_the_supply_forces_has_no_warning_however_odd_the_times() {
    for (produce, consume) in [(0.0, 0.0), (8.0, 0.0), (0.0, 8.0)] {
        let workload = one_hop((3, produce), (60, consume), 20, 3.0);
        assert_predicted(&workload, 0.05);
        let warnings = predict(&workload).unwrap().warnings;
        assert!(warnings.iter().all(|it| it.kind() == WarningKind::Input));
    }
}
