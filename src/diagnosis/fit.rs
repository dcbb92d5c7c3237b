//! What is predicted of a primitive, today and after a change.

use std::sync::Arc;

use super::evidence::Noise;
use super::forecast::{self, Grounds};
use super::interval::Check;
use super::replay::Replay;
use super::{Figures, Finding, Interval, Kind, Refusal, WhatIf, Workload};
use crate::model::{MetricSet, Warning, WarningKind};

/// With less headroom than this, a run of any practical length has not settled.
pub(super) const SATURATED: f64 = 1.05;
/// A prediction within this share of the measurement, beyond its noise, agrees with it.
pub(super) const CLOSE: f64 = 0.2;
/// A model that is off by more than this factor, beyond the noise, describes something else.
const MISMATCH: f64 = 3.0;

/// How near a model comes to the mean wait that was measured, or for an executor to the mean
/// response. Sampling noise and [stalls](super::Stalls) are allowed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Agreement {
    /// Within 20%.
    Close,
    /// Within a factor of three. Predictions show the trend, and no more.
    Rough,
    /// Further off. [`Fit::what_if`] refuses, unless there is a record to replay.
    Mismatch,
}

impl Agreement {
    pub(super) fn of(finding: &Finding, predicted: &Figures, noise: Noise) -> Self {
        let predicted = predicted.get(finding.kind.key().0).unwrap_or(0.0);
        let (measured, calm) = finding.key_times();
        let measured = predicted.max(calm).min(measured);
        // A few outliers can make the noise as large as the mean, which must not excuse any gap.
        let doubt = noise.share.min(0.5) * measured + noise.floor;
        let (low, high) = (measured.min(predicted), measured.max(predicted) - doubt);
        if high <= (1.0 + CLOSE) * low {
            Self::Close
        } else if high <= MISMATCH * low {
            Self::Rough
        } else {
            Self::Mismatch
        }
    }
}

/// Where a prediction comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// The [model](crate::model) of the fitted [`Workload`].
    Analytic,
    /// The primitive's record of real requests, put through a simulator.
    Replay,
}

/// What runs out first as the traffic grows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Limit {
    /// The lock, the executor or the queue; or its clients no longer idle.
    Primitive,
    /// The cores of the process.
    Cpu,
}

/// What predicts a primitive's waits, and how well it does so today.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// What the primitive was asked to do, as the analytic model takes it.
    pub workload: Workload,
    /// Where `predicted` comes from.
    pub method: Method,
    /// Why that was chosen, and why the model is [open or closed](Self::is_closed), in words.
    pub reason: String,
    /// The figures that are predicted for today's load.
    pub predicted: Figures,
    /// Where they are expected in another run.
    pub interval: Interval,
    /// What the analytic model gives, if it has an answer.
    pub analytic: Option<Figures>,
    /// What the replay gives, if there is a record.
    pub replayed: Option<Figures>,
    /// Estimated half-widths of the 95% confidence intervals of the measured figures.
    pub ci95: Figures,
    /// How near the prediction is to the measurement.
    pub agreement: Agreement,
    /// The multiple of today's traffic at which the primitive saturates or the CPU runs out. `None`
    /// for a lock that is only read, and after a [`Mismatch`](Agreement::Mismatch) with no record.
    pub headroom: Option<f64>,
    /// Which of the two it is.
    pub limit: Option<Limit>,
    pub(super) check: Check,
    pub(super) basis: Basis,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Basis {
    Model(Noise),
    Record(Arc<Replay>, Option<Grounds>),
}

/// What is predicted after a change.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// The change.
    pub change: WhatIf,
    /// The workload after it.
    pub workload: Workload,
    /// Where `predicted` comes from.
    pub method: Method,
    /// The forecast.
    pub predicted: Figures,
    /// Where the outcome is expected.
    pub interval: Interval,
    /// What the analytic model gives, if it has an answer. A [remedy](Fit::remedies) that is found
    /// by replay has none.
    pub analytic: Option<Figures>,
    /// What the replay gives, if there is a record.
    pub replayed: Option<Figures>,
    /// The multiple of the changed traffic at which the primitive saturates or the CPU runs out.
    pub headroom: Option<f64>,
    /// Which of the two it is.
    pub limit: Option<Limit>,
    /// Reasons to trust the figures less, besides those of the [`Finding`].
    pub warnings: Vec<Warning>,
}

impl Fit {
    /// Whether the model is closed: a fixed number of clients, which slow down when they have to
    /// wait. In an open model, requests keep coming regardless.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        match &self.basis {
            Basis::Record(replay, None) => replay.rhythm.is_returning,
            _ => self.workload.is_closed(),
        }
    }

    /// Predicts the figures after `change`.
    ///
    /// # Errors
    ///
    /// [`Refusal::Unstable`] if the change saturates a lock or an executor,
    /// [`Refusal::Mismatch`] if there is no record and the model is far from today's measurement,
    /// and [`Refusal::Model`] for a factor or a number of workers that is out of range.
    pub fn what_if(&self, change: &WhatIf) -> Result<Scenario, Refusal> {
        self.scenario(change, true)
    }

    /// Unless it is to be `thorough`, it leaves out what `predicted` and its interval do not need.
    pub(crate) fn scenario(&self, change: &WhatIf, thorough: bool) -> Result<Scenario, Refusal> {
        change.check()?;
        match &self.basis {
            Basis::Model(noise) => self.by_model(change, *noise),
            Basis::Record(replay, grounds) => {
                forecast::scenario(self, replay, *grounds, change, thorough)
            }
        }
    }

    fn by_model(&self, change: &WhatIf, noise: Noise) -> Result<Scenario, Refusal> {
        if self.agreement == Agreement::Mismatch {
            return Err(Refusal::Mismatch);
        }
        let today = self.predicted.get("throughput").unwrap_or(0.0);
        let workload = self.workload.changed(change, today)?;
        let headroom = workload.headroom()?;
        if let Some(headroom @ ..=1.000_001) = headroom.filter(|_| !self.is_closed()) {
            return Err(Refusal::Unstable {
                load: headroom.max(1e-100).recip().max(1.0),
                highest: headroom * change.traffic,
            });
        }
        let (predicted, mut warnings) = workload.predict()?;
        if workload.kind() == Kind::Queue && headroom.is_some_and(|headroom| headroom < 1.0) {
            let message = "the consumers cannot keep up, so the producers are held to their pace";
            warnings.push(Warning::new(WarningKind::HeavyLoad, message));
        }
        warnings.extend(change.ignored(workload.kind(), workload.workers().is_some()));
        // An open queue magnifies an error in its load as it nears saturation.
        let slack = |headroom: Option<f64>| 1.0 - headroom.map_or(0.0, f64::recip);
        let magnified = match self.is_closed() {
            true => 1.0,
            false => (slack(self.headroom) / slack(headroom)).max(1.0).sqrt(),
        };
        let predicted = predicted.only(&self.predicted);
        let error = |name: &str| [magnified * noise.error(name), 0.0];
        Ok(Scenario {
            change: *change,
            workload,
            method: Method::Analytic,
            predicted,
            interval: self.check.interval(&predicted, change.traffic, error),
            analytic: Some(predicted),
            replayed: None,
            headroom,
            limit: headroom.map(|_| Limit::Primitive),
            warnings,
        })
    }

    /// What the obvious changes would do: halving each hold, and doubling the workers of an
    /// executor or a queue. The one that helps most comes first: by the mean wait of a lock, the
    /// mean response of an executor, or the throughput of a queue. Any that would gain less than
    /// 5% is left out.
    #[must_use]
    pub fn remedies(&self) -> Vec<Scenario> {
        let (none, kind) = (WhatIf::new(), self.workload.kind());
        let changes = match kind {
            Kind::Lock => [none.write_hold(0.5), none.read_hold(0.5)],
            Kind::Executor | Kind::Queue => [none.hold(0.5), none.scale_workers(2.0)],
        };
        let cost = |figures: &Figures| match kind {
            Kind::Queue => figures.get("throughput").map_or(0.0, f64::recip),
            Kind::Lock | Kind::Executor => figures.get(kind.key().0).unwrap_or(0.0),
        };
        let scenarios = changes
            .iter()
            .filter(|change| **change != none.read_hold(0.5) || self.has_reads())
            .filter_map(|change| self.scenario(change, false).ok());
        let mut remedies: Vec<_> = scenarios
            .filter(|remedy| cost(&remedy.predicted) < 0.95 * cost(&self.predicted))
            .collect();
        remedies.sort_by(|a, b| cost(&a.predicted).total_cmp(&cost(&b.predicted)));
        remedies
    }

    fn has_reads(&self) -> bool {
        let measured = &self.check.measured;
        measured.read_wait.or(measured.upgradable_wait).is_some()
    }
}
