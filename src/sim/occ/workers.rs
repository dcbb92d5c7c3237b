//! The workers, their transactions and the clock.

use super::{Offered, Served};
use crate::model::occ::Workload;
use crate::sim::Calendar;

/// A transaction that has a worker.
struct Transaction {
    id: u64,
    wait: f64,
    /// The length of each of its runs.
    length: f64,
    /// The runs begun so far.
    runs: u64,
    /// The time it has stood still for guaranteed runs.
    held_up: f64,
    /// The number of commits before its latest run began.
    commits_before: u64,
}

struct GuaranteedRun {
    id: u64,
    /// Those that wait for it to end, and since when.
    blocked: Vec<(f64, Transaction)>,
}

/// An ideal executor. The first transaction arrives at time zero.
pub(crate) struct Workers<O> {
    offered: O,
    idle: u32,
    rerun_limit: Option<u32>,
    now: f64,
    /// The arrival of the oldest transaction that has no worker, which may be long past. Later
    /// ones are drawn as they are needed, so the line takes no memory.
    next_arrival: f64,
    admitted: u64,
    commits: u64,
    /// Each transaction that is running, at the end of its run.
    running: Calendar<Transaction>,
    /// Oldest first.
    guaranteed: Vec<GuaranteedRun>,
}

impl<O: Offered> Workers<O> {
    pub(crate) fn new(workload: &Workload, offered: O) -> Self {
        Self {
            offered,
            idle: workload.workers,
            rerun_limit: workload.rerun_limit,
            now: 0.0,
            next_arrival: 0.0,
            admitted: 0,
            commits: 0,
            running: Calendar::new(),
            guaranteed: Vec::new(),
        }
    }

    /// Runs until `commits` more transactions have committed, and gives the time that took.
    pub(crate) fn advance(&mut self, commits: u64, mut on_commit: impl FnMut(u64, Served)) -> f64 {
        let (last, mut elapsed) = (self.commits + commits, 0.0);
        while self.commits < last {
            if self.idle > 0 && self.next_arrival <= self.running.next_time() {
                elapsed += self.move_clock(self.next_arrival.max(self.now));
                self.admit();
            } else if let Some((time, transaction)) = self.running.pop() {
                elapsed += self.move_clock(time);
                self.validate(transaction, &mut on_commit);
            }
        }
        elapsed
    }

    fn move_clock(&mut self, time: f64) -> f64 {
        time - std::mem::replace(&mut self.now, time)
    }

    fn admit(&mut self) {
        let (id, wait) = (self.admitted, self.now - self.next_arrival);
        if id == self.commits && wait == 0.0 {
            // Under a light load the clock would soon be too coarse to resolve a run.
            (self.now, self.next_arrival) = (0.0, 0.0);
        }
        let (length, gap) = self.offered.admit(id);
        self.next_arrival += gap;
        self.admitted += 1;
        self.idle -= 1;
        self.run(Transaction {
            id,
            wait,
            length,
            runs: 0,
            held_up: 0.0,
            commits_before: 0,
        });
    }

    fn run(&mut self, mut transaction: Transaction) {
        let limit = self.rerun_limit.map_or(u64::MAX, u64::from);
        if transaction.runs >= limit {
            let id = transaction.id;
            if let Some(holder) = self.holder_in_the_way(id) {
                return self.guaranteed[holder]
                    .blocked
                    .push((self.now, transaction));
            }
            let blocked = Vec::new();
            self.guaranteed.push(GuaranteedRun { id, blocked });
        }
        transaction.runs += 1;
        transaction.commits_before = self.commits;
        let end = self.now + transaction.length;
        self.running.schedule(end, transaction);
    }

    fn holder_in_the_way(&mut self, id: u64) -> Option<usize> {
        (self.guaranteed.iter()).position(|holder| self.offered.conflicts(id, holder.id))
    }

    fn validate(&mut self, transaction: Transaction, on_commit: &mut impl FnMut(u64, Served)) {
        let Transaction { id, runs, wait, .. } = transaction;
        let own = self.guaranteed.iter().position(|run| run.id == id);
        if own.is_none() {
            if let Some(holder) = self.holder_in_the_way(id) {
                return self.guaranteed[holder]
                    .blocked
                    .push((self.now, transaction));
            }
            let overlapped = transaction.commits_before..self.commits;
            if self.offered.is_invalidated(id, overlapped) {
                return self.run(transaction);
            }
        }
        self.offered.commit(id, self.commits);
        self.commits += 1;
        self.idle += 1;
        let service = runs as f64 * transaction.length + transaction.held_up;
        on_commit(
            id,
            Served {
                wait,
                service,
                runs,
            },
        );
        if let Some(own) = own {
            for blocked in self.guaranteed.remove(own).blocked {
                self.resume(blocked);
            }
        }
    }

    fn resume(&mut self, (since, mut transaction): (f64, Transaction)) {
        transaction.held_up += self.now - since;
        self.run(transaction);
    }
}
