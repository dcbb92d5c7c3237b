//! A hold's distribution as a table, for looking up millions of times.

use crate::model::TimeDistribution;

/// The bits of a float below these give 64 steps to each doubling.
const STEP_BITS: u32 = 46;

/// A function of the probability that a hold exceeds a time.
#[derive(Debug)]
pub(super) struct Table {
    first: u64,
    values: Vec<f64>,
}

impl Table {
    /// `of` must give zero for a probability of zero.
    pub(super) fn new(hold: TimeDistribution, of: fn(f64) -> f64) -> Self {
        let shape = hold.shape();
        let step = |time: f64| time.max(1e-200).to_bits() >> STEP_BITS;
        let first = step(1e-4 * hold.seconds());
        let steps = first..=step(shape.upper_quantile(1e-12)) + 1;
        let values = steps.map(|step| of(shape.survival(f64::from_bits(step << STEP_BITS))));
        Self {
            first,
            values: values.collect(),
        }
    }

    pub(super) fn at(&self, time: f64) -> f64 {
        let bits = time.abs().to_bits();
        let Some(step) = (bits >> STEP_BITS).checked_sub(self.first) else {
            return self.values[0];
        };
        let Some(&[low, high, ..]) = self.values.get(step as usize..) else {
            return 0.0;
        };
        let along = (bits & ((1 << STEP_BITS) - 1)) as f64 / (1_u64 << STEP_BITS) as f64;
        low + along * (high - low)
    }

    /// The times in the table, rising.
    pub(super) fn times(&self) -> impl Iterator<Item = f64> {
        let steps = self.first..self.first + self.values.len() as u64;
        steps.map(|step| f64::from_bits(step << STEP_BITS))
    }
}

/// The ages at time `at` of the `arrivals`, youngest first, in groups that each have a size and
/// the age of their middle. A group holds one in `fineness` of those before it.
pub(super) fn ages(arrivals: &[f64], at: f64, fineness: usize) -> impl Iterator<Item = (f64, f64)> {
    let mut seen = 0;
    std::iter::from_fn(move || {
        let left = arrivals.len().checked_sub(seen).filter(|&left| left > 0)?;
        let size = (seen / fineness).clamp(1, left);
        seen += size;
        Some((size as f64, at - arrivals[left - 1 - size / 2]))
    })
}
