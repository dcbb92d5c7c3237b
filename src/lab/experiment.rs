//! What every experiment is given, and how it can fail.

use std::io;
use std::time::Duration;

use crate::model::ModelError;
use crate::sim::Progress;

/// The settings of one experiment on real hardware.
#[derive(Clone, Debug)]
pub struct Experiment {
    /// Fixes the schedule of arrivals and work, though not what the machine makes of it.
    pub seed: u64,
    /// How long to measure for, if the user said.
    pub duration: Option<Duration>,
    /// Is told how far the experiment has come.
    pub progress: Progress,
}

impl Experiment {
    /// Short enough that four systems take about a minute.
    pub const DEFAULT_DURATION: Duration = Duration::from_secs(14);
    /// The longest experiment.
    pub const MAX_DURATION: Duration = Duration::from_secs(3600);

    /// How long to measure for.
    #[must_use]
    pub fn duration(&self) -> Duration {
        self.duration.unwrap_or(Self::DEFAULT_DURATION)
    }
}

/// Why there is no report.
#[derive(Debug, thiserror::Error)]
pub enum LabError {
    /// The workload is invalid, too large or unstable.
    #[error(transparent)]
    Model(#[from] ModelError),
    /// Some other input is at fault.
    #[error("{0}")]
    Input(String),
    /// The input was fine, but the machine or the network failed.
    #[error("{0}")]
    Failed(String),
}

impl From<io::Error> for LabError {
    fn from(error: io::Error) -> Self {
        Self::Failed(format!("the experiment could not run: {error}"))
    }
}
