//! What a plan has to achieve.

use std::fmt;

use crate::model::parse::read_number;
use crate::model::{
    MetricKind, MetricSet, ModelError, Percentile, Prediction, Probability, Rate, Time,
};

/// A bound on one metric.
///
/// ```
/// use waitline::model::{plan::Target, queue::Metrics};
///
/// let target = Target::parse::<Metrics>("wait_p99=50ms")?;
/// assert_eq!(target.to_string(), "wait_p99 at most 50 ms");
/// let four_in_five = Target::parse::<Metrics>("wait_p80=20s")?;
/// assert_eq!(four_in_five.to_string(), "wait_p80 at most 20 s");
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Target {
    /// The name of the metric.
    pub metric: &'static str,
    /// If the bound is on a percentile that is not a metric of its own, which one. `metric` then
    /// names the mean of that time.
    pub percentile: Option<Percentile>,
    /// The unit of `bound`.
    pub kind: MetricKind,
    /// The highest value that will do, or the lowest if `at_least` is set.
    pub bound: f64,
    /// Whether more is better.
    pub at_least: bool,
}

/// A prediction or an estimate, as a target sees it.
pub(crate) trait Figures {
    /// The value of `metric`, or a percentile of the time that it is the mean of.
    fn figure(&self, metric: &str, percentile: Option<Percentile>) -> Option<f64>;
}

impl<M: MetricSet> Figures for Prediction<M> {
    fn figure(&self, metric: &str, percentile: Option<Percentile>) -> Option<f64> {
        match percentile {
            Some(percentile) => Some(self.percentile(metric, percentile)?.as_secs_f64()),
            None => self.predicted.get(metric),
        }
    }
}

impl Target {
    /// Reads `METRIC<=VALUE` or `METRIC>=VALUE`, for one of the metrics of `M` or any percentile of
    /// one of its times, such as `wait_p99.9`.
    ///
    /// A plain `=` means at least for a rate, such as the throughput, and otherwise at most.
    ///
    /// # Errors
    ///
    /// [`ModelError::Invalid`] if `M` has no such metric, or the value is not of its kind.
    pub fn parse<M: MetricSet>(text: &str) -> Result<Self, ModelError> {
        let invalid = |problem: String| ModelError::invalid("a target", problem);
        let is_sign = |c| "<>=".contains(c);
        let (name, rest) = text.split_at(text.find(is_sign).unwrap_or(text.len()));
        let value = rest.trim_start_matches(is_sign).trim();
        if value.is_empty() {
            return Err(invalid("is a metric and a bound, as in wait=5ms".into()));
        }
        let metrics = M::from_fn(|_| None).list();
        let name = name.trim().replace('-', "_");
        let find = |name: &str| metrics.iter().find(|metric| metric.name == name);
        let (metric, percentile) = match (find(&name), Percentile::split(&name)) {
            (Some(metric), _) => (metric, None),
            (None, Some((mean, percentile)))
                if let Some(mean) = find(mean).filter(|m| m.is_mean_time()) =>
            {
                let percentile = percentile?;
                find(&percentile.of(mean.name)).map_or((mean, Some(percentile)), |own| (own, None))
            }
            _ => {
                let names: Vec<_> = metrics.iter().map(|metric| metric.name).collect();
                return Err(invalid(format!(
                    "must name one of {}, or any other percentile of a time; not '{name}'",
                    names.join(", ")
                )));
            }
        };
        let bound = match metric.kind {
            MetricKind::Time => value.parse::<Time>()?.as_secs_f64(),
            MetricKind::Rate => value.parse::<Rate>()?.as_per_second(),
            MetricKind::Probability => value.parse::<Probability>()?.get(),
            MetricKind::Number => match read_number(value) {
                Ok(number) if number >= 0.0 => number,
                Ok(_) => return Err(invalid(format!("for {name} must be 0 or more"))),
                Err(problem) => return Err(invalid(format!("for {name} {problem}"))),
            },
        };
        let more_is_better = metric.kind == MetricKind::Rate;
        Ok(Self {
            metric: metric.name,
            percentile,
            kind: metric.kind,
            bound,
            at_least: rest.starts_with('>') || (more_is_better && !rest.starts_with('<')),
        })
    }

    /// Whether `metrics` has this metric, and it is within the bound. They have no
    /// [`percentile`](Self::percentile) that is not a metric of its own.
    pub fn is_met_by(&self, metrics: &impl MetricSet) -> bool {
        let value = metrics
            .get(self.metric)
            .filter(|_| self.percentile.is_none());
        value.is_some_and(|value| self.missed_by(value) == 0.0)
    }

    /// What is bounded, as the user writes it.
    pub(crate) fn name(&self) -> String {
        (self.percentile).map_or_else(|| self.metric.to_owned(), |rank| rank.of(self.metric))
    }

    pub(crate) fn value_in(&self, figures: &impl Figures) -> Option<f64> {
        figures.figure(self.metric, self.percentile)
    }

    /// By what share of the bound `value` misses it: zero if it does not.
    pub(crate) fn missed_by(&self, value: f64) -> f64 {
        // A figure that is the bound but for rounding meets it.
        const ROUNDING: f64 = 1e-9;
        let above = value - self.bound;
        let miss = if self.at_least { -above } else { above };
        if miss <= ROUNDING * self.bound {
            return 0.0;
        }
        miss / self.bound.max(1e-100)
    }

    pub(super) fn shortfall(&self, figures: &impl Figures) -> Result<f64, ModelError> {
        let unknown = || {
            let problem = match self.percentile {
                Some(percentile) => format!("has no formula for its {percentile} in this workload"),
                None => "is not predicted for this workload".to_owned(),
            };
            ModelError::invalid(self.metric, problem)
        };
        Ok(self.missed_by(self.value_in(figures).ok_or_else(unknown)?))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = if self.at_least { "least" } else { "most" };
        let bound = self.kind.format(self.bound);
        write!(f, "{} at {side} {bound}", self.name())
    }
}
