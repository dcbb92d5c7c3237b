//! Poisson and binomial distributions, kept only where they are not negligible.

/// Terms this far below the mode are dropped.
const NEGLIGIBLE: f64 = 1e-30;

/// The distribution of a count.
pub(super) struct Counts {
    least: usize,
    shares: Vec<f64>,
}

impl Counts {
    pub(super) fn poisson(mean: f64) -> Self {
        Self::around(mean as usize, |count| mean / (count + 1) as f64)
    }

    pub(super) fn binomial(trials: usize, p: f64) -> Self {
        let mode = (((trials + 1) as f64 * p) as usize).min(trials);
        Self::around(mode, |count| match trials - count {
            0 => 0.0,
            left => left as f64 / (count + 1) as f64 * p / (1.0 - p),
        })
    }

    /// Works outwards from the mode, where nothing overflows. `step(k)` is P(k + 1) / P(k).
    fn around(mode: usize, step: impl Fn(usize) -> f64) -> Self {
        let mut shares = vec![1.0];
        let (mut least, mut share) = (mode, 1.0);
        while least > 0 && share > NEGLIGIBLE {
            least -= 1;
            share /= step(least);
            shares.push(share);
        }
        shares.reverse();
        share = step(mode);
        while share > NEGLIGIBLE {
            shares.push(share);
            share *= step(least + shares.len() - 1);
        }
        let total: f64 = shares.iter().sum();
        shares.iter_mut().for_each(|share| *share /= total);
        Self { least, shares }
    }

    pub(super) fn least(&self) -> usize {
        self.least
    }

    pub(super) fn most(&self) -> usize {
        self.least + self.shares.len() - 1
    }

    /// Each count with its probability.
    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, f64)> {
        (self.least..).zip(self.shares.iter().copied())
    }
}
