//! The line of upgradable requests: a single-server queue with Poisson arrivals, whose
//! [turns](super::turn) depend on each other through the state of the readers.
//!
//! With arrivals at the rate `λ`, the matrix that takes a state across a busy period is
//!
//! ```text
//! G = Σ A(t) exp(λ t (G − I))
//! ```
//!
//! since each arrival during the first turn brings a busy period of its own. Seen only while the
//! server is idle, the state then has the generator `L + λ (G − I)`, where `L` is the readers' own.
//! That gives `y`, the part of the state that belongs to an idle server. Let `φ(s)` be the state at
//! the start of a request's turn, weighted by `exp(−s wait)`. The balance of waiting work is
//!
//! ```text
//! φ(s) (s I + λ Σ A(t) exp(−s t) − λ I) = y (s I − L)
//! ```
//!
//! and its first terms in `s` give the mean wait, as in the formula of Pollaczek and Khinchine.

use super::fixed_point::fixed_point;
use super::matrix::{Matrix, dot};
use super::readers::steady_state;
use super::turn::{Complex, Turn};
use crate::model::markov::add_scaled;

/// The steady state of the line.
#[derive(Debug)]
pub(super) struct Line {
    /// `y`: the state that a request finds if it need not wait, times the probability of that.
    idle: Vec<f64>,
    /// `y λ (G − I)`. It equals `−y L`, whose terms cancel when readers are many.
    idle_jumps: Vec<f64>,
    /// `φ(0)`: the state at the start of a turn.
    pub(super) at_start: Vec<f64>,
    pub(super) waiting_share: f64,
    pub(super) wait: f64,
}

impl Line {
    /// The load must be below capacity. `None` if the arithmetic finds no sound solution.
    pub(super) fn solve(turn: &Turn) -> Option<Self> {
        let tolerance = 1e-7 * turn.change.norm();
        let improve = |later| {
            fixed_point(later, tolerance, |later| {
                turn.exp_m1(&across_busy_periods(turn, later))
            })
        };
        let early = match improve(Matrix::zero(turn.change.size())) {
            Ok(later) => return Self::new(turn, &later),
            Err(later) => later,
        };
        // Very near capacity `G` is slow to settle, but often in ways that do not touch the waits.
        let early_wait = Self::new(turn, &early).map_or(0.0, |line| line.wait);
        match improve(early) {
            Ok(later) => Self::new(turn, &later),
            Err(later) => {
                Self::new(turn, &later).filter(|line| (early_wait / line.wait - 1.0).abs() < 1e-3)
            }
        }
    }

    /// `later` is `G − A`: what the turns after the first one of a busy period change.
    fn new(turn: &Turn, later: &Matrix) -> Option<Self> {
        let rate = turn.workload.rates().1;
        let jumps = across_busy_periods(turn, later);
        let when_idle = steady_state(&jumps.clone().plus(1.0, &turn.readers.generator));

        // For each request that finds the server idle, those that wait start in the state `busy`.
        // It has `busy (I − A) = when_idle (A − G)`, and its total follows from the load.
        let mut busy = turn
            .balance
            .solve_row(&later.scaled(-1.0).after(&when_idle));
        let (holds, drain) = (turn.workload.turn_moments(0.0, 0.0).0, turn.drain());
        let spare = 1.0 - rate * turn.saturated_mean;
        let waiters = rate * (holds + dot(&when_idle, &drain) + dot(&busy, &drain)) / spare;
        add_scaled(&mut busy, waiters, &turn.saturated);
        let share_of_all = |state: Vec<f64>| -> Vec<f64> {
            state.iter().map(|part| part / (1.0 + waiters)).collect()
        };
        let (idle, busy) = (share_of_all(when_idle), share_of_all(busy));
        let mut at_start = idle.clone();
        add_scaled(&mut at_start, 1.0, &busy);

        // How much longer all later turns of a long line take in sum, for starting in a state.
        let mut legacy = turn.balance.clone().solve(&drain);
        legacy[0] = 0.0;
        let by_length = turn.by_length().after(&at_start);
        let correlation = rate * dot(&by_length, &legacy) - dot(&busy, &legacy);
        let wait = (0.5 * rate * turn.second_moment(&at_start) + correlation) / spare;

        let is_probability = |&part: &f64| (-0.5..1.5).contains(&part);
        let is_sound = waiters >= 0.0 && wait >= 0.0 && at_start.iter().all(is_probability);
        is_sound.then_some(Self {
            waiting_share: busy[0],
            idle_jumps: jumps.after(&idle),
            idle,
            at_start,
            wait,
        })
    }

    /// `E[exp(−s wait)]`.
    pub(super) fn transform(&self, turn: &Turn, s: Complex<f64>) -> Complex<f64> {
        let (rate, size) = (turn.workload.rates().1, self.idle.len());
        let [real, imaginary] = turn.transform_m1(s);
        let real = real
            .plus(1.0, &turn.change)
            .scaled(rate)
            .plus_identity(s[0]);
        let imaginary = imaginary.scaled(rate).plus_identity(s[1]);
        let as_real = Matrix::from_fn(2 * size, |i, j| match (i % 2, j % 2) {
            (0, 1) => -imaginary[i / 2][j / 2],
            (1, 0) => imaginary[i / 2][j / 2],
            _ => real[i / 2][j / 2],
        });
        let mut total = vec![0.0; 2 * size];
        total[0] = 1.0;
        let column = as_real.solve(&total);
        let mut sum = [0.0; 2];
        for ((idle, jumps), x) in self.idle.iter().zip(&self.idle_jumps).zip(column.chunks(2)) {
            let (real, imaginary) = (s[0] * idle + jumps, s[1] * idle);
            sum[0] += real * x[0] - imaginary * x[1];
            sum[1] += real * x[1] + imaginary * x[0];
        }
        sum
    }
}

/// `λ (G − I)`, from `G − A`.
fn across_busy_periods(turn: &Turn, later: &Matrix) -> Matrix {
    let change = turn.change.clone().plus(1.0, later);
    change.scaled(turn.workload.rates().1)
}
