//! lock_api's traits for the raw locks. Every release is fair, so the fair forms are the plain ones.

use std::panic::Location;
use std::time::{Duration, Instant};

use super::metering::Metering;
use super::raw::{RawGuard, RawMutex, RawRwLock};
use crate::meter::Mode;
use crate::sync::Step;

/// A timeout too long for the clock is no deadline at all.
#[inline]
fn after(timeout: Duration) -> impl FnOnce() -> Option<Instant> {
    move || Instant::now().checked_add(timeout)
}

// SAFETY: S1, S2 and R1 keep a writer apart from everyone else, and the core acquires and releases
// as its module says. Only a reader too many unwinds, and it holds nothing then. Waiters do not
// point to the lock, so moving or dropping it after one was leaked is harmless.
unsafe impl<M: Metering> lock_api::RawRwLock for RawRwLock<M> {
    #[cfg(not(waitline_loom))]
    const INIT: Self = Self::unlocked();
    #[cfg(waitline_loom)]
    const INIT: Self = panic!("under loom, start from `RawRwLock::default()`");

    type SharedGuard = RawGuard<M>;
    type ExclusiveGuard = RawGuard<M>;

    #[inline]
    #[track_caller]
    fn lock_shared(&self) -> RawGuard<M> {
        self.acquire(Mode::Read, Location::caller())
    }

    #[inline]
    #[track_caller]
    fn try_lock_shared(&self) -> Option<RawGuard<M>> {
        self.try_acquire(Mode::Read, Location::caller())
    }

    #[inline]
    unsafe fn unlock_shared(&self, guard: RawGuard<M>) {
        self.release(Mode::Read, guard);
    }

    #[inline]
    #[track_caller]
    fn lock_exclusive(&self) -> RawGuard<M> {
        self.acquire(Mode::Write, Location::caller())
    }

    #[inline]
    #[track_caller]
    fn try_lock_exclusive(&self) -> Option<RawGuard<M>> {
        self.try_acquire(Mode::Write, Location::caller())
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, guard: RawGuard<M>) {
        self.release(Mode::Write, guard);
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.is_held()
    }

    #[inline]
    fn is_locked_exclusive(&self) -> bool {
        self.core.checkpoint(Step::Look);
        self.core.is_written()
    }
}

// SAFETY: these are the steps of `RawRwLock` (S1, S2), and `bump` aborts rather than unwind.
unsafe impl<M: Metering> lock_api::RawRwLockFair for RawRwLock<M> {
    #[inline]
    unsafe fn unlock_shared_fair(&self, guard: RawGuard<M>) {
        self.release(Mode::Read, guard);
    }

    #[inline]
    unsafe fn unlock_exclusive_fair(&self, guard: RawGuard<M>) {
        self.release(Mode::Write, guard);
    }

    #[inline]
    #[track_caller]
    unsafe fn bump_shared(&self, guard: &mut RawGuard<M>) {
        self.bump(Mode::Read, guard, Location::caller());
    }

    #[inline]
    #[track_caller]
    unsafe fn bump_exclusive(&self, guard: &mut RawGuard<M>) {
        self.bump(Mode::Write, guard, Location::caller());
    }
}

// SAFETY: one atomic step trades W for R, so by S1 no writer gets in between.
unsafe impl<M: Metering> lock_api::RawRwLockDowngrade for RawRwLock<M> {
    #[inline]
    unsafe fn downgrade(&self, guard: RawGuard<M>) -> RawGuard<M> {
        self.weaken(Mode::Write, Mode::Read, guard)
    }
}

// SAFETY: S1 and S2 hold as for `RawRwLock`. A request that times out holds nothing.
unsafe impl<M: Metering> lock_api::RawRwLockTimed for RawRwLock<M> {
    type Duration = Duration;
    type Instant = Instant;

    #[inline]
    #[track_caller]
    fn try_lock_shared_for(&self, timeout: Duration) -> Option<RawGuard<M>> {
        self.acquire_until(Mode::Read, after(timeout), Location::caller())
    }

    #[inline]
    #[track_caller]
    fn try_lock_shared_until(&self, deadline: Instant) -> Option<RawGuard<M>> {
        self.acquire_until(Mode::Read, || Some(deadline), Location::caller())
    }

    #[inline]
    #[track_caller]
    fn try_lock_exclusive_for(&self, timeout: Duration) -> Option<RawGuard<M>> {
        self.acquire_until(Mode::Write, after(timeout), Location::caller())
    }

    #[inline]
    #[track_caller]
    fn try_lock_exclusive_until(&self, deadline: Instant) -> Option<RawGuard<M>> {
        self.acquire_until(Mode::Write, || Some(deadline), Location::caller())
    }
}

// SAFETY: by S1 there is one U at most, and it becomes W only when no reader is counted.
unsafe impl<M: Metering> lock_api::RawRwLockUpgrade for RawRwLock<M> {
    type UpgradableGuard = RawGuard<M>;

    #[inline]
    #[track_caller]
    fn lock_upgradable(&self) -> RawGuard<M> {
        self.acquire(Mode::Upgradable, Location::caller())
    }

    #[inline]
    #[track_caller]
    fn try_lock_upgradable(&self) -> Option<RawGuard<M>> {
        self.try_acquire(Mode::Upgradable, Location::caller())
    }

    #[inline]
    unsafe fn unlock_upgradable(&self, guard: RawGuard<M>) {
        self.release(Mode::Upgradable, guard);
    }

    #[inline]
    #[track_caller]
    unsafe fn upgrade(&self, guard: RawGuard<M>) -> RawGuard<M> {
        let write = self.acquire_upgrade(Location::caller());
        self.upgraded(guard, write)
            .expect("a wait with no deadline ends inside")
    }

    #[inline]
    #[track_caller]
    unsafe fn try_upgrade(&self, guard: RawGuard<M>) -> Result<RawGuard<M>, RawGuard<M>> {
        self.upgraded(guard, self.try_upgrade_once(Location::caller()))
    }
}

// SAFETY: these are the steps of `RawRwLockUpgrade` (S1).
unsafe impl<M: Metering> lock_api::RawRwLockUpgradeFair for RawRwLock<M> {
    #[inline]
    unsafe fn unlock_upgradable_fair(&self, guard: RawGuard<M>) {
        self.release(Mode::Upgradable, guard);
    }

    #[inline]
    #[track_caller]
    unsafe fn bump_upgradable(&self, guard: &mut RawGuard<M>) {
        self.bump(Mode::Upgradable, guard, Location::caller());
    }
}

// SAFETY: each is one atomic step, so by S1 no writer gets in between.
unsafe impl<M: Metering> lock_api::RawRwLockUpgradeDowngrade for RawRwLock<M> {
    #[inline]
    unsafe fn downgrade_upgradable(&self, guard: RawGuard<M>) -> RawGuard<M> {
        self.weaken(Mode::Upgradable, Mode::Read, guard)
    }

    #[inline]
    unsafe fn downgrade_to_upgradable(&self, guard: RawGuard<M>) -> RawGuard<M> {
        self.weaken(Mode::Write, Mode::Upgradable, guard)
    }
}

// SAFETY: S1 holds as for `RawRwLockUpgrade`. An upgrade that times out still holds U.
unsafe impl<M: Metering> lock_api::RawRwLockUpgradeTimed for RawRwLock<M> {
    #[inline]
    #[track_caller]
    fn try_lock_upgradable_for(&self, timeout: Duration) -> Option<RawGuard<M>> {
        self.acquire_until(Mode::Upgradable, after(timeout), Location::caller())
    }

    #[inline]
    #[track_caller]
    fn try_lock_upgradable_until(&self, deadline: Instant) -> Option<RawGuard<M>> {
        self.acquire_until(Mode::Upgradable, || Some(deadline), Location::caller())
    }

    #[inline]
    #[track_caller]
    unsafe fn try_upgrade_for(
        &self,
        guard: RawGuard<M>,
        timeout: Duration,
    ) -> Result<RawGuard<M>, RawGuard<M>> {
        self.upgraded(
            guard,
            self.acquire_until(Mode::Upgrade, after(timeout), Location::caller()),
        )
    }

    #[inline]
    #[track_caller]
    unsafe fn try_upgrade_until(
        &self,
        guard: RawGuard<M>,
        deadline: Instant,
    ) -> Result<RawGuard<M>, RawGuard<M>> {
        self.upgraded(
            guard,
            self.acquire_until(Mode::Upgrade, || Some(deadline), Location::caller()),
        )
    }
}

// SAFETY: a mutex is a lock that is only ever written (S1).
unsafe impl<M: Metering> lock_api::RawMutex for RawMutex<M> {
    #[cfg(not(waitline_loom))]
    const INIT: Self = Self(RawRwLock::unlocked());
    #[cfg(waitline_loom)]
    const INIT: Self = panic!("under loom, start from `RawRwLock::default()`");

    type Guard = RawGuard<M>;

    #[inline]
    #[track_caller]
    fn lock(&self) -> RawGuard<M> {
        self.0.acquire(Mode::Write, Location::caller())
    }

    #[inline]
    #[track_caller]
    fn try_lock(&self) -> Option<RawGuard<M>> {
        self.0.try_acquire(Mode::Write, Location::caller())
    }

    #[inline]
    unsafe fn unlock(&self, guard: RawGuard<M>) {
        self.0.release(Mode::Write, guard);
    }

    #[inline]
    fn is_locked(&self) -> bool {
        self.0.is_held()
    }
}

// SAFETY: as for `RawMutex` (S1).
unsafe impl<M: Metering> lock_api::RawMutexFair for RawMutex<M> {
    #[inline]
    unsafe fn unlock_fair(&self, guard: RawGuard<M>) {
        self.0.release(Mode::Write, guard);
    }

    #[inline]
    #[track_caller]
    unsafe fn bump(&self, guard: &mut RawGuard<M>) {
        self.0.bump(Mode::Write, guard, Location::caller());
    }
}

// SAFETY: as for `RawMutex` (S1).
unsafe impl<M: Metering> lock_api::RawMutexTimed for RawMutex<M> {
    type Duration = Duration;
    type Instant = Instant;

    #[inline]
    #[track_caller]
    fn try_lock_for(&self, timeout: Duration) -> Option<RawGuard<M>> {
        self.0
            .acquire_until(Mode::Write, after(timeout), Location::caller())
    }

    #[inline]
    #[track_caller]
    fn try_lock_until(&self, deadline: Instant) -> Option<RawGuard<M>> {
        self.0
            .acquire_until(Mode::Write, || Some(deadline), Location::caller())
    }
}
