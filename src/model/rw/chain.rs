//! The Markov chain of the stays of successive writers, solved on a grid.
//!
//! A writer's *stay* is its wait and its hold. The next writer arrives after an exponential *gap*.
//! Its wait has two parts: the *rest* of the previous stay, which is all that a reader arriving at
//! that moment would wait, and an *extra*, which is the drain and a hand-off.

use super::Workload;
use super::drain::{Drain, Stayers, longest};
use super::grid::{Grid, masses_from_survival};
use super::markov::{add_scaled, stationary};

/// Where the gap to the next writer starts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::model) enum Writers {
    /// At the previous writer's arrival: they are a Poisson stream.
    Many,
    /// At its release: there is one writer, which thinks for this long on average.
    One { think: f64 },
}

/// Expected values over one step of the chain.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::model) struct Moments {
    pub(super) rest: f64,
    pub(in crate::model) extra: f64,
    pub(in crate::model) extra_squared: f64,
    pub(super) rest_by_extra: f64,
    /// The probability that the writer waits at all.
    waits: f64,
}

impl Moments {
    fn add(&mut self, weight: f64, other: &Self) {
        self.rest += weight * other.rest;
        self.extra += weight * other.extra;
        self.extra_squared += weight * other.extra_squared;
        self.rest_by_extra += weight * other.rest_by_extra;
        self.waits += weight * other.waits;
    }
}

/// The steady state of the chain, with stays cut off at the end of the grid.
#[derive(Debug)]
pub(in crate::model) struct Solution {
    grid: Grid,
    stays: Vec<f64>,
    waits: Vec<f64>,
    pub(in crate::model) moments: Moments,
    /// How much stay the cut-off loses in the average step.
    pub(super) overshoot: f64,
    /// The moments for a writer that finds a long line, with the negated gap as its `rest`.
    pub(super) saturated: Moments,
}

impl Solution {
    pub(super) fn end(&self) -> f64 {
        self.grid.end()
    }

    /// The mean of `f(stay)`.
    pub(in crate::model) fn expect_stay(&self, f: impl Fn(f64) -> f64) -> f64 {
        self.grid.expect(&self.stays, f)
    }

    /// The probability that a writer waits longer than `x`.
    pub(in crate::model) fn wait_exceeds(&self, x: f64) -> f64 {
        self.grid.mass_above(&self.waits, x).min(self.moments.waits)
    }
}

/// A stretch of values of the gap, stood for by its mean.
#[derive(Clone, Copy, Debug)]
struct Gap {
    from: f64,
    to: f64,
    probability: f64,
    mean: f64,
}

impl Gap {
    fn new(rate: f64, from: f64, to: f64) -> Self {
        let width = rate * (to - from);
        let within = match width {
            ..1e-4 => 0.5 * width,
            50.0.. => 1.0,
            _ => 1.0 - width / width.exp_m1(),
        };
        Self {
            from,
            to,
            probability: -(-rate * from).exp() * (-width).exp_m1(),
            mean: from + within / rate,
        }
    }
}

/// What the rows of the chain are made from.
struct Steps {
    grid: Grid,
    drain: Drain,
    handoff: f64,
    writers: Writers,
    gap_rate: f64,
    gaps: Vec<Gap>,
    /// The readers that a writer finds queued behind the previous one.
    queued: Stayers,
    /// For each gap that ends within the previous stay, the drain.
    drains: Vec<Vec<f64>>,
    /// For each gap counted from the previous release, the readers left.
    stayers: Vec<Stayers>,
}

impl Steps {
    fn new(workload: &Workload, writers: Writers, resolution: f64) -> Self {
        let (reads, writes) = workload.mix();
        let (read_hold, write_hold) = (workload.read_hold.seconds(), workload.write_hold.seconds());
        let handoff = workload.handoff.as_secs_f64();
        let longest_write = handoff + longest(workload.write_hold, 1.0, 1e-6);
        let mut count = reads * (longest_write + 20.0 * read_hold);
        let mut least_end = 0.0;
        if writers == Writers::Many {
            count = reads / writes;
            // Far enough for the tail to have become exponential.
            least_end = 8.0 * super::open::time_per_writer(workload);
        }
        let drain = Drain::new(reads, workload.read_hold, handoff, count, resolution);
        let end = (drain.grid.end() + longest_write).max(least_end).max(1e-100);
        let gap_rate = match writers {
            Writers::Many => writes,
            Writers::One { think } => 1.0 / think.max(1e-9 * end),
        };

        let scales = [read_hold, write_hold + handoff, end, 1.0 / gap_rate];
        let shortest = scales.into_iter().filter(|&x| x > 0.0).fold(end, f64::min);
        let last_gap = (20.0 / gap_rate).min(30.0 * end);
        let first_gap = 0.1 * shortest.min((1.0 / reads).max(0.01 * shortest));
        let edges = Grid::new(first_gap, last_gap, 0.8 / resolution, 10.0 * resolution);
        let gaps: Vec<Gap> = (edges.cells().chain([(last_gap, f64::INFINITY)]))
            .map(|(from, to)| Gap::new(gap_rate, from, to))
            .collect();
        let queued = drain.stayers(0.0);
        Self {
            grid: Grid::new(0.2 * shortest, end, 0.4 / resolution, 50.0 * resolution),
            drains: gaps.iter().map(|gap| queued.drain(gap.mean)).collect(),
            stayers: gaps.iter().map(|gap| drain.stayers(gap.mean)).collect(),
            drain,
            handoff,
            writers,
            gap_rate,
            gaps,
            queued,
        }
    }

    /// The distribution of the next writer's wait after a stay of this length.
    fn next_wait(&self, stay: f64) -> (Vec<f64>, Moments) {
        let mut masses = vec![0.0; self.grid.len()];
        let mut moments = Moments::default();
        let mut add = |probability: f64, rest: Option<f64>, drain: &[f64]| {
            let extras = self.extras(rest.is_some(), drain);
            let from = rest.unwrap_or(0.0);
            let pairs = extras.map(|(extra, mass)| (from + extra, probability * mass));
            self.grid.spread(&mut masses, pairs);
            moments.add(probability, &self.moments(rest, drain));
        };
        let mut finds_none = 1.0;
        if self.writers == Writers::Many {
            finds_none = (-self.gap_rate * stay).exp();
            for (gap, drain) in self.gaps.iter().zip(&self.drains) {
                if gap.to <= stay {
                    add(gap.probability, Some(stay - gap.mean), drain);
                } else if gap.from < stay {
                    let gap = Gap::new(self.gap_rate, gap.from, stay);
                    let rest = (stay - gap.mean).max(0.0);
                    add(gap.probability, Some(rest), &self.queued.drain(gap.mean));
                }
            }
        }
        if finds_none > 1e-16 {
            let mut survival = vec![0.0; self.drain.grid.len() - 1];
            for (gap, stayers) in self.gaps.iter().zip(&self.stayers) {
                for (sum, term) in survival.iter_mut().zip(stayers.survival(stay)) {
                    *sum += gap.probability * term;
                }
            }
            add(finds_none, None, &masses_from_survival(survival.into_iter()));
        }
        (masses, moments)
    }

    /// The values of the extra, with their masses. Only a writer that waits needs a hand-off.
    fn extras(&self, finds_writer: bool, drain: &[f64]) -> impl Iterator<Item = (f64, f64)> {
        let points = self.drain.grid.points.iter().zip(drain);
        points.map(move |(&drain, &mass)| match finds_writer || drain > 0.0 {
            true => (drain + self.handoff, mass),
            false => (0.0, mass),
        })
    }

    fn moments(&self, rest: Option<f64>, drain: &[f64]) -> Moments {
        let mut moments = Moments {
            rest: rest.unwrap_or(0.0),
            waits: rest.map_or(1.0 - drain[0], |_| 1.0),
            ..Moments::default()
        };
        for (extra, mass) in self.extras(rest.is_some(), drain) {
            moments.extra += mass * extra;
            moments.extra_squared += mass * extra * extra;
        }
        moments.rest_by_extra = moments.rest * moments.extra;
        moments
    }
}

/// Solves the chain. The number of points grows in proportion to `resolution`.
pub(in crate::model) fn solve(workload: &Workload, writers: Writers, resolution: f64) -> Solution {
    let steps = Steps::new(workload, writers, resolution);
    let grid = &steps.grid;
    let (to_wait, moments): (Vec<_>, Vec<_>) =
        grid.points.iter().map(|&stay| steps.next_wait(stay)).unzip();

    let hold = workload.write_hold;
    let last_hold = longest(hold, 1.0, 1e-6);
    let holds = Grid::new(0.2 * hold.seconds(), last_hold, 0.2 / resolution, 80.0 * resolution);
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

    let stays = stationary(to_wait.iter().map(|waits| mix(waits, &to_stay)).collect());
    let mut mean = Moments::default();
    for (&share, moments) in stays.iter().zip(&moments) {
        mean.add(share, moments);
    }
    let mut saturated = Moments::default();
    for (gap, drain) in steps.gaps.iter().zip(&steps.drains) {
        saturated.add(gap.probability, &steps.moments(Some(-gap.mean), drain));
    }
    let uncut_stay = mean.rest + mean.extra + holds.expect(&hold_masses, |hold| hold);
    Solution {
        waits: mix(&stays, &to_wait),
        overshoot: (uncut_stay - grid.expect(&stays, |stay| stay)).max(0.0),
        moments: mean,
        saturated,
        stays,
        grid: steps.grid,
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

