//! Publishes live statistics through the `metrics` facade.

use std::collections::BTreeMap;
use std::time::Duration;

use metrics::Label;

use super::{Distribution, ExecutorStats, LockStats, Mode, QueueStats, Snapshot};

const QUANTILES: [(&str, f64); 4] = [("0.5", 50.0), ("0.9", 90.0), ("0.99", 99.0), ("1", 100.0)];

/// Publishes the statistics of every named primitive to the installed [`metrics`] recorder, such
/// as that of `metrics-exporter-prometheus`.
///
/// Call [`export`](Self::export) on a timer, or before each scrape, and keep one exporter for each
/// recorder. The primitives themselves never touch the recorder, so it costs them nothing.
///
/// Primitives of one kind that share a name are added together. Counters never fall, and the
/// gauges of a name that has gone are set to zero.
///
/// ```
/// use metrics_exporter_prometheus::PrometheusBuilder;
/// use waitline::{MeteredExt, MeteredMutex, meter::Exporter};
///
/// let prometheus = PrometheusBuilder::new().install_recorder()?;
/// let mut exporter = Exporter::new();
///
/// let carts = MeteredMutex::named("carts", 0);
/// *carts.lock() += 1;
///
/// exporter.export();
/// let line = r#"waitline_lock_requests_total{name="carts",mode="write"} 1"#;
/// assert!(prometheus.render().contains(line));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Default)]
pub struct Exporter {
    previous: Snapshot,
    /// The gauges that the last export set.
    gauges: Vec<Series>,
}

impl Exporter {
    /// An exporter whose first export covers each primitive's whole life.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Publishes what has happened since the last call.
    ///
    /// Quantiles are those of that interval. What a primitive did between the last call and being
    /// dropped is not published.
    pub fn export(&mut self) {
        let now = super::snapshot();
        let interval = now.subtract(&self.previous);
        self.previous = now;

        let mut batch = Batch::default();
        interval.locks.iter().for_each(|lock| batch.lock(lock));
        (interval.executors.iter()).for_each(|executor| batch.executor(executor));
        interval.queues.iter().for_each(|queue| batch.queue(queue));
        let gauges = batch.publish();
        for gone in (self.gauges.iter()).filter(|series| !gauges.contains_key(series)) {
            metrics::gauge!(gone.name.clone(), gone.labels.clone()).set(0.0);
        }
        self.gauges = gauges.into_keys().collect();
    }
}

/// A metric's name, or the start of one, and its labels.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Series {
    name: String,
    labels: Vec<Label>,
}

impl Series {
    fn of(kind: &str, name: Option<&str>) -> Self {
        let (kind, labels) = (format!("waitline_{kind}"), Vec::new());
        Self { name: kind, labels }.with("name", name.unwrap_or_default())
    }

    fn with(&self, key: &'static str, value: &str) -> Self {
        // The Prometheus recorder escapes quotes and line breaks, but takes a backslash before a
        // quote or a backslash for an escape. Doubled, each comes through as itself.
        let mut series = self.clone();
        (series.labels).push(Label::new(key, value.replace('\\', r"\\")));
        series
    }

    fn named(&self, suffix: &str) -> Self {
        Self {
            name: format!("{}_{suffix}", self.name),
            labels: self.labels.clone(),
        }
    }
}

/// One export. Each series has its help text and its value.
#[derive(Default)]
struct Batch {
    counters: BTreeMap<Series, (String, u64)>,
    gauges: BTreeMap<Series, (String, f64)>,
    /// Not the facade's histograms, which would have to be fed each sample again.
    times: BTreeMap<Series, (String, Distribution)>,
}

fn slot<'a, T: Default>(
    table: &'a mut BTreeMap<Series, (String, T)>,
    series: Series,
    help: &str,
) -> &'a mut T {
    let new = || (help.to_owned(), T::default());
    &mut table.entry(series).or_insert_with(new).1
}

fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}

impl Batch {
    fn count(&mut self, of: &Series, name: &str, help: &str, count: u64) {
        let total = slot(&mut self.counters, of.named(name).named("total"), help);
        *total = total.saturating_add(count);
    }

    fn level(&mut self, of: &Series, name: &str, help: &str, level: f64) {
        *slot(&mut self.gauges, of.named(name), help) += level;
    }

    fn time(&mut self, of: &Series, name: &str, help: &str, times: &Distribution) {
        slot(&mut self.times, of.named(name), help).merge(times);
    }

    #[rustfmt::skip]
    fn lock(&mut self, stats: &LockStats) {
        let lock = &Series::of("lock", stats.name.as_deref());
        self.time(lock, "handoff", "From a release until a waiter runs", &stats.handoff);
        for mode in [Mode::Read, Mode::Upgradable, Mode::Write, Mode::Upgrade] {
            let (of, m) = (&lock.with("mode", &mode.to_string()), stats.mode(mode));
            self.count(of, "requests", "Requests for a lock", m.requests);
            self.count(of, "contended", "Requests that could not enter at once", m.contended);
            self.count(of, "refused", "Calls of a try method that failed", m.refused);
            self.count(of, "timeouts", "Requests whose deadline passed", m.timeouts);
            self.count(of, "cancelled", "Requests whose future was dropped", m.cancelled);
            self.time(of, "wait", "Waits for a lock", &m.wait);
            self.time(of, "hold", "Holds of a lock", &m.hold);
        }
        for holds in &stats.long_holds {
            let of = &lock.with("mode", &holds.mode.to_string()).with("site", &holds.site);
            self.count(of, "long_holds", "Long holds, by call site", holds.count);
            self.count(of, "long_hold_nanoseconds", "Time in long holds", nanoseconds(holds.total));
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

    /// Sends everything to the recorder, and returns the gauges.
    fn publish(mut self) -> BTreeMap<Series, (String, f64)> {
        for (of, (help, times)) in std::mem::take(&mut self.times) {
            let [count, sum, quantiles] = ["how many", "their sum", "quantiles of the latest"]
                .map(|aspect| format!("{help}: {aspect}"));
            self.count(&of, "samples", &count, times.count());
            self.count(&of, "nanoseconds", &sum, nanoseconds(times.total()));
            for (quantile, percent) in QUANTILES {
                let seconds = times.percentile(percent).as_secs_f64();
                self.level(
                    &of.with("quantile", quantile),
                    "seconds",
                    &quantiles,
                    seconds,
                );
            }
        }
        for (Series { name, labels }, (help, count)) in self.counters {
            metrics::describe_counter!(name.clone(), help);
            metrics::counter!(name, labels).increment(count);
        }
        for (Series { name, labels }, (help, level)) in &self.gauges {
            metrics::describe_gauge!(name.clone(), help.clone());
            metrics::gauge!(name.clone(), labels.clone()).set(*level);
        }
        self.gauges
    }
}
