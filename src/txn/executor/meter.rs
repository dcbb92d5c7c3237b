//! Gathers an executor's statistics.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Builder;
use super::handle::{JobError, Outcome};
use super::line::Line;
use crate::meter::{Distribution, ExecutorStats, Overlaps};
use crate::txn::run::{Observer, Verdict};

/// The part of the statistics that the line's own mutex protects.
#[derive(Default)]
pub(super) struct Arrivals {
    submitted: u64,
    held_back: u64,
    pub(super) rejected: u64,
    pub(super) started: u64,
    pub(super) handed_back: u64,
    longest_line: usize,
    latest: Option<Instant>,
    gaps: Distribution,
}

impl Arrivals {
    pub(super) fn record_entry(&mut self, queued: usize, held_back: bool) {
        self.submitted += 1;
        self.held_back += u64::from(held_back);
        self.longest_line = self.longest_line.max(queued);
        let now = Instant::now();
        if let Some(before) = self.latest.replace(now) {
            self.gaps.record(now - before);
        }
    }
}

pub(super) struct Meter {
    built_at: Instant,
    /// Commits so far. Relaxed throughout: it feeds an estimate, and orders nothing.
    commits: AtomicU64,
    /// The settings, and all that is known of transactions that have ended.
    ended: Mutex<ExecutorStats>,
}

impl Meter {
    pub(super) fn new(settings: &Builder) -> Self {
        Self {
            built_at: Instant::now(),
            commits: AtomicU64::new(0),
            ended: Mutex::new(ExecutorStats {
                name: settings.name.clone(),
                workers: settings.workers,
                capacity: settings.capacity,
                rerun_limit: settings.optimism.limit(),
                ..ExecutorStats::default()
            }),
        }
    }

    pub(super) fn stats(&self, line: &Line) -> ExecutorStats {
        // Ends are read before starts, so that no transaction seems to end without starting.
        let mut stats = self.ended.lock().clone();
        let line = line.lock();
        let arrivals = &line.arrivals;
        stats.elapsed = self.built_at.elapsed();
        stats.queued = line.queued();
        stats.running = stats
            .workers
            .min((arrivals.started - stats.response.count()) as usize);
        stats.longest_line = arrivals.longest_line;
        stats.submitted = arrivals.submitted;
        stats.held_back = arrivals.held_back;
        stats.rejected = arrivals.rejected;
        stats.cancelled += arrivals.handed_back;
        stats.interarrival = arrivals.gaps.clone();
        stats
    }

    pub(super) fn record_end<T, E>(
        &self,
        outcome: &Outcome<T, E>,
        allowed: Option<Duration>,
        runs: &mut Runs<'_>,
    ) {
        let stats = &mut *self.ended.lock();
        *match outcome.result {
            Ok(_) => &mut stats.committed,
            Err(JobError::Aborted(_)) => &mut stats.aborted,
            Err(JobError::Panicked(_)) => &mut stats.panicked,
            Err(JobError::Expired) => &mut stats.expired,
            Err(JobError::Cancelled) => &mut stats.cancelled,
        } += 1;
        stats.runs += runs.count;
        stats.reruns += runs.conflicts;
        stats.retries += runs.retries;
        stats.guaranteed_runs += runs.guaranteed_count;
        stats.overlaps.absorb(&mut runs.overlaps);
        stats.queue_wait.record(outcome.queue_wait);
        stats.service.record(outcome.service);
        stats.response.record(outcome.response);
        if runs.count > 0 {
            stats.execution.record(outcome.execution);
        }
        if let Some(allowed) = allowed
            && !matches!(outcome.result, Err(JobError::Cancelled))
        {
            stats.deadline.record(allowed);
            stats.deadline_misses += u64::from(outcome.missed_deadline);
        }
    }
}

/// Follows the runs of one transaction.
#[derive(Default)]
pub(super) struct Runs<'a> {
    meter: Option<&'a Meter>,
    pub(super) count: u64,
    conflicts: u64,
    retries: u64,
    guaranteed_count: u64,
    overlaps: Overlaps,
    /// Of the latest run.
    pub(super) guaranteed: bool,
    pub(super) execution: Duration,
    /// While the closure runs.
    started_at: Option<Instant>,
    commits_before: u64,
}

impl<'a> Runs<'a> {
    pub(super) fn new(meter: Option<&'a Meter>) -> Self {
        Self {
            meter,
            ..Self::default()
        }
    }

    fn commits(&self) -> u64 {
        self.meter.map_or(0, |meter| meter.commits.load(Relaxed))
    }
}

impl Observer for Runs<'_> {
    fn run_starts(&mut self, guaranteed: bool) {
        self.count += 1;
        self.guaranteed = guaranteed;
        self.guaranteed_count += u64::from(guaranteed);
        self.commits_before = self.commits();
        self.started_at = Some(Instant::now());
    }

    fn closure_returned(&mut self) {
        if let Some(started_at) = self.started_at.take() {
            self.execution = started_at.elapsed();
        }
    }

    fn run_ended(&mut self, verdict: Verdict) {
        let commits = match self.meter {
            Some(meter) if verdict == Verdict::Committed => meter.commits.fetch_add(1, Relaxed),
            _ => self.commits(),
        };
        self.conflicts += u64::from(verdict == Verdict::Conflict);
        self.retries += u64::from(verdict == Verdict::Retry);
        if !self.guaranteed && matches!(verdict, Verdict::Committed | Verdict::Conflict) {
            let overlapped = commits - self.commits_before;
            self.overlaps
                .record(overlapped, verdict == Verdict::Conflict);
        }
    }
}
