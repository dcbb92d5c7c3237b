//! The statistics of a metered lock.

use std::collections::HashMap;
use std::fmt;
use std::ops::Sub;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::record::Record;
use super::{Caller, Distribution, TimeLost, seconds, time_lost};

/// What a request asks of a lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Mode {
    /// Shared access (R).
    Read,
    /// Shared access that can become exclusive (U).
    Upgradable,
    /// Exclusive access (W). Every request of a mutex is one.
    Write,
    /// Exclusive access, asked for by the holder of U.
    Upgrade,
}

impl Mode {
    /// In the order of their discriminants.
    pub(crate) const ALL: [Self; 4] = [Self::Read, Self::Upgradable, Self::Write, Self::Upgrade];

    /// Whether two holders in these modes exclude each other.
    pub(crate) fn conflicts_with(self, other: Self) -> bool {
        !matches!(
            (self, other),
            (Self::Read, Self::Read | Self::Upgradable) | (Self::Upgradable, Self::Read)
        )
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Read => "read",
            Self::Upgradable => "upgradable",
            Self::Write => "write",
            Self::Upgrade => "upgrade",
        })
    }
}

/// The requests of one [`Mode`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ModeStats {
    /// All requests, whatever became of them.
    pub requests: u64,
    /// The requests that could not enter at once.
    pub contended: u64,
    /// The contended requests that were `try_*` calls, and so failed.
    pub refused: u64,
    /// The contended requests whose deadline passed.
    pub timeouts: u64,
    /// The contended requests whose future was dropped.
    pub cancelled: u64,
    /// The wait of every request that entered, zero for those that did so at once.
    ///
    /// While holds are sampled, so are the times of waits that are over within a few hundred
    /// nanoseconds. Each is still counted.
    pub wait: Distribution,
    /// The holds that have ended. A hold after a downgrade counts under its new mode.
    ///
    /// Past about 50,000 requests a second from one thread, its holds that follow little or no wait
    /// are sampled, and each sample stands for those since the one before.
    pub hold: Distribution,
}

impl ModeStats {
    fn since(&self, earlier: &Self) -> Self {
        Self {
            requests: self.requests.saturating_sub(earlier.requests),
            contended: self.contended.saturating_sub(earlier.contended),
            refused: self.refused.saturating_sub(earlier.refused),
            timeouts: self.timeouts.saturating_sub(earlier.timeouts),
            cancelled: self.cancelled.saturating_sub(earlier.cancelled),
            wait: self.wait.since(&earlier.wait),
            hold: self.hold.since(&earlier.hold),
        }
    }
}

/// The long holds that one call site took.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LongHolds {
    /// Where the lock was taken, as `file:line:column`.
    pub site: String,
    /// The mode it was held in.
    pub mode: Mode,
    /// How many long holds were seen.
    pub count: u64,
    /// Their sum.
    #[serde(with = "seconds")]
    pub total: Duration,
    /// The longest in the lock's life.
    #[serde(with = "seconds")]
    pub max: Duration,
}

/// What a metered lock has measured. Subtract an earlier value to get the interval between them.
///
/// ```
/// use waitline::{MeteredExt, MeteredRwLock};
///
/// let lock = MeteredRwLock::new(0);
/// *lock.write() += 1;
/// let before = lock.stats();
/// drop(lock.read());
///
/// let interval = lock.stats() - before;
/// assert_eq!((interval.read.requests, interval.write.requests), (1, 0));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LockStats {
    /// The lock's name, if it has one.
    pub name: Option<String>,
    /// Tells it from others of its name in the snapshots of one process. Set by the registry.
    #[serde(default)]
    pub(crate) id: u64,
    /// The time covered, from the lock's first use.
    #[serde(with = "seconds")]
    pub elapsed: Duration,
    /// Reads.
    #[serde(default)]
    pub read: ModeStats,
    /// Upgradable reads. One that upgrades ends its hold when it asks to.
    #[serde(default)]
    pub upgradable: ModeStats,
    /// Writes, and every request of a mutex.
    #[serde(default)]
    pub write: ModeStats,
    /// Upgrades: the wait for the readers to leave, and the write hold that follows.
    #[serde(default)]
    pub upgrade: ModeStats,
    /// Those holds of [`upgradable`](Self::upgradable) that ended in an upgrade.
    #[serde(default)]
    pub hold_before_upgrade: Distribution,
    /// The time from a release to the moment a waiter that it let in was running again.
    #[serde(default)]
    pub handoff: Distribution,
    /// The time between arrivals of any mode but upgrades. Poisson arrivals have an scv of 1.
    /// While holds are sampled, gaps are averaged between samples, which lowers the scv.
    #[serde(default)]
    pub interarrival: Distribution,
    /// The most requests that have waited at once, in the lock's life. While holds are sampled, it
    /// can miss one that spins in front.
    #[serde(default)]
    pub longest_line: u64,
    /// How many threads have been seen to use the lock in its life, up to 1,024.
    #[serde(default)]
    pub threads: u64,
    /// The contended requests that came from futures.
    #[serde(default)]
    pub contended_async: u64,
    /// Up to 16 call sites with long holds, the greatest total first.
    #[serde(default)]
    pub long_holds: Vec<LongHolds>,
    /// The time in each release or downgrade that woke others or stepped aside for them.
    #[serde(default)]
    pub release: Distribution,
    /// The waits that ended at their deadline.
    #[serde(default)]
    pub timeout_wait: Distribution,
    /// The waits whose future was dropped.
    #[serde(default)]
    pub cancelled_wait: Distribution,
    /// Who held the lock when the statistics were taken, the longest hold first.
    #[serde(default)]
    pub holders: Vec<Caller>,
    /// Who waited for it then, the longest wait first.
    #[serde(default)]
    pub waiters: Vec<Caller>,
    /// In an interval, the time that the waits under way at its start had lasted by then.
    #[serde(default, with = "seconds")]
    pub(crate) waited_before: Duration,
    #[serde(default, skip_serializing_if = "Record::is_empty")]
    pub(crate) record: Record,
}

impl LockStats {
    /// Tells a named lock from others of its name, in its own statistics and in the snapshots of
    /// its process. Zero for a lock with no name.
    #[must_use]
    pub fn id(&self) -> u64 {
        self.id
    }

    /// The time that the lock cost its callers, by cause.
    #[must_use]
    pub fn time_lost(&self) -> TimeLost {
        TimeLost::of_lock(self)
    }

    /// The longest of the waits that have not ended.
    #[cfg(feature = "metrics")]
    pub(super) fn oldest_wait(&self) -> Duration {
        self.unfinished_waits().max().unwrap_or_default()
    }

    /// The longest of the holds that have not ended.
    pub(crate) fn oldest_hold(&self) -> Duration {
        let ages = self.holders.iter().map(|holder| holder.age);
        ages.max().unwrap_or_default()
    }

    /// How long each caller whose wait has not ended has waited.
    pub(crate) fn unfinished_waits(&self) -> impl Iterator<Item = Duration> {
        let unpolled = self.holders.iter().filter(|holder| holder.is_unpolled);
        let unpolled = unpolled.map(|holder| holder.age.saturating_add(holder.waited_unpolled));
        self.waiters.iter().map(|waiter| waiter.age).chain(unpolled)
    }

    /// The statistics of one mode.
    #[must_use]
    pub fn mode(&self, mode: Mode) -> &ModeStats {
        match mode {
            Mode::Read => &self.read,
            Mode::Upgradable => &self.upgradable,
            Mode::Write => &self.write,
            Mode::Upgrade => &self.upgrade,
        }
    }

    pub(crate) fn mode_mut(&mut self, mode: Mode) -> &mut ModeStats {
        match mode {
            Mode::Read => &mut self.read,
            Mode::Upgradable => &mut self.upgradable,
            Mode::Write => &mut self.write,
            Mode::Upgrade => &mut self.upgrade,
        }
    }

    /// The requests in `mode` per second, or zero if no time is covered.
    #[must_use]
    pub fn arrival_rate(&self, mode: Mode) -> f64 {
        if self.elapsed.is_zero() {
            return 0.0;
        }
        self.mode(mode).requests as f64 / self.elapsed.as_secs_f64()
    }

    /// What happened after `earlier`, an older value from the same lock. The holders and the
    /// waiters are those of `self`, with their whole ages.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let old = earlier.long_holds.iter();
        let old: HashMap<_, _> = old.map(|old| ((&old.site, old.mode), old)).collect();
        let new_at_site = |now: &LongHolds| {
            let mut new = now.clone();
            if let Some(old) = old.get(&(&now.site, now.mode)) {
                new.count = now.count.saturating_sub(old.count);
                new.total = now.total.saturating_sub(old.total);
            }
            (new.count > 0).then_some(new)
        };
        let mut long_holds: Vec<_> = self.long_holds.iter().filter_map(new_at_site).collect();
        long_holds.sort_by_key(|holds| std::cmp::Reverse(holds.total));
        Self {
            name: self.name.clone(),
            id: self.id,
            elapsed: self.elapsed.saturating_sub(earlier.elapsed),
            read: self.read.since(&earlier.read),
            upgradable: self.upgradable.since(&earlier.upgradable),
            write: self.write.since(&earlier.write),
            upgrade: self.upgrade.since(&earlier.upgrade),
            hold_before_upgrade: self.hold_before_upgrade.since(&earlier.hold_before_upgrade),
            handoff: self.handoff.since(&earlier.handoff),
            interarrival: self.interarrival.since(&earlier.interarrival),
            longest_line: self.longest_line,
            threads: self.threads,
            contended_async: self.contended_async.saturating_sub(earlier.contended_async),
            long_holds,
            release: self.release.since(&earlier.release),
            timeout_wait: self.timeout_wait.since(&earlier.timeout_wait),
            cancelled_wait: self.cancelled_wait.since(&earlier.cancelled_wait),
            holders: self.holders.clone(),
            waiters: self.waiters.clone(),
            waited_before: time_lost::sum(earlier.unfinished_waits()),
            record: self.record.since(earlier.elapsed),
        }
    }
}

impl Sub for &LockStats {
    type Output = LockStats;

    fn sub(self, earlier: Self) -> LockStats {
        self.since(earlier)
    }
}

impl Sub for LockStats {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        self.since(&earlier)
    }
}
