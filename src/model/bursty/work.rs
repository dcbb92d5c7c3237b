//! An amount of work, known by its mean and variance.

use std::f64::consts::TAU;
use std::ops::{Add, Mul, Sub};

use crate::model::TimeDistribution;

/// In seconds. Sums are those of independent amounts, and a difference takes a part away.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub(super) mean: f64,
    pub(super) variance: f64,
}

/// What is left of some work after a time.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Excess {
    /// Its mean, counting zero when nothing is left.
    pub(super) mean: f64,
    /// The probability that anything is left.
    pub(super) chance: f64,
    /// The standard deviation of the work.
    pub(super) deviation: f64,
}

impl Work {
    pub(crate) fn exactly(mean: f64) -> Self {
        Self {
            mean,
            variance: 0.0,
        }
    }

    pub(crate) fn drawn(time: TimeDistribution) -> Self {
        let mean = time.seconds();
        Self {
            mean,
            variance: time.scv() * mean * mean,
        }
    }

    pub(super) fn from_moments(mean: f64, square: f64) -> Self {
        Self {
            mean,
            variance: (square - mean * mean).max(0.0),
        }
    }

    pub(super) fn square(self) -> f64 {
        self.variance + self.mean * self.mean
    }

    /// The probability that a Poisson stream of this `rate` has no arrival while it is done.
    pub(super) fn is_undisturbed(self, rate: f64) -> f64 {
        let scale = rate * self.variance / self.mean;
        let thinning = if scale > 1e-9 {
            scale.ln_1p() / scale
        } else {
            1.0
        };
        (-rate * self.mean * thinning).exp()
    }

    /// What is left after `time`, if it has a gamma distribution.
    pub(super) fn beyond(self, time: f64) -> Excess {
        let (deviation, surplus) = (self.variance.max(0.0).sqrt(), self.mean - time);
        let scale = self.variance / self.mean;
        let (mean, chance) = if self.mean <= 0.0 || deviation <= 1e-9 * self.mean {
            (surplus, f64::from(surplus > 1e-9 * self.mean.abs()))
        } else if time <= 0.0 || surplus > 5.0 * deviation {
            (surplus, 1.0)
        } else if -surplus > 6.0 * deviation + 16.0 * scale {
            (0.0, 0.0)
        } else if self.mean > 50.0 * scale {
            let (tail, density) = normal(-surplus / deviation);
            (surplus * tail + deviation * density, tail)
        } else {
            let (tail, term) = gamma(self.mean / scale, time / scale);
            (surplus * tail + scale * term, tail)
        };
        Excess {
            mean: mean.max(0.0),
            chance,
            deviation,
        }
    }
}

impl Add for Work {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            mean: self.mean + other.mean,
            variance: self.variance + other.variance,
        }
    }
}

impl Sub for Work {
    type Output = Self;

    fn sub(self, part: Self) -> Self {
        Self {
            mean: self.mean - part.mean,
            variance: (self.variance - part.variance).max(0.0),
        }
    }
}

/// The same work, taking so many times as long.
impl Mul<f64> for Work {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self {
            mean: self.mean * factor,
            variance: self.variance * factor * factor,
        }
    }
}

/// The tail and the density of the standard normal distribution. The tail is Börjesson and
/// Sundberg's approximation, which is within 0.3% everywhere.
pub(super) fn normal(z: f64) -> (f64, f64) {
    let density = (-0.5 * z * z).exp() / TAU.sqrt();
    let tail = density / (0.661 * z.abs() + 0.339 * (z * z + 5.51).sqrt());
    (if z > 0.0 { tail } else { 1.0 - tail }, density)
}

/// The tail of a gamma distribution of unit scale beyond `x`, and `x` times its density there.
fn gamma(shape: f64, x: f64) -> (f64, f64) {
    // Stirling's series, from three steps up.
    let raised = shape + 3.0;
    let ln_gamma = (raised - 0.5) * raised.ln() - raised
        + (1.0 - 1.0 / (30.0 * raised * raised)) / (12.0 * raised);
    let term =
        (shape * x.ln() - x - ln_gamma).exp() * shape * (shape + 1.0) * (shape + 2.0) / TAU.sqrt();
    if x < shape + 1.0 {
        let (mut part, mut sum, mut next) = (1.0 / shape, 0.0, shape);
        while part > 1e-8 * sum {
            (sum, next) = (sum + part, next + 1.0);
            part *= x / next;
        }
        return ((1.0 - term * sum).max(0.0), term);
    }
    // Legendre's continued fraction, from the inside out.
    let fraction = (1..=12).rev().map(f64::from).fold(0.0, |inner, k| {
        k * (k - shape) / (x + 2.0 * k + 1.0 - shape - inner)
    });
    (term / (x + 1.0 - shape - fraction), term)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_excess_of_a_sum_of_exponentials_is_that_of_an_erlang() {
        for phases in [1.0, 2.0, 8.0, 40.0, 400.0] {
            let time = TimeDistribution::fitted(1.0, 1.0 / phases);
            for x in [0.1, 0.9, 1.0, 1.0 + 1.5 / phases.sqrt()] {
                let (left, shape) = (Work::drawn(time).beyond(x), time.shape());
                assert!((left.mean - shape.excess(x)).abs() < 2e-4, "{phases} {x}");
                assert!(
                    (left.chance - shape.survival(x)).abs() < 0.01,
                    "{phases} {x}"
                );
            }
        }
    }
}
