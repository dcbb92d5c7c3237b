//! The commit rate with every worker busy.
//!
//! If the others' commits were a Poisson process, the rate c of N workers would solve
//! c × service(hazard) = N, with the hazard b c (N − 1) / N. They are not, in two ways:
//!
//! - Each commit puts off others, so they are more evenly spaced, and fewer runs fit between
//!   them. What that costs is known exactly for constant runs, and is taken to be the same for all.
//! - With an scv over 1 they also come in bursts, and long runs fit into the gaps. The hazard is
//!   interpolated between the Poisson one, which is exact to first order in b, and that of an
//!   endless run, by the square of the share of the time that is lost.

use super::lengths::Lengths;
use super::reruns::Reruns;
use crate::model::numeric::find_root;

/// Commits per mean run length, for two workers or more and a positive `conflict`.
pub(super) fn capacity(workers: usize, conflict: f64, reruns: &Reruns) -> f64 {
    let n = workers as f64;
    let balanced = |reruns: &Reruns| {
        let relief = relief_from_bursts(&reruns.lengths, conflict);
        find_root(0.0, n, |rate| {
            let lost = 1.0 - rate / n;
            let hazard = conflict * rate * (n - 1.0) / n * relief.powf(lost * lost);
            rate * reruns.at(hazard).service - n
        })
    };
    let evenness = constant_capacity(workers, conflict) / balanced(&Reruns::new(0.0, None));
    // It takes a commit to invalidate a run, so the run that follows one is always valid.
    (evenness * balanced(reruns)).clamp(1.0, n)
}

/// The hazard that one worker's commits are to an endless run, over that of Poisson commits.
///
/// The chance of being spared by a renewal process falls at the rate η for which
/// (1 − b) E[exp(η x)] = 1.
fn relief_from_bursts(lengths: &Lengths, conflict: f64) -> f64 {
    let Some(branches) = lengths.branches() else {
        return 1.0;
    };
    let spared = (1.0 - conflict).max(1e-9);
    let most = (lengths.critical_hazard() / conflict).min(1.0);
    find_root(0.0, most, |relief| {
        let room = |rate: f64| (rate - relief * conflict).max(f64::MIN_POSITIVE);
        let slope: f64 = branches.iter().map(|x| x.share / room(x.rate)).sum();
        spared * relief * slope - 1.0
    })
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
