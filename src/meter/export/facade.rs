//! Publishes through the `metrics` facade.

use std::collections::BTreeMap;
use std::time::Duration;

use metrics::Label;

use super::batch::{Batch, Series, buckets};
use crate::meter::{Distribution, Snapshot};

const QUANTILES: [(&str, f64); 4] = [("0.5", 50.0), ("0.9", 90.0), ("0.99", 99.0), ("1", 100.0)];

/// Publishes the statistics of every named primitive to the installed [`metrics`] recorder, such
/// as that of `metrics-exporter-prometheus`.
///
/// Call [`export`](Self::export) on a timer, or before each scrape, and keep one exporter for each
/// recorder. The primitives themselves never touch the recorder, so it costs them nothing.
///
/// Primitives of one kind that share a name are added together. Counters never fall, and the
/// gauges of a name that has gone are set to zero, or to NaN if they are quantiles.
///
/// The facade cannot carry a finished histogram, so buckets go through it as counters. They have a
/// histogram's names and labels, and queries treat them as one. A [`PrometheusPage`] declares them
/// as histograms.
///
/// [`PrometheusPage`]: super::PrometheusPage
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
    /// The gauges that the last export set, with what each is once its primitive has gone.
    gauges: BTreeMap<Series, f64>,
}

impl Exporter {
    /// An exporter whose first export covers each primitive's whole life.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Publishes what has happened since the last call.
    ///
    /// Quantiles are those of that interval, and NaN if it had no samples. What a primitive did
    /// between the last call and being dropped is not published.
    pub fn export(&mut self) {
        let mut batch = Batch::default();
        batch.catch_up(&mut self.previous);
        let before = std::mem::take(&mut self.gauges);
        for (series, (help, more)) in batch.counts {
            count(series.named("total"), help, more);
        }
        for (series, (help, time)) in batch.totals {
            count(series.named("nanoseconds_total"), help, nanoseconds(time));
        }
        for (series, (help, level)) in batch.gauges {
            self.set(series, help, level, 0.0);
        }
        for (series, (help, times)) in batch.times {
            self.summarise(&series, help, &times);
            if times.count() > 0 {
                add_to_histogram(&series.named("duration_seconds"), help, &times);
            }
        }
        for (series, at_rest) in before {
            if !self.gauges.contains_key(&series) {
                metrics::gauge!(series.name.clone(), labels(&series)).set(at_rest);
            }
        }
    }

    fn set(&mut self, series: Series, help: &str, level: f64, at_rest: f64) {
        metrics::describe_gauge!(series.name.clone(), help.to_owned());
        metrics::gauge!(series.name.clone(), labels(&series)).set(level);
        self.gauges.insert(series, at_rest);
    }

    fn summarise(&mut self, of: &Series, help: &str, times: &Distribution) {
        let [number, sum, quantiles] = ["how many", "their sum", "quantiles of the latest"]
            .map(|aspect| format!("{help}: {aspect}"));
        count(of.named("samples_total"), &number, times.count());
        count(
            of.named("nanoseconds_total"),
            &sum,
            nanoseconds(times.total()),
        );
        for (quantile, percent) in QUANTILES {
            let seconds = match times.count() {
                0 => f64::NAN,
                _ => times.percentile(percent).as_secs_f64(),
            };
            let series = of.with("quantile", quantile).named("seconds");
            self.set(series, &quantiles, seconds, f64::NAN);
        }
    }
}

/// Not the facade's own histograms, which would have to be fed each sample again.
fn add_to_histogram(of: &Series, help: &str, times: &Distribution) {
    for (bound, more) in buckets(times) {
        count(of.with("le", &bound).named("bucket"), help, more);
    }
    count(of.named("count"), help, times.count());
    // A gauge, since the facade's counters are whole numbers.
    let sum = of.named("sum");
    metrics::describe_gauge!(sum.name.clone(), help.to_owned());
    metrics::gauge!(sum.name.clone(), labels(&sum)).increment(times.total());
}

fn count(series: Series, help: &str, more: u64) {
    metrics::describe_counter!(series.name.clone(), help.to_owned());
    metrics::counter!(series.name.clone(), labels(&series)).increment(more);
}

fn labels(series: &Series) -> Vec<Label> {
    // The Prometheus recorder escapes quotes and line breaks, but takes a backslash before a
    // quote or a backslash for an escape. Doubled, each comes through as itself.
    let label =
        |(key, value): &(&'static str, String)| Label::new(*key, value.replace('\\', r"\\"));
    series.labels.iter().map(label).collect()
}

fn nanoseconds(time: Duration) -> u64 {
    time.as_nanos().try_into().unwrap_or(u64::MAX)
}
