//! M/M/N/OCC: run lengths are exponential, and their mean is the unit of time here.
//!
//! The workers together act as one server, whose rate with n running is the commit rate of a closed
//! system of n transactions.

use super::Means;
use crate::model::occ::lengths::gauss;
use crate::model::occ::powers::{mixed_powers, power};

/// Longer runs have a probability under 1e-17.
const LONGEST_RUN: f64 = 40.0;

/// The workers and their conflicts, which do not depend on the arrival rate.
pub(super) struct Exponential {
    pub(super) workers: usize,
    pub(super) conflict: f64,
}

impl Exponential {
    /// Commits per mean run length with `running` workers busy. It is at least 1, since the newest
    /// transaction commits after one run unless another commits sooner.
    fn commit_rate(&self, running: usize) -> f64 {
        let n = running as f64;
        let root = (1.0 + 4.0 * (n - 1.0) * self.conflict).sqrt();
        (4.0 * n / (1.0 + root).powi(2)).max(1.0)
    }

    /// The rate at which the others' commits invalidate one of `running` transactions.
    fn hazard(&self, running: usize) -> f64 {
        (1.0 - 1.0 / running as f64) * self.commit_rate(running) * self.conflict
    }

    /// Commits per mean run length with every worker busy.
    pub(super) fn capacity(&self) -> f64 {
        self.commit_rate(self.workers)
    }

    /// The steady state at a positive `rate` below the capacity.
    pub(super) fn at(&self, rate: f64) -> Steady<'_> {
        let spare = self.capacity() - rate;
        let mut ln_shares = vec![0.0; self.workers + 1];
        for running in 1..=self.workers {
            ln_shares[running] = ln_shares[running - 1] + (rate / self.commit_rate(running)).ln();
        }
        ln_shares[self.workers] += (self.capacity() / spare).ln();
        let peak = ln_shares.iter().copied().fold(0.0, f64::max);
        let total: f64 = ln_shares.iter().map(|ln| (ln - peak).exp()).sum();
        let busy = ln_shares.iter().map(|ln| (ln - peak).exp() / total);
        Steady {
            system: self,
            rate,
            spare,
            busy: busy.collect(),
        }
    }
}

/// The system at one arrival rate.
pub(super) struct Steady<'a> {
    system: &'a Exponential,
    rate: f64,
    /// The unused capacity. Those who wait do so for an exponential time with this rate.
    spare: f64,
    /// The distribution of the number of busy workers.
    busy: Vec<f64>,
}

impl Steady<'_> {
    pub(super) fn means(&self) -> Means {
        let workers = self.system.workers;
        let shares = || self.busy.iter().enumerate();
        let busy: f64 = shares().map(|(count, p)| count as f64 * p).sum();
        let runs = shares().map(|(n, p)| p / (1.0 - self.system.hazard((n + 1).min(workers))));
        Means {
            load: busy / workers as f64,
            service: busy / self.rate,
            wait: self.busy[workers] / self.spare,
            runs: runs.sum(),
        }
    }

    /// The chance that a response takes longer than a given time: the paper's Appendix B.
    pub(super) fn response_tail(&self) -> impl Fn(f64) -> f64 {
        let workers = self.system.workers;
        let likely = (0..workers).filter(|&others| self.busy[others] > 1e-18);
        let served_at_once: Vec<(f64, f64)> = likely
            .map(|others| (self.busy[others], self.system.hazard(others + 1)))
            .collect();
        let hazard_when_full = self.system.hazard(workers);
        move |time: f64| {
            let late_with_length = |length: f64| {
                let runs = (time / length).floor();
                let ln_failure = |hazard: f64| (-(-hazard * length).exp()).ln_1p();
                let all_fail = |&(share, hazard)| share * power(ln_failure(hazard), runs);
                let at_once: f64 = served_at_once.iter().map(all_fail).sum();

                // After a wait, run g commits too late if the wait exceeds time − g × length.
                let ln_failure = ln_failure(hazard_when_full);
                let slack = (time - runs * length).max(0.0);
                let last_commits = (-hazard_when_full * length - self.spare * slack).exp();
                let waited = last_commits * mixed_powers(ln_failure, -self.spare * length, runs);
                at_once + self.busy[workers] * (power(ln_failure, runs) + waited)
            };
            (-time).exp() + over_lengths_below(time, late_with_length)
        }
    }
}

/// The integral of `late` over the exponential run lengths below `time`.
///
/// `late` jumps wherever one more run fits in `time`. The first 64 jumps bound panels; later ones
/// are too small to matter.
fn over_lengths_below(time: f64, late: impl Fn(f64) -> f64) -> f64 {
    const JUMPS: u32 = 64;
    let mut sum = 0.0;
    for runs in 1..=JUMPS {
        let high = (time / f64::from(runs)).min(LONGEST_RUN);
        let low = match runs {
            JUMPS => 0.0,
            _ => time / f64::from(runs + 1),
        };
        if high <= low {
            continue;
        }
        let panels = ((high - low) * 4.0).ceil().max(f64::from(8 / runs + 1));
        let end = |panel: u32| low + (high - low) * f64::from(panel) / panels;
        for (length, width) in (0..panels as u32).flat_map(|at| gauss(end(at), end(at + 1))) {
            sum += width * (-length).exp() * late(length);
        }
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_worker_has_the_exponential_response_of_a_single_server() {
        let system = Exponential {
            workers: 1,
            conflict: 0.3,
        };
        let steady = system.at(0.8);
        for time in [0.0, 0.1, 5.0, 100.0] {
            let exact = f64::exp(-0.2 * time);
            assert!((steady.response_tail()(time) / exact - 1.0).abs() < 1e-9);
        }
    }
}
