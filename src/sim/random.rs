//! Seeded random numbers and random times.

use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, Gamma};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::model::{Shape, TimeDistribution};

/// A fast generator whose output depends on its seed alone.
#[derive(Clone, Debug)]
pub(crate) struct Random(Xoshiro256PlusPlus);

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// The generator itself, for code that takes any `Rng`.
    #[inline]
    pub(crate) fn generator(&mut self) -> &mut Xoshiro256PlusPlus {
        &mut self.0
    }

    /// Any 64 bits, such as the seed of another generator.
    #[cfg(feature = "cli")]
    #[inline]
    pub(crate) fn bits(&mut self) -> u64 {
        self.0.random()
    }

    /// Uniform in `[0, 1)`.
    #[inline]
    pub(crate) fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// True with this probability.
    #[inline]
    pub(crate) fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// Uniform in `0..count`, which must not be empty.
    #[inline]
    pub(crate) fn below(&mut self, count: usize) -> usize {
        self.0.random_range(0..count)
    }

    /// Exponential with mean 1.
    #[inline]
    pub(crate) fn exponential(&mut self) -> f64 {
        self.0.sample(Exp1)
    }
}

/// Draws times, in seconds, from a [`TimeDistribution`].
#[derive(Clone, Copy, Debug)]
pub(crate) enum Sampler {
    Constant(f64),
    Exponential {
        mean: f64,
    },
    Exponentials {
        p_first: f64,
        means: [f64; 2],
    },
    Erlangs {
        p_first: f64,
        parts: [Gamma<f64>; 2],
    },
}

impl Sampler {
    pub(crate) fn new(distribution: TimeDistribution) -> Self {
        match distribution.shape() {
            Shape::Constant(value) => Self::Constant(value),
            Shape::Exponential { rate } => Self::Exponential { mean: 1.0 / rate },
            Shape::Hyperexponential { p_fast, fast, slow } => Self::Exponentials {
                p_first: p_fast,
                means: [1.0 / fast, 1.0 / slow],
            },
            Shape::Erlangs {
                phases,
                p_fewer,
                rate,
            } => Self::Erlangs {
                p_first: p_fewer,
                parts: [phases - 1, phases].map(|phases| {
                    Gamma::new(phases as f64, 1.0 / rate)
                        .expect("a fitted Erlang has phases and a positive mean")
                }),
            },
        }
    }

    #[inline]
    pub(crate) fn sample(&self, random: &mut Random) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Exponential { mean } => mean * random.exponential(),
            Self::Exponentials { p_first, means } => {
                means[usize::from(!random.chance(*p_first))] * random.exponential()
            }
            Self::Erlangs { p_first, parts } => {
                let part = &parts[usize::from(!random.chance(*p_first))];
                random.0.sample(part)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Time;

    #[test]
    fn samples_have_the_mean_and_scv_asked_for() {
        let mut random = Random::new(1);
        for scv in [0.0, 0.01, 0.4, 0.7, 1.0, 4.0] {
            let sampler = Sampler::new(TimeDistribution::new(Time::of(2.0), scv).unwrap());
            let times: Vec<f64> = (0..500_000).map(|_| sampler.sample(&mut random)).collect();
            let moment = |power| times.iter().map(|t| t.powi(power)).sum::<f64>() / 500_000.0;
            assert!((moment(1) / 2.0 - 1.0).abs() < 0.015, "{scv}");
            let seen = moment(2) / moment(1).powi(2) - 1.0;
            assert!((seen - scv).abs() <= 0.04 * scv, "{scv}: {seen}");
        }
    }
}
