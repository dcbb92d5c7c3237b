//! What the experiments on the lock's three queues share.

mod analysis;
mod fit;
mod run;

pub(super) use analysis::{Windowed, replay};
pub(super) use fit::Fit;
pub(super) use run::{Run, Schedule};

use super::{LabError, Report, Source};
use crate::model::{self, ruw};

/// The model that a load on the lock is set beside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Queue {
    /// Readers and writers.
    Rw,
    /// Readers and a single writer.
    OneWriter,
    /// Readers and upgradable readers.
    Ruw,
}

impl Queue {
    /// The prediction for Poisson arrivals with the rates and holds of `fit`.
    pub(super) fn predict(self, fit: &Fit) -> Result<Report, LabError> {
        Ok(match self {
            Self::Rw => Report::predict(&fit.rw(), model::rw::predict)?,
            Self::OneWriter => Report::predict(&fit.rw(), model::one_writer::predict)?,
            Self::Ruw => Report::predict(&fit.ruw(), ruw::predict)?,
        })
    }
}

impl Report {
    /// Falls back on the prediction for the load that was asked for, if the one that came about
    /// has none: near capacity, chance alone can take it over.
    pub(in crate::lab) fn or_predicted(
        self,
        asked: impl FnOnce() -> Result<Self, model::ModelError>,
    ) -> Self {
        if self.results.contains_key(&Source::Predicted) {
            return self;
        }
        match asked() {
            Ok(asked) => self
                .merge(asked)
                .warn("the prediction is for the load that was asked for"),
            Err(_) => self,
        }
    }

    /// Leaves the figures of the mean wait `name` to the models unless it `has_requests`. A model
    /// gives what a first such request would wait, which no run can show.
    #[must_use]
    pub fn sampled_if(mut self, has_requests: bool, name: &str) -> Self {
        let runs = self.results.range_mut(Source::Simulated..);
        for (_, metrics) in runs.chain(&mut self.ci95) {
            metrics.retain(|metric| has_requests || !metric.name.starts_with(name));
        }
        self
    }
}
