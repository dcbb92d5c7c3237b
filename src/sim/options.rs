//! How long to simulate, and from which seed.

use std::fmt;
use std::sync::Arc;

use crate::model::ModelError;

/// The settings of one simulation.
///
/// ```
/// let options = waitline::sim::Options::new().seed(7).requests(100_000);
/// ```
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) seed: u64,
    pub(crate) requests: Option<u64>,
    pub(crate) progress: Progress,
    /// Whether a length that the simulator chooses is cut, for the first stage of a search.
    pub(crate) is_rough: bool,
}

impl Options {
    /// The seed that is used unless another is given.
    pub const DEFAULT_SEED: u64 = 1;
    /// The shortest simulation, in requests.
    pub const MIN_REQUESTS: u64 = 100;
    /// A simulation that would take more events than this is refused before it starts.
    pub const MAX_EVENTS: u64 = 4_000_000_000;

    /// The default seed, and a length that the simulator chooses.
    #[must_use]
    pub fn new() -> Self {
        Self {
            seed: Self::DEFAULT_SEED,
            requests: None,
            progress: Progress::default(),
            is_rough: false,
        }
    }

    /// Sets the seed of the random numbers.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Sets how many requests (or transactions, or items) are counted, after a warm-up.
    #[must_use]
    pub fn requests(mut self, requests: u64) -> Self {
        self.requests = Some(requests);
        self
    }

    /// Sets whom to tell how far the simulation has come.
    #[must_use]
    pub fn progress(mut self, progress: Progress) -> Self {
        self.progress = progress;
        self
    }

    /// The number of requests to count, checked against the limits.
    pub(crate) fn length(&self, default: u64, events_per_request: f64) -> Result<u64, ModelError> {
        let default = if self.is_rough { default / 20 } else { default };
        let requests = self.requests.unwrap_or(default);
        if requests < Self::MIN_REQUESTS {
            let problem = format!("must be at least {}", Self::MIN_REQUESTS);
            return Err(ModelError::invalid("requests", problem));
        }
        let events = requests as f64 * events_per_request.max(1.0);
        ModelError::check_limit("simulated events", events as u64, Self::MAX_EVENTS)?;
        Ok(requests)
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

/// A listener to the progress of a long job. The default one does nothing.
///
/// ```
/// use waitline::sim::{Options, Progress};
///
/// let options = Options::new().progress(Progress::new(|done| eprintln!("{:.0}%", 100.0 * done)));
/// ```
#[derive(Clone, Default)]
pub struct Progress(Option<Arc<dyn Fn(f64) + Send + Sync>>);

impl Progress {
    /// Calls `listener` now and then with the share of the job that is done, from 0 to 1.
    pub fn new(listener: impl Fn(f64) + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(listener)))
    }

    /// Tells the listener that the share `done` of the job is done.
    pub fn report(&self, done: f64) {
        if let Some(listener) = &self.0 {
            listener(done.clamp(0.0, 1.0));
        }
    }

    /// A listener for step `index` of a job with `count` equal steps.
    #[must_use]
    pub fn step(&self, index: usize, count: usize) -> Self {
        let whole = self.clone();
        Self::new(move |done| whole.report((index as f64 + done) / count.max(1) as f64))
    }
}

impl fmt::Debug for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Progress").finish_non_exhaustive()
    }
}
