//! What a transaction executor measures about itself.

use std::ops::Sub;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::overlaps::Overlaps;
use super::record::Record;
use super::{Distribution, TimeLost, seconds};

/// The statistics of an [`Executor`](crate::txn::Executor).
///
/// Counts are exact. Runs are counted as they happen, and a transaction's times when it ends, before
/// its handle is ready. Subtract two values to get the interval between them.
///
/// ```
/// use waitline::txn::Executor;
///
/// let executor = Executor::builder().workers(2).build()?;
/// let before = executor.stats();
/// executor.submit(|_| Ok(()))?.wait();
/// let interval = &executor.stats() - &before;
/// assert_eq!((interval.committed, interval.reruns), (1, 0));
/// assert_eq!(interval.response.count(), 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ExecutorStats {
    /// The name given to the builder.
    pub name: Option<String>,
    /// Tells it from others of its name in the snapshots of one process. Set by the registry.
    #[serde(default)]
    pub(crate) id: u64,
    /// The time that these statistics cover.
    #[serde(with = "seconds")]
    pub elapsed: Duration,
    /// The number of workers.
    pub workers: usize,
    /// The most transactions that the line holds.
    pub capacity: usize,
    /// The failed runs after which one is guaranteed. `None` under pure optimism.
    pub rerun_limit: Option<u32>,

    /// Transactions in line when the statistics were taken.
    pub queued: usize,
    /// Transactions on a worker when the statistics were taken.
    pub running: usize,
    /// The most that have been in line at once, since the executor was built.
    pub longest_line: usize,

    /// Transactions that entered the line, or expired while they waited for room in it.
    pub submitted: u64,
    /// Those of them that found no worker free. `None` from a snapshot that does not say.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub contended: Option<u64>,
    /// Those of them whose submitter had to wait for room.
    pub held_back: u64,
    /// Submissions that gave up because the line was full.
    pub rejected: u64,

    /// Transactions that committed.
    pub committed: u64,
    /// Transactions that aborted with their own error.
    pub aborted: u64,
    /// Transactions that panicked.
    pub panicked: u64,
    /// Transactions that were discarded at a firm deadline.
    pub expired: u64,
    /// Transactions that their handles or a shutdown cancelled, or that a shutdown handed back.
    pub cancelled: u64,
    /// Transactions that ended after a soft deadline, or expired.
    pub deadline_misses: u64,

    /// Runs of all kinds.
    pub runs: u64,
    /// Runs that a conflict failed, each of which calls for another.
    pub reruns: u64,
    /// Runs that ended in `retry`.
    pub retries: u64,
    /// Guaranteed runs.
    pub guaranteed_runs: u64,

    /// The time from one entry into the line to the next.
    pub interarrival: Distribution,
    /// From the call to submit until a worker took the transaction.
    pub queue_wait: Distribution,
    /// The closure's time in the last run of each transaction. Counting every run would favour
    /// long transactions, which rerun more often.
    pub execution: Distribution,
    /// The time that each transaction kept its worker, over all its runs and waits.
    pub service: Distribution,
    /// From the call to submit until the end: the queue wait and the service.
    pub response: Distribution,
    /// The time allowed, for each transaction that had a deadline and was not cancelled.
    pub deadline: Distribution,

    pub(crate) overlaps: Overlaps,
    /// The time that the rejected submissions waited for room.
    #[serde(default, with = "seconds")]
    pub(crate) rejected_wait: Duration,
    /// What transactions that have not ended have lost so far, and had at an interval's start.
    #[serde(default, with = "seconds")]
    pub(crate) unfinished: Duration,
    #[serde(default, with = "seconds")]
    pub(crate) unfinished_before: Duration,
    #[serde(default, skip_serializing_if = "Record::is_empty")]
    pub(crate) record: Record,
}

impl ExecutorStats {
    /// The time that transactions spent on anything but their last run, by cause.
    #[must_use]
    pub fn time_lost(&self) -> TimeLost {
        TimeLost::of_executor(self)
    }

    /// Transactions that entered the line, or expired while they waited for room in it.per second, or 0 if no time has passed.
    #[must_use]
    pub fn arrival_rate(&self) -> f64 {
        self.per_second(self.submitted as f64)
    }

    /// The share of the workers' time that went to transactions that have ended, from 0 to 1.
    #[must_use]
    pub fn load(&self) -> f64 {
        let busy_workers = self.per_second(self.service.total().as_secs_f64());
        (busy_workers / self.workers.max(1) as f64).min(1.0)
    }

    /// The share of deadlines that were missed. `None` if there were none.
    #[must_use]
    pub fn miss_probability(&self) -> Option<f64> {
        let deadlines = self.deadline.count();
        (deadlines > 0).then(|| (self.deadline_misses as f64 / deadlines as f64).min(1.0))
    }

    /// An estimate of b, the probability that a commit fails a given run that is under way.
    ///
    /// A run that overlaps m commits survives with probability (1 − b)^m, and this is the b that
    /// makes the observed runs most likely. Only this executor's commits are counted, so writers
    /// outside it make the estimate too high. `None` until a run has overlapped a commit.
    #[must_use]
    pub fn conflict_probability(&self) -> Option<f64> {
        self.overlaps.conflict_probability()
    }

    /// What happened after `earlier`, an older value from the same executor. The settings, and
    /// the fields that describe a moment, are those of `self`.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let count = |field: fn(&Self) -> u64| field(self).saturating_sub(field(earlier));
        Self {
            name: self.name.clone(),
            elapsed: self.elapsed.saturating_sub(earlier.elapsed),
            submitted: count(|stats| stats.submitted),
            contended: (self.contended.zip(earlier.contended))
                .map(|(now, then)| now.saturating_sub(then)),
            held_back: count(|stats| stats.held_back),
            rejected: count(|stats| stats.rejected),
            committed: count(|stats| stats.committed),
            aborted: count(|stats| stats.aborted),
            panicked: count(|stats| stats.panicked),
            expired: count(|stats| stats.expired),
            cancelled: count(|stats| stats.cancelled),
            deadline_misses: count(|stats| stats.deadline_misses),
            runs: count(|stats| stats.runs),
            reruns: count(|stats| stats.reruns),
            retries: count(|stats| stats.retries),
            guaranteed_runs: count(|stats| stats.guaranteed_runs),
            interarrival: self.interarrival.since(&earlier.interarrival),
            queue_wait: self.queue_wait.since(&earlier.queue_wait),
            execution: self.execution.since(&earlier.execution),
            service: self.service.since(&earlier.service),
            response: self.response.since(&earlier.response),
            deadline: self.deadline.since(&earlier.deadline),
            overlaps: self.overlaps.since(&earlier.overlaps),
            rejected_wait: self.rejected_wait.saturating_sub(earlier.rejected_wait),
            unfinished_before: earlier.unfinished,
            record: self.record.since(earlier.elapsed),
            ..*self
        }
    }

    fn per_second(&self, amount: f64) -> f64 {
        if self.elapsed.is_zero() {
            0.0
        } else {
            amount / self.elapsed.as_secs_f64()
        }
    }
}

impl Sub for &ExecutorStats {
    type Output = ExecutorStats;

    fn sub(self, earlier: Self) -> ExecutorStats {
        self.since(earlier)
    }
}
