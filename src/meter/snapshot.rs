//! The statistics of a whole process at one moment.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::{ExecutorStats, LockStats, QueueStats, seconds};

/// The statistics of every named primitive that was alive at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Snapshot {
    format: u32,
    /// When it was taken, counted from the Unix epoch.
    #[serde(with = "seconds")]
    pub taken_at: Duration,
    /// The named work queues.
    #[serde(default)]
    pub queues: Vec<QueueStats>,
    /// The named transaction executors.
    #[serde(default)]
    pub executors: Vec<ExecutorStats>,
    /// The named locks, in the order they were named.
    #[serde(default)]
    pub locks: Vec<LockStats>,
}

impl Snapshot {
    const FORMAT: u32 = 1;

    pub(super) fn empty() -> Self {
        Self {
            format: Self::FORMAT,
            taken_at: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
            queues: Vec::new(),
            executors: Vec::new(),
            locks: Vec::new(),
        }
    }
}
