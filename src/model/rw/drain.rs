//! The drain: how long the readers just ahead of a writer take to leave.

pub(in crate::model) use super::grid::GAUSS;
use super::grid::{Grid, masses_from_survival};
use crate::model::{Shape, TimeDistribution};

/// The share of holds that lie beyond the grids: far less than that beyond any percentile.
pub(super) const NEGLIGIBLE_TAIL: f64 = 2e-8;

/// The time that the longest of `count` holds exceeds with probability `tail`. It lies further
/// out for variable holds, whose rare long values carry most of their second moment.
pub(in crate::model) fn longest(hold: TimeDistribution, count: f64, tail: f64) -> f64 {
    let tail = tail / (count.max(1.0) * hold.scv().max(1.0));
    hold.shape().upper_quantile(tail.max(1e-250))
}

/// The integral of `f` over all lengths of the longest of about `count` holds.
pub(in crate::model) fn integrate(
    hold: TimeDistribution,
    count: f64,
    f: impl Fn(Shape, f64) -> f64,
) -> f64 {
    let shape = hold.shape();
    let grid = Grid::new(0.0, longest(hold, count, 1e-14), 0.2, 300.0);
    grid.integrate(|x| f(shape, x))
}

/// The distribution of the drain in each situation that a writer can arrive in.
#[derive(Debug)]
pub(super) struct Drain {
    pub(super) grid: Grid,
    read_rate: f64,
    shape: Shape,
    handoff: f64,
}

/// For each cell of the drain's grid, the mean number of readers that will stay past its middle.
#[derive(Debug)]
pub(super) struct Stayers {
    /// Of those that queued behind the previous writer, per second of queueing.
    queued: Vec<f64>,
    /// Of those that arrived after it had left.
    fresh: Vec<f64>,
}

impl Drain {
    /// `count` is about the most readers that one writer can have to wait for.
    pub(super) fn new(
        read_rate: f64,
        hold: TimeDistribution,
        handoff: f64,
        count: f64,
        resolution: f64,
    ) -> Self {
        let end = if read_rate > 0.0 {
            handoff + longest(hold, count, NEGLIGIBLE_TAIL)
        } else {
            0.0
        };
        let grid = Grid::new(
            0.5 * hold.seconds(),
            end,
            0.4 / resolution,
            40.0 * resolution,
        );
        Self {
            // The shortest drain costs a whole hand-off, so it must not be rounded to none.
            grid: grid.with_point(1e-6 * hold.seconds()),
            read_rate,
            shape: hold.shape(),
            handoff,
        }
    }

    /// The readers that a writer finds `idle` seconds after the previous writer left.
    pub(super) fn stayers(&self, idle: f64) -> Stayers {
        let count = |(from, to): (f64, f64)| {
            let x = 0.5 * (from + to);
            let queued = self.shape.survival(x + idle - self.handoff);
            let fresh = self.shape.excess(x) - self.shape.excess(x + idle);
            (self.read_rate * queued, self.read_rate * fresh.max(0.0))
        };
        let (queued, fresh) = self.grid.cells().map(count).unzip();
        Stayers { queued, fresh }
    }
}

impl Stayers {
    /// The drain's masses, when readers queued behind the previous writer for this long.
    pub(super) fn drain(&self, queueing: f64) -> Vec<f64> {
        masses_from_survival(self.survival(queueing))
    }

    /// The probability that the drain lasts past the middle of each cell.
    pub(super) fn survival(&self, queueing: f64) -> impl Iterator<Item = f64> {
        let counts = self.queued.iter().zip(&self.fresh);
        counts.map(move |(queued, fresh)| -(-queueing * queued - fresh).exp_m1())
    }
}
