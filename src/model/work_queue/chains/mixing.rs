//! Anderson's acceleration of a fixed-point iteration.

use std::collections::VecDeque;

use super::{add_scaled, dot};

/// How many past steps are remembered.
const MEMORY: usize = 8;

/// The iteration stops once the figure changes by less than this share, twice in a row, and no part
/// of the weighted step is over `SMALL_STEP`. If the rounds run out, thirty times as much will do.
const SMALL_CHANGE: f64 = 2e-4;
const SMALL_STEP: f64 = 2e-3;

/// One evaluation of the map whose fixed point is sought.
pub(in super::super) struct Round<T> {
    /// From the point to its image.
    pub(in super::super) step: Vec<f64>,
    /// The probability of the state that each part of the point is about.
    pub(in super::super) masses: Vec<f64>,
    /// The result that must settle.
    pub(in super::super) figure: f64,
    pub(in super::super) outcome: T,
}

/// The outcome at the fixed point, if that is found from `point` in so many `rounds`.
pub(in super::super) fn settle<T>(
    mut point: Vec<f64>,
    rounds: usize,
    mut evaluate: impl FnMut(&[f64]) -> Round<T>,
) -> Option<T> {
    let mut mixing = Mixing::default();
    let (mut figure, mut last_error, mut best) = (f64::NAN, f64::INFINITY, (30.0, None));
    for _ in 0..rounds {
        let mut round = evaluate(&point);
        if !(round.figure.is_finite() && round.step.iter().all(|x| x.is_finite())) {
            break;
        }
        round.step.iter_mut().for_each(|x| *x = x.clamp(-1.0, 1.0));
        // Rare states count for more than their probability, since the long waits are there.
        let weights: Vec<f64> = round.masses.iter().map(|mass| mass.cbrt()).collect();
        let sizes = round.step.iter().zip(&weights).map(|(x, w)| (x * w).abs());
        let change = (round.figure - figure).abs() / round.figure.max(f64::MIN_POSITIVE);
        let size = sizes.fold(0.0, f64::max);
        let error = (size / SMALL_STEP).max(change.min(1.0) / SMALL_CHANGE);
        match error.max(last_error) {
            both if both < 1.0 => return Some(round.outcome),
            both if both < best.0 => best = (both, Some(round.outcome)),
            _ => {}
        }
        (figure, last_error) = (round.figure, error);
        point = mixing.next(point, round.step, &weights);
    }
    best.1
}

#[derive(Default)]
struct Mixing {
    /// The latest points, each with the step that the plain iteration would take from it.
    past: VecDeque<(Vec<f64>, Vec<f64>)>,
}

impl Mixing {
    /// The next point: the blend of this and past ones whose blended step is least by `weights`,
    /// moved by that step.
    fn next(&mut self, point: Vec<f64>, step: Vec<f64>, weights: &[f64]) -> Vec<f64> {
        let minus = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>();
        let weigh = |a: &[f64]| {
            a.iter()
                .zip(weights)
                .map(|(a, w)| a * w)
                .collect::<Vec<_>>()
        };
        let mut plain = point;
        add_scaled(&mut plain, 1.0, &step);
        let (mut next, weighed) = (plain.clone(), weigh(&step));
        // Gram–Schmidt on the changes of step, with the changes of point carried along.
        let mut basis: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
        for (old_plain, old_step) in &self.past {
            let (mut change, mut moved) =
                (weigh(&minus(&step, old_step)), minus(&plain, old_plain));
            let whole = dot(&change, &change);
            for (unit, unit_moved) in &basis {
                let overlap = dot(&change, unit);
                add_scaled(&mut change, -overlap, unit);
                add_scaled(&mut moved, -overlap, unit_moved);
            }
            let left = dot(&change, &change);
            if left > 1e-4 * whole {
                (change.iter_mut().chain(&mut moved)).for_each(|x| *x /= left.sqrt());
                add_scaled(&mut next, -dot(&weighed, &change), &moved);
                basis.push((change, moved));
            }
        }
        // Where the weights are small the blend is a guess, which must not run away.
        for (next, plain) in next.iter_mut().zip(&plain) {
            *next = next.max(plain - 0.5).min(plain + 0.5);
        }
        self.past.push_front((plain, step));
        self.past.truncate(MEMORY);
        next
    }
}
