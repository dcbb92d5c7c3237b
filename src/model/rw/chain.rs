//! The Markov chain of the stays of successive writers, solved on a grid.
//!
//! A writer's *stay* is its wait and its hold. The next writer arrives after an exponential *gap*.
//! Its wait has two parts: the *rest* of the previous stay, which is all that a reader arriving at
//! that moment would wait, and an *extra*, which is the drain and a hand-off.

use super::Workload;
use super::drain::{NEGLIGIBLE_TAIL, longest};
use super::grid::{Grid, masses_from_survival};
pub(in crate::model) use super::steps::{Moments, Writers};
use super::steps::{Step, Steps};
use crate::model::markov::{add_scaled, stationary};
use crate::model::numeric::find_root;

/// The steady state of the chain, with stays cut off at the end of the grid.
#[derive(Debug)]
pub(in crate::model) struct Solution {
    steps: Steps,
    stays: Vec<f64>,
    moments: Moments,
    /// The survival of the waits behind another writer, and the masses of those behind readers.
    behind_writer: Vec<f64>,
    behind_readers: Vec<f64>,
    write_hold: (Grid, Vec<f64>),
    /// How much stay the cut-off loses in the average step.
    pub(super) overshoot: f64,
    /// The variance that cells wider than a step add to the average step.
    pub(super) rounding: f64,
}

impl Solution {
    pub(super) fn end(&self) -> f64 {
        self.steps.grid.end()
    }

    pub(in crate::model) fn moments(&self) -> Moments {
        self.moments
    }

    /// The mean of `f(stay)`.
    pub(in crate::model) fn expect_stay(&self, f: impl Fn(f64) -> f64) -> f64 {
        self.steps.grid.expect(&self.stays, f)
    }

    /// The probability that a writer waits longer than `x`.
    pub(in crate::model) fn wait_exceeds(&self, x: f64) -> f64 {
        let drain = (x - self.steps.handoff).max(0.0);
        self.steps.grid.interpolate(&self.behind_writer, x)
            + self
                .steps
                .drain
                .grid
                .mass_above(&self.behind_readers, drain)
    }

    /// The moments for a writer that finds a long line, with the negated gap as its `rest`.
    pub(super) fn saturated(&self) -> Moments {
        let mut saturated = Moments::default();
        for (gap, drain) in self.steps.gaps.iter().zip(&self.steps.drains) {
            saturated.add(gap.probability, &self.steps.moments(Some(-gap.mean), drain));
        }
        saturated
    }

    /// The rate of the exponential tail of long waits. In a long line, stays are a random walk
    /// that falls by `slack` in the average step `X`, and this is the root of `E[exp(rate X)] = 1`.
    pub(super) fn tail_rate(&self, slack: f64) -> f64 {
        let steps = &self.steps;
        let mut extra_less_gap = Vec::new();
        let mut gap_variance = 2.0 / steps.gap_rate.powi(2);
        for (gap, drain) in steps.gaps.iter().zip(&steps.drains) {
            let extras = steps.extras(true, drain);
            extra_less_gap
                .extend(extras.map(|(extra, mass)| (extra - gap.mean, gap.probability * mass)));
            // What remains is the variance within the stretches, which their means leave out.
            gap_variance -= gap.probability * gap.mean.powi(2);
        }
        let (holds, masses) = &self.write_hold;
        let holds: Vec<_> = holds
            .points
            .iter()
            .copied()
            .zip(masses.iter().copied())
            .collect();
        let surplus = |rate: f64| {
            let spread = centred_log_mgf(&extra_less_gap, rate) + centred_log_mgf(&holds, rate);
            spread / rate + 0.5 * rate * gap_variance - slack
        };
        find_root(1e-15 / self.end(), 200.0 / self.end(), surplus)
    }
}

/// `ln E[exp(rate (X - E[X]))]` for the `(value, mass)` pairs of `X`, accurate for tiny rates.
fn centred_log_mgf(pairs: &[(f64, f64)], rate: f64) -> f64 {
    let mean: f64 = pairs.iter().map(|(value, mass)| value * mass).sum();
    let curvature = |&(value, mass): &(f64, f64)| match rate * (value - mean) {
        y @ -1e-4..1e-4 => mass * 0.5 * y * y,
        y => mass * (y.min(600.0).exp_m1() - y),
    };
    pairs.iter().map(curvature).sum::<f64>().ln_1p()
}

/// Solves the chain. The number of points grows in proportion to `resolution`.
pub(in crate::model) fn solve(workload: &Workload, writers: Writers, resolution: f64) -> Solution {
    let steps = Steps::new(workload, writers, resolution);
    let grid = &steps.grid;
    let after: Vec<Step> = grid.points.iter().map(|&stay| steps.after(stay)).collect();

    let hold = workload.write_hold;
    let last_hold = longest(hold, 1.0, NEGLIGIBLE_TAIL);
    let holds = Grid::new(
        0.2 * hold.seconds(),
        last_hold,
        0.2 / resolution,
        80.0 * resolution,
    );
    let shape = hold.shape();
    let cell_survival = |(from, to)| (shape.excess(from) - shape.excess(to)) / (to - from);
    let hold_masses = masses_from_survival(holds.cells().map(cell_survival));
    let to_stay = grid.points.iter().map(|&wait| {
        let mut masses = vec![0.0; grid.len()];
        let stays = holds.points.iter().map(|hold| wait + hold);
        grid.spread(&mut masses, stays.zip(hold_masses.iter().copied()));
        masses
    });
    let to_stay: Vec<Vec<f64>> = to_stay.collect();

    let rows = after.iter().map(|step| mix(&steps.wait(step), &to_stay));
    let mut rows: Vec<Vec<f64>> = rows.collect();
    let mut roundings = vec![0.0; grid.len()];
    if writers == Writers::Many {
        // In a long line without readers, a stay changes by a hand-off and a hold, less a gap.
        let (gap, holding) = (1.0 / steps.gap_rate, hold.seconds() + steps.handoff);
        let change_squared =
            (holding - gap).powi(2) + gap * gap + hold.scv() * hold.seconds().powi(2);
        for point in 1..grid.len() - 1 {
            roundings[point] = grid.sharpen(&mut rows[point], point, change_squared);
        }
    }
    let stays = stationary(rows);
    let (mut moments, mut behind_readers) = (Moments::default(), vec![0.0; steps.drain.grid.len()]);
    for (&share, step) in stays.iter().zip(&after) {
        add_scaled(&mut behind_readers, share, &step.behind_readers);
        moments.add(share, &step.moments);
    }
    let uncut_stay = moments.rest + moments.extra + holds.expect(&hold_masses, |hold| hold);
    Solution {
        overshoot: (uncut_stay - grid.expect(&stays, |stay| stay)).max(0.0),
        rounding: stays.iter().zip(roundings).map(|(a, b)| a * b).sum(),
        moments,
        behind_writer: steps.survival_behind_writer(&stays),
        behind_readers,
        write_hold: (holds, hold_masses),
        stays,
        steps,
    }
}

/// The sum of `rows` in the proportions `weights`.
fn mix(weights: &[f64], rows: &[Vec<f64>]) -> Vec<f64> {
    let mut sum = vec![0.0; rows.len()];
    for (&weight, row) in weights.iter().zip(rows) {
        if weight > 1e-150 {
            add_scaled(&mut sum, weight, row);
        }
    }
    sum
}
