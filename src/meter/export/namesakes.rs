//! Adds up the locks of one name, so that each costs a few additions and no labels.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::meter::{LockStats, Mode, TimeLost};

#[derive(Default)]
pub(super) struct Namesakes {
    /// The counts, the times and the long holds. A call site may be there several times.
    pub(super) sum: LockStats,
    pub(super) time_lost: TimeLost,
    pub(super) instances: usize,
    pub(super) holders: usize,
    pub(super) waiters: usize,
    pub(super) oldest_hold: Duration,
    pub(super) oldest_wait: Duration,
}

impl Namesakes {
    pub(super) fn among(locks: &[LockStats]) -> BTreeMap<Option<&str>, Self> {
        let mut names = BTreeMap::<_, Self>::new();
        for lock in locks {
            names.entry(lock.name.as_deref()).or_default().add(lock);
        }
        names
    }

    fn add(&mut self, lock: &LockStats) {
        for mode in Mode::ALL {
            let (sum, one) = (self.sum.mode_mut(mode), lock.mode(mode));
            sum.requests += one.requests;
            sum.contended += one.contended;
            sum.refused += one.refused;
            sum.timeouts += one.timeouts;
            sum.cancelled += one.cancelled;
            sum.wait.merge(&one.wait);
            sum.hold.merge(&one.hold);
        }
        self.sum.handoff.merge(&lock.handoff);
        self.sum.release.merge(&lock.release);
        self.sum.long_holds.extend_from_slice(&lock.long_holds);
        self.time_lost.add(&lock.time_lost());
        self.instances += 1;
        self.holders += lock.holders.len();
        self.waiters += lock.waiters.len();
        self.oldest_hold = self.oldest_hold.max(lock.oldest_hold());
        self.oldest_wait = self.oldest_wait.max(lock.oldest_wait());
    }
}
