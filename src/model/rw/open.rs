//! The exact model for Poisson arrivals and any holds.

use super::chain::{self, Writers};
use super::waits::Waits;
use super::{Arrivals, Metrics, Workload, drain};
use crate::model::numeric::invert_survival;
use crate::model::{ModelError, Warning, WarningKind};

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
pub(crate) fn check_stable(workload: &Workload) -> Result<(), ModelError> {
    workload.check()?;
    match workload.arrivals {
        Arrivals::Open { .. } => check_load(workload, workload.mix().1 * time_per_writer(workload)),
        Arrivals::Closed { .. } => Ok(()),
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

pub(super) fn solve(workload: &Workload, warnings: &mut Vec<Warning>) -> Result<Metrics, ModelError> {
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
    let waits = match load {
        0.0 => Waits::default(),
        _ => Waits::refined(|resolution| waits(workload, per_writer, resolution), warnings),
    };
    Ok(Metrics {
        capacity: super::capacity(workload),
        ..waits.metrics(reads + writes)
    })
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
    let blend = |on_grid: f64, in_tail: f64| (on_grid + tail * in_tail) / (1.0 + tail);

    // In steady state the square of the rest does not drift. That gives its mean in the manner of
    // Pollaczek and Khinchine, from terms that stay bounded under any load and that the variance
    // added by the grid hardly touches.
    let numerator = |step: &chain::Moments, long_line_extra: f64| {
        let service_squared =
            step.extra_squared + 2.0 * step.extra * hold.seconds() + hold.second_moment();
        0.5 * service_squared + step.rest_by_extra - step.rest * long_line_extra
    };
    let (step, saturated) = (&chain.moments, &chain.saturated);
    let long_line_extra = (per_writer - hold.seconds()).max(0.0);
    let in_tail = numerator(saturated, saturated.extra).max(0.0);
    let rest = blend(numerator(step, long_line_extra), in_tail).max(0.0) / slack;
    let extra = blend(step.extra, long_line_extra);
    let writer_presence = rate * (extra + hold.seconds());

    // The tail is exponential, with the mean that the same formula gives for the walk alone.
    let end = chain.end();
    let excess = in_tail / slack + 0.5 * per_writer;
    let rest_exceeds = |x: f64| {
        let on_grid = chain.expect_stay(|stay| -(-rate * (stay - x).max(0.0)).exp_m1());
        let outlasts_gap = rate * excess / (1.0 + rate * excess);
        let in_tail = match x - end {
            beyond @ 0.0.. => outlasts_gap * (-beyond / excess).exp(),
            short => 1.0 - (1.0 - outlasts_gap) * (rate * short).exp(),
        };
        blend(on_grid, in_tail)
    };
    let wait_exceeds = |x: f64| {
        let beyond = (x + hold.seconds() - end).max(0.0);
        blend(chain.wait_exceeds(x), (-beyond / excess).exp())
    };

    // Percentiles are scaled as the means were corrected.
    let grid_rest = blend(step.rest, (end + excess - 1.0 / rate).max(0.0));
    let scale = |exact: f64, on_grid: f64| if on_grid > 0.0 { exact / on_grid } else { 1.0 };
    let read_percentile = |tail| match invert_survival(tail, per_writer, rest_exceeds) {
        0.0 => 0.0,
        x => x * scale(rest, grid_rest) + handoff,
    };
    let write_percentile = |tail| {
        invert_survival(tail, per_writer, wait_exceeds) * scale(rest + extra, grid_rest + extra)
    };
    Waits {
        read: rest + handoff * writer_presence,
        write: rest + extra,
        writer_presence,
        read_percentiles: Waits::TAILS.map(read_percentile),
        write_percentiles: Waits::TAILS.map(write_percentile),
    }
}
