//! The time that a lock cost its callers.

use std::time::Duration;

use super::{LockStats, Mode};

/// The time that a lock cost its callers, by cause. See [`LockStats::time_lost`].
///
/// In an interval, a wait that began earlier counts from the start of the interval. How such a wait
/// ended is not known, so its earlier part is taken from the three ways in proportion.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TimeLost {
    /// Waits that ended with the lock.
    pub waits: Duration,
    /// Releases that woke others or stepped aside for them.
    pub releases: Duration,
    /// Waits that ended at their deadline.
    pub timeouts: Duration,
    /// Waits whose future was dropped.
    pub cancelled: Duration,
    /// Waits that have not ended. That of a future ends when it is polled.
    pub unfinished: Duration,
}

fn sum(times: impl IntoIterator<Item = Duration>) -> Duration {
    (times.into_iter()).fold(Duration::ZERO, Duration::saturating_add)
}

impl TimeLost {
    pub(super) fn of(stats: &LockStats) -> Self {
        let ended = [
            sum(Mode::ALL.map(|mode| stats.mode(mode).wait.total())),
            stats.timeout_wait.total(),
            stats.cancelled_wait.total(),
        ];
        let unfinished = sum(stats.unfinished_waits().map(|age| age.min(stats.elapsed)));
        let unfinished_before = sum(stats.unfinished_waits()) - unfinished;
        let ended_before = stats.waited_before.saturating_sub(unfinished_before);
        let [waits, timeouts, cancelled] = ended.map(|time| {
            // `min` also turns the NaN of no waits at all into 1.
            let share = ended_before.div_duration_f64(sum(ended)).min(1.0);
            let before = Duration::try_from_secs_f64(share * time.as_secs_f64());
            time.saturating_sub(before.unwrap_or(time))
        });
        Self {
            waits,
            releases: stats.release.total(),
            timeouts,
            cancelled,
            unfinished,
        }
    }

    /// All causes together.
    #[must_use]
    pub fn total(&self) -> Duration {
        sum(self.by_cause().map(|(_, time)| time))
    }

    /// Each field with its name.
    pub(crate) fn by_cause(&self) -> [(&'static str, Duration); 5] {
        [
            ("waits", self.waits),
            ("releases", self.releases),
            ("timeouts", self.timeouts),
            ("cancelled", self.cancelled),
            ("unfinished", self.unfinished),
        ]
    }

    pub(crate) fn add(&mut self, other: &Self) {
        self.waits = self.waits.saturating_add(other.waits);
        self.releases = self.releases.saturating_add(other.releases);
        self.timeouts = self.timeouts.saturating_add(other.timeouts);
        self.cancelled = self.cancelled.saturating_add(other.cancelled);
        self.unfinished = self.unfinished.saturating_add(other.unfinished);
    }
}
