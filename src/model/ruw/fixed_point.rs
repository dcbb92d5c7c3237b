//! The fixed point of a slowly converging iteration, by Anderson's acceleration.

use std::collections::VecDeque;

use super::matrix::{Matrix, dot};
use crate::model::markov::add_scaled;

/// How many earlier steps the next one draws on.
const MEMORY: usize = 8;
const MAX_STEPS: usize = 40;

/// One use of the function.
#[derive(Clone)]
struct Step {
    image: Matrix,
    residual: Vec<f64>,
}

impl Step {
    fn add(&mut self, factor: f64, other: &Self) {
        add_scaled(&mut self.image.entries, factor, &other.image.entries);
        add_scaled(&mut self.residual, factor, &other.residual);
    }

    /// Takes away the multiple of `direction` that leaves the least residual.
    fn reduce(&mut self, direction: &Self) {
        let along = dot(&self.residual, &direction.residual);
        self.add(-along / direction.size().powi(2), direction);
    }

    fn size(&self) -> f64 {
        dot(&self.residual, &self.residual).sqrt()
    }
}

/// An `f(x)` that lies within `tolerance` of `x`.
///
/// # Errors
///
/// The last sound one, if the steps run out.
pub(super) fn fixed_point(
    start: Matrix,
    tolerance: f64,
    f: impl Fn(&Matrix) -> Matrix,
) -> Result<Matrix, Matrix> {
    let mut steps: VecDeque<Step> = VecDeque::new();
    let mut x = start;
    for _ in 0..MAX_STEPS {
        let image = f(&x);
        let residual = image.clone().plus(-1.0, &x).entries;
        let step = Step { image, residual };
        if step.size() <= tolerance {
            return Ok(step.image);
        }
        if steps.len() <= 1 || step.size() < 2.0 * steps[0].size() {
            steps.truncate(MEMORY);
            steps.push_front(step);
        } else {
            // The extrapolation overshot. Go on from the last sound step without it.
            steps.truncate(1);
        }
        x = extrapolate(&steps);
    }
    Err(steps[0].image.clone())
}

/// The mixture of the steps, newest first, whose residuals cancel best.
fn extrapolate(steps: &VecDeque<Step>) -> Matrix {
    let mut best = steps[0].clone();
    let mut directions: Vec<Step> = Vec::new();
    for step in steps.iter().skip(1) {
        let mut direction = step.clone();
        direction.add(-1.0, &steps[0]);
        let size = direction.size();
        directions.iter().for_each(|other| direction.reduce(other));
        if direction.size() > 1e-6 * size {
            best.reduce(&direction);
            directions.push(direction);
        }
    }
    best.image
}
