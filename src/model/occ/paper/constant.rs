//! M/D/N/OCC: every run takes the same time, which is the unit of time here.
//!
//! The number of transactions in the system, looked at once per run length, is a Markov chain:
//! those running each commit with a probability that depends on how many they are, and a Poisson
//! number arrives.

use super::Means;
use crate::model::markov::stationary;
use crate::model::numeric::find_root;
use crate::model::occ::counts::Counts;
use crate::model::occ::powers::{mixed_powers, power};

/// The workers and their conflicts, which do not depend on the arrival rate.
pub(super) struct Constant {
    /// The chance that a run commits, by the number running.
    success: Vec<f64>,
    /// How many of those running have to run again, by the number running.
    failures: Vec<Counts>,
}

impl Constant {
    pub(super) fn new(workers: usize, conflict: f64) -> Self {
        let success: Vec<f64> = (0..=workers).map(|n| success(n, conflict)).collect();
        let failures = success.iter().enumerate();
        let failures = failures.map(|(n, p)| Counts::binomial(n, 1.0 - p));
        Self {
            failures: failures.collect(),
            success,
        }
    }

    fn workers(&self) -> usize {
        self.success.len() - 1
    }

    /// Commits per run length with every worker busy.
    pub(super) fn capacity(&self) -> f64 {
        self.workers() as f64 * self.success[self.workers()]
    }

    /// The steady state at a positive `rate` below the capacity.
    pub(super) fn at(&self, rate: f64) -> Steady<'_> {
        // Both ends of the chain disturb its geometric tail, and the disturbance dies out within
        // `margin` states. So solve a chain two margins past the workers, and keep one.
        let margin = 24 + 10 * (self.workers() as f64).sqrt() as usize;
        let states = self.workers() + 2 * margin;
        let mut head = stationary(self.transitions(rate, states));
        head.truncate(states - margin);
        let mut present = Tailed {
            head,
            ln_ratio: self.ln_tail_ratio(rate),
        };
        let total = present.tail_sums().at(0);
        present.head.iter_mut().for_each(|share| *share /= total);
        Steady {
            system: self,
            rate,
            present,
        }
    }

    fn transitions(&self, rate: f64, states: usize) -> Vec<Vec<f64>> {
        let arrivals = Counts::poisson(rate);
        let mut rows = vec![vec![0.0; states]; states];
        for (row, failures) in rows.iter_mut().zip(&self.failures) {
            for (left, p_left) in failures.iter() {
                for (came, p_came) in arrivals.iter() {
                    row[(left + came).min(states - 1)] += p_left * p_came;
                }
            }
        }
        for from in self.workers() + 1..states {
            let mut row = rows[from - 1].clone();
            row[states - 2] += std::mem::take(&mut row[states - 1]);
            row.rotate_right(1);
            rows[from] = row;
        }
        rows
    }

    /// The logarithm of the ratio between successive state probabilities, far out in the tail.
    fn ln_tail_ratio(&self, rate: f64) -> f64 {
        // Dividing by the decay removes the root at zero.
        let balance = |ln_decay: f64| {
            let decay = ln_decay.exp();
            (self.ln_drain(-decay) + rate * decay.exp_m1()) / decay
        };
        -find_root(-60.0, 3.5, balance).exp()
    }

    /// ln E[ratio^commits] over one run length with every worker busy.
    fn ln_drain(&self, ln_ratio: f64) -> f64 {
        let workers = self.workers();
        workers as f64 * (self.success[workers] * ln_ratio.exp_m1()).ln_1p()
    }
}

/// The fixed point of p = (1 − b p)^(n − 1).
fn success(running: usize, conflict: f64) -> f64 {
    let others = running.saturating_sub(1) as i32;
    find_root(0.0, 1.0, |p| (1.0 - conflict * p).powi(others) - p)
}

/// An endless sequence that is geometric from the last stored term on.
struct Tailed {
    head: Vec<f64>,
    ln_ratio: f64,
}

impl Tailed {
    fn at(&self, index: usize) -> f64 {
        let last = self.head.len() - 1;
        match self.head.get(index) {
            Some(&term) => term,
            None => self.head[last] * power(self.ln_ratio, (index - last) as f64),
        }
    }

    /// For each index, the sum of the terms from it on.
    fn tail_sums(&self) -> Self {
        let mut head = self.head.clone();
        let last = head.len() - 1;
        head[last] /= -self.ln_ratio.exp_m1();
        for index in (0..last).rev() {
            head[index] += head[index + 1];
        }
        Self { head, ..*self }
    }
}

/// The system at one arrival rate.
pub(super) struct Steady<'a> {
    system: &'a Constant,
    rate: f64,
    /// The distribution of the number of transactions in the system.
    present: Tailed,
}

impl Steady<'_> {
    pub(super) fn means(&self) -> Means {
        let workers = self.system.workers();
        let at_least = self.present.tail_sums();
        let busy: f64 = (1..=workers).map(|count| at_least.at(count)).sum();
        let queued = at_least.tail_sums().at(workers + 1);
        Means {
            load: busy / workers as f64,
            service: busy / self.rate,
            wait: queued / self.rate,
            runs: busy / self.rate,
        }
    }

    /// The chance that a response takes longer than a given time.
    pub(super) fn response_tail(&self) -> impl Fn(f64) -> f64 {
        let workers = self.system.workers();
        let line = Line::new(self);
        let all_busy = self.present.tail_sums().at(workers);
        move |time: f64| {
            let runs = time.floor();
            let fails = |running: usize| power((-self.system.success[running]).ln_1p(), runs);
            let served_at_once = (0..workers).map(|n| self.present.at(n) * fails(n + 1));
            served_at_once.sum::<f64>() + line.late_after_waiting(all_busy, runs, time.fract())
        }
    }

    /// The distribution of the number left once a run length's commits are taken out.
    fn survivors(&self) -> Tailed {
        let workers = self.system.workers();
        let mut head = vec![0.0; self.present.head.len()];
        for present in 0..head.len() + workers {
            let running = present.min(workers);
            let share = self.present.at(present);
            for (failed, chance) in self.system.failures[running].iter() {
                if let Some(slot) = head.get_mut(present - running + failed) {
                    *slot += share * chance;
                }
            }
        }
        Tailed {
            head,
            ..self.present
        }
    }
}

/// The waiting-time distribution of the paper's Appendix A.
///
/// The paper finds r(u) by taking Poisson(λu) arrivals out of the steady state, an alternating
/// recursion that loses every digit once λu passes about 18. The steady state is the survivors plus
/// Poisson(λ) arrivals, so the same r(u) is the survivors plus Poisson(λ(1 − u)) arrivals.
struct Line {
    workers: usize,
    rate: f64,
    success: f64,
    survivors_at_least: Tailed,
    /// Commits in 0, 1, 2... run lengths, until only the geometric tail is still in line.
    commits: Vec<Counts>,
    /// From there on, the logarithm of the share that is still in line after one more.
    ln_drain: f64,
    /// No more than this many states precede the geometric tail of any r(u).
    states: usize,
}

impl Line {
    fn new(steady: &Steady<'_>) -> Self {
        let workers = steady.system.workers();
        let success = steady.system.success[workers];
        let states = steady.present.head.len() + Counts::poisson(steady.rate).most();
        let mut commits = Vec::new();
        loop {
            let next = Counts::binomial(commits.len() * workers, success);
            let past_the_head = workers + next.least() >= states;
            commits.push(next);
            if past_the_head {
                break;
            }
        }
        Self {
            workers,
            rate: steady.rate,
            success,
            survivors_at_least: steady.survivors().tail_sums(),
            commits,
            ln_drain: steady.system.ln_drain(steady.present.ln_ratio),
            states,
        }
    }

    /// The chance of waiting and then not being done within `runs + fraction` run lengths.
    fn late_after_waiting(&self, all_busy: f64, runs: f64, fraction: f64) -> f64 {
        let arrivals = Counts::poisson(self.rate * (1.0 - fraction));
        let at_least = |count: usize| -> f64 {
            let survivors = |came| self.survivors_at_least.at(count.saturating_sub(came));
            arrivals.iter().map(|(came, p)| p * survivors(came)).sum()
        };
        let ahead = Tailed {
            head: (self.workers..=self.states).map(at_least).collect(),
            ..self.survivors_at_least
        };
        let (mut late, mut still_waiting) = (all_busy, 0.0);
        for commits in self.commits.iter().take(runs as usize) {
            still_waiting = commits.iter().map(|(gone, p)| p * ahead.at(gone)).sum();
            late = (1.0 - self.success) * late + self.success * still_waiting;
        }
        let further = (runs - self.commits.len() as f64).max(0.0);
        let ln_failure = (-self.success).ln_1p();
        let next = self.success * still_waiting * self.ln_drain.exp();
        late * power(ln_failure, further) + next * mixed_powers(ln_failure, self.ln_drain, further)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The mean from Little's law, and the mean from the area under the tail.
    fn both_means(workers: usize, load: f64) -> (f64, f64) {
        let system = Constant::new(workers, 0.0);
        let steady = system.at(load * system.capacity());
        let (means, tail) = (steady.means(), steady.response_tail());
        let step = 0.02;
        let heights = (0..).map(|i| tail((f64::from(i) + 0.5) * step));
        let area: f64 = heights.take_while(|&height| height > 1e-9).sum();
        (means.service + means.wait, area * step)
    }

    #[test]
    fn without_conflicts_the_tail_integrates_to_the_mean() {
        for (workers, load) in [(1, 0.9), (4, 0.7), (64, 0.97)] {
            let (little, area) = both_means(workers, load);
            assert!((area / little - 1.0).abs() < 1e-3, "{workers}: {area}");
        }
    }

    #[test]
    fn one_worker_near_capacity_follows_pollaczek_khinchine() {
        let rate = 0.999_99;
        let system = Constant::new(1, 0.5);
        let steady = system.at(rate);
        let wait = rate / (2.0 * (1.0 - rate));
        assert!((steady.means().wait / wait - 1.0).abs() < 1e-6);
        assert!((steady.response_tail()(wait) - (-1.0_f64).exp()).abs() < 1e-4);
    }
}
