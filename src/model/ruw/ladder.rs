//! A random hold as a few weighted times, each with the matrix by which it changes a state.
//!
//! Most steps from one time to the next equal the last step or double it, so the exponentials of a
//! matrix at all the times cost about one product each.

use std::ops::Range;

use super::matrix::Matrix;
use super::readers::lagrange;
use crate::model::TimeDistribution;
use crate::model::rw::drain::{GAUSS, longest};

/// One of the times.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rung {
    pub(super) time: f64,
    /// From the rung below, or from zero.
    step: f64,
    pub(super) weight: f64,
}

/// Simpson's rule, weighted by the density of `hold`. It is for functions that are smooth on the
/// hold's own scale, but for changes of about `detail.start` seconds up to `detail.end`.
pub(super) fn rungs(hold: TimeDistribution, detail: Range<f64>) -> Vec<Rung> {
    let (shape, mean) = (hold.shape(), hold.seconds());
    let spread = mean * hold.scv().min(1.0).sqrt();
    let end = longest(hold, 1.0, 1e-5);
    let (start, mut step) = match mean - 5.0 * spread {
        _ if end <= mean => (mean, 0.0),
        start if start > 0.0 => (start, 0.7 * spread),
        _ => (0.0, detail.start.clamp(1e-14 * spread, 0.1 * spread)),
    };
    let rung = |time, step, weight| Rung { time, step, weight };
    let (mut rungs, mut time) = (vec![rung(start, start, 1.0)], start);
    while time < end {
        // The bulk of the holds gets twice as many rungs to the octave as the short ones.
        let steps_behind = if step < 0.2 * spread { 3.9 } else { 7.9 };
        if time - start > steps_behind * step {
            step *= 2.0;
        }
        if time > detail.end {
            step = step.max(1e-3 * spread);
        }
        let first = rungs.len() - 1;
        rungs.extend([1.0, 2.0].map(|steps| rung(time + steps * step, step, 0.0)));
        for (x, weight) in GAUSS {
            let beyond = weight * shape.survival(time + 2.0 * step * x);
            let (_, slopes) = lagrange([0.0, 0.5, 1.0], x);
            for (rung, slope) in rungs[first..].iter_mut().zip(slopes) {
                rung.weight += beyond * slope;
            }
        }
        time += 2.0 * step;
    }
    // Near capacity, even the mean of the holds beyond the end would count.
    let kept: f64 = rungs.iter().map(|rung| rung.weight * rung.time).sum();
    let stretch = if kept > 0.0 { mean / kept } else { 1.0 };
    let stretched = |old: &Rung| rung(stretch * old.time, stretch * old.step, old.weight);
    rungs.iter().map(stretched).collect()
}

/// `exp(generator * step) - I` for each rung.
fn over_steps(rungs: &[Rung], generator: &Matrix) -> Vec<Matrix> {
    let mut changes: Vec<Matrix> = Vec::with_capacity(rungs.len());
    let mut last_step = 0.0;
    for rung in rungs {
        changes.push(match changes.last() {
            _ if rung.step == 0.0 => Matrix::zero(generator.size()),
            Some(last) if rung.step == last_step => last.clone(),
            Some(last) if rung.step == 2.0 * last_step => last.twice(),
            _ => generator.exp_m1(rung.step),
        });
        last_step = rung.step;
    }
    changes
}

/// A hold of random length `t` that multiplies a state by some `M(t)`.
#[derive(Debug)]
pub(super) struct Ladder {
    rungs: Vec<Rung>,
    matrices: Vec<Matrix>,
}

impl Ladder {
    pub(super) fn new(rungs: Vec<Rung>, matrix: impl Fn(f64) -> Matrix) -> Self {
        let matrices = rungs.iter().map(|rung| matrix(rung.time)).collect();
        Self { rungs, matrices }
    }

    /// The ladder of `M(t) = exp(generator * t)`, and the mean of `M(t) - I` to all its digits.
    pub(super) fn exponential(rungs: Vec<Rung>, generator: &Matrix) -> (Self, Matrix) {
        let mut change = Matrix::zero(generator.size());
        let (mut matrices, mut mean) = (Vec::new(), change.clone());
        for (rung, step) in rungs.iter().zip(over_steps(&rungs, generator)) {
            change = (&change * &step).plus(1.0, &change).plus(1.0, &step);
            mean = mean.plus(rung.weight, &change);
            matrices.push(change.clone().plus_identity(1.0));
        }
        (Self { rungs, matrices }, mean)
    }

    /// The mean of `f(t) M(t)`.
    pub(super) fn expect(&self, f: impl Fn(f64) -> f64) -> Matrix {
        let terms = self.rungs.iter().zip(&self.matrices);
        terms.fold(
            Matrix::zero(self.matrices[0].size()),
            |sum, (rung, matrix)| sum.plus(rung.weight * f(rung.time), matrix),
        )
    }

    /// The mean of `M(t) * between * (exp(generator * t) - I)`, by Horner's rule.
    pub(super) fn expect_exp_m1(&self, between: Option<&Matrix>, generator: &Matrix) -> Matrix {
        let steps = over_steps(&self.rungs, generator);
        let mut change = Matrix::zero(generator.size());
        let mut whole = change.clone();
        for ((rung, matrix), step) in self.rungs.iter().zip(&self.matrices).zip(&steps).rev() {
            let product = between.map(|between| matrix * between);
            whole = whole.plus(rung.weight, product.as_ref().unwrap_or(matrix));
            let more = &whole * step;
            (whole, change) = (whole.plus(1.0, &more), change.plus(1.0, &more));
        }
        change
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Time;

    #[test]
    fn rungs_keep_the_mean_and_the_scv() {
        for scv in [0.0, 2e-4, 0.03, 0.05, 0.4, 1.0, 10.0, 1000.0] {
            let hold = TimeDistribution::new(Time::of(2.0), scv).unwrap();
            let rungs = rungs(hold, 1e-9..1e-7);
            let moment = |n| -> f64 { rungs.iter().map(|r| r.weight * r.time.powi(n)).sum() };
            assert!((moment(0) - 1.0).abs() < 1e-12 && (moment(1) - 2.0).abs() < 1e-12);
            assert!(
                (moment(2) / hold.second_moment() - 1.0).abs() < 1e-3,
                "{scv}"
            );
        }
    }
}
