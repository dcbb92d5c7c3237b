//! The time that a primitive cost its callers.

use std::time::Duration;

use super::{ExecutorStats, LockStats, Mode, ProducerStats};

/// The time that a primitive cost its callers, by cause. See [`LockStats::time_lost`] and
/// [`ExecutorStats::time_lost`].
///
/// In an interval, a wait that began earlier counts from the start of the interval. How such a wait
/// ended is not known, so its earlier part is taken from the ways of ending in proportion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TimeLost {
    /// Waits that ended with the lock, a worker, or room in a buffer.
    pub waits: Duration,
    /// Releases of a lock that woke others or stepped aside for them.
    pub releases: Duration,
    /// Waits that ended at their deadline, and submissions that gave up.
    pub timeouts: Duration,
    /// Waits for a lock whose future was dropped.
    pub cancelled: Duration,
    /// The time that transactions kept a worker, besides their last run.
    pub reruns: Duration,
    /// What requests that have not ended have lost so far. A future's wait ends when it is polled.
    pub unfinished: Duration,
}

pub(super) fn sum(times: impl IntoIterator<Item = Duration>) -> Duration {
    (times.into_iter()).fold(Duration::ZERO, Duration::saturating_add)
}

impl TimeLost {
    pub(super) fn of_lock(stats: &LockStats) -> Self {
        let whole = Self {
            waits: sum(Mode::ALL.map(|mode| stats.mode(mode).wait.total())),
            releases: stats.release.total(),
            timeouts: stats.timeout_wait.total(),
            cancelled: stats.cancelled_wait.total(),
            reruns: Duration::ZERO,
            unfinished: sum(stats.unfinished_waits()),
        };
        let early = (stats.unfinished_waits()).map(|age| age.saturating_sub(stats.elapsed));
        whole.without(stats.waited_before, sum(early))
    }

    pub(super) fn of_executor(stats: &ExecutorStats) -> Self {
        let whole = Self {
            waits: stats.queue_wait.total(),
            timeouts: stats.rejected_wait,
            reruns: (stats.service.total()).saturating_sub(stats.execution.total()),
            unfinished: stats.unfinished,
            ..Self::default()
        };
        whole.since_unfinished(stats.unfinished_before)
    }

    pub(crate) fn of_producers(stats: &ProducerStats) -> Self {
        let whole = Self {
            waits: stats.blocked.total(),
            unfinished: stats.unfinished,
            ..Self::default()
        };
        whole.since_unfinished(stats.unfinished_before)
    }

    /// For when only sums are known. What was unfinished `before` has ended, as far as it can have.
    fn since_unfinished(self, before: Duration) -> Self {
        let ended = self.waits.saturating_add(self.reruns);
        let still_unfinished = before.saturating_sub(ended).min(self.unfinished);
        self.without(before, still_unfinished)
    }

    /// Takes off the time lost `before` an interval, of which a part is `still_unfinished`.
    fn without(mut self, before: Duration, still_unfinished: Duration) -> Self {
        self.unfinished = self.unfinished.saturating_sub(still_unfinished);
        let ended_before = before.saturating_sub(still_unfinished);
        if ended_before.is_zero() {
            return self;
        }
        let ended = [
            &mut self.waits,
            &mut self.timeouts,
            &mut self.cancelled,
            &mut self.reruns,
        ];
        let share = ended_before.div_duration_f64(sum(ended.iter().map(|time| **time)));
        for time in ended {
            let early = Duration::try_from_secs_f64(share * time.as_secs_f64());
            *time = time.saturating_sub(early.unwrap_or(*time));
        }
        self
    }

    /// All causes together.
    #[must_use]
    pub fn total(&self) -> Duration {
        sum(self.by_cause().map(|(_, time)| time))
    }

    /// Each field with its name.
    pub fn by_cause(&self) -> impl Iterator<Item = (&'static str, Duration)> + use<> {
        [
            ("waits", self.waits),
            ("releases", self.releases),
            ("timeouts", self.timeouts),
            ("cancelled", self.cancelled),
            ("reruns", self.reruns),
            ("unfinished", self.unfinished),
        ]
        .into_iter()
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.waits = self.waits.saturating_add(other.waits);
        self.releases = self.releases.saturating_add(other.releases);
        self.timeouts = self.timeouts.saturating_add(other.timeouts);
        self.cancelled = self.cancelled.saturating_add(other.cancelled);
        self.reruns = self.reruns.saturating_add(other.reruns);
        self.unfinished = self.unfinished.saturating_add(other.unfinished);
    }
}
