//! One step of the [chain](super::chain): from a writer's stay to the next writer's wait.

use super::Workload;
use super::drain::{Drain, NEGLIGIBLE_TAIL, Stayers, longest};
use super::grid::{Grid, masses_from_survival};
use crate::model::markov::add_scaled;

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
}

impl Moments {
    pub(super) fn add(&mut self, weight: f64, other: &Self) {
        self.rest += weight * other.rest;
        self.extra += weight * other.extra;
        self.extra_squared += weight * other.extra_squared;
        self.rest_by_extra += weight * other.rest_by_extra;
    }
}

/// The wait of the next writer, in two parts.
#[derive(Debug)]
pub(super) struct Step {
    /// If it finds another writer: the masses of its wait, on the chain's grid.
    behind_writer: Vec<f64>,
    /// If it finds only readers: the masses of their drain, on the drain's finer grid.
    pub(super) behind_readers: Vec<f64>,
    /// The probability that it finds nobody.
    at_once: f64,
    pub(super) moments: Moments,
}

/// A stretch of values of the gap, stood for by its mean.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gap {
    from: f64,
    to: f64,
    pub(super) probability: f64,
    pub(super) mean: f64,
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
#[derive(Debug)]
pub(super) struct Steps {
    pub(super) grid: Grid,
    pub(super) drain: Drain,
    pub(super) handoff: f64,
    writers: Writers,
    pub(super) gap_rate: f64,
    pub(super) gaps: Vec<Gap>,
    /// The readers that a writer finds queued behind the previous one.
    queued: Stayers,
    /// For each gap that ends within the previous stay, the drain.
    pub(super) drains: Vec<Vec<f64>>,
    /// For each gap counted from the previous release, the readers left.
    stayers: Vec<Stayers>,
}

impl Steps {
    pub(super) fn new(workload: &Workload, writers: Writers, resolution: f64) -> Self {
        let (reads, writes) = workload.mix();
        let (read_hold, write_hold) = (workload.read_hold.seconds(), workload.write_hold.seconds());
        let handoff = workload.handoff.as_secs_f64();
        let longest_write = handoff + longest(workload.write_hold, 1.0, NEGLIGIBLE_TAIL);
        let mut count = reads * (longest_write + 20.0 * read_hold);
        let mut least_end = 0.0;
        if writers == Writers::Many {
            count = reads / writes;
            // Far enough for the tail to have become exponential.
            let drain = if reads > 0.0 { read_hold } else { 0.0 };
            least_end = (8.0 * super::open::time_per_writer(workload)).max(5.0 * drain);
        }
        let drain = Drain::new(reads, workload.read_hold, handoff, count, resolution);
        let end = (drain.grid.end() + longest_write)
            .max(least_end)
            .max(1e-100);
        let gap_rate = match writers {
            Writers::Many => writes,
            Writers::One { think } => 1.0 / think.max(1e-9 * end),
        };

        let scales = [read_hold, write_hold + handoff, end, 1.0 / gap_rate];
        let shortest = scales.into_iter().filter(|&x| x > 0.0).fold(end, f64::min);
        let last_gap = (20.0 / gap_rate).min(30.0 * end);
        let first_gap = 0.1 * shortest.min((1.0 / reads).max(0.01 * shortest));
        let mut edges = Grid::new(first_gap, last_gap, 0.8 / resolution, 10.0 * resolution);
        // If queued readers all leave at about one time, that time is an edge. A single writer's
        // wait is then what remains of it, so the gaps before it must be fine as well.
        let leave = handoff + read_hold;
        if read_hold * workload.read_hold.scv().sqrt() < 0.25 * leave {
            let parts = match writers {
                Writers::Many => 1.0,
                Writers::One { .. } => 12.0 * resolution,
            };
            for part in 1..=parts as u32 {
                edges = edges.with_point(leave * f64::from(part) / parts);
            }
        }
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

    fn empty_step(&self) -> Step {
        Step {
            behind_writer: vec![0.0; self.grid.len()],
            behind_readers: vec![0.0; self.drain.grid.len()],
            at_once: 0.0,
            moments: Moments::default(),
        }
    }

    /// The next writer's wait after a stay of this length.
    pub(super) fn after(&self, stay: f64) -> Step {
        let mut step = self.empty_step();
        self.gaps_within(stay, |gap, drain| {
            let rest = (stay - gap.mean).max(0.0);
            let extras = self.extras(true, drain);
            let waits = extras.map(|(extra, mass)| (rest + extra, gap.probability * mass));
            self.grid.spread(&mut step.behind_writer, waits);
            step.moments
                .add(gap.probability, &self.moments(Some(rest), drain));
        });
        let finds_none = match self.writers {
            Writers::Many => (-self.gap_rate * stay).exp(),
            Writers::One { .. } => 1.0,
        };
        if finds_none > 1e-16 {
            let mut survival = vec![0.0; self.drain.grid.len() - 1];
            for (gap, stayers) in self.gaps.iter().zip(&self.stayers) {
                for (sum, term) in survival.iter_mut().zip(stayers.survival(stay)) {
                    *sum += gap.probability * term;
                }
            }
            let drain = masses_from_survival(survival.into_iter());
            step.moments.add(finds_none, &self.moments(None, &drain));
            step.at_once = finds_none * drain[0];
            add_scaled(&mut step.behind_readers[1..], finds_none, &drain[1..]);
        }
        step
    }

    /// Visits the gaps after which the next writer finds this stay in progress, with its drain.
    fn gaps_within(&self, stay: f64, mut visit: impl FnMut(&Gap, &[f64])) {
        if self.writers != Writers::Many {
            return;
        }
        for (gap, drain) in self.gaps.iter().zip(&self.drains) {
            if gap.to <= stay {
                visit(gap, drain);
            } else if gap.from < stay {
                let gap = Gap::new(self.gap_rate, gap.from, stay);
                visit(&gap, &self.queued.drain(gap.mean));
            }
        }
    }

    /// For each point of the grid, the probability that a writer finds another and waits longer,
    /// if `stays` has the masses of the previous stay. A gap lies anywhere in its stretch here,
    /// since the mean of a stretch cannot stand for a rest that is shorter than it.
    pub(super) fn survival_behind_writer(&self, stays: &[f64]) -> Vec<f64> {
        let (mut density_changes, mut above) = (vec![0.0; self.grid.len()], 0.0);
        for (&stay, &share) in self.grid.points.iter().zip(stays) {
            self.gaps_within(stay, |gap, drain| {
                above += share * gap.probability;
                let width = gap.to - gap.from;
                let parts = if stay - gap.to < width { 4 } else { 1 };
                let edge = |part: u32| gap.from + width * f64::from(part) / f64::from(parts);
                let mut last = 0.0;
                for part in 0..=parts {
                    let within = Gap::new(self.gap_rate, edge(part), edge(part + 1)).probability;
                    let density = f64::from(part < parts) * within * f64::from(parts) / width;
                    let (rest, change) = (stay - edge(part), share * (last - density));
                    let extras = self.extras(true, drain);
                    let waits = extras.map(|(extra, mass)| (rest.max(0.0) + extra, change * mass));
                    self.grid.spread(&mut density_changes, waits);
                    last = density;
                }
            });
        }
        let (mut survival, mut density) = (vec![above], 0.0);
        for ((from, to), change) in self.grid.cells().zip(density_changes) {
            density += change;
            above -= density * (to - from);
            survival.push(above.max(0.0));
        }
        survival
    }

    /// The masses of the whole wait, on the chain's grid.
    pub(super) fn wait(&self, step: &Step) -> Vec<f64> {
        let mut masses = step.behind_writer.clone();
        masses[0] += step.at_once;
        self.grid
            .spread(&mut masses, self.extras(false, &step.behind_readers));
        masses
    }

    /// The values of the extra, with their masses. Only a writer that waits needs a hand-off.
    pub(super) fn extras(
        &self,
        finds_writer: bool,
        drain: &[f64],
    ) -> impl Iterator<Item = (f64, f64)> {
        let points = self.drain.grid.points.iter().zip(drain);
        points.map(move |(&drain, &mass)| match finds_writer || drain > 0.0 {
            true => (drain + self.handoff, mass),
            false => (0.0, mass),
        })
    }

    pub(super) fn moments(&self, rest: Option<f64>, drain: &[f64]) -> Moments {
        let mut moments = Moments {
            rest: rest.unwrap_or(0.0),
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
