//! The wait in line, described by its first three moments.

use crate::model::occ::executor::crowding;

/// A wait that is rarer than this is left out of a distribution.
const NEVER: f64 = 1e-30;

/// The distribution of the wait, or the factors by which it differs from another.
#[derive(Clone, Copy)]
pub(crate) struct Wait {
    /// The chance of waiting at all.
    pub(super) chance: f64,
    pub(crate) mean: f64,
    /// E[W²] / 2 E[W]² among those who wait, which is 1 if they wait an exponential time.
    pub(super) spread: f64,
    /// 2 E[W³] E[W] / 3 E[W²]², which is then 1 as well.
    pub(super) skew: f64,
}

/// A `share` of the transactions waits for `least`, and then for an exponential time.
pub(crate) struct Delay {
    pub(crate) share: f64,
    pub(crate) least: f64,
    pub(crate) mean: f64,
}

impl Wait {
    /// That of an M/M/N queue.
    pub(super) fn erlang(workers: usize, load: f64, service: f64) -> Self {
        let chance = load * crowding(workers, load);
        Self {
            chance,
            mean: chance * service / (workers as f64 * (1.0 - load)),
            spread: 1.0,
            skew: 1.0,
        }
    }

    /// From the means of C(Q, k) for k from 0 to 3, over the times when every worker is busy and
    /// Q are in line.
    ///
    /// Those whom a transaction leaves in line came during its wait, so each is (λ W)ᵏ / k!.
    pub(super) fn from_line(moments: [f64; 4], rate: f64) -> Self {
        let [chance, first, second, third] = moments;
        Self {
            chance,
            mean: first / rate,
            spread: (second / first) / (first / chance),
            skew: (third / second) / (second / first),
        }
    }

    /// This wait and an independent one of this `mean`, which is exponential with this `chance`.
    pub(crate) fn followed_by(self, chance: f64, mean: f64) -> Self {
        if chance < NEVER {
            return self;
        }
        let other = Self {
            chance,
            mean,
            spread: 1.0,
            skew: 1.0,
        };
        let ([a1, a2, a3], [b1, b2, b3]) = (self.moments(), other.moments());
        let either = 1.0 - (1.0 - self.chance) * (1.0 - chance);
        let sums = [a1 + b1, a2 + a1 * b1 + b2, a3 + a2 * b1 + a1 * b2 + b3];
        Self::from_line([either.max(chance), sums[0], sums[1], sums[2]], 1.0)
    }

    /// E[Wᵏ] / k!, for k from 1 to 3.
    fn moments(self) -> [f64; 3] {
        let step = self.spread * self.mean / self.chance.max(NEVER);
        [1.0, step, step * step * self.skew].map(|factor| factor * self.mean)
    }

    /// Combines each figure with the same one of `other`.
    pub(super) fn zip(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            chance: combine(self.chance, other.chance),
            mean: combine(self.mean, other.mean),
            spread: combine(self.spread, other.spread),
            skew: combine(self.skew, other.skew),
        }
    }

    /// A distribution with these moments. Those who wait do so for one of two exponential times,
    /// or for a shifted one if their waits vary less than that.
    pub(crate) fn delays(self) -> Vec<Delay> {
        let chance = self.chance.min(1.0);
        let delay = |share, least, mean| Delay { share, least, mean };
        let none = delay(1.0 - chance, 0.0, 0.0);
        if chance < NEVER {
            return vec![none];
        }
        let (mean, variance) = (self.mean / chance, self.spread - 1.0);
        if variance < 1e-9 {
            let random = mean * (2.0 * self.spread - 1.0).clamp(0.0, 1.0).sqrt();
            return vec![none, delay(chance, mean - random, random)];
        }
        // The two means, over `mean`, are the roots of x² − (spread + product) x + product.
        let product = self.spread.powi(2) * (self.skew - 1.0).max(0.0) / variance;
        let half_sum = (self.spread + product) / 2.0;
        let long = half_sum + ((half_sum - 1.0).powi(2) + variance).sqrt();
        let short = product / long;
        let of_long = variance / (variance + (long - 1.0).powi(2));
        vec![
            none,
            delay(chance * (1.0 - of_long), 0.0, mean * short),
            delay(chance * of_long, 0.0, mean * long),
        ]
    }
}
