//! The paper's third model: the fixed point when the consumers are not all alike.
//!
//! Relaxation is cheap, and enough unless many consumers are parked at one producer. There a tiny
//! change in their rates moves their waits a long way, and Newton's method takes over.

use super::network::Network;
use super::solve::Guess;

/// Roughly the steps that each method may take, which is half a second's worth.
const BUDGET: f64 = 5e7;
/// The relative error at which to stop, and the largest that is accepted.
const EXACT: f64 = 1e-9;
const GOOD_ENOUGH: f64 = 1e-4;

/// A guess for each sink that is its own outcome, if one is found from `start`.
pub(super) fn balance(network: &Network, start: Guess) -> Option<Vec<Guess>> {
    let sinks = network.sinks.iter();
    let links = sinks.map(|sink| sink.access.len() as f64 + 10.0 + f64::from(network.max_hops));
    let chains = network.sources.iter().map(|s| s.cost(network.batch));
    let rounds = (BUDGET / links.chain(chains).sum::<f64>()).max(50.0) as usize;

    let mut point = [start.cycle.ln(), start.empty].repeat(network.sinks.len());
    let errors = |point: &[f64]| errors(network, point);
    let newton_steps =
        rounds.min((10.0 * BUDGET) as usize / point.len().pow(2)) / (point.len() + 4);
    let solved = if newton_steps < 10 {
        relax(&mut point, rounds, errors) < GOOD_ENOUGH
    } else {
        relax(&mut point, rounds.min(200), errors) < EXACT
            || newton(&mut point, newton_steps.min(300), errors) < GOOD_ENOUGH
            || relax(&mut point, rounds.min(20_000), errors) < GOOD_ENOUGH
    };
    solved.then(|| guesses(&point))
}

/// A point holds, for each sink, the logarithm of its cycle and its chance of an empty producer.
fn guesses(point: &[f64]) -> Vec<Guess> {
    let guess = |pair: &[f64]| Guess {
        cycle: pair[0].clamp(-200.0, 200.0).exp(),
        empty: pair[1].clamp(0.0, 1.0),
    };
    point.chunks(2).map(guess).collect()
}

/// How far the outcome of `point` is from it.
fn errors(network: &Network, point: &[f64]) -> Vec<f64> {
    let shelves = network.shelves(&guesses(point));
    let outcomes = network.sinks.iter().flat_map(|sink| {
        let outcome = network.request(sink, &shelves).outcome;
        [outcome.cycle.ln(), outcome.empty]
    });
    outcomes.zip(point).map(|(to, from)| to - from).collect()
}

fn largest(values: &[f64]) -> f64 {
    let sizes = values.iter().map(|value| value.abs());
    sizes.max_by(f64::total_cmp).unwrap_or(0.0)
}

/// Moves each unknown by a share of its error, which is cut whenever it overshoots and grows while
/// it does not. Gives the largest error that is left.
fn relax(point: &mut [f64], rounds: usize, errors: impl Fn(&[f64]) -> Vec<f64>) -> f64 {
    let (mut shares, mut last) = (vec![0.1_f64; point.len()], errors(point));
    for _ in 0..rounds {
        if largest(&last) < EXACT {
            break;
        }
        for (index, value) in point.iter_mut().enumerate() {
            *value += shares[index] * last[index];
        }
        let next = errors(point);
        for (index, share) in shares.iter_mut().enumerate() {
            let overshot = next[index] * last[index] < 0.0;
            *share = (*share * if overshot { 0.5 } else { 1.1 }).min(0.7);
        }
        last = next;
    }
    largest(&last)
}

/// Newton's method. A step is halved until the one after it would be shorter, a test that is blind
/// to how steep the errors are. Gives the largest error that is left.
fn newton(point: &mut Vec<f64>, steps: usize, errors: impl Fn(&[f64]) -> Vec<f64>) -> f64 {
    const NUDGE: f64 = 1e-8;
    let mut here = errors(point);
    for _ in 0..steps {
        if largest(&here) < EXACT {
            break;
        }
        let mut slopes = vec![Vec::new(); point.len()];
        for unknown in 0..point.len() {
            let mut nudged = point.clone();
            nudged[unknown] -= NUDGE;
            for ((row, there), here) in slopes.iter_mut().zip(errors(&nudged)).zip(&here) {
                row.push((there - here) / NUDGE);
            }
        }
        let slopes = Factors::new(slopes);
        let step = slopes.solve(&here);
        let mut shares = (0..30).map(|halvings| 0.5_f64.powi(halvings));
        let Some(better) = shares.find_map(|share| {
            let moved = point.iter().zip(&step).map(|(at, by)| at + share * by);
            let moved: Vec<f64> = moved.collect();
            let there = largest(&step).is_finite().then(|| errors(&moved))?;
            (largest(&slopes.solve(&there)) < largest(&step)).then_some((moved, there))
        }) else {
            break;
        };
        (*point, here) = better;
    }
    largest(&here)
}

/// The LU factors of a square matrix, with partial pivoting.
struct Factors {
    /// Each row with the index that it had at first.
    rows: Vec<(usize, Vec<f64>)>,
}

impl Factors {
    fn new(matrix: Vec<Vec<f64>>) -> Self {
        let mut rows: Vec<_> = matrix.into_iter().enumerate().collect();
        for column in 0..rows.len() {
            let size = |row: &usize| rows[*row].1[column].abs();
            let pivot = (column..rows.len()).max_by(|a, b| size(a).total_cmp(&size(b)));
            rows.swap(column, pivot.unwrap_or(column));
            let (done, rest) = rows.split_at_mut(column + 1);
            let pivot = &done[column].1;
            for (_, row) in rest {
                let factor = row[column] / pivot[column];
                row[column] = factor;
                for (entry, above) in row.iter_mut().zip(pivot).skip(column + 1) {
                    *entry -= factor * above;
                }
            }
        }
        Self { rows }
    }

    fn solve(&self, right: &[f64]) -> Vec<f64> {
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let mut solution = Vec::with_capacity(right.len());
        for (original, row) in &self.rows {
            solution.push(right[*original] - dot(row, &solution));
        }
        for (index, (_, row)) in self.rows.iter().enumerate().rev() {
            let known = dot(&row[index + 1..], &solution[index + 1..]);
            solution[index] = (solution[index] - known) / row[index];
        }
        solution
    }
}
