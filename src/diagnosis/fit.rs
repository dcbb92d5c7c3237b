//! A model that was fitted to a primitive, and checked against it.

use super::evidence::{BURSTY, Noise};
use super::{Figures, Finding, Kind, Refusal, WhatIf, Workload};
use crate::model::{MetricKind, MetricSet, Warning, WarningKind, significant};

/// With less headroom than this, a run of any practical length has not settled.
pub(super) const SATURATED: f64 = 1.05;
/// A prediction within this share of the measurement, beyond its noise, agrees with it.
pub(super) const CLOSE: f64 = 0.2;
/// A model that is off by more than this factor, beyond the noise, describes something else.
const MISMATCH: f64 = 3.0;

/// How near a model comes to the mean wait that was measured, or for an executor to the mean
/// response. Sampling noise is allowed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Agreement {
    /// Within 20%.
    Close,
    /// Within a factor of three. Predictions show the trend, and no more.
    Rough,
    /// Further off. [`Fit::what_if`] refuses.
    Mismatch,
}

/// A model that was fitted to a primitive's rates and holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// What the primitive was asked to do.
    pub workload: Workload,
    /// Why the model is [open or closed](Self::is_closed), in words.
    pub reason: String,
    /// What the model gives for that workload.
    pub predicted: Figures,
    /// Estimated half-widths of the 95% confidence intervals of the measured means.
    pub ci95: Figures,
    /// How near the prediction is to the measurement.
    pub agreement: Agreement,
    /// The multiple of today's traffic at which the primitive saturates. `None` if it never does,
    /// like a lock that is only read, and after a [`Mismatch`](Agreement::Mismatch).
    pub headroom: Option<f64>,
    /// Has a value for each figure that this model can speak for.
    pub(super) shown: Figures,
}

/// What a model predicts after a change.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// The change.
    pub change: WhatIf,
    /// The workload after it.
    pub workload: Workload,
    /// What the model gives for that workload.
    pub predicted: Figures,
    /// The multiple of the changed traffic at which the primitive saturates, if it ever does.
    pub headroom: Option<f64>,
    /// Reasons to trust the figures less, besides those of the [`Finding`].
    pub warnings: Vec<Warning>,
}

/// A workload with its prediction, which may or may not become the [`Fit`].
pub(super) struct Candidate {
    pub(super) workload: Workload,
    pub(super) predicted: Figures,
    pub(super) warnings: Vec<Warning>,
}

impl Candidate {
    /// Refuses an open workload that is at or near saturation.
    pub(super) fn new(workload: Workload) -> Result<Self, Refusal> {
        if !workload.is_closed()
            && let Some(headroom @ ..SATURATED) = workload.headroom()?
        {
            return Err(Refusal::overloaded(format!(
                "the traffic is {}% of what it can serve, so waits depend on how long that lasts",
                significant(100.0 / headroom.max(1e-100), 3)
            )));
        }
        let (predicted, warnings) = workload.predict()?;
        Ok(Self {
            workload,
            predicted,
            warnings,
        })
    }

    /// Checks the prediction against what `finding` measured, and leaves the warnings there.
    /// `gap_scv` is that of the times between arrivals.
    pub(super) fn confirm(
        self,
        reason: String,
        noise: Noise,
        gap_scv: f64,
        finding: &mut Finding,
    ) -> Result<Fit, Refusal> {
        let (key, words) = finding.kind.key();
        let [measured, predicted] =
            [&finding.measured, &self.predicted].map(|figures| figures.get(key).unwrap_or(0.0));
        // A few outliers can make the noise as large as the mean, which must not excuse any gap.
        let doubt = noise.share.min(0.5) * measured + noise.floor;
        let (low, high) = (measured.min(predicted), measured.max(predicted) - doubt);
        let agreement = if high <= (1.0 + CLOSE) * low {
            Agreement::Close
        } else if high <= MISMATCH * low {
            Agreement::Rough
        } else {
            Agreement::Mismatch
        };

        // Clients that wait together also come back together, which the closed model knows.
        let is_explained = self.workload.is_closed() && agreement == Agreement::Close;
        if gap_scv > BURSTY && !is_explained {
            return Err(Refusal::Bursts { scv: gap_scv });
        }
        finding.warnings.extend(self.warnings);
        if noise.share > CLOSE && measured > noise.floor {
            let message = format!(
                "{words} is measured only to within about {:.0}%; measure for longer",
                100.0 * noise.share
            );
            finding.warn(WarningKind::FewSamples, message);
        }
        let half_width = |name: &str| {
            let metric = finding
                .measured
                .list()
                .into_iter()
                .find(|m| m.name == name)?;
            let is_mean = metric.kind == MetricKind::Time && name.ends_with(key);
            Some(noise.share * metric.value.filter(|_| is_mean)?)
        };
        Ok(Fit {
            headroom: (self.workload.headroom()?).filter(|_| agreement != Agreement::Mismatch),
            workload: self.workload,
            reason,
            predicted: only(&self.predicted, &finding.measured),
            ci95: Figures::from_fn(half_width),
            agreement,
            shown: only(&finding.measured, &self.predicted),
        })
    }
}

/// Those of `figures` that `shown` has too.
fn only(figures: &Figures, shown: &Figures) -> Figures {
    Figures::from_fn(|name| shown.get(name).and(figures.get(name)))
}

impl Fit {
    /// Whether the model is closed: a fixed number of clients, which slow down when they have to
    /// wait. In an open model, requests keep coming regardless.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.workload.is_closed()
    }

    pub(crate) fn model_name(&self) -> &'static str {
        if self.is_closed() { "closed" } else { "open" }
    }

    /// Predicts the figures after `change`.
    ///
    /// # Errors
    ///
    /// [`Refusal::Unstable`] if the change saturates a lock or an executor,
    /// [`Refusal::Mismatch`] if the model is far from today's measurement, and
    /// [`Refusal::Model`] for a factor or a number of workers that is out of range.
    pub fn what_if(&self, change: &WhatIf) -> Result<Scenario, Refusal> {
        change.check()?;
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
        let mut ignored = |message| warnings.push(Warning::new(WarningKind::Input, message));
        if change.changes_workers() && workload.workers().is_none() {
            ignored("the open model of a lock has no workers, so their number changes nothing");
        }
        if workload.kind() != Kind::Lock && (change.read_hold, change.write_hold) != (1.0, 1.0) {
            ignored("only locks have read and write holds, so those change nothing here");
        }
        Ok(Scenario {
            change: *change,
            workload,
            predicted: only(&predicted, &self.shown),
            headroom,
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
            .filter_map(|change| self.what_if(change).ok());
        let mut remedies: Vec<_> = scenarios
            .filter(|remedy| cost(&remedy.predicted) < 0.95 * cost(&self.predicted))
            .collect();
        remedies.sort_by(|a, b| cost(&a.predicted).total_cmp(&cost(&b.predicted)));
        remedies
    }
}
