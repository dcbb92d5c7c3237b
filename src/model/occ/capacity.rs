//! The commit rate with every worker busy.
//!
//! A transaction that keeps failing invalidates nobody, so the other N − 1 workers commit as an
//! executor of their own does, at its capacity C. A first run meets a lower rate F, since it often
//! finds the others clogged. Each commit is met by N − 1 workers, so with a mean service of S,
//!
//! F + C (S − 1) = N − 1.
//!
//! The chances of being spared at those two rates give S in turn. That yields the capacity N / S
//! from that of one worker fewer, starting with 1 for one worker. The approximation is that commits
//! at the rate C are taken to come from C independent workers that never fail.

use super::lengths::Lengths;
use super::reruns::Reruns;
use crate::model::numeric::find_root;

/// A commit that spares less than this is as good as certain to invalidate.
const LEAST_SPARED: f64 = 1e-6;

/// The fewest conflicts among the workers that stand out from the rounding.
const LEAST_CONFLICTS: f64 = 1e-10;

/// Commits per mean run length, for two workers or more and a positive `conflict`.
pub(super) fn capacity(workers: usize, conflict: f64, reruns: &Reruns) -> f64 {
    let pure = reruns.without_limit();
    let optimistic = |conflict| optimistic_capacity(workers, conflict, &pure.lengths);
    if !reruns.is_limited() {
        return optimistic(conflict);
    }
    // The commits are taken to be spaced as under the pure optimism that has the same capacity, so
    // the hazards of the two are as their conflict probabilities.
    let excess_service = |ln_equivalent: f64| {
        let equivalent = ln_equivalent.exp();
        let service = workers as f64 / optimistic(equivalent);
        let hazard = pure.hazard_for(service) * conflict / equivalent;
        reruns.at(hazard).service - service
    };
    let least = LEAST_CONFLICTS / workers as f64;
    optimistic(find_root(least.ln(), 0.0, excess_service).exp())
}

/// The capacity under pure optimism. What the recursion errs by is known for constant runs, and is
/// taken off in proportion to 1 − scv.
fn optimistic_capacity(workers: usize, conflict: f64, lengths: &Lengths) -> f64 {
    if 1.0 - conflict < LEAST_SPARED {
        return 1.0;
    }
    let mut capacity = by_recursion(workers, conflict, lengths);
    if lengths.scv() < 1.0 {
        let at_constant = by_recursion(workers, conflict, &Lengths::new(0.0));
        let error = (at_constant - constant_capacity(workers, conflict)) / at_constant;
        capacity *= 1.0 - (1.0 - lengths.scv()) * error;
    }
    capacity.clamp(1.0, workers as f64)
}

fn by_recursion(workers: usize, conflict: f64, lengths: &Lengths) -> f64 {
    let rival = Rival::new(conflict, lengths);
    (1..workers).fold(1.0, |capacity, others| {
        let others = others as f64;
        let most = others / capacity;
        let lost = find_root(0.0, most, |lost| {
            rival.time_lost(lengths, capacity * (most - lost), capacity) - lost
        });
        (others + 1.0) / (1.0 + lost)
    })
}

/// A worker that never fails. It spares a long run of length x with probability A exp(−η x).
struct Rival {
    /// η
    hazard: f64,
    /// ln A
    ln_factor: f64,
}

impl Rival {
    /// Its commits are a renewal process, so η and A come from the leading pole of a transform:
    /// (1 − b) E[exp(η x)] = 1, and A = (b / (1 − b) η)² / E[x exp(η x)].
    fn new(conflict: f64, lengths: &Lengths) -> Self {
        let odds = conflict / (1.0 - conflict).max(LEAST_SPARED);
        let most = odds.ln_1p().min(lengths.critical_hazard());
        let hazard = find_root(0.0, most, |hazard| lengths.reruns(hazard) - odds);
        Self {
            hazard,
            ln_factor: ((odds / hazard).powi(2) / lengths.service(hazard)).ln(),
        }
    }

    /// The mean time in reruns, if the first run has `first` such rivals and the reruns `later`.
    fn time_lost(&self, lengths: &Lengths, first: f64, later: f64) -> f64 {
        let service =
            |rivals: f64| (-rivals * self.ln_factor).exp() * lengths.service(rivals * self.hazard);
        match service(later) {
            _ if first <= 0.0 => 0.0,
            f64::INFINITY => f64::INFINITY,
            whole => whole - service(later - first),
        }
    }
}

/// The exact capacity for constant runs under pure optimism.
///
/// Busy workers then validate in a fixed rotation, and each commits with probability (1 − b)ᵏ if
/// k of the others did on their last turn. That is a Gibbs sampler, so the chance of k commits in
/// a round is proportional to the ways of choosing them times a product of odds.
fn constant_capacity(workers: usize, conflict: f64) -> f64 {
    let ln_spared = (-conflict).ln_1p();
    // The chance of k commits, and their mean number, given that there are no more than k.
    let (mut share, mut mean) = (1.0, 1.0);
    for k in 1..workers {
        let odds = (-(k as f64) * ln_spared).exp_m1().recip();
        let more = share * odds * (workers - k) as f64 / (k + 1) as f64;
        share = more / (1.0 + more);
        mean += share * ((k + 1) as f64 - mean);
    }
    mean
}
