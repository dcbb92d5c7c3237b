//! The exact model for Poisson arrivals and any holds.

use std::sync::Arc;

use super::chain::{self, Writers};
use super::waits::Waits;
use super::{Metrics, Workload, drain, johnson};
use crate::model::numeric::invert_survival;
use crate::model::{ModelError, Prediction, Warning, WarningKind};

/// The mean time from one writer's release to the next while the line is long. The readers
/// between two writers are then geometric in number, and all start together.
pub(super) fn time_per_writer(workload: &Workload) -> f64 {
    let (reads, writes) = workload.mix();
    if writes == 0.0 {
        return 0.0;
    }
    let drain = drain::integrate(workload.read_hold, reads / writes, |hold, x| {
        let staying = reads * hold.survival(x);
        staying / (staying + writes)
    });
    let handoffs = 1.0 + reads / (reads + writes);
    workload.write_hold.seconds() + drain + handoffs * workload.handoff.as_secs_f64()
}

/// Refuses a workload that makes no requests, or whose line would grow without bound.
#[cfg(feature = "cli")]
#[cfg(feature = "cli")]
pub(crate) fn check_stable(workload: &Workload) -> Result<(), ModelError> {
    workload.check()?;
    match workload.arrivals {
        super::Arrivals::Open { .. } => {
            check_load(workload, workload.mix().1 * time_per_writer(workload))
        }
        super::Arrivals::Closed { .. } => Ok(()),
    }
}

pub(super) fn check_load(workload: &Workload, load: f64) -> Result<(), ModelError> {
    // Any nearer to one, and rounding would decide the waits.
    if load < 1.0 - 1e-9 {
        return Ok(());
    }
    let (reads, writes) = workload.mix();
    let highest = [("write rate", writes / load), ("read rate", reads / load)];
    Err(ModelError::unstable(load, &highest))
}

pub(super) fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    let mut warnings = Vec::new();
    let (reads, writes) = workload.mix();
    let per_writer = time_per_writer(workload);
    let load = writes * per_writer;
    check_load(workload, load)?;
    if load > 0.95 {
        let message = format!(
            "the load is {:.1}% of capacity, so a small error in a rate or a hold changes the waits greatly",
            100.0 * load,
        );
        warnings.push(Warning::new(WarningKind::HeavyLoad, message));
    }
    let (waits, doubt) = match load {
        0.0 => (Waits::zero(), None),
        _ => Waits::refined(|resolution| waits(workload, per_writer, resolution)),
    };
    let is_exact = doubt.is_none();
    warnings.extend(doubt);
    let predicted = Metrics {
        capacity: super::capacity(workload),
        ..waits.metrics(reads + writes)
    };
    let paper = johnson::predict(workload, johnson::Form::advised(workload)).ok();
    let paper = super::paper_or(predicted, paper, &mut warnings);
    Ok(waits.add_percentiles(Prediction::new(paper, predicted, warnings)?.exact_if(is_exact)))
}

fn waits(workload: &Workload, per_writer: f64, resolution: f64) -> Waits {
    let rate = workload.mix().1;
    let hold = workload.write_hold;
    let handoff = workload.handoff.as_secs_f64();
    let chain = chain::solve(workload, Writers::Many, resolution);

    // Past the end of the grid, stays are a random walk that falls by `slack` a step. Working off
    // the overshoot takes `tail` steps there for each step on the grid.
    let slack = 1.0 / rate - per_writer;
    let tail = chain.overshoot / slack;
    let blend = move |on_grid: f64, in_tail: f64| (on_grid + tail * in_tail) / (1.0 + tail);

    // In steady state the square of the rest does not drift. That gives its mean in the manner of
    // Pollaczek and Khinchine, from terms that stay bounded under any load and that the variance
    // added by the grid hardly touches.
    let numerator = |step: &chain::Moments, long_line_extra: f64| {
        let service_squared =
            step.extra_squared + 2.0 * step.extra * hold.seconds() + hold.second_moment();
        0.5 * service_squared + step.rest_by_extra - step.rest * long_line_extra
    };
    let (step, saturated) = (&chain.moments(), &chain.saturated());
    let long_line_extra = (per_writer - hold.seconds()).max(0.0);
    let in_tail = numerator(saturated, saturated.extra).max(0.0);
    let rest = blend(numerator(step, long_line_extra), in_tail).max(0.0) / slack;
    let extra = blend(step.extra, long_line_extra);
    let writer_presence = rate * (extra + hold.seconds());

    // The cut-off distorts the end of the grid, so the exponential tail takes over before it.
    let (anchor, tail_rate) = (0.6 * chain.end(), chain.tail_rate(slack));
    let percentile =
        move |tail: f64, on_grid: &dyn Fn(f64) -> f64| match blend(on_grid(anchor), 1.0) {
            beyond if beyond > tail => anchor + (beyond / tail).ln() / tail_rate,
            _ => invert_survival(tail, anchor, |x| blend(on_grid(x), 1.0)),
        };
    let rounding = chain.rounding;
    let chain = Arc::new(chain);
    let writers = Arc::clone(&chain);
    let read_exceeded_by = move |tail| {
        let rest_exceeds =
            |x: f64| chain.expect_stay(|stay| -(-rate * (stay - x).max(0.0)).exp_m1());
        match percentile(tail, &rest_exceeds) {
            0.0 => 0.0,
            x => x + handoff,
        }
    };
    Waits {
        read: rest + handoff * writer_presence,
        write: rest + extra,
        writer_presence,
        rounding,
        read_exceeded_by: Arc::new(read_exceeded_by),
        write_exceeded_by: Arc::new(move |tail| percentile(tail, &|x| writers.wait_exceeds(x))),
    }
}
