//! The raw lock: the core, with its meter told of each step.

use std::fmt;
use std::time::Instant;

use super::fcfs::{Barred, Fcfs, Manner};
use super::metering::{Metering, Plain, Site, Why};
use crate::meter::Mode;
use crate::sync::const_unless_loom;

/// The raw lock under [`RwLock`](crate::RwLock) and [`MeteredRwLock`](crate::MeteredRwLock).
///
/// It implements every `lock_api::RawRwLock*` trait. Name it to name an `Arc` guard, such as
/// `ArcRwLockReadGuard<RawRwLock, T>`.
pub struct RawRwLock<M = Plain> {
    pub(super) core: Fcfs,
    pub(super) meter: M,
}

/// The raw lock under [`Mutex`](crate::Mutex) and [`MeteredMutex`](crate::MeteredMutex).
#[derive(Debug)]
pub struct RawMutex<M = Plain>(pub(super) RawRwLock<M>);

/// What a guard knows of its hold on a raw lock.
pub struct RawGuard<M: Metering = Plain> {
    manner: Manner,
    stamp: M::Stamp,
}

impl<M: Metering> RawGuard<M> {
    /// For a hold that no thread had to wait for.
    #[inline]
    pub(super) fn direct(stamp: M::Stamp) -> Self {
        Self {
            manner: Manner::DIRECT,
            stamp,
        }
    }

    /// A second guard for the same hold, for when the first is about to be overwritten.
    pub(super) fn duplicate(&self) -> Self {
        Self::direct(self.stamp)
    }
}

impl<M: Metering> RawRwLock<M> {
    const_unless_loom! {
        pub(super) fn unlocked() -> Self {
            Self { core: Fcfs::new(), meter: M::NEW }
        }
    }

    #[inline]
    pub(super) fn acquire(&self, mode: Mode, site: Site) -> RawGuard<M> {
        match self.core.enter(mode) {
            Ok(()) => RawGuard::direct(self.meter.entered(mode, site)),
            Err(barred) => self.acquire_contended(mode, barred, site),
        }
    }

    #[cold]
    fn acquire_contended(&self, mode: Mode, barred: Barred, site: Site) -> RawGuard<M> {
        let wait = self.meter.queued(mode, site, false);
        let manner = self.core.wait(mode, barred);
        RawGuard {
            manner,
            stamp: self.meter.granted(wait),
        }
    }

    /// Enters if that needs no wait, and otherwise leaves the request for the caller to count.
    #[inline]
    pub(super) fn acquire_now(&self, mode: Mode, site: Site) -> Option<RawGuard<M>> {
        let entered = match mode {
            Mode::Upgrade => self.core.try_upgrade(),
            _ => self.core.try_enter(mode),
        };
        entered.then(|| RawGuard::direct(self.meter.entered(mode, site)))
    }

    #[inline]
    pub(super) fn try_acquire(&self, mode: Mode, site: Site) -> Option<RawGuard<M>> {
        let guard = self.acquire_now(mode, site);
        if guard.is_none() {
            self.meter.refused(mode);
        }
        guard
    }

    /// `deadline` is asked only if the request must wait. `None` from it means no deadline.
    #[inline]
    pub(super) fn acquire_until(
        &self,
        mode: Mode,
        deadline: impl FnOnce() -> Option<Instant>,
        site: Site,
    ) -> Option<RawGuard<M>> {
        self.acquire_now(mode, site)
            .or_else(|| self.wait_until(mode, deadline(), site))
    }

    #[cold]
    fn wait_until(&self, mode: Mode, deadline: Option<Instant>, site: Site) -> Option<RawGuard<M>> {
        let wait = self.meter.queued(mode, site, false);
        let Some(manner) = self.core.wait_until(mode, deadline) else {
            self.meter.gave_up(wait, Why::TimedOut);
            return None;
        };
        Some(RawGuard {
            manner,
            stamp: self.meter.granted(wait),
        })
    }

    #[inline]
    pub(super) fn release(&self, mode: Mode, guard: RawGuard<M>) {
        let end = self
            .meter
            .leaving(&guard.stamp, || self.core.would_hand_off(mode));
        self.core.leave(mode);
        self.meter.left(guard.stamp, end);
        if guard.manner != Manner::DIRECT {
            self.core.step_aside(guard.manner);
        }
    }

    /// Goes to the back of the line, if there is one.
    #[inline]
    pub(super) fn bump(&self, mode: Mode, guard: &mut RawGuard<M>, site: Site) {
        if self.core.has_waiters() {
            self.release(mode, guard.duplicate());
            // The guard is stale here, so an unwind would release the lock twice.
            let again = std::panic::AssertUnwindSafe(|| self.acquire(mode, site));
            *guard = std::panic::catch_unwind(again).unwrap_or_else(|_| std::process::abort());
        }
    }

    #[inline]
    pub(super) fn weaken(&self, from: Mode, to: Mode, guard: RawGuard<M>) -> RawGuard<M> {
        let end = self.meter.leaving(&guard.stamp, || self.core.has_waiters());
        self.core.downgrade(from, to);
        RawGuard {
            manner: guard.manner,
            stamp: self.meter.downgraded(guard.stamp, end, to),
        }
    }

    /// The outcome of an upgrade of `guard` that yielded `write`.
    #[inline]
    pub(super) fn upgraded(
        &self,
        guard: RawGuard<M>,
        write: Option<RawGuard<M>>,
    ) -> Result<RawGuard<M>, RawGuard<M>> {
        let Some(write) = write else {
            return Err(guard);
        };
        Ok(RawGuard {
            manner: guard.manner.max(write.manner),
            stamp: self.meter.upgraded(guard.stamp, write.stamp),
        })
    }

    /// One attempt to upgrade, which may be the last step of a future's pending upgrade.
    #[inline]
    pub(super) fn try_upgrade_once(&self, site: Site) -> Option<RawGuard<M>> {
        if !self.core.is_upgrading() {
            return self.try_acquire(Mode::Upgrade, site);
        }
        self.core
            .try_upgrade()
            .then(|| RawGuard::direct(self.meter.resume_upgrade(site)))
    }
}

/// Loom's atomics cannot be made in a constant, so its models start from this.
#[cfg(waitline_loom)]
impl<M: Metering> Default for RawRwLock<M> {
    fn default() -> Self {
        Self::unlocked()
    }
}

impl<M> fmt::Debug for RawRwLock<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawRwLock")
            .field("locked", &self.core.is_locked())
            .field("waiters", &self.core.waiters())
            .finish_non_exhaustive()
    }
}

impl<M: Metering> fmt::Debug for RawGuard<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawGuard").finish_non_exhaustive()
    }
}

// The line's mutex is never held while foreign code runs, so no panic can tear it.
impl<M> std::panic::RefUnwindSafe for RawRwLock<M> {}
impl<M> std::panic::UnwindSafe for RawRwLock<M> {}
