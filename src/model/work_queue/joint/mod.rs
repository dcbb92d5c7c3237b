//! A [plain](Plain) queue, as three Markov chains that must agree with each other.
//!
//! - The [lattice] has the whole queue's two totals, of items and of parked requests. It shows
//!   how the producers run empty together, and how parked consumers stop probing.
//! - One [producer](Producer) has its real production time, and is probed at the rate that the
//!   lattice gives for each of its states. The rate at which it finishes items in each state then
//!   stands for every producer's, as in Marie's method for closed networks.
//! - One consumer's [cycle](super::cycle) has its real consume and transit times, and gives the
//!   rate of probes at each level of items less parked requests.
//!
//! Given the totals, the producers are taken to be [spread] as independent ones would be, with odds
//! that make the flows between one producer's states balance.

mod lattice;
mod likely;
mod noise;
mod piles;
mod solver;
mod spread;

pub(super) use self::solver::solve;
use super::plain::{Plain, Totals};
#[cfg(doc)]
use super::stages::Producer;

/// The logarithm of the most ways to stock the producers whose odds a float still tells apart.
const MOST_ENTROPY: f64 = 350.0;

pub(super) struct Outcome {
    pub(super) totals: Totals,
    /// How many times as far a change in its probes moves the lattice's producer as the real one.
    pub(super) noise: f64,
}

impl Plain {
    /// Roughly the steps in one round of the iteration, which are endless if it is out of range.
    pub(super) fn steps(&self) -> f64 {
        let [n, m, f, b] =
            [self.producers, self.consumers, self.buffers, self.batch].map(|x| x as f64);
        if n * (f + 1.0).ln() > MOST_ENTROPY {
            return f64::INFINITY;
        }
        let (stocks, lines) = (n * f + 1.0, if self.rescue { 1.0 } else { n.min(m) + 1.0 });
        let states = stocks * (m + 1.0) * (100.0 + 20.0 * b + 6.0 * lines);
        let piles = stocks * (n + 1.0) * (2.0 * f + (10.0 + b) * lines);
        let piles = piles + 50.0 * stocks * f;
        let cycle = (stocks + m) * (50.0 * b + 30.0 * f64::from(self.hops)) * (b + 4.0);
        states + piles + cycle + m * m * (4.0 * lines + 20.0)
    }

    /// How many values the total of items can take.
    fn stocks(&self) -> usize {
        self.producers * self.buffers + 1
    }

    /// How many values one producer's depth can take. Under rescue, every producer's line is the
    /// whole pool of parked requests.
    fn depths(&self) -> usize {
        self.buffers + 1 + self.consumers
    }
}

/// The [habits](super::cycle::Habits) of all consumers together, in one state of the lattice.
#[derive(Clone, Copy, Debug)]
struct Probing {
    first: f64,
    later: f64,
    later_last: f64,
    /// The rate at which requests run out of hops.
    parks: f64,
    /// The rate at which they take items.
    takes: f64,
}
