//! An analytic model of a primitive that has no record, checked against what it measured.

use super::evidence::{BURSTY, Noise};
use super::fit::{Basis, SATURATED};
use super::interval::Check;
use super::{Agreement, Figures, Finding, Fit, Limit, Method, Refusal, Workload};
use crate::model::Warning;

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
            return Err(Refusal::beyond_capacity(headroom));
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
        let agreement = Agreement::of(finding, &self.predicted, noise);
        // Clients that wait together also come back together, which the closed model knows.
        let is_explained = self.workload.is_closed() && agreement == Agreement::Close;
        if gap_scv > BURSTY && !is_explained {
            return Err(Refusal::Bursts { scv: gap_scv });
        }
        finding.warnings.extend(self.warnings);
        noise.warn(finding);
        let predicted = self.predicted.only(&finding.measured);
        let check = Check::new(finding, predicted);
        let headroom = (self.workload.headroom()?).filter(|_| agreement != Agreement::Mismatch);
        Ok(Fit {
            workload: self.workload,
            method: Method::Analytic,
            reason,
            predicted,
            interval: check.interval(&predicted, 1.0, |name| [noise.error(name), 0.0]),
            analytic: Some(predicted),
            replayed: None,
            ci95: noise.half_widths(finding),
            agreement,
            headroom,
            limit: headroom.map(|_| Limit::Primitive),
            check,
            basis: Basis::Model(noise),
        })
    }
}
