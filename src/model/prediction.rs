//! What every model returns.

use std::fmt;

use super::{MetricSet, ModelError};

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
        })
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
