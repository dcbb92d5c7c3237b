//! The line when every run takes the same time.
//!
//! In each round of one run length every busy worker validates once, in an order that is taken to
//! be random. A run commits if it is spared by the commits since it began: those after it in the
//! last round, and those before it in this one. So the number present and the number of commits in
//! the last round are a Markov chain, whose capacity is the exact one.
//!
//! Below the capacity its load is too high, since a transaction that has failed in truth tends to
//! come after the commit that invalidated it.

use std::collections::HashMap;

use crate::model::markov::stationary;
use crate::model::occ::counts::Counts;

/// The places that are still to come in a round, and its commits so far.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Round {
    /// In the last round, a run began here after a failure or an arrival.
    starts: usize,
    /// A commit here left its worker idle.
    ends: usize,
    /// A commit here was followed by a start from the line.
    handovers: usize,
    commits: usize,
}

struct Rounds {
    workers: usize,
    conflict: f64,
    known: HashMap<Round, Vec<f64>>,
}

impl Rounds {
    /// The distribution of the number of commits when `round` is over.
    fn finish(&mut self, round: Round) -> Vec<f64> {
        if let Some(known) = self.known.get(&round) {
            return known.clone();
        }
        let mut chances = vec![0.0; self.workers + 1];
        if round.starts + round.handovers == 0 {
            chances[round.commits] = 1.0;
        } else {
            for (next, chance) in self.steps(round) {
                for (sum, rest) in chances.iter_mut().zip(self.finish(next)) {
                    *sum += chance * rest;
                }
            }
        }
        self.known.insert(round, chances.clone());
        chances
    }

    /// What can be left of `round` after its next place, with the chance of each.
    fn steps(&self, round: Round) -> Vec<(Round, f64)> {
        let places = (round.starts + round.ends + round.handovers) as f64;
        let mut steps = Vec::new();
        if let Some(ends) = round.ends.checked_sub(1) {
            steps.push((Round { ends, ..round }, round.ends as f64 / places));
        }
        let mut validate = |count: usize, rest: Round| {
            let met = rest.ends + rest.handovers + rest.commits;
            let (share, spared) = (
                count as f64 / places,
                (1.0 - self.conflict).powi(met as i32),
            );
            let commits = rest.commits + 1;
            steps.push((rest, share * (1.0 - spared)));
            steps.push((Round { commits, ..rest }, share * spared));
        };
        if let Some(starts) = round.starts.checked_sub(1) {
            validate(round.starts, Round { starts, ..round });
        }
        if let Some(handovers) = round.handovers.checked_sub(1) {
            validate(round.handovers, Round { handovers, ..round });
        }
        steps
    }
}

/// The load, and the binomial moments of the number in line over the times when every worker is
/// busy.
pub(super) fn solve(workers: usize, conflict: f64, rate: f64) -> (f64, [f64; 4]) {
    // Both ends of the chain disturb its geometric tail, and the disturbance dies out within
    // `margin` levels. So solve a chain two margins past the workers, and keep one.
    let margin = 12 + workers;
    let shares = stationary(transitions(workers, conflict, rate, workers + 2 * margin));
    let levels = shares.chunks(workers + 1).take(workers + margin);
    let mut present: Vec<f64> = levels.map(|level| level.iter().sum()).collect();
    let ratio = present[present.len() - 1] / present[present.len() - 2];
    while let Some(&last) = present.last()
        && last > 1e-15 * present[workers]
        && ratio < 1.0
    {
        present.push(last * ratio);
    }
    let total: f64 = present.iter().sum();
    let mut moments = [0.0; 4];
    for (queued, share) in present[workers..].iter().enumerate() {
        let mut ways = share / total;
        for (order, moment) in moments.iter_mut().enumerate() {
            *moment += ways;
            ways *= queued.saturating_sub(order) as f64 / (order + 1) as f64;
        }
    }
    let idle = (1..=workers).rev().zip(&present);
    let idle: f64 = idle.map(|(idle, share)| idle as f64 * share).sum();
    (1.0 - idle / total / workers as f64, moments)
}

/// The states are in order of the number present, and then of the commits in the last round.
fn transitions(workers: usize, conflict: f64, rate: f64, levels: usize) -> Vec<Vec<f64>> {
    let mut rounds = Rounds {
        workers,
        conflict,
        known: HashMap::new(),
    };
    let (arrivals, width) = (Counts::poisson(rate), workers + 1);
    let mut rows = vec![vec![0.0; levels * width]; levels * width];
    for (state, row) in rows.iter_mut().enumerate() {
        let (present, committed) = (state / width, state % width);
        let running = present.min(workers);
        let handovers = (running + committed).saturating_sub(workers);
        let chances = rounds.finish(Round {
            starts: running - handovers,
            ends: committed - handovers,
            handovers,
            commits: 0,
        });
        for (commits, chance) in chances[..=running].iter().enumerate() {
            for (came, p_came) in arrivals.iter() {
                let next = (present - commits + came).min(levels - 1);
                row[next * width + commits] += chance * p_came;
            }
        }
    }
    rows
}
