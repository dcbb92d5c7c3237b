//! What every model returns.

use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::{MetricSet, ModelError, Percentile, Time};

/// A model's answer for one workload.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction<M> {
    /// The published approximation.
    pub paper: M,
    /// The best analytic answer this crate has. It may be the same as `paper`.
    pub predicted: M,
    /// Reasons to trust the figures less.
    pub warnings: Vec<Warning>,
    is_exact: bool,
    pub(crate) formulas: Vec<Formula>,
}

impl<M: MetricSet> Prediction<M> {
    /// The one way out of a model, so that no NaN, infinity or negative figure leaves it.
    pub(crate) fn new(paper: M, predicted: M, warnings: Vec<Warning>) -> Result<Self, ModelError> {
        check_finite(&paper)?;
        check_finite(&predicted)?;
        Ok(Self {
            paper,
            predicted,
            warnings,
            is_exact: false,
            formulas: Vec::new(),
        })
    }
}

impl<M> Prediction<M> {
    /// Whether the means in `predicted` are exact for this workload, but for rounding and grids.
    #[must_use]
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    /// Any percentile of the time whose mean is called `metric`, such as `"read_wait"`.
    ///
    /// It is `None` where the model does not know the distribution exactly. A simulation has
    /// [every percentile](crate::sim::Estimate::percentile).
    ///
    /// ```
    /// use std::time::Duration;
    /// use waitline::model::{Percentile, Rate, TimeDistribution, queue};
    ///
    /// let service = TimeDistribution::exponential(Duration::from_millis(20));
    /// let prediction = queue::predict(&queue::Workload::open(Rate::per_second(40.0)?, service))?;
    /// let median = prediction.percentile("response", Percentile::new(50.0)?);
    /// assert_eq!(median.unwrap().to_string(), "69.31 ms");
    /// # Ok::<(), waitline::model::ModelError>(())
    /// ```
    #[must_use]
    pub fn percentile(&self, metric: &str, percentile: Percentile) -> Option<Time> {
        let formula = self.formulas.iter().find(|known| known.metric == metric)?;
        formula.percentile(percentile)
    }

    /// Says whether the means are exact. Unless told, a prediction is an approximation.
    pub(crate) fn exact_if(self, is_exact: bool) -> Self {
        Self { is_exact, ..self }
    }

    /// Adds the exact distribution behind the mean `metric`, as a function from a share of
    /// requests, from 10⁻⁶ to 0.99, to the seconds that so many exceed.
    pub(crate) fn with_percentiles(
        mut self,
        metric: &'static str,
        exceeded_by: impl Fn(f64) -> f64 + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        self.formulas.push(Formula {
            metric,
            exceeded_by: Arc::new(exceeded_by),
        });
        self
    }
}

/// The distribution behind one mean time.
#[derive(Clone)]
pub(crate) struct Formula {
    pub(crate) metric: &'static str,
    exceeded_by: Arc<dyn Fn(f64) -> f64 + Send + Sync + RefUnwindSafe>,
}

impl Formula {
    pub(crate) fn percentile(&self, percentile: Percentile) -> Option<Time> {
        let seconds = (self.exceeded_by)(percentile.tail());
        seconds.is_finite().then(|| Time::of(seconds))
    }
}

/// Predictions are compared by their figures, which a formula follows.
impl PartialEq for Formula {
    fn eq(&self, other: &Self) -> bool {
        self.metric == other.metric
    }
}

impl fmt::Debug for Formula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.metric.fmt(f)
    }
}

pub(crate) fn check_finite(metrics: &impl MetricSet) -> Result<(), ModelError> {
    let is_sound = |value: f64| value.is_finite() && value >= 0.0;
    let unsound = metrics
        .list()
        .into_iter()
        .find(|metric| !metric.value.is_none_or(is_sound));
    unsound.map_or(Ok(()), |metric| {
        Err(ModelError::Numerical { name: metric.name })
    })
}

/// A reason to trust a result less. It displays as a sentence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning {
    kind: WarningKind,
    message: String,
}

/// The sorts of [`Warning`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum WarningKind {
    /// The workload is outside the range in which the model is known to be accurate.
    Approximation,
    /// Arrivals are far from the Poisson process that the model assumes.
    Arrivals,
    /// The system is at or near saturation, where small changes of load move waits a long way.
    HeavyLoad,
    /// There are too few samples for a firm figure.
    FewSamples,
    /// The machine disturbed a measurement.
    Measurement,
    /// Some of the input was assumed, adjusted or left out.
    Input,
}

impl Warning {
    /// `message` starts in lower case and has no full stop, like that of an error.
    pub(crate) fn new(kind: WarningKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
        }
    }

    /// What sort of warning this is.
    #[must_use]
    pub fn kind(&self) -> WarningKind {
        self.kind
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}
