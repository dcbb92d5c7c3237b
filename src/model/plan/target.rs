//! What a plan has to achieve.

use std::fmt;

use crate::model::{MetricKind, MetricSet, ModelError, Probability, Rate, Time};

/// A bound on one metric.
///
/// ```
/// use waitline::model::{plan::Target, queue::Metrics};
///
/// let target = Target::parse::<Metrics>("wait_p99=50ms")?;
/// assert_eq!(target.to_string(), "wait_p99 at most 50 ms");
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Target {
    /// The name of the metric.
    pub metric: &'static str,
    /// The unit of `bound`.
    pub kind: MetricKind,
    /// The highest value that will do, or the lowest if `at_least` is set.
    pub bound: f64,
    /// Whether more is better.
    pub at_least: bool,
}

impl Target {
    /// Reads `METRIC<=VALUE` or `METRIC>=VALUE`, for one of the metrics of `M`.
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
        let Some(metric) = metrics.iter().find(|metric| metric.name == name) else {
            let names: Vec<_> = metrics.iter().map(|metric| metric.name).collect();
            let names = names.join(", ");
            return Err(invalid(format!("must name one of {names}; not '{name}'")));
        };
        let bound = match metric.kind {
            MetricKind::Time => value.parse::<Time>()?.as_secs_f64(),
            MetricKind::Rate => value.parse::<Rate>()?.as_per_second(),
            MetricKind::Probability => value.parse::<Probability>()?.get(),
            MetricKind::Number => (value.parse().ok())
                .filter(|number| (0.0..f64::INFINITY).contains(number))
                .ok_or_else(|| invalid(format!("for {name} must be a number, 0 or more")))?,
        };
        let more_is_better = metric.kind == MetricKind::Rate;
        Ok(Self {
            metric: metric.name,
            kind: metric.kind,
            bound,
            at_least: rest.starts_with('>') || (more_is_better && !rest.starts_with('<')),
        })
    }

    /// Whether `metrics` has this metric, and it is within the bound.
    pub fn is_met_by(&self, metrics: &impl MetricSet) -> bool {
        self.shortfall(metrics).is_ok_and(|share| share == 0.0)
    }

    /// By what share of the bound `metrics` misses it: zero if it does not.
    pub(super) fn shortfall(&self, metrics: &impl MetricSet) -> Result<f64, ModelError> {
        // A figure that is the bound but for rounding meets it.
        const ROUNDING: f64 = 1e-9;
        let unknown = || ModelError::invalid(self.metric, "is not predicted for this workload");
        let above = metrics.get(self.metric).ok_or_else(unknown)? - self.bound;
        let miss = if self.at_least { -above } else { above };
        if miss <= ROUNDING * self.bound {
            return Ok(0.0);
        }
        Ok(miss / self.bound.max(1e-100))
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = if self.at_least { "least" } else { "most" };
        let bound = self.kind.format(self.bound);
        write!(f, "{} at {side} {bound}", self.metric)
    }
}
