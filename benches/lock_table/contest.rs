//! Runs one case on several locks, in turns.

use std::time::Duration;

use crate::load::{self, Case, Run};
use crate::locks::{Lock, TaskLock};

pub(crate) const LENGTH: Duration = Duration::from_millis(150);
/// The first two locks of a case give its ratio, so they get this many runs, in turns.
pub(crate) const ROUNDS: usize = 7;

pub(crate) struct Entrant {
    pub(crate) name: &'static str,
    pub(crate) run: fn(Case, Duration, bool) -> Run,
    upgrades: bool,
}

pub(crate) fn on_threads<L: Lock>() -> Entrant {
    Entrant {
        name: L::NAME,
        run: load::threads::<L>,
        upgrades: L::UPGRADES,
    }
}

pub(crate) fn on_tasks<L: TaskLock>() -> Entrant {
    Entrant {
        name: L::NAME,
        run: load::tasks::<L>,
        upgrades: false,
    }
}

pub(crate) struct Contest {
    pub(crate) name: String,
    pub(crate) case: Case,
    /// Ours, the peer that the target names, and the rest.
    pub(crate) entrants: Vec<Entrant>,
}

pub(crate) struct Outcome {
    /// The medians, over pairs of neighbouring runs, of ours over the peer's.
    pub(crate) rate_ratio: f64,
    pub(crate) call_ratio: f64,
    /// Each entrant's median run, with the times of a timed one.
    pub(crate) runs: Vec<Run>,
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

impl Contest {
    pub(crate) fn new(
        name: String,
        case: Case,
        entrants: impl IntoIterator<Item = Entrant>,
    ) -> Self {
        let can_take_part = |entrant: &Entrant| entrant.upgrades || !case.upgrades;
        let entrants = entrants.into_iter().filter(can_take_part).collect();
        Self {
            name,
            case,
            entrants,
        }
    }

    pub(crate) fn hold(&self) -> Outcome {
        // Beside a sleep, the clock costs nothing.
        let always_timed = !self.case.sleep.is_zero();
        let mut runs: Vec<Vec<Run>> = self.entrants.iter().map(|_| Vec::new()).collect();
        for round in 0..ROUNDS {
            let taking_part = if round == 0 { runs.len() } else { 2 };
            for (entrant, runs) in self.entrants.iter().zip(&mut runs).take(taking_part) {
                runs.push((entrant.run)(self.case, LENGTH, always_timed));
            }
        }
        // A virtual machine's speed changes by the second, so only neighbouring runs are compared.
        let pairs = || runs[0].iter().zip(&runs[1]);
        let rate_ratio = median(pairs().map(|(ours, peer)| ours.rate / peer.rate));
        let call_ratio = |ours: &Run, peer: &Run| {
            (ours.times.calls.mean()).div_duration_f64(peer.times.calls.mean())
        };
        let paired_calls =
            always_timed.then(|| median(pairs().map(|(ours, peer)| call_ratio(ours, peer))));
        let typical = |(entrant, mut runs): (&Entrant, Vec<Run>)| {
            runs.sort_by(|a, b| a.rate.total_cmp(&b.rate));
            let mut run = runs.swap_remove(runs.len() / 2);
            if !always_timed {
                run.times = (entrant.run)(self.case, LENGTH, true).times;
            }
            run
        };
        let runs = Vec::from_iter(self.entrants.iter().zip(runs).map(typical));
        Outcome {
            rate_ratio,
            call_ratio: paired_calls.unwrap_or_else(|| call_ratio(&runs[0], &runs[1])),
            runs,
        }
    }
}
