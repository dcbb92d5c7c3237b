//! Adds up what a replay served, in batches, and finds how firm each figure is.

use crate::diagnosis::Figures;
use crate::diagnosis::evidence::{mean, p99, ratio};
use crate::meter::{Distribution, Mode};
use crate::model::{MetricSet, Probability, Time};
use crate::sim::Random;
use crate::sim::replay::{Served, Server};

const BATCHES: usize = 16;
const RESAMPLES: usize = 60;
/// The greatest weight is counted as so many samples.
const PARTS: f64 = 1_048_576.0;

#[derive(Clone, Default)]
struct Sums {
    /// By mode.
    waits: [Distribution; 4],
    responses: Distribution,
    contended: f64,
    runs: f64,
    late: f64,
}

impl Sums {
    fn merge(&mut self, other: &Self) {
        for (own, other) in self.waits.iter_mut().zip(&other.waits) {
            own.merge(other);
        }
        self.responses.merge(&other.responses);
        self.contended += other.contended;
        self.runs += other.runs;
        self.late += other.late;
    }

    fn figures(&self, server: Server) -> Figures {
        let [read, upgradable, write, upgrade] = &self.waits;
        let mut all = read.clone();
        [upgradable, write]
            .iter()
            .for_each(|waits| all.merge(waits));
        let (count, waited) = (
            all.count() as f64,
            all.total().saturating_add(upgrade.total()),
        );
        let common = Figures {
            wait: Some(Time::of(ratio(waited.as_secs_f64(), count))),
            p_wait: Some(Probability::of(ratio(self.contended, count))),
            wait_p99: p99(&all),
            ..Figures::default()
        };
        if server == Server::Lock {
            return Figures {
                read_wait: mean(read),
                upgradable_wait: mean(upgradable),
                write_wait: mean(write),
                upgrade_wait: mean(upgrade),
                read_wait_p99: p99(read),
                write_wait_p99: p99(write),
                ..common
            };
        }
        let served = self.responses.total().saturating_sub(waited);
        Figures {
            service: Some(Time::of(ratio(served.as_secs_f64(), count))),
            response: mean(&self.responses),
            response_p99: p99(&self.responses),
            runs: Some(ratio(self.runs, count)),
            miss_probability: Some(Probability::of(ratio(self.late, count))),
            ..common
        }
    }
}

pub(super) struct Tally {
    server: Server,
    /// In seconds.
    deadline: f64,
    /// Of the first round, by the part of the record that each visit came from.
    batches: Vec<Sums>,
    later_rounds: Sums,
}

impl Tally {
    pub(super) fn new(server: Server, deadline: f64) -> Self {
        Self {
            server,
            deadline,
            batches: vec![Sums::default(); BATCHES],
            later_rounds: Sums::default(),
        }
    }

    /// `weight` is about 1 at most. `place` is how far into the record its visit is, from 0 to 1, in the first round.
    pub(super) fn add(&mut self, served: Served, weight: f64, place: Option<f64>) {
        let sums = match place {
            Some(place) => &mut self.batches[((place * BATCHES as f64) as usize).min(BATCHES - 1)],
            None => &mut self.later_rounds,
        };
        let count = (weight.min(16.0) * PARTS).ceil() as u64;
        let nanoseconds = |seconds: f64| (seconds * 1e9).round() as u64;
        sums.waits[served.mode as usize].record_nanos(nanoseconds(served.wait), count);
        let share = |is_so: bool| f64::from(is_so) * count as f64;
        sums.contended += share(served.is_contended && served.mode != Mode::Upgrade);
        if self.server != Server::Lock {
            let response = served.wait + served.hold;
            sums.responses.record_nanos(nanoseconds(response), count);
            sums.runs += f64::from(served.runs) * count as f64;
            sums.late += share(response > self.deadline);
        }
    }

    pub(super) fn figures(&self) -> Figures {
        let mut all = self.later_rounds.clone();
        self.batches.iter().for_each(|batch| all.merge(batch));
        all.figures(self.server)
    }

    /// The standard error of each figure, as a share of it, by resampling the batches.
    pub(super) fn errors(&self, random: &mut Random) -> Vec<(&'static str, f64)> {
        let resample = |_| {
            let mut sums = Sums::default();
            (0..BATCHES).for_each(|_| sums.merge(&self.batches[random.below(BATCHES)]));
            sums.figures(self.server).list()
        };
        let samples: Vec<_> = (0..RESAMPLES).map(resample).collect();
        let error = |index: usize| {
            let values = || samples.iter().map(|it| it[index].value.unwrap_or(0.0));
            let mean = values().sum::<f64>() / RESAMPLES as f64;
            let squares: f64 = values().map(|value| (value - mean).powi(2)).sum();
            let deviation = (squares / (RESAMPLES - 1) as f64).sqrt();
            (samples[0][index].name, ratio(deviation, mean))
        };
        (0..samples[0].len()).map(error).collect()
    }
}
