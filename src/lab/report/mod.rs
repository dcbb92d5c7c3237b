//! The results for one workload, from every source, in one shape for all systems.

mod answer;
mod curve;
mod json;
mod percentiles;
mod value;
mod verdict;

use std::collections::BTreeMap;

pub use answer::Answer;
pub(super) use answer::Check;
pub use curve::{Curve, Forecast};
pub use percentiles::Distributions;
pub use value::{Facts, Value};

use super::harness::Conditions;
use crate::meter::Distribution;
use crate::model::{Metric, MetricSet, ModelError, Prediction, Warning, WarningKind};
use crate::sim::{Estimate, Samples, Tally};

/// Where a set of metrics came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Source {
    /// The published approximation.
    Paper,
    /// The best analytic model.
    Predicted,
    /// The simulator.
    Simulated,
    /// The arrivals and holds that really happened, put through the ideal system.
    Replayed,
    /// The real primitive, while the machine was quiet.
    Measured,
    /// The real primitive, stalls of the machine included.
    MeasuredAll,
}

impl Source {
    /// Its key in JSON.
    #[must_use]
    pub fn name(self) -> &'static str {
        match self {
            Self::Paper => "paper",
            Self::Predicted => "predicted",
            Self::Simulated => "simulated",
            Self::Replayed => "replayed",
            Self::Measured => "measured",
            Self::MeasuredAll => "measured_all",
        }
    }
}

/// The distribution behind a metric that is a mean time.
#[derive(Clone, Debug)]
pub struct Tail {
    /// The name of the mean, such as `read_wait`.
    pub metric: &'static str,
    /// Where the samples came from.
    pub source: Source,
    /// Times in seconds, rising, each with the share of samples that exceed it.
    pub points: Vec<(f64, f64)>,
}

/// Everything that is known about one workload.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// The name of the system on the command line.
    pub system: &'static str,
    /// The metrics that the verdict, summaries and charts are about, most important first.
    pub headline: Vec<&'static str>,
    /// The workload as it was asked for.
    pub inputs: Facts,
    /// What else was seen or worked out, such as the realised rates or the capacity.
    pub details: Facts,
    /// The metrics from each source.
    pub results: BTreeMap<Source, Vec<Metric>>,
    /// The half-widths of the 95% confidence intervals, for the sources that have them.
    pub ci95: BTreeMap<Source, Vec<Metric>>,
    /// Reasons to trust the figures less.
    pub warnings: Vec<String>,
    /// Why the measurement allows no verdict, if it does not.
    pub inconclusive: Option<String>,
    /// Distributions, for charts.
    pub tails: Vec<Tail>,
    /// The model at other loads, for charts.
    pub curve: Option<Curve>,
    /// What a search found, if this is the report of one.
    pub plan: Option<Answer>,
    /// Where further percentiles come from.
    pub distributions: Distributions,
}

impl Report {
    /// An empty report. The command fills in the system, the headline and the inputs.
    #[must_use]
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds `paper`, `predicted` and the model's warnings.
    #[must_use]
    pub fn prediction<M: MetricSet>(mut self, prediction: &Prediction<M>) -> Self {
        self.distributions.formulas.clone_from(&prediction.formulas);
        self.result(Source::Paper, &prediction.paper)
            .result(Source::Predicted, &prediction.predicted)
            .warnings(&prediction.warnings)
    }

    /// Adds metrics with their confidence intervals and warnings.
    #[must_use]
    pub fn estimate<M: MetricSet>(mut self, source: Source, estimate: &Estimate<M>) -> Self {
        // A run that has not settled may show a wait that only grows with its length.
        let unsettled = (estimate.warnings.iter()).find(|it| it.kind() == WarningKind::HeavyLoad);
        self.inconclusive = self.inconclusive.or(unsettled.map(Warning::to_string));
        self.ci95.insert(source, estimate.ci95.list());
        self.distributions
            .runs
            .insert(source, estimate.ranks.clone());
        self.result(source, &estimate.value)
            .warnings(&estimate.warnings)
    }

    /// Adds metrics that have no confidence intervals.
    #[must_use]
    pub fn result(mut self, source: Source, metrics: &impl MetricSet) -> Self {
        self.results.insert(source, metrics.list());
        self
    }

    /// Adds one of the [`details`](Self::details).
    #[must_use]
    pub fn detail(mut self, name: &'static str, value: impl Into<Value>) -> Self {
        self.details = self.details.with(name, value);
        self
    }

    /// Adds the warnings that are not there already.
    #[must_use]
    pub fn warnings<'a>(self, warnings: impl IntoIterator<Item = &'a Warning>) -> Self {
        warnings.into_iter().fold(self, Self::warn)
    }

    /// Adds a warning, unless it is there already.
    #[must_use]
    pub fn warn(mut self, warning: impl ToString) -> Self {
        let warning = warning.to_string();
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
        self
    }

    /// Records how the machine behaved, and whether that leaves the measurement inconclusive.
    #[must_use]
    pub fn conditions(mut self, conditions: &Conditions) -> Self {
        self.inconclusive = conditions.inconclusive();
        let lateness = &conditions.lateness;
        let late = |time| (lateness.count() > 0).then_some(time);
        self.details = self
            .details
            .with("requests_kept", conditions.requests_kept)
            .with("share_kept", conditions.share_kept)
            .with("stalls", conditions.stalls)
            .with_some("lateness", late(lateness.mean()))
            .with_some("lateness_p99", late(lateness.percentile(99.0)));
        self.warnings(&conditions.warning())
    }

    /// Adds the distribution behind the mean time `metric`.
    #[must_use]
    pub fn distribution(self, metric: &'static str, source: Source, times: &Distribution) -> Self {
        self.tail(metric, source, times.count(), |percent| {
            times.percentile(percent).as_secs_f64()
        })
    }

    /// Adds a distribution of `count` samples, given as a function from a percentage to seconds.
    #[must_use]
    pub fn tail(
        mut self,
        metric: &'static str,
        source: Source,
        count: u64,
        percentile: impl Fn(f64) -> f64,
    ) -> Self {
        // Twenty points a decade, down to one in a thousand or to the last five samples.
        let shares = (0..=60).map(|step| 10f64.powf(-f64::from(step) / 20.0));
        let points: Vec<_> = shares
            .filter(|share| share * count as f64 >= 5.0)
            .map(|share| (percentile(100.0 * (1.0 - share)), share))
            .collect();
        if !points.is_empty() {
            self.tails.push(Tail {
                metric,
                source,
                points,
            });
        }
        self
    }

    /// Adds the estimate from `batches`, and the distribution of their `samples` of `metric`.
    pub(in crate::lab) fn batches<T: Tally>(
        self,
        source: Source,
        batches: Vec<T>,
        metric: &'static str,
        samples: fn(&T) -> &Samples,
    ) -> Result<Self, ModelError> {
        let mut all = Samples::new();
        batches.iter().for_each(|batch| all.merge(samples(batch)));
        let report = self.tail(metric, source, all.count(), |percent| {
            all.percentile(percent)
        });
        Ok(report.estimate(source, &Estimate::from_tallies(batches)?))
    }

    /// Adds whatever `other` has and this lacks.
    #[must_use]
    pub fn merge(mut self, other: Self) -> Self {
        if !self.results.contains_key(&Source::Predicted) {
            self.distributions.formulas = other.distributions.formulas;
        }
        for (source, ranks) in other.distributions.runs {
            self.distributions.runs.entry(source).or_insert(ranks);
        }
        for (source, metrics) in other.results {
            self.results.entry(source).or_insert(metrics);
        }
        for (source, metrics) in other.ci95 {
            self.ci95.entry(source).or_insert(metrics);
        }
        self.details = other.details.and(self.details);
        self.inconclusive = self.inconclusive.or(other.inconclusive);
        self.tails.extend(other.tails);
        self.curve = self.curve.or(other.curve);
        other.warnings.into_iter().fold(self, Self::warn)
    }

    /// The metrics that at least one source gives, each with the value of the first that does.
    #[must_use]
    pub fn metrics(&self) -> Vec<Metric> {
        let mut metrics: Vec<Metric> = Vec::new();
        for metric in self.results.values().flatten() {
            match metrics.iter_mut().find(|known| known.name == metric.name) {
                Some(known) => known.value = known.value.or(metric.value),
                None => metrics.push(*metric),
            }
        }
        metrics.retain(|metric| metric.value.is_some());
        metrics
    }

    /// Those of [`metrics`](Self::metrics) that are in the headline, in its order.
    #[must_use]
    pub fn headline_metrics(&self) -> Vec<Metric> {
        let metrics = self.metrics();
        let find = |name: &&str| metrics.iter().find(|metric| metric.name == *name).copied();
        self.headline.iter().filter_map(find).collect()
    }

    /// The value of the metric `name` according to `source`.
    #[must_use]
    pub fn value(&self, source: Source, name: &str) -> Option<f64> {
        find(self.results.get(&source)?, name)
    }

    /// The half-width of that value's 95% confidence interval.
    #[must_use]
    pub fn half_width(&self, source: Source, name: &str) -> Option<f64> {
        find(self.ci95.get(&source)?, name)
    }

    /// That half-width as a share of the value.
    #[must_use]
    pub fn noise(&self, source: Source, name: &str) -> Option<f64> {
        let share = self.half_width(source, name)? / self.value(source, name)?;
        share.is_finite().then_some(share)
    }

    /// How far `source` is above `base`, as a share of `base`.
    #[must_use]
    pub fn difference(&self, source: Source, base: Source, name: &str) -> Option<f64> {
        let (value, base) = (self.value(source, name)?, self.value(base, name)?);
        let share = if value == base {
            0.0
        } else {
            value / base - 1.0
        };
        share.is_finite().then_some(share)
    }

    /// The source that is under test: the most real one there is.
    #[must_use]
    pub fn subject(&self) -> Source {
        [Source::Measured, Source::Simulated, Source::Replayed]
            .into_iter()
            .find(|source| self.results.contains_key(source))
            .unwrap_or(Source::Predicted)
    }
}

fn find(metrics: &[Metric], name: &str) -> Option<f64> {
    metrics.iter().find(|metric| metric.name == name)?.value
}
