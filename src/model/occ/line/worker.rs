//! A busy worker as a few exponential states: running towards a commit, or set back.
//!
//! A setback stands for all the reruns of one transaction. The worker is then running again, so
//! the time spent running is one run for each transaction. A setback lasts longer while more of
//! the others are running.

use super::setbacks::{self, Setback};
use crate::model::occ::executor::{Executor, Traffic, crowding};

/// A worker gets as many states as leave the full level no more censuses than this.
const MOST_CENSUSES: usize = 100;
const MOST_STATES: usize = 7;

pub(super) struct Worker {
    pub(super) runs: Vec<Run>,
    setbacks: Vec<Setback>,
    /// One for each setback.
    sensitivities: Vec<f64>,
    conflict: f64,
    /// The hazard for which the setbacks are fitted.
    lasting: f64,
}

pub(super) struct Run {
    /// The share of the transactions that start so.
    pub(super) share: f64,
    pub(super) rate: f64,
    /// The chance that another's commit leads to a setback.
    risk: f64,
    /// The share of the setbacks that begin and end in this run.
    pub(super) resumed: f64,
}

impl Worker {
    pub(super) fn fit(executor: &Executor, traffic: Traffic) -> Self {
        let (reruns, hazard) = (&executor.reruns, traffic.fate.hazard);
        let branches = match reruns.lengths.branches() {
            Some(branches) => branches.map(|part| (part.share, part.rate)).to_vec(),
            None => vec![(1.0, 1.0)],
        };
        let size = |states| (1..states).fold(1, |size, k| size * (executor.workers + k) / k);
        let states = (1..=MOST_STATES).filter(|&states| size(states) <= MOST_CENSUSES);
        let kinds = states.count() - branches.len();

        // The time that the line takes to forget, by its diffusion limit.
        let spare = executor.capacity - traffic.rate;
        let memory = traffic.fate.service + 2.0 * executor.capacity / spare.powi(2);
        let lasting = executor.lasting_hazard(traffic);
        let losses = reruns.losses(traffic.fate, lasting);
        let (setbacks, count) = setbacks::fit(&losses, memory, kinds);

        let lost = |&(share, rate): &(f64, f64)| match branches.len() {
            1 => 1.0,
            _ => share * traffic.fate.lost_by_exponential(rate),
        };
        let all_lost: f64 = branches.iter().map(lost).sum();
        let run = |branch @ &(share, rate): &(f64, f64)| {
            if setbacks.is_empty() {
                return Run {
                    share,
                    rate,
                    risk: 0.0,
                    resumed: share,
                };
            }
            let resumed = lost(branch) / all_lost;
            let commits_met = share / rate * hazard / executor.conflict;
            let risk = (count * resumed / commits_met).min(1.0);
            Run {
                share,
                rate,
                risk,
                resumed,
            }
        };
        Self {
            runs: branches.iter().map(run).collect(),
            sensitivities: setbacks.iter().map(|it| it.sensitivity(lasting)).collect(),
            setbacks,
            conflict: executor.conflict,
            lasting,
        }
    }

    /// The runs come first, and then the setbacks.
    pub(super) fn states(&self) -> usize {
        self.runs.len() + self.setbacks.len()
    }

    /// Each setback's state and the rate at which it ends, given how many others are in each state.
    pub(super) fn recoveries(&self, others: &[u8]) -> Vec<(usize, f64)> {
        let commits = |(run, &count): (&Run, &u8)| run.rate * f64::from(count);
        let hazard = self.conflict * self.runs.iter().zip(others).map(commits).sum::<f64>();
        let setbacks = self.numbered_setbacks().zip(&self.sensitivities);
        let recoveries = setbacks.map(|((state, setback), sensitivity)| {
            let ease = sensitivity * (self.lasting - hazard);
            (state, setback.rate * ease.exp())
        });
        recoveries.collect()
    }

    fn numbered_setbacks(&self) -> impl Iterator<Item = (usize, &Setback)> {
        (self.runs.len()..).zip(&self.setbacks)
    }

    /// The chances of each state after another's commit, for a worker in `state`.
    pub(super) fn after_commit(&self, state: usize) -> Vec<(usize, f64)> {
        let Some(run) = self.runs.get(state) else {
            return vec![(state, 1.0)];
        };
        let set_back = |(to, setback): (usize, &Setback)| (to, run.risk * setback.share);
        let setbacks = self.numbered_setbacks().map(set_back);
        setbacks.chain([(state, 1.0 - run.risk)]).collect()
    }
}

/// Roughly the share of the capacity that `traffic` uses, for workers that are fitted to it.
///
/// If their setbacks keep their length, the time lost grows in proportion to the commits met.
pub(super) fn share_of_capacity(executor: &Executor, traffic: Traffic) -> f64 {
    let n = executor.workers as f64;
    if executor.conflict == 0.0 {
        return traffic.load;
    }
    let met = traffic.rate * (n - crowding(executor.workers, traffic.load));
    let lost_per_commit = (traffic.fate.service - 1.0) * (n - 1.0) / met;
    traffic.rate * (1.0 + (1.0 + 4.0 * lost_per_commit * n).sqrt()) / (2.0 * n)
}
