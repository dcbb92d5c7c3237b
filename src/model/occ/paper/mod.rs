//! The published model: a blend of the constant and the exponential system that have the same load.
//!
//! The mean run length is the unit of time.

mod constant;
mod exponential;

use self::constant::Constant;
use self::exponential::Exponential;
use super::lengths::snap;
use crate::model::numeric::{find_root, invert_survival};

/// The two systems are solved at no less than this share of their capacity, and no more than 1
/// less this.
const EDGE: f64 = 1e-12;

/// The workers and their conflicts, which do not depend on the arrival rate.
pub(super) struct Blend {
    constant: Constant,
    exponential: Exponential,
    scv: f64,
}

impl Blend {
    pub(super) fn new(workers: usize, conflict: f64, scv: f64) -> Self {
        Self {
            constant: Constant::new(workers, conflict),
            exponential: Exponential { workers, conflict },
            scv,
        }
    }

    fn mix(&self, constant: f64, exponential: f64) -> f64 {
        (1.0 - self.scv) * constant + self.scv * exponential
    }

    /// Past an scv of 1 the blend extrapolates, and may only make matters worse.
    fn mix_cost(&self, constant: f64, exponential: f64) -> f64 {
        let floor = if self.scv > 1.0 { exponential } else { 0.0 };
        self.mix(constant, exponential).max(floor)
    }

    /// The paper's arrival-rate conjecture: the gaps between arrivals blend.
    fn mix_rates(&self, constant: f64, exponential: f64) -> f64 {
        self.mix_cost(constant.recip(), exponential.recip()).recip()
    }

    /// Commits per mean run length with every worker busy.
    pub(super) fn capacity(&self) -> f64 {
        self.mix_rates(self.constant.capacity(), self.exponential.capacity())
    }

    /// The steady state at a `rate` below the capacity.
    pub(super) fn at(&self, rate: f64) -> Steady<'_> {
        let rate = rate.max(EDGE * self.capacity());
        let (constant_rate, exponential_rate) = match self.scv {
            0.0 => (Some(rate), None),
            1.0 => (None, Some(rate)),
            _ => {
                let constant = rate_at_which(self.constant.capacity(), |constant| {
                    // Each try solves a large chain, so stop before rounding sets the pace.
                    let excess = self.mix_rates(constant, self.twin_of(constant)) - rate;
                    let is_close = excess.abs() < 1e-10 * rate.min(self.capacity() - rate);
                    if is_close { 0.0 } else { excess }
                });
                (Some(constant), Some(self.twin_of(constant)))
            }
        };
        Steady {
            blend: self,
            constant: constant_rate.map(|rate| self.constant.at(rate)),
            exponential: exponential_rate.map(|rate| self.exponential.at(rate)),
        }
    }

    /// The rate that gives the exponential system the load that `rate` gives the constant one.
    fn twin_of(&self, rate: f64) -> f64 {
        let load = self.constant.at(rate).means().load;
        rate_at_which(self.exponential.capacity(), |rate| {
            self.exponential.at(rate).means().load - load
        })
    }
}

fn rate_at_which(capacity: f64, is_zero: impl FnMut(f64) -> f64) -> f64 {
    find_root(EDGE * capacity, (1.0 - EDGE) * capacity, is_zero)
}

/// The system at one arrival rate. A side that has no weight in the blend is left out.
pub(super) struct Steady<'a> {
    blend: &'a Blend,
    constant: Option<constant::Steady<'a>>,
    exponential: Option<exponential::Steady<'a>>,
}

impl Steady<'_> {
    pub(super) fn means(&self) -> Means {
        let constant = self.constant.as_ref().map(constant::Steady::means);
        let exponential = self.exponential.as_ref().map(exponential::Steady::means);
        let mix = |mean: fn(Means) -> f64| {
            let [constant, exponential] = [constant, exponential].map(|m| m.map_or(0.0, mean));
            self.blend.mix_cost(constant, exponential)
        };
        Means {
            load: mix(|means| means.load),
            service: mix(|means| means.service),
            wait: mix(|means| means.wait),
            runs: mix(|means| means.runs),
        }
    }

    pub(super) fn responses(&self) -> Responses<'_> {
        let constant = self.constant.as_ref().map(|side| side.response_tail());
        let exponential = self.exponential.as_ref();
        let scv = self.blend.scv;
        let weights = match exponential {
            // Extrapolated percentiles can fall as their level rises. Stretch the exponential
            // system's distribution to the extrapolated mean instead.
            Some(side) if scv > 1.0 => [0.0, self.means().response() / side.means().response()],
            _ => [1.0 - scv, scv],
        };
        let exponential = exponential.map(|side| side.response_tail());
        Responses {
            tails: [
                Box::new(move |time| constant.as_ref().map_or(0.0, |tail| tail(time))),
                Box::new(move |time| exponential.as_ref().map_or(0.0, |tail| tail(time))),
            ],
            weights,
        }
    }
}

/// The distribution of the response time, each of whose percentiles is a weighted sum of the two
/// systems' percentiles.
pub(super) struct Responses<'a> {
    /// The constant system's, then the exponential one's.
    tails: [Box<dyn Fn(f64) -> f64 + 'a>; 2],
    weights: [f64; 2],
}

impl Responses<'_> {
    /// The time that is exceeded with probability `tail`.
    pub(super) fn upper_quantile(&self, tail: f64) -> f64 {
        let sides = self.tails.iter().zip(self.weights);
        let sides = sides.filter(|&(_, weight)| weight > 0.0);
        sides
            .map(|(survival, weight)| weight * snap(invert_survival(tail, 1.0, survival)))
            .sum()
    }

    /// The chance of a response longer than `time`.
    pub(super) fn survival(&self, time: f64) -> f64 {
        let [constant, exponential] = &self.tails;
        match self.weights {
            [0.0, weight] => exponential(time / weight),
            [_, 0.0] => constant(snap(time)),
            [of_constant, weight] => {
                // Split `time` between the two systems so that both are at the same percentile.
                let mut last = f64::INFINITY;
                let share = find_root(0.0, time / weight, |share| {
                    // The root is often at a jump, where each further digit takes three tries.
                    if (share - std::mem::replace(&mut last, share)).abs() < 1e-7 * share {
                        return 0.0;
                    }
                    let rest = ((time - weight * share) / of_constant).max(0.0);
                    exponential(share) - constant(rest)
                });
                exponential(share)
            }
        }
    }
}

/// A system's means, with the mean run length as the unit of time.
#[derive(Clone, Copy)]
pub(super) struct Means {
    load: f64,
    pub(super) service: f64,
    pub(super) wait: f64,
    pub(super) runs: f64,
}

impl Means {
    fn response(self) -> f64 {
        self.wait + self.service
    }
}

/// The exact mean wait for constant runs that never conflict.
pub(super) fn wait_without_conflicts(workers: usize, load: f64) -> f64 {
    let system = Constant::new(workers, 0.0);
    system.at(load * system.capacity()).means().wait
}
