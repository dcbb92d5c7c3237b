//! The readers inside the lock, as a Markov process of one number.
//!
//! That number is the *drain*: the time until the last of them leaves, which is what an upgrade
//! would wait. It falls as time passes, and a new reader raises it to its own hold. If reads come
//! at the rate `r` and their holds exceed `x` with probability `G(x)`, the probability `S(x)` that
//! the drain exceeds `x` follows
//!
//! ```text
//! ∂S/∂t = ∂S/∂x + r G(x) (1 − S)
//! ```
//!
//! A *state* is a row vector: a total probability, and then `S` at the three Gauss points of each
//! cell of a grid. The discontinuous Galerkin method turns the equation into a matrix. Its error in
//! a mean falls with the fifth power of the cells' width, so a few cells are enough.

use std::array;

use super::Workload;
use super::matrix::{Matrix, dot};
use crate::model::numeric::find_root;
use crate::model::rw::drain::{GAUSS, longest};
use crate::model::{Time, TimeDistribution};

const CELLS: usize = 12;

/// Lobatto's points of the unit interval, on which a cell's drains are stood for by masses.
const LOBATTO: [f64; 4] = [0.0, 0.276_393_202_250_021, 0.723_606_797_749_979, 1.0];

#[derive(Debug)]
pub(super) struct Readers {
    /// The mean read hold.
    pub(super) hold: f64,
    edges: Vec<f64>,
    /// For each place in a state, the rate of readers that hold for longer than its point.
    outlasting: Vec<f64>,
    /// The rate of change of a state, while no upgrade is present.
    pub(super) generator: Matrix,
    /// Turns a state into masses on `drains`, which give the mean of any smooth function.
    pub(super) to_masses: Matrix,
    pub(super) drains: Vec<f64>,
}

impl Readers {
    pub(super) fn new(workload: &Workload) -> Self {
        let (mut rate, mut hold) = (workload.rates().0, workload.read_hold);
        if rate * hold.seconds() == 0.0 {
            // The drain stays at zero, on any grid.
            (rate, hold) = (0.0, TimeDistribution::constant(Time::of(1.0)));
        }
        let edges = edges(rate, hold, workload.write_hold);
        let inside = |points: [f64; 3]| {
            let cells = edges.windows(2);
            cells.flat_map(move |cell| points.map(|x| cell[0] + x * (cell[1] - cell[0])))
        };
        let shape = hold.shape();
        let outlasting = inside(GAUSS.map(|(x, _)| x)).map(|x| rate * shape.survival(x));
        let outlasting: Vec<f64> = [0.0].into_iter().chain(outlasting).collect();
        let drains = inside([LOBATTO[0], LOBATTO[1], LOBATTO[2]]);
        Self {
            generator: generator(&edges, &outlasting),
            to_masses: to_masses(outlasting.len()),
            drains: drains.chain(edges.last().copied()).collect(),
            hold: hold.seconds(),
            outlasting,
            edges,
        }
    }

    /// For each of `drains`, the state when an upgrade that waited so long has also held the lock
    /// for `hold`. The readers that came meanwhile are Poisson in number, and start together.
    pub(super) fn released_after(&self, hold: f64) -> Matrix {
        Matrix::from_fn(self.drains.len(), |drain, place| match place {
            0 => 1.0,
            _ => -(-(self.drains[drain] + hold) * self.outlasting[place]).exp_m1(),
        })
    }

    /// The column that turns a state into the mean of this power of the drain.
    pub(super) fn moment(&self, power: i32) -> Vec<f64> {
        let powers: Vec<f64> = self.drains.iter().map(|drain| drain.powi(power)).collect();
        self.to_masses.before(&powers)
    }

    /// The longest drain.
    pub(super) fn end(&self) -> f64 {
        self.edges[self.edges.len() - 1]
    }

    /// The cells, each cut into this many `parts`.
    pub(super) fn slices(&self, parts: u32) -> impl Iterator<Item = (f64, f64)> {
        self.edges.windows(2).flat_map(move |cell| {
            let at = move |part| cell[0] + (cell[1] - cell[0]) * f64::from(part) / f64::from(parts);
            (0..parts).map(move |part| (at(part), at(part + 1)))
        })
    }

    /// The probability that the drain exceeds `x`.
    pub(super) fn survival(&self, state: &[f64], x: f64) -> f64 {
        let cell = self.edges[1..].partition_point(|&edge| edge <= x);
        let Some(&[from, to]) = self.edges.get(cell..cell + 2) else {
            return 0.0;
        };
        let within = (x - from) / (to - from);
        let polynomial = |cell: usize, x: f64| {
            let (weights, _) = lagrange(GAUSS.map(|(x, _)| x), x);
            dot(&weights, &state[1 + 3 * cell..])
        };
        // The method is most accurate at the start of a cell, and the longest of many holds has a
        // nearly straight double logarithm.
        let known =
            [(cell, 0.0), (cell, 0.5), (cell + 1, 0.0)].map(|(cell, x)| polynomial(cell, x));
        if known.iter().all(|value| (1e-9..0.999).contains(value)) {
            let (weights, _) = lagrange([0.0, 0.5, 1.0], within);
            let logarithm = dot(&weights, &known.map(|value| (-(-value).ln_1p()).ln()));
            return -(-logarithm.exp()).exp_m1();
        }
        polynomial(cell, within).clamp(0.0, 1.0)
    }
}

/// Cuts the drains into cells that are narrow where the longest of many holds may end.
fn edges(rate: f64, hold: TimeDistribution, write_hold: TimeDistribution) -> Vec<f64> {
    let (shape, mean) = (hold.shape(), hold.seconds());
    let long_stay = |hold: TimeDistribution| hold.seconds() * (1.0 + hold.scv());
    let end = longest(
        hold,
        rate * (long_stay(write_hold) + 3.0 * long_stay(hold)),
        2e-5,
    );
    // With many readers inside, some are sure to outlast the shorter drains.
    let crowd = (0.05 * rate * mean).max(1.0);
    // The three terms follow the tail of the holds, their bulk, and a change of scale between them.
    let progress = |x: f64| {
        let rarity = -(crowd * shape.survival(x.min(end * (1.0 - 1e-9)))).ln();
        let body = 1.0 - shape.excess(x) / mean;
        (2.0 * rarity.max(0.0)).sqrt() + 2.0 * body + 0.5 * (x / mean).ln_1p()
    };
    let per_cell = progress(end) / CELLS as f64;
    let edge = |cell| find_root(0.0, end, |x| progress(x) - per_cell * cell as f64);
    let inner = (1..CELLS).map(edge);
    [0.0].into_iter().chain(inner).chain([end]).collect()
}

fn generator(edges: &[f64], outlasting: &[f64]) -> Matrix {
    let size = outlasting.len();
    let points = GAUSS.map(|(x, _)| x);
    let [at_left, at_right] = [0.0, 1.0].map(|x| lagrange(points, x).0);
    let mut generator = Matrix::zero(size);
    for (cell, first) in edges.windows(2).zip((1..).step_by(3)) {
        for (i, (_, weight)) in GAUSS.into_iter().enumerate() {
            let (to, width) = (first + i, weight * (cell[1] - cell[0]));
            for (j, (point, weight)) in GAUSS.into_iter().enumerate() {
                let within = weight * lagrange(points, point).1[i];
                generator[first + j][to] -= (within + at_left[i] * at_left[j]) / width;
                if first + 3 < size {
                    generator[first + 3 + j][to] += at_right[i] * at_left[j] / width;
                }
            }
            generator[0][to] += outlasting[to];
            generator[to][to] -= outlasting[to];
        }
    }
    generator
}

/// From `E[f(drain)] = f(0) + ∫ f′ S`, with `f` a cubic in each cell.
fn to_masses(size: usize) -> Matrix {
    let mut to_masses = Matrix::zero(size);
    to_masses[0][0] = 1.0;
    for place in 1..size {
        let (point, weight) = GAUSS[(place - 1) % 3];
        let slopes = lagrange(LOBATTO, point).1.map(|slope| weight * slope);
        to_masses[place][(place - 1) / 3 * 3..][..4].copy_from_slice(&slopes);
    }
    to_masses
}

/// The values and the slopes at `x` of the polynomials that are one at one point and zero at the
/// others.
pub(super) fn lagrange<const N: usize>(points: [f64; N], x: f64) -> ([f64; N], [f64; N]) {
    let both: [(f64, f64); N] = array::from_fn(|i| {
        let others = (0..N).filter(|&j| j != i);
        others.fold((1.0, 0.0), |(value, slope), j| {
            let (factor, span) = (x - points[j], points[i] - points[j]);
            (value * factor / span, (slope * factor + value) / span)
        })
    });
    (both.map(|pair| pair.0), both.map(|pair| pair.1))
}

/// Makes a singular matrix of changes regular: multiplying by it then also gives a row's total.
pub(super) fn with_total(mut changes: Matrix) -> Matrix {
    (0..changes.size()).for_each(|row| changes[row][0] = f64::from(row == 0));
    changes
}

/// The state that these changes leave as it is.
pub(super) fn steady_state(changes: &Matrix) -> Vec<f64> {
    let mut total = vec![0.0; changes.size()];
    total[0] = 1.0;
    with_total(changes.clone()).solve_row(&total)
}
