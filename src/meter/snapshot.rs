//! The statistics of a whole process at one moment.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::snapshot_file::{self, Format};
use super::{ExecutorStats, LockStats, Machine, QueueStats, seconds};

/// The statistics of every named primitive that was alive at one moment.
///
/// [`snapshot`](super::snapshot) takes one. To diagnose primitives that have no name, push their
/// statistics on to the lists of `Snapshot::default()`.
///
/// ```
/// use waitline::meter::{self, Snapshot};
/// use waitline::{MeteredExt, MeteredRwLock};
///
/// let prices = MeteredRwLock::named("prices", 3);
/// *prices.write() += 1;
/// let earlier = meter::snapshot();
/// drop(prices.read());
///
/// let json = meter::snapshot().since(&earlier)?.to_json();
/// let lock = &Snapshot::from_json(json)?.locks[0];
/// assert_eq!((lock.read.requests, lock.write.requests), (1, 0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Snapshot {
    pub(super) format: Format,
    /// When it was taken, counted from the Unix epoch.
    #[serde(with = "seconds")]
    pub taken_at: Duration,
    /// A random number that is the same throughout one run of a program.
    #[serde(default)]
    pub(super) process: u64,
    /// Orders the snapshots of one process, which a clock that can be set back does not.
    #[serde(default)]
    pub(super) sequence: u64,
    /// Whether an earlier snapshot has been subtracted.
    #[serde(default)]
    pub(super) interval: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) machine: Option<Machine>,
    /// The named locks, in the order they were named.
    #[serde(default, deserialize_with = "snapshot_file::locks")]
    pub locks: Vec<LockStats>,
    /// The named transaction executors.
    #[serde(default)]
    pub executors: Vec<ExecutorStats>,
    /// The named work queues.
    #[serde(default)]
    pub queues: Vec<QueueStats>,
}

/// Why two snapshots have no interval between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum IntervalError {
    /// They come from two programs, or from before and after a restart.
    #[error("the snapshots come from different processes, so their counts cannot be subtracted")]
    DifferentProcesses,
    /// The one that was given as the earlier was taken later.
    #[error("the snapshot given as the earlier one was taken later")]
    OutOfOrder,
    /// One of them is the result of [`Snapshot::since`].
    #[error("one of the snapshots is an interval already")]
    AlreadyAnInterval,
}

impl Snapshot {
    pub(super) fn begin(process: u64, sequence: u64) -> Self {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            // No more precise than it is stored, so that it opens as it was saved.
            taken_at: Duration::try_from_secs_f64(now.as_secs_f64()).unwrap_or(now),
            process,
            sequence,
            ..Self::default()
        }
    }

    /// Gives `id` to the statistics that were just added, which are the only ones without.
    pub(super) fn identify_newest(&mut self, id: u64) {
        let newest = [
            self.locks.last_mut().map(|stats| &mut stats.id),
            self.executors.last_mut().map(|stats| &mut stats.id),
            self.queues.last_mut().map(|stats| &mut stats.id),
        ];
        if let Some(unset) = newest.into_iter().flatten().find(|id| **id == 0) {
            *unset = id;
        }
    }

    /// Whether it has no primitives.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.locks.is_empty() && self.executors.is_empty() && self.queues.is_empty()
    }

    /// What happened after `earlier`, an older snapshot of the same process.
    ///
    /// Each primitive is set against itself, even if it shares its name or was renamed. One that
    /// was named in between appears whole, and one that was dropped does not appear.
    ///
    /// # Errors
    ///
    /// If the two come from different processes or in the wrong order, or one is an interval.
    pub fn since(&self, earlier: &Self) -> Result<Self, IntervalError> {
        if self.process != earlier.process {
            Err(IntervalError::DifferentProcesses)
        } else if self.interval || earlier.interval {
            Err(IntervalError::AlreadyAnInterval)
        } else if self.sequence < earlier.sequence {
            Err(IntervalError::OutOfOrder)
        } else {
            Ok(self.subtract(earlier))
        }
    }

    pub(super) fn subtract(&self, earlier: &Self) -> Self {
        let (locks, executors, queues) = (&earlier.locks, &earlier.executors, &earlier.queues);
        Self {
            interval: true,
            machine: (self.machine).map(|now| now.since(&earlier.machine.unwrap_or_default())),
            locks: each_since(&self.locks, locks, |s| (s.id, &s.name), LockStats::since),
            executors: each_since(
                &self.executors,
                executors,
                |s| (s.id, &s.name),
                ExecutorStats::since,
            ),
            queues: each_since(&self.queues, queues, |s| (s.id, &s.name), QueueStats::since),
            ..*self
        }
    }
}

fn each_since<'a, S: Clone>(
    later: &'a [S],
    earlier: &'a [S],
    identity: fn(&S) -> (u64, &Option<String>),
    since: fn(&S, &S) -> S,
) -> Vec<S> {
    // Statistics that were added by hand have no id, and go by their name.
    let key = |stats: &'a S| match identity(stats) {
        (0, name) => (0, name.as_deref()),
        (id, _) => (id, None),
    };
    let mut before: HashMap<_, Vec<&S>> = HashMap::new();
    for stats in earlier.iter().rev() {
        before.entry(key(stats)).or_default().push(stats);
    }
    let interval = |now: &'a S| match before.get_mut(&key(now)).and_then(Vec::pop) {
        Some(then) => since(now, then),
        None => now.clone(),
    };
    later.iter().map(interval).collect()
}
