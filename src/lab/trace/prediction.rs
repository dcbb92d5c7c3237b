//! Which model a trace's prediction comes from.

use super::traffic::Traffic;
use crate::lab::load::{Load, Predict};
use crate::lab::{LabError, Report};
use crate::model::{MetricSet, ModelError, Prediction, Warning, WarningKind};

/// Two predictions that are within this factor of each other agree.
const AGREEMENT: f64 = 1.5;

impl Traffic {
    /// The Poisson prediction is the sharper, so it stands if the arrivals could be Poisson and
    /// the `bursty` model has about the same `means`. That is given the Poisson figures, if any.
    pub(super) fn predict<M: MetricSet + Copy>(
        &self,
        poisson: Result<Prediction<M>, ModelError>,
        means: &[&str],
        bursty: impl FnOnce(Option<&M>) -> Option<(M, Vec<Warning>)>,
    ) -> Result<Prediction<M>, ModelError> {
        let could_be_poisson = self.irregularity().is_none();
        let is_refused = poisson
            .as_ref()
            .is_err_and(|error| !matches!(error, ModelError::Unstable { .. }));
        // Too few requests show no pattern, and a coarse clock's ties are none.
        let shows_nothing =
            !self.has_pattern() || (could_be_poisson && self.coarse_clock().is_some());
        if is_refused || shows_nothing {
            return poisson;
        }
        let Some((predicted, mut warnings)) = bursty(poisson.as_ref().ok().map(|it| &it.predicted))
        else {
            return poisson;
        };
        let Ok(poisson) = poisson else {
            let message = "Poisson arrivals at the trace's rates would be unstable, so `paper` repeats `predicted`";
            warnings.push(Warning::new(WarningKind::Input, message));
            return Prediction::new(predicted, predicted, warnings);
        };
        let agrees = |name: &&str| {
            let [a, b] =
                [&predicted, &poisson.predicted].map(|metrics| metrics.get(name).unwrap_or(0.0));
            a.max(b) <= AGREEMENT * a.min(b)
        };
        if could_be_poisson && means.iter().all(agrees) {
            return Ok(poisson);
        }
        let about_paper = |warning: &&Warning| warning.to_string().contains("`paper`");
        warnings.extend(poisson.warnings.iter().filter(about_paper).cloned());
        Prediction::new(poisson.paper, predicted, warnings)
    }

    /// Adds to a refusal what is likely to be its true cause.
    fn explain(&self, error: ModelError) -> LabError {
        match (&error, &self.trace.remarks.doubt_of_unit) {
            (ModelError::Unstable { .. }, Some(doubt)) => {
                LabError::Input(format!("{error}; but {doubt}"))
            }
            _ => error.into(),
        }
    }

    /// The trace's `prediction`, with a curve of few points since each takes long.
    pub(super) fn report<W: Load, M: MetricSet + 'static>(
        &self,
        replay: &W,
        prediction: Predict<W, M>,
    ) -> Result<Report, LabError> {
        let mut report =
            Report::predict(replay, prediction).map_err(|error| self.explain(error))?;
        if let Some(curve) = &mut report.curve {
            curve.is_coarse = true;
        }
        Ok(report)
    }
}
