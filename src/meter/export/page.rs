//! Writes Prometheus's text format.

use std::fmt::{Display, Write};

use super::batch::{Batch, Series, Table, buckets, slot};
use crate::meter::Snapshot;

/// The statistics of every named primitive as a page for Prometheus to scrape, with no recorder.
///
/// It has what an [`Exporter`](super::Exporter) publishes, but by Prometheus's own conventions:
/// times are in seconds, and histograms take the place of quantiles. Keep one for as long as the
/// program runs, so that its counters never fall.
///
/// ```
/// use waitline::{MeteredExt, MeteredMutex, meter::PrometheusPage};
///
/// let mut page = PrometheusPage::new();
/// let carts = MeteredMutex::named("carts", 0);
/// *carts.lock() += 1;
///
/// let line = r#"waitline_lock_wait_duration_seconds_bucket{name="carts",mode="write",le="0"} 1"#;
/// assert!(page.render().contains(line));
/// ```
#[derive(Debug, Default)]
pub struct PrometheusPage {
    previous: Snapshot,
    /// Everything so far, but for the histograms.
    totals: Batch,
    histograms: Table<Histogram>,
}

#[derive(Debug, Default)]
struct Histogram {
    /// Each with its `le` label. The last has every sample.
    buckets: Vec<(String, u64)>,
    seconds: f64,
}

impl PrometheusPage {
    /// A page that covers each primitive's whole life.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// The page as it is now, to be served as `text/plain; version=0.0.4`.
    ///
    /// What a primitive did between the last call and being dropped is not in it.
    pub fn render(&mut self) -> String {
        self.totals.gauges.clear();
        self.totals.catch_up(&mut self.previous);
        for (series, (help, times)) in std::mem::take(&mut self.totals.times) {
            if times.count() > 0 {
                let histogram = slot(&mut self.histograms, series, help);
                let before = histogram.buckets.iter().map(|bucket| bucket.1);
                let sums = buckets(&times).zip(before.chain(std::iter::repeat(0)));
                histogram.buckets = sums.map(|((le, new), old)| (le, old + new)).collect();
                histogram.seconds += times.total().as_secs_f64();
            }
        }

        let mut text = Text::default();
        for (series, (help, count)) in &self.totals.counts {
            text.single(&series.named("total"), "counter", help, count);
        }
        for (series, (help, time)) in &self.totals.totals {
            let series = series.named("seconds_total");
            text.single(&series, "counter", help, time.as_secs_f64());
        }
        for (series, (help, level)) in &self.totals.gauges {
            text.single(series, "gauge", help, level);
        }
        for (series, (help, histogram)) in &self.histograms {
            text.histogram(&series.named("duration_seconds"), help, histogram);
        }
        text.page
    }
}

/// It takes the series of one metric together. Writing to a string cannot fail.
#[derive(Default)]
struct Text {
    page: String,
    metric: String,
}

impl Text {
    fn single(&mut self, series: &Series, kind: &str, help: &str, value: impl Display) {
        self.declare(&series.name, kind, help);
        self.sample(series, value);
    }

    fn histogram(&mut self, series: &Series, help: &str, histogram: &Histogram) {
        self.declare(&series.name, "histogram", help);
        for (bound, count) in &histogram.buckets {
            self.sample(&series.with("le", bound).named("bucket"), count);
        }
        self.sample(&series.named("sum"), histogram.seconds);
        let count = histogram.buckets.last().map_or(0, |all| all.1);
        self.sample(&series.named("count"), count);
    }

    fn declare(&mut self, name: &str, kind: &str, help: &str) {
        if self.metric != name {
            name.clone_into(&mut self.metric);
            _ = writeln!(self.page, "# HELP {name} {help}\n# TYPE {name} {kind}");
        }
    }

    fn sample(&mut self, series: &Series, value: impl Display) {
        let label = |(key, text): &(&str, String)| {
            let text = text.replace('\\', r"\\").replace('"', r#"\""#);
            format!("{key}=\"{}\"", text.replace('\n', r"\n"))
        };
        let labels: Vec<_> = series.labels.iter().map(label).collect();
        _ = writeln!(self.page, "{}{{{}}} {value}", series.name, labels.join(","));
    }
}
