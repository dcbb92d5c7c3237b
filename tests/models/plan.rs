//! The searches behind `waitline plan`.

use std::time::Duration;

use proptest::prelude::*;
use waitline::model::plan::{Outcome, Plan, Target, fewest, highest_rate, most};
use waitline::model::queue::{Metrics, Workload, predict};
use waitline::model::{ModelError, Prediction, Rate, TimeDistribution};

use crate::seeded;

fn targets(texts: &[&str]) -> Vec<Target> {
    let parse = |text: &&str| Target::parse::<Metrics>(text).unwrap();
    texts.iter().map(parse).collect()
}

fn service() -> TimeDistribution {
    TimeDistribution::exponential(Duration::from_millis(20))
}

fn at(rate: f64) -> Workload {
    Workload::open(Rate::per_second(rate).unwrap(), service())
}

fn highest(guess: f64, texts: &[&str]) -> Plan<Rate, Metrics> {
    let guess = Rate::per_second(guess).unwrap();
    let at_rate = |rate| predict(&Workload::open(rate, service()));
    highest_rate(guess, &targets(texts), at_rate).unwrap()
}

/// A prediction whose queue length is whatever the test wants.
fn with_length(length: f64) -> Result<Prediction<Metrics>, ModelError> {
    let mut prediction = predict(&at(1.0))?;
    prediction.predicted.queue_length = length;
    Ok(prediction)
}

#[test]
fn the_highest_rate_does_not_depend_on_the_guess() {
    for guess in [1e-4, 39.0, 40.0, 1e7] {
        let plan = highest(guess, &["wait=80ms"]);
        assert_eq!(
            (plan.outcome, plan.setting.as_per_second()),
            (Outcome::Met, 40.0)
        );
    }
}

#[test]
fn the_strictest_target_decides() {
    let plan = highest(1.0, &["wait=80ms", "utilization<=50%"]);
    assert_eq!(plan.setting.as_per_second(), 25.0);
}

#[test]
fn a_response_below_the_service_time_is_unreachable() {
    assert_eq!(
        highest(1.0, &["response=19ms"]).outcome,
        Outcome::Unreachable
    );
    let with_servers = |servers| predict(&at(400.0).servers(servers));
    let plan = fewest(1..=1000, &targets(&["response=19ms"]), with_servers).unwrap();
    assert_eq!(plan.outcome, Outcome::Unreachable);
    assert!(
        plan.setting < 30,
        "{} servers are no closer than 30",
        plan.setting
    );
}

#[test]
fn a_floor_on_throughput_is_checked_where_the_ceiling_stops_the_load() {
    assert_eq!(
        highest(1.0, &["wait=80ms", "throughput=39"]).outcome,
        Outcome::Met
    );
    assert_eq!(
        highest(1.0, &["wait=80ms", "throughput=41"]).outcome,
        Outcome::Unreachable
    );
}

#[test]
fn a_short_line_meets_a_loose_target_at_any_load() {
    let with_clients =
        |n| predict(&Workload::closed(n, Duration::from_secs(1), service()).capacity(3));
    let plan = most(1..=5000, &targets(&["wait=1s"]), with_clients).unwrap();
    assert_eq!((plan.outcome, plan.setting), (Outcome::Unlimited, 5000));
}

#[test]
fn too_few_servers_at_the_limit_are_unstable() {
    let with_servers = |servers| predict(&at(400.0).servers(servers));
    let error = fewest(1..=7, &targets(&["wait=1s"]), with_servers).unwrap_err();
    assert!(error.to_string().ends_with("350/s"), "{error}");
}

#[test]
fn bad_targets_name_the_cause() {
    for (text, cause) in [
        ("wait", "a metric and a bound"),
        ("delay=5ms", "one of utilization"),
        ("wait=5", "unit"),
        ("p_wait=2", "from 0 to 1"),
        ("queue_length=NaN", "a number"),
    ] {
        let error = Target::parse::<Metrics>(text).unwrap_err();
        assert!(error.to_string().contains(cause), "{text}: {error}");
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_fewest_is_found_in_a_valley_of_any_width(bottom in 1..500_u32, width in 0..20_u32) {
        let valley = |count: u32| with_length(count.abs_diff(bottom).into());
        let plan = fewest(1..=500, &targets(&[&format!("queue_length={width}")]), valley).unwrap();
        prop_assert_eq!(plan.outcome, Outcome::Met);
        prop_assert_eq!(plan.setting, bottom.saturating_sub(width).max(1));
    }

    #[test]
    fn the_most_is_the_last_that_meets_the_target(last in 1..100_000_u32) {
        let targets = targets(&[&format!("queue_length={last}")]);
        let plan = most(1..=u32::MAX, &targets, |count| with_length(count.into())).unwrap();
        prop_assert_eq!((plan.outcome, plan.setting), (Outcome::Met, last));
    }
}
