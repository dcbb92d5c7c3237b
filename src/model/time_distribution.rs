//! Random times, described by their mean and variability.

use super::numeric::{invert_survival, poisson_below};
use super::{ModelError, Time};

/// Below this scv a time is taken as constant, which bounds the number of Erlang phases.
const NEARLY_CONSTANT: f64 = 1e-4;

/// A random time, given by its mean and its squared coefficient of variation (scv): the variance
/// divided by the square of the mean.
///
/// Where a model or simulator needs the whole distribution, it takes this one:
///
/// | scv | distribution |
/// |---|---|
/// | 0 | constant |
/// | between 0 and 1 | a mixture of two Erlangs with one rate |
/// | 1 | exponential |
/// | over 1 | a mixture of two exponentials that contribute equally to the mean |
///
/// ```
/// use std::time::Duration;
/// use waitline::model::TimeDistribution;
///
/// let hold = TimeDistribution::new(Duration::from_millis(2), 0.5)?;
/// assert_eq!(hold.mean().to_string(), "2 ms");
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeDistribution {
    mean: Time,
    scv: f64,
}

impl TimeDistribution {
    /// The highest scv that is accepted.
    pub const MAX_SCV: f64 = 1000.0;

    /// A time with this mean and scv.
    ///
    /// # Errors
    ///
    /// [`ModelError::Invalid`] unless `scv` is from 0 to [`MAX_SCV`](Self::MAX_SCV).
    pub fn new(mean: impl Into<Time>, scv: f64) -> Result<Self, ModelError> {
        if !(0.0..=Self::MAX_SCV).contains(&scv) {
            let problem = format!("must be from 0 to {}", Self::MAX_SCV);
            return Err(ModelError::invalid("an scv", problem));
        }
        Ok(Self {
            mean: mean.into(),
            scv: scv.abs(),
        })
    }

    /// A time that is always the same.
    pub fn constant(time: impl Into<Time>) -> Self {
        Self {
            mean: time.into(),
            scv: 0.0,
        }
    }

    /// An exponentially distributed time.
    pub fn exponential(mean: impl Into<Time>) -> Self {
        Self {
            mean: mean.into(),
            scv: 1.0,
        }
    }

    /// From a mean in seconds and an scv that were computed, and may be a little out of range.
    pub(crate) fn fitted(mean: f64, scv: f64) -> Self {
        Self {
            mean: Time::of(mean),
            scv: if scv > 0.0 {
                scv.min(Self::MAX_SCV)
            } else {
                0.0
            },
        }
    }

    /// The mean.
    #[must_use]
    pub fn mean(self) -> Time {
        self.mean
    }

    /// The variance divided by the square of the mean.
    #[must_use]
    pub fn scv(self) -> f64 {
        self.scv
    }

    /// The mean in seconds.
    pub(crate) fn seconds(self) -> f64 {
        self.mean.as_secs_f64()
    }

    /// `E[X²]` in square seconds.
    pub(crate) fn second_moment(self) -> f64 {
        (1.0 + self.scv) * self.seconds().powi(2)
    }

    pub(crate) fn shape(self) -> Shape {
        Shape::fit(self.seconds(), self.scv)
    }
}

/// The distribution fitted to a mean and an scv, in whatever unit the mean has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Shape {
    Constant(f64),
    /// `phases − 1` exponential phases with probability `p_fewer`, otherwise `phases`.
    Erlangs {
        phases: u64,
        p_fewer: f64,
        rate: f64,
    },
    Exponential {
        rate: f64,
    },
    /// Exponential at `fast` with probability `p_fast`, otherwise at `slow`.
    Hyperexponential {
        p_fast: f64,
        fast: f64,
        slow: f64,
    },
}

impl Shape {
    pub(crate) fn fit(mean: f64, scv: f64) -> Self {
        if mean == 0.0 || scv < NEARLY_CONSTANT {
            Self::Constant(mean)
        } else if scv < 1.0 {
            let k = (1.0 / scv).ceil().max(2.0);
            let root = (k * (1.0 + scv - k * scv)).max(0.0).sqrt();
            let p_fewer = ((k * scv - root) / (1.0 + scv)).clamp(0.0, 1.0);
            Self::Erlangs {
                phases: k as u64,
                p_fewer,
                rate: (k - p_fewer) / mean,
            }
        } else if scv == 1.0 {
            Self::Exponential { rate: 1.0 / mean }
        } else {
            let p_fast = 0.5 * (1.0 + ((scv - 1.0) / (scv + 1.0)).sqrt());
            Self::Hyperexponential {
                p_fast,
                fast: 2.0 * p_fast / mean,
                slow: 2.0 * (1.0 - p_fast) / mean,
            }
        }
    }

    /// The expectation of `f(phases, rate)` over the Erlangs of which this is a mixture, or
    /// `constant(value)`.
    pub(super) fn mix(self, constant: impl Fn(f64) -> f64, f: impl Fn(u64, f64) -> f64) -> f64 {
        match self {
            Self::Constant(value) => constant(value),
            Self::Erlangs {
                phases,
                p_fewer,
                rate,
            } => p_fewer * f(phases - 1, rate) + (1.0 - p_fewer) * f(phases, rate),
            Self::Exponential { rate } => f(1, rate),
            Self::Hyperexponential { p_fast, fast, slow } => {
                p_fast * f(1, fast) + (1.0 - p_fast) * f(1, slow)
            }
        }
    }

    /// `P(X > x)`.
    pub(crate) fn survival(self, x: f64) -> f64 {
        if x < 0.0 {
            return 1.0;
        }
        self.mix(
            |value| f64::from(value > x),
            |phases, rate| match phases {
                1 => (-rate * x).exp(),
                _ => poisson_below(phases, rate * x),
            },
        )
    }

    /// `E[max(X − x, 0)]`: the integral of [`survival`](Self::survival) from `x ≥ 0` upwards.
    pub(crate) fn excess(self, x: f64) -> f64 {
        let erlang = |phases, rate: f64| match phases {
            1 => (-rate * x).exp() / rate,
            _ => {
                phases as f64 / rate * poisson_below(phases + 1, rate * x)
                    - x * poisson_below(phases, rate * x)
            }
        };
        self.mix(|value| value - x, erlang).max(0.0)
    }

    /// The time that is exceeded with probability `tail`.
    pub(crate) fn upper_quantile(self, tail: f64) -> f64 {
        match self {
            Self::Constant(value) => value,
            _ => invert_survival(tail, self.excess(0.0), |x| self.survival(x)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fitted_shapes_keep_the_mean_and_the_scv() {
        for scv in [0.0, 0.001, 0.25, 0.4, 0.999, 1.0, 4.0] {
            let shape = Shape::fit(2.0, scv);
            let step = shape.upper_quantile(1e-12) / 20_000.0;
            let midpoints = (0..20_000).map(|i| (f64::from(i) + 0.5) * step);
            let mean: f64 = midpoints.clone().map(|x| shape.survival(x) * step).sum();
            let second: f64 = midpoints.map(|x| 2.0 * shape.excess(x) * step).sum();
            assert!((mean - 2.0).abs() < 1e-4, "{scv}: {mean}");
            assert!((second / 4.0 - 1.0 - scv).abs() < 1e-4, "{scv}: {second}");
        }
    }
}
