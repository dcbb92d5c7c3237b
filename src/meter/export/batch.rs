//! The metrics that there are, and their values over one interval.

use std::collections::BTreeMap;
use std::time::Duration;

use super::namesakes::Namesakes;
use crate::meter::{self, Distribution, ExecutorStats, Mode, QueueStats, Snapshot, TimeLost};

/// The upper bounds of every histogram, in seconds. They are the same in every process and every
/// release, so that histograms can be added up.
const BOUNDS: [f64; 20] = [
    0.0, 1e-7, 3e-7, 1e-6, 3e-6, 1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1.0,
    3.0, 10.0, 30.0, 100.0,
];

/// Each bucket's `le` label, and the samples that do not exceed it.
pub(super) fn buckets(times: &Distribution) -> impl Iterator<Item = (String, u64)> {
    let bucket = |bound: f64| {
        let count = times.count_up_to(Duration::from_secs_f64(bound));
        (bound.to_string(), count)
    };
    (BOUNDS.into_iter().map(bucket)).chain([("+Inf".to_owned(), times.count())])
}

/// A metric's name, or the start of one, and its labels.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Series {
    pub(super) name: String,
    pub(super) labels: Vec<(&'static str, String)>,
}

impl Series {
    fn of(kind: &str, name: Option<&str>) -> Self {
        let (kind, labels) = (format!("waitline_{kind}"), Vec::new());
        Self { name: kind, labels }.with("name", name.unwrap_or_default())
    }

    pub(super) fn with(&self, key: &'static str, value: &str) -> Self {
        let mut series = self.clone();
        series.labels.push((key, value.to_owned()));
        series
    }

    pub(super) fn named(&self, suffix: &str) -> Self {
        Self {
            name: format!("{}_{suffix}", self.name),
            labels: self.labels.clone(),
        }
    }
}

/// Each series with its help text and its value.
pub(super) type Table<T> = BTreeMap<Series, (&'static str, T)>;

pub(super) fn slot<'a, T: Default>(
    table: &'a mut Table<T>,
    series: Series,
    help: &'static str,
) -> &'a mut T {
    &mut table.entry(series).or_insert((help, T::default())).1
}

/// The names lack the endings that give their unit and their type.
#[derive(Debug, Default)]
pub(super) struct Batch {
    pub(super) counts: Table<u64>,
    pub(super) totals: Table<Duration>,
    pub(super) gauges: Table<f64>,
    pub(super) times: Table<Distribution>,
}

impl Batch {
    /// Adds what has happened since `previous`, and replaces that with the present.
    pub(super) fn catch_up(&mut self, previous: &mut Snapshot) {
        let now = meter::snapshot();
        let interval = now.subtract(previous);
        *previous = now;
        for (name, locks) in Namesakes::among(&interval.locks) {
            self.locks(&Series::of("lock", name), &locks);
        }
        (interval.executors.iter()).for_each(|executor| self.executor(executor));
        interval.queues.iter().for_each(|queue| self.queue(queue));
    }

    fn count(&mut self, of: &Series, name: &str, help: &'static str, count: u64) {
        let sum = slot(&mut self.counts, of.named(name), help);
        *sum = sum.saturating_add(count);
    }

    fn total(&mut self, of: &Series, name: &str, help: &'static str, time: Duration) {
        let sum = slot(&mut self.totals, of.named(name), help);
        *sum = sum.saturating_add(time);
    }

    fn level(&mut self, of: &Series, name: &str, help: &'static str, level: f64) {
        *slot(&mut self.gauges, of.named(name), help) += level;
    }

    fn time(&mut self, of: &Series, name: &str, help: &'static str, times: &Distribution) {
        slot(&mut self.times, of.named(name), help).merge(times);
    }

    fn lost(&mut self, of: &Series, lost: &TimeLost) {
        for (cause, time) in lost.by_cause() {
            self.total(
                &of.with("cause", cause),
                "lost",
                "Time lost, by cause",
                time,
            );
        }
    }

    #[rustfmt::skip]
    fn locks(&mut self, lock: &Series, all: &Namesakes) {
        let [wait, hold] = [all.oldest_wait, all.oldest_hold].map(|age| age.as_secs_f64());
        self.level(lock, "instances", "Locks of this name", all.instances as f64);
        self.level(lock, "holders", "Callers that hold a lock", all.holders as f64);
        self.level(lock, "waiters", "Callers that wait for a lock", all.waiters as f64);
        self.level(lock, "oldest_wait_seconds", "The longest wait that has not ended", wait);
        self.level(lock, "oldest_hold_seconds", "The longest hold that has not ended", hold);
        self.lost(lock, &all.time_lost);
        self.time(lock, "handoff", "From a release until a waiter runs", &all.sum.handoff);
        self.time(lock, "release", "Releases that woke others or stepped aside", &all.sum.release);
        for mode in Mode::ALL {
            let (of, m) = (&lock.with("mode", &mode.to_string()), all.sum.mode(mode));
            self.count(of, "requests", "Requests for a lock", m.requests);
            self.count(of, "contended", "Requests that could not enter at once", m.contended);
            self.count(of, "refused", "Calls of a try method that failed", m.refused);
            self.count(of, "timeouts", "Requests whose deadline passed", m.timeouts);
            self.count(of, "cancelled", "Requests whose future was dropped", m.cancelled);
            self.time(of, "wait", "Waits for a lock", &m.wait);
            self.time(of, "hold", "Holds of a lock", &m.hold);
        }
        for holds in &all.sum.long_holds {
            let of = &lock.with("mode", &holds.mode.to_string()).with("site", &holds.site);
            self.count(of, "long_holds", "Long holds, by call site", holds.count);
            self.total(of, "long_hold", "Time in long holds", holds.total);
        }
    }

    #[rustfmt::skip]
    fn executor(&mut self, stats: &ExecutorStats) {
        let of = &Series::of("executor", stats.name.as_deref());
        self.level(of, "workers", "Workers", stats.workers as f64);
        self.level(of, "queued", "Transactions in line", stats.queued as f64);
        self.level(of, "running", "Transactions on a worker", stats.running as f64);
        self.count(of, "submitted", "Transactions that entered the line", stats.submitted);
        self.count(of, "held_back", "Submissions that waited for room", stats.held_back);
        self.count(of, "rejected", "Submissions that found the line full", stats.rejected);
        for (outcome, count) in [
            ("committed", stats.committed),
            ("aborted", stats.aborted),
            ("panicked", stats.panicked),
            ("expired", stats.expired),
            ("cancelled", stats.cancelled),
        ] {
            self.count(&of.with("outcome", outcome), "ended", "Transactions that ended", count);
        }
        self.count(of, "deadline_misses", "Deadlines that were missed", stats.deadline_misses);
        self.count(of, "runs", "Runs of all kinds", stats.runs);
        self.count(of, "reruns", "Runs that a conflict failed", stats.reruns);
        self.count(of, "retries", "Runs that ended in a retry", stats.retries);
        self.count(of, "guaranteed_runs", "Runs that could not fail", stats.guaranteed_runs);
        self.lost(of, &stats.time_lost());
        self.time(of, "wait", "Waits for a worker", &stats.queue_wait);
        self.time(of, "service", "Times on a worker, reruns included", &stats.service);
        self.time(of, "response", "Times from submission to the end", &stats.response);
    }

    #[rustfmt::skip]
    fn queue(&mut self, stats: &QueueStats) {
        let of = &Series::of("queue", stats.name.as_deref());
        let (producers, consumers) = (&stats.producers, &stats.consumers);
        self.level(of, "producers", "Producers", stats.per_producer.len() as f64);
        self.level(of, "consumers", "Consumers", stats.per_consumer.len() as f64);
        self.level(of, "buffered", "Items in the producers' buffers", producers.buffered as f64);
        self.level(of, "parked", "Requests that are parked", producers.parked as f64);
        self.count(of, "sent", "Items sent", producers.sent);
        self.count(of, "received", "Items received", consumers.received);
        self.count(of, "returned", "Items that came back from a consumer", producers.returned);
        self.count(of, "requests", "Requests that were answered", consumers.requests);
        self.count(of, "probes", "Probes that those requests made", consumers.probes);
        self.count(of, "parks", "Times that a request was parked", consumers.parks);
        self.count(of, "redeliveries", "Items offered again", stats.redeliveries);
        self.count(of, "malformed", "Messages that could not be read", stats.malformed);
        self.time(of, "wait", "Consumers' waits for an item", &consumers.wait);
        self.time(of, "blocked", "Producers' waits for room", &producers.blocked);
    }
}
