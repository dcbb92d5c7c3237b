//! The lock's three queues: `rw`, `one-writer` and `ruw`.

mod closed;
mod extremes;
mod one_writer;
mod open;
mod ruw;

use waitline::model::{MetricSet, Probability, Rate, Time, TimeDistribution, rw};
use waitline::sim::Estimate;

fn rate(per_second: f64) -> Rate {
    Rate::per_second(per_second).unwrap()
}

fn time(seconds: f64) -> Time {
    Time::from_secs_f64(seconds).unwrap()
}

fn share(value: f64) -> Probability {
    Probability::new(value).unwrap()
}

/// A hold from its mean and its scv.
fn hold((mean, scv): (f64, f64)) -> TimeDistribution {
    TimeDistribution::new(time(mean), scv).unwrap()
}

fn open(reads: f64, writes: f64, read_hold: (f64, f64), write_hold: (f64, f64)) -> rw::Workload {
    rw::Workload::open(rate(reads), rate(writes), hold(read_hold), hold(write_hold))
}

const UNIT: (f64, f64) = (1.0, 1.0);

#[track_caller]
fn assert_figures(metrics: &impl MetricSet, names: &[&str], expected: &[f64], tolerance: f64) {
    for (name, &expected) in names.iter().zip(expected) {
        crate::assert_close(metrics.get(name).unwrap(), expected, tolerance);
    }
}

/// Fails unless each metric of the model is within `tolerance` of the simulation, give or take
/// the simulation's confidence interval.
#[track_caller]
fn assert_agree<M: MetricSet>(model: &M, simulated: &Estimate<M>, tolerance: f64) {
    for metric in model.list() {
        if let (Some(model), Some(value)) = (metric.value, simulated.value.get(metric.name)) {
            let noise = simulated.ci95.get(metric.name).unwrap();
            assert!(
                (model - value).abs() <= tolerance * value + noise,
                "{}: the model gives {model} and the simulator {value} ± {noise}",
                metric.name,
            );
        }
    }
}
