//! The workers, their transactions and the clock.

use std::collections::VecDeque;

use super::OccTally;
use crate::model::occ::Workload;
use crate::sim::{Calendar, Random, Sampler};

/// A transaction that has a worker.
struct Transaction {
    wait: f64,
    /// The length of each of its runs.
    length: f64,
    /// The runs begun so far.
    runs: u64,
    /// The time it has stood still for guaranteed runs.
    held_up: f64,
    /// The number of commits before its latest run began.
    commits_before: u64,
    is_guaranteed: bool,
}

pub(super) struct Workers<'a> {
    workload: &'a Workload,
    execution: Sampler,
    mean_gap: f64,
    random: Random,
    now: f64,
    /// The arrival of the oldest transaction that has no worker, which may be long past. Later
    /// ones are drawn as they are needed, so the line takes no memory.
    next_arrival: f64,
    busy: u32,
    commits: u64,
    /// Each transaction that is running, at the end of its run.
    running: Calendar<Transaction>,
    has_guaranteed_run: bool,
    /// Those that wait to make a guaranteed run, and since when.
    turns: VecDeque<(f64, Transaction)>,
    /// Those that wait for the guaranteed run to end, and since when.
    blocked: VecDeque<(f64, Transaction)>,
}

impl<'a> Workers<'a> {
    pub(super) fn new(workload: &'a Workload, seed: u64) -> Self {
        Self {
            workload,
            execution: Sampler::new(workload.execution),
            mean_gap: workload.arrival_rate.as_per_second().recip(),
            random: Random::new(seed),
            now: 0.0,
            next_arrival: 0.0,
            busy: 0,
            commits: 0,
            running: Calendar::new(),
            has_guaranteed_run: false,
            turns: VecDeque::new(),
            blocked: VecDeque::new(),
        }
    }

    /// Workers whose line is never empty.
    pub(super) fn saturated(workload: &'a Workload, seed: u64) -> Self {
        Self {
            mean_gap: 0.0,
            ..Self::new(workload, seed)
        }
    }

    /// Runs until `commits` more transactions have committed.
    pub(super) fn advance(&mut self, commits: u64) -> OccTally {
        let mut tally = OccTally::new(self.workload);
        let last = self.commits + commits;
        while self.commits < last {
            if self.busy < self.workload.workers && self.next_arrival <= self.running.next_time() {
                self.move_clock(self.next_arrival.max(self.now), &mut tally);
                self.admit();
            } else if let Some((time, transaction)) = self.running.pop() {
                self.move_clock(time, &mut tally);
                self.validate(transaction, &mut tally);
            }
        }
        tally
    }

    fn move_clock(&mut self, time: f64, tally: &mut OccTally) {
        let step = time - std::mem::replace(&mut self.now, time);
        tally.elapsed += step;
        tally.busy += step * f64::from(self.busy);
    }

    fn admit(&mut self) {
        let wait = self.now - self.next_arrival;
        if self.busy == 0 && wait == 0.0 {
            // Under a light load the clock would soon be too coarse to resolve a run.
            (self.now, self.next_arrival) = (0.0, 0.0);
        }
        self.next_arrival += self.mean_gap * self.random.exponential();
        self.busy += 1;
        let length = self.execution.sample(&mut self.random);
        self.run_or_take_turn(Transaction {
            wait,
            length,
            runs: 0,
            held_up: 0.0,
            commits_before: 0,
            is_guaranteed: false,
        });
    }

    fn run_or_take_turn(&mut self, mut transaction: Transaction) {
        let limit = self.workload.rerun_limit;
        if limit.is_some_and(|limit| transaction.runs >= u64::from(limit)) {
            if self.has_guaranteed_run {
                return self.turns.push_back((self.now, transaction));
            }
            (self.has_guaranteed_run, transaction.is_guaranteed) = (true, true);
        }
        transaction.runs += 1;
        transaction.commits_before = self.commits;
        let end = self.now + transaction.length;
        self.running.schedule(end, transaction);
    }

    /// The paper marks running transactions at each commit. One draw at the end of the run, for
    /// all the commits that it overlapped, has the same distribution and takes constant time.
    fn validate(&mut self, transaction: Transaction, tally: &mut OccTally) {
        let conflict = self.workload.conflict.get();
        if !transaction.is_guaranteed {
            if self.has_guaranteed_run && self.random.chance(conflict) {
                return self.blocked.push_back((self.now, transaction));
            }
            let overlapped = (self.commits - transaction.commits_before).min(1 << 30) as i32;
            if overlapped > 0 && !self.random.chance((1.0 - conflict).powi(overlapped)) {
                return self.run_or_take_turn(transaction);
            }
        }
        self.commits += 1;
        self.busy -= 1;
        let service = transaction.runs as f64 * transaction.length + transaction.held_up;
        tally.record(transaction.wait, service, transaction.runs);
        if transaction.is_guaranteed {
            self.has_guaranteed_run = false;
            if let Some(next) = self.turns.pop_front() {
                self.resume(next);
            }
            while let Some(blocked) = self.blocked.pop_front() {
                self.resume(blocked);
            }
        }
    }

    fn resume(&mut self, (since, mut transaction): (f64, Transaction)) {
        transaction.held_up += self.now - since;
        self.run_or_take_turn(transaction);
    }
}
