//! Ideal systems that keep statistics as the meters do. They share no code with the models.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;
use waitline::meter::{ExecutorStats, LockStats, Mode, ModeStats};

pub(crate) const MS: f64 = 1e-3;

pub(crate) fn time(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds)
}

pub(crate) struct Dice(Xoshiro256PlusPlus);

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self(SeedableRng::seed_from_u64(seed))
    }

    pub(crate) fn exponential(&mut self, mean: f64) -> f64 {
        mean * self.0.sample::<f64, _>(Exp1)
    }

    pub(crate) fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    pub(crate) fn below(&mut self, limit: usize) -> usize {
        self.0.random_range(0..limit)
    }
}

/// A first-come-first-served lock. Requests must be made in order of arrival.
#[derive(Default)]
pub(crate) struct Lock {
    stats: LockStats,
    last_arrival: Option<f64>,
    /// When the last request of each sort leaves.
    readers: f64,
    upgradables: f64,
    writers: f64,
    /// When each request in line enters.
    line: Vec<f64>,
    pub(crate) log: Vec<Logged>,
}

/// What a record has of a request. Times are in seconds.
#[derive(Clone, Copy)]
pub(crate) struct Logged {
    pub(crate) at: f64,
    pub(crate) wait: f64,
    pub(crate) hold: f64,
    pub(crate) mode: Mode,
}

impl Lock {
    /// Returns when the request leaves.
    pub(crate) fn request(&mut self, at: f64, mode: Mode, hold: f64) -> f64 {
        let (stats, enters, gone): (&mut ModeStats, _, _) = match mode {
            Mode::Read => (&mut self.stats.read, self.writers, &mut self.readers),
            Mode::Upgradable => (
                &mut self.stats.upgradable,
                self.writers.max(self.upgradables),
                &mut self.upgradables,
            ),
            _ => (
                &mut self.stats.write,
                self.writers.max(self.upgradables).max(self.readers),
                &mut self.writers,
            ),
        };
        let enters = enters.max(at);
        *gone = gone.max(enters + hold);
        stats.requests += 1;
        stats.contended += u64::from(enters > at);
        stats.wait.record(time(enters - at));
        stats.hold.record(time(hold));
        let wait = enters - at;
        self.log.push(Logged {
            at,
            wait,
            hold,
            mode,
        });

        self.line.push(enters);
        self.line.retain(|&enters| enters > at);
        self.stats.longest_line = self.stats.longest_line.max(self.line.len() as u64);
        if let Some(last) = self.last_arrival.replace(at) {
            self.stats.interarrival.record(time(at - last));
        }
        self.stats.elapsed = time(at);
        enters + hold
    }

    pub(crate) fn stats(mut self, threads: u64) -> LockStats {
        self.stats.threads = threads;
        self.stats
    }
}

/// Requests with exponential holds.
#[derive(Clone, Copy)]
pub(crate) struct Mix {
    pub(crate) write_share: f64,
    pub(crate) upgradable_share: f64,
    pub(crate) read_hold: f64,
    pub(crate) write_hold: f64,
    pub(crate) requests: usize,
    pub(crate) seed: u64,
}

impl Mix {
    /// Holds of a millisecond, and enough requests for about 3% of noise.
    pub(crate) fn writes(write_share: f64) -> Self {
        Self {
            write_share,
            upgradable_share: 0.0,
            read_hold: MS,
            write_hold: MS,
            requests: 300_000,
            seed: 1,
        }
    }

    fn request(self, lock: &mut Lock, at: f64, dice: &mut Dice) -> f64 {
        let (mode, hold) = if dice.chance(self.write_share) {
            (Mode::Write, self.write_hold)
        } else if dice.chance(self.upgradable_share) {
            (Mode::Upgradable, self.read_hold)
        } else {
            (Mode::Read, self.read_hold)
        };
        lock.request(at, mode, dice.exponential(hold))
    }

    /// From a large pool of threads, with `gap` giving the time before each request.
    pub(crate) fn arriving(self, mut gap: impl FnMut(usize, &mut Dice) -> f64) -> LockStats {
        let (mut lock, mut dice, mut now) = (Lock::default(), Dice::new(self.seed), 0.0);
        for index in 0..self.requests {
            now += gap(index, &mut dice);
            self.request(&mut lock, now, &mut dice);
        }
        lock.stats(200)
    }

    pub(crate) fn open(self, rate: f64) -> LockStats {
        self.arriving(|_, dice| dice.exponential(1.0 / rate))
    }

    pub(crate) fn closed(self, clients: usize, think: f64) -> LockStats {
        let (mut lock, mut dice) = (Lock::default(), Dice::new(self.seed));
        let mut due = vec![0.0; clients];
        for _ in 0..self.requests {
            let next = earliest(&mut due);
            *next = self.request(&mut lock, *next, &mut dice) + dice.exponential(think);
        }
        lock.stats(clients as u64)
    }
}

fn earliest(times: &mut [f64]) -> &mut f64 {
    times.iter_mut().min_by(|a, b| a.total_cmp(b)).unwrap()
}

/// An executor without conflicts, whose runs take a millisecond on average.
pub(crate) fn executor(rate: f64, workers: usize) -> ExecutorStats {
    let (mut stats, mut dice, mut now) = (ExecutorStats::default(), Dice::new(1), 0.0);
    let mut free = vec![0.0; workers];
    for _ in 0..200_000 {
        let (gap, run) = (dice.exponential(1.0 / rate), dice.exponential(MS));
        now += gap;
        let worker = earliest(&mut free);
        let wait = (*worker - now).max(0.0);
        *worker = now + wait + run;
        stats.interarrival.record(time(gap));
        stats.queue_wait.record(time(wait));
        stats.execution.record(time(run));
        stats.service.record(time(run));
        stats.response.record(time(wait + run));
    }
    stats.submitted = stats.response.count();
    (stats.committed, stats.runs) = (stats.submitted, stats.submitted);
    (stats.workers, stats.elapsed) = (workers, time(now));
    stats
}
