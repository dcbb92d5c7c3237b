//! The optimistic executor's model and simulator.

mod accuracy;
mod extremes;
mod model;
mod paper;
mod simulator;

use waitline::model::occ::{Metrics, Workload, capacity, predict};
use waitline::model::{Probability, Rate, Time, TimeDistribution};
use waitline::sim::{Options, occ::simulate};

const NAMES: [&str; 4] = ["load", "service", "response", "response_p90"];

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
