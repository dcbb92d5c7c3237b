//! Gathers an executor's statistics.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use parking_lot::Mutex;

use super::Builder;
use super::handle::{JobError, Outcome};
use super::line::Line;
use crate::meter::record::{Client, Recorded, Recording, Step, ThreadUsage};
use crate::meter::{Distribution, ExecutorStats, Overlaps};
use crate::os;
use crate::txn::run::{Observer, Verdict};

/// The part of the statistics that the line's own mutex protects.
#[derive(Default)]
pub(super) struct Arrivals {
    pub(super) waits: Waits,
    pub(super) rejected_wait: Duration,
    submitted: u64,
    contended: u64,
    held_back: u64,
    pub(super) rejected: u64,
    /// The transactions that have left the line, unless they were handed back.
    pub(super) started: u64,
    pub(super) handed_back: u64,
    longest_line: usize,
    latest: Option<Instant>,
    gaps: Distribution,
}

impl Arrivals {
    pub(super) fn record_entry(&mut self, queued: usize, held_back: bool, meter: &Meter) {
        let under_way = self.submitted.saturating_sub(meter.ends.load(Relaxed));
        self.contended += u64::from(under_way >= meter.progress.len() as u64);
        self.submitted += 1;
        self.held_back += u64::from(held_back);
        self.longest_line = self.longest_line.max(queued);
        let now = Instant::now();
        if let Some(before) = self.latest.replace(now) {
            self.gaps.record(now - before);
        }
    }
}

/// The waits for room or for a worker that have not ended, as a sum that is O(1) to read.
#[derive(Default)]
pub(super) struct Waits {
    count: u32,
    /// Their total at the latest of their beginnings.
    total: Duration,
    latest: Option<Instant>,
}

impl Waits {
    pub(super) fn begin(&mut self, at: Instant) {
        let latest = self.latest.map_or(at, |latest| latest.max(at));
        self.total = self.total_at(latest).saturating_add(latest - at);
        self.count = self.count.saturating_add(1);
        self.latest = Some(latest);
    }

    pub(super) fn end(&mut self, began: Instant) {
        self.total = (self.total).saturating_sub(self.latest.unwrap_or(began) - began);
        self.count = self.count.saturating_sub(1);
    }

    fn total_at(&self, now: Instant) -> Duration {
        let since = now - self.latest.unwrap_or(now);
        self.total.saturating_add(since.saturating_mul(self.count))
    }
}

/// What one worker has done that the transactions' ends do not tell.
#[derive(Default)]
struct Progress {
    runs: u64,
    reruns: u64,
    retries: u64,
    guaranteed_runs: u64,
    overlaps: Overlaps,
    /// When its transaction was submitted, and when the run that is under way began.
    submitted_at: Option<Instant>,
    run_began: Option<Instant>,
}

pub(super) struct Meter {
    built_at: Instant,
    /// The same moment on the record's clock.
    born: u64,
    /// Commits so far. Relaxed throughout: it feeds an estimate, and orders nothing.
    commits: AtomicU64,
    /// The transactions that have left a worker, and whether the record has a window open. Both
    /// are Relaxed: they feed statistics, and order nothing.
    ends: AtomicU64,
    is_recording: AtomicBool,
    /// The settings, and all that is known of transactions that have ended.
    ended: Mutex<(ExecutorStats, Recording)>,
    /// By worker.
    progress: Box<[CachePadded<Mutex<Progress>>]>,
}

impl Meter {
    pub(super) fn new(settings: &Builder) -> Self {
        let stats = ExecutorStats {
            name: settings.name.clone(),
            workers: settings.workers,
            capacity: settings.capacity,
            rerun_limit: settings.optimism.limit(),
            ..ExecutorStats::default()
        };
        let (built_at, born) = os::both_clocks();
        Self {
            built_at,
            born,
            commits: AtomicU64::new(0),
            ends: AtomicU64::new(0),
            is_recording: AtomicBool::new(false),
            ended: Mutex::new((stats, Recording::default())),
            progress: (0..settings.workers).map(|_| Default::default()).collect(),
        }
    }

    pub(super) fn stats(&self, line: &Line) -> ExecutorStats {
        // Ends are read before starts, so that no transaction seems to end without starting.
        let ended = self.ended.lock();
        let mut stats = ExecutorStats {
            record: ended.1.record(),
            ..ended.0.clone()
        };
        drop(ended);
        for progress in &self.progress {
            let progress = progress.lock();
            stats.runs += progress.runs;
            stats.reruns += progress.reruns;
            stats.retries += progress.retries;
            stats.guaranteed_runs += progress.guaranteed_runs;
            stats.overlaps.merge(&progress.overlaps);
            if let Some(submitted_at) = progress.submitted_at {
                stats.unfinished += progress.run_began.unwrap_or_else(Instant::now) - submitted_at;
            }
        }
        let line = line.lock();
        let arrivals = &line.arrivals;
        stats.elapsed = self.built_at.elapsed();
        stats.queued = line.queued();
        stats.running = stats
            .workers
            .min((arrivals.started - stats.response.count()) as usize);
        stats.longest_line = arrivals.longest_line;
        stats.submitted = arrivals.submitted;
        stats.contended = Some(arrivals.contended);
        stats.held_back = arrivals.held_back;
        stats.rejected = arrivals.rejected;
        stats.rejected_wait = arrivals.rejected_wait;
        let waits = arrivals.waits.total_at(Instant::now());
        stats.unfinished = stats.unfinished.saturating_add(waits);
        stats.cancelled += arrivals.handed_back;
        stats.interarrival = arrivals.gaps.clone();
        stats
    }

    pub(super) fn record_end<T, E>(
        &self,
        outcome: &Outcome<T, E>,
        allowed: Option<Duration>,
        runs: &Runs<'_>,
        client: Client,
    ) {
        self.ends.fetch_add(1, Relaxed);
        runs.note(|progress| progress.submitted_at = None);
        let request = self.recorded(outcome, runs, client);
        let (stats, recording) = &mut *self.ended.lock();
        // A replay has no place for a job that left the line by itself.
        if runs.meter.is_some() {
            recording.count(1, request.wait);
            recording.push(request);
        }
        recording.keep_heartbeat();
        if recording.is_due(request.arrival) {
            recording.open(self.born);
        }
        self.is_recording.store(recording.is_open(), Relaxed);
        *match outcome.result {
            Ok(_) => &mut stats.committed,
            Err(JobError::Aborted(_)) => &mut stats.aborted,
            Err(JobError::Panicked(_)) => &mut stats.panicked,
            Err(JobError::Expired) => &mut stats.expired,
            Err(JobError::Cancelled) => &mut stats.cancelled,
        } += 1;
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

    fn recorded<T, E>(&self, outcome: &Outcome<T, E>, runs: &Runs<'_>, client: Client) -> Recorded {
        let age = outcome.submitted_at - self.built_at;
        let [age, wait, hold] =
            [age, outcome.queue_wait, outcome.service].map(|time| time.as_nanos() as u64);
        let arrival = self.born + age;
        Recorded {
            arrival,
            wait,
            hold,
            release: 0,
            client,
            step: Step::Transaction {
                worker: runs.meter.map_or(0, |(_, worker)| worker as u8),
                runs: runs.count.try_into().unwrap_or(u8::MAX),
            },
            usage: match self.is_recording.load(Relaxed) {
                true => ThreadUsage::at(arrival + wait + hold),
                false => ThreadUsage::UNKNOWN,
            },
        }
    }
}

/// Follows the runs of one transaction.
pub(super) struct Runs<'a> {
    /// With the number of the worker.
    meter: Option<(&'a Meter, usize)>,
    submitted_at: Instant,
    pub(super) count: u64,
    /// Of the latest run.
    pub(super) guaranteed: bool,
    pub(super) execution: Duration,
    /// While the closure runs.
    started_at: Option<Instant>,
    commits_before: u64,
}

impl<'a> Runs<'a> {
    pub(super) fn new(meter: Option<(&'a Meter, usize)>, submitted_at: Instant) -> Self {
        Self {
            meter,
            submitted_at,
            count: 0,
            guaranteed: false,
            execution: Duration::ZERO,
            started_at: None,
            commits_before: 0,
        }
    }

    fn commits(&self) -> u64 {
        (self.meter).map_or(0, |(meter, _)| meter.commits.load(Relaxed))
    }

    fn note(&self, change: impl FnOnce(&mut Progress)) {
        if let Some((meter, worker)) = self.meter {
            change(&mut meter.progress[worker].lock());
        }
    }
}

impl Observer for Runs<'_> {
    fn run_starts(&mut self, guaranteed: bool) {
        self.count += 1;
        self.guaranteed = guaranteed;
        self.commits_before = self.commits();
        self.started_at = Some(Instant::now());
        self.note(|progress| {
            progress.runs += 1;
            progress.guaranteed_runs += u64::from(guaranteed);
            (progress.submitted_at, progress.run_began) =
                (Some(self.submitted_at), self.started_at);
        });
    }

    fn closure_returned(&mut self) {
        if let Some(started_at) = self.started_at.take() {
            self.execution = started_at.elapsed();
        }
    }

    fn run_ended(&mut self, verdict: Verdict) {
        let commits = match self.meter {
            Some((meter, _)) if verdict == Verdict::Committed => {
                meter.commits.fetch_add(1, Relaxed)
            }
            _ => self.commits(),
        };
        self.note(|progress| {
            progress.reruns += u64::from(verdict == Verdict::Conflict);
            progress.retries += u64::from(verdict == Verdict::Retry);
            if matches!(verdict, Verdict::Conflict | Verdict::Retry) {
                progress.run_began = None;
            }
            if !self.guaranteed && matches!(verdict, Verdict::Committed | Verdict::Conflict) {
                let overlapped = commits - self.commits_before;
                (progress.overlaps).record(overlapped, verdict == Verdict::Conflict);
            }
        });
    }
}
