//! The time from a writer's grant to its release, in which the line only grows.

use super::Clients;
use super::thinking::{Stretch, Thinkers};
use crate::model::Shape;
use crate::model::markov::add_scaled;

#[derive(Clone, Debug)]
pub(super) struct Write {
    pub(super) time: f64,
    /// The mean time that a client who thinks at the start spends in the line.
    pub(super) waited: f64,
    /// The probability that it is there at the end.
    back: f64,
    /// The distribution of the number who think at the end, if all but the writer do at the start.
    pub(super) thinking: Vec<f64>,
}

impl Write {
    /// A write hold that follows this `delay`.
    pub(super) fn after(delay: f64, clients: &Clients) -> Self {
        let phases = |delay, phases: u64, rate: f64| {
            let mut write = Self::constant(delay, clients);
            (0..phases).for_each(|_| write.add_phase(1.0 / rate, clients.think));
            write
        };
        match clients.write_hold.shape() {
            Shape::Constant(hold) => Self::constant(delay + hold, clients),
            Shape::Exponential { rate } => phases(delay, 1, rate),
            Shape::Erlangs {
                phases: most,
                p_fewer,
                rate,
            } => {
                let fewer = phases(delay, most - 1, rate);
                let mut all = fewer.clone();
                all.add_phase(1.0 / rate, clients.think);
                fewer.or(p_fewer, &all)
            }
            Shape::Hyperexponential { p_fast, fast, slow } => {
                phases(delay, 1, fast).or(p_fast, &phases(delay, 1, slow))
            }
        }
    }

    fn constant(time: f64, clients: &Clients) -> Self {
        let stretch = Stretch::new(time / clients.think);
        let mut thinking = vec![0.0; clients.count];
        Thinkers::left_of(clients.count - 1, stretch.back).add_with(&[1.0], 1.0, &mut thinking);
        Self {
            time,
            waited: time * stretch.late_back,
            back: stretch.back,
            thinking,
        }
    }

    /// Appends an exponential time of this mean.
    fn add_phase(&mut self, mean: f64, think: f64) {
        self.time += mean;
        self.back += (1.0 - self.back) * mean / (mean + think);
        self.waited += self.back * mean;
        let (odds, mut flow) = (mean / think, 0.0);
        for (count, mass) in self.thinking.iter_mut().enumerate().rev() {
            let reached = *mass + flow;
            // Subnormal numbers are slow.
            *mass = if reached > 1e-100 {
                reached / (1.0 + count as f64 * odds)
            } else {
                0.0
            };
            flow = *mass * count as f64 * odds;
        }
    }

    /// This write with probability `share`, and otherwise the other.
    fn or(&self, share: f64, other: &Self) -> Self {
        let mix = |mine: f64, theirs: f64| share * mine + (1.0 - share) * theirs;
        let both = self.thinking.iter().zip(&other.thinking);
        Self {
            time: mix(self.time, other.time),
            waited: mix(self.waited, other.waited),
            back: mix(self.back, other.back),
            thinking: both.map(|(&mine, &theirs)| mix(mine, theirs)).collect(),
        }
    }

    /// Takes distributions of the number who think from the start of the write to its end.
    pub(super) fn carry(&self, starts: &[&[f64]]) -> Vec<Vec<f64>> {
        let mut ends = vec![vec![0.0; self.thinking.len()]; starts.len()];
        let mut left = self.thinking.clone();
        for count in (0..left.len()).rev() {
            for (end, start) in ends.iter_mut().zip(starts) {
                if start[count] > 1e-100 {
                    add_scaled(end, start[count], &left);
                }
            }
            // Clients are alike, so leaving one out at random gives the case of one fewer.
            for some in 0..count {
                let kept = (count - some) as f64 * left[some] + (some + 1) as f64 * left[some + 1];
                left[some] = if kept > 1e-100 {
                    kept / count as f64
                } else {
                    0.0
                };
            }
            left.pop();
        }
        ends
    }
}
