//! Settings for an executor.

use std::num::NonZero;
use std::{io, thread};

use super::Executor;
use crate::txn::Optimism;

/// Settings for an [`Executor`]. Start with [`Executor::builder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    pub(super) name: Option<String>,
    pub(super) workers: usize,
    pub(super) capacity: usize,
    pub(super) optimism: Optimism,
}

/// Why an [`Executor`] could not be built.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// The number of workers is zero, or above [`Executor::MAX_WORKERS`].
    #[error("an executor needs from 1 to {most} workers, not {0}", most = Executor::MAX_WORKERS)]
    Workers(usize),
    /// The capacity is zero.
    #[error("an executor's line needs room for at least one transaction")]
    ZeroCapacity,
    /// The system refused to start a thread.
    #[error("could not start a worker thread")]
    Spawn(#[source] io::Error),
}

impl Default for Builder {
    fn default() -> Self {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            name: None,
            workers: cores.min(Executor::MAX_WORKERS),
            capacity: 1024,
            optimism: Optimism::default(),
        }
    }
}

impl Builder {
    /// Names the executor in its statistics and spans, and lists it in each
    /// [`snapshot`](crate::meter::snapshot).
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// The number of worker threads. The default is the number of cores.
    pub fn workers(mut self, workers: usize) -> Self {
        self.workers = workers;
        self
    }

    /// The most transactions that wait for a worker. The default is 1,024. Memory is taken only
    /// for those that do wait.
    pub fn capacity(mut self, capacity: usize) -> Self {
        self.capacity = capacity;
        self
    }

    /// How long a transaction stays optimistic. The default is a guaranteed run after 8 failures.
    pub fn optimism(mut self, optimism: Optimism) -> Self {
        self.optimism = optimism;
        self
    }

    /// Starts the workers.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or a thread cannot be started.
    pub fn build(self) -> Result<Executor, BuildError> {
        if !(1..=Executor::MAX_WORKERS).contains(&self.workers) {
            return Err(BuildError::Workers(self.workers));
        }
        if self.capacity == 0 {
            return Err(BuildError::ZeroCapacity);
        }
        Executor::start(self).map_err(BuildError::Spawn)
    }
}
