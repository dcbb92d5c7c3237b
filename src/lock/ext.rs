//! What our locks offer beyond parking_lot's: the length of the line, and async waits.

use std::sync::Arc;

use lock_api::{ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard};

use super::access::{Lock, Upgradable};
use super::future::{LockFuture, UpgradeFuture, WithUpgradedFuture};
use super::metering::Metering;
use super::owned::OwnedMutexGuard;
use super::raw::{RawMutex, RawRwLock};
use super::{MutexGuard, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard};
use crate::meter::Mode;

/// The methods that [`RwLock`](crate::RwLock) and its metered and read-mostly forms add to
/// parking_lot's.
///
/// Tasks stand in the same line as threads. The futures work on any executor, and they and their
/// guards are `Send` when the data is `Send + Sync`.
///
/// ```
/// use waitline::{RwLock, RwLockExt};
///
/// # futures::executor::block_on(async {
/// let lock = RwLock::new(1);
/// *lock.write_async().await += 1;
/// assert_eq!(*lock.read_async().await, 2);
/// assert_eq!(lock.waiters(), 0);
/// # });
/// ```
///
/// # Cancel safety
///
/// Every future here can be dropped at any moment; see [`LockFuture`].
pub trait RwLockExt<T: ?Sized, M: Metering>: Lock<M> {
    /// How many requests are in line, a pending upgrade included.
    ///
    /// A reading thread may be missing from the count for the first 200 µs of its wait. Whatever
    /// is counted has its place.
    fn waiters(&self) -> usize {
        self.raw_lock().waiters()
    }

    /// Waits for shared access.
    #[track_caller]
    fn read_async(&self) -> LockFuture<&Self, RwLockReadGuard<'_, T, M>, M>;

    /// Waits for exclusive access.
    #[track_caller]
    fn write_async(&self) -> LockFuture<&Self, RwLockWriteGuard<'_, T, M>, M>;

    /// Waits for shared access that can be upgraded.
    #[track_caller]
    fn upgradable_read_async(&self) -> LockFuture<&Self, RwLockUpgradableReadGuard<'_, T, M>, M>;

    /// [`read_async`](Self::read_async), with a future and a guard that own the lock.
    #[track_caller]
    fn read_arc_async(
        self: &Arc<Self>,
    ) -> LockFuture<Arc<Self>, ArcRwLockReadGuard<RawRwLock<M>, T>, M>;

    /// [`write_async`](Self::write_async), with a future and a guard that own the lock.
    #[track_caller]
    fn write_arc_async(
        self: &Arc<Self>,
    ) -> LockFuture<Arc<Self>, ArcRwLockWriteGuard<RawRwLock<M>, T>, M>;

    /// [`upgradable_read_async`](Self::upgradable_read_async), with a future and a guard that own
    /// the lock.
    #[track_caller]
    fn upgradable_read_arc_async(
        self: &Arc<Self>,
    ) -> LockFuture<Arc<Self>, ArcRwLockUpgradableReadGuard<RawRwLock<M>, T>, M>;
}

impl<T: ?Sized, M: Metering> RwLockExt<T, M> for lock_api::RwLock<RawRwLock<M>, T> {
    #[inline]
    fn read_async(&self) -> LockFuture<&Self, RwLockReadGuard<'_, T, M>, M> {
        // SAFETY: a reference keeps its target (F1), and the guard is the mode's.
        unsafe {
            LockFuture::new(self, Mode::Read, |&lock, hold| {
                lock.make_read_guard_unchecked(hold)
            })
        }
    }

    #[inline]
    fn write_async(&self) -> LockFuture<&Self, RwLockWriteGuard<'_, T, M>, M> {
        // SAFETY: a reference keeps its target (F1), and the guard is the mode's.
        unsafe {
            LockFuture::new(self, Mode::Write, |&lock, hold| {
                lock.make_write_guard_unchecked(hold)
            })
        }
    }

    #[inline]
    fn upgradable_read_async(&self) -> LockFuture<&Self, RwLockUpgradableReadGuard<'_, T, M>, M> {
        // SAFETY: a reference keeps its target (F1), and the guard is the mode's.
        unsafe {
            LockFuture::new(self, Mode::Upgradable, |&lock, hold| {
                lock.make_upgradable_guard_unchecked(hold)
            })
        }
    }

    #[inline]
    fn read_arc_async(
        self: &Arc<Self>,
    ) -> LockFuture<Arc<Self>, ArcRwLockReadGuard<RawRwLock<M>, T>, M> {
        // SAFETY: an `Arc` keeps its target (F1), and the guard is the mode's.
        unsafe {
            LockFuture::new(
                Arc::clone(self),
                Mode::Read,
                Self::make_arc_read_guard_unchecked,
            )
        }
    }

    #[inline]
    fn write_arc_async(
        self: &Arc<Self>,
    ) -> LockFuture<Arc<Self>, ArcRwLockWriteGuard<RawRwLock<M>, T>, M> {
        // SAFETY: an `Arc` keeps its target (F1), and the guard is the mode's.
        unsafe {
            LockFuture::new(
                Arc::clone(self),
                Mode::Write,
                Self::make_arc_write_guard_unchecked,
            )
        }
    }

    #[inline]
    fn upgradable_read_arc_async(
        self: &Arc<Self>,
    ) -> LockFuture<Arc<Self>, ArcRwLockUpgradableReadGuard<RawRwLock<M>, T>, M> {
        // SAFETY: an `Arc` keeps its target (F1), and the guard is the mode's.
        unsafe {
            LockFuture::new(
                Arc::clone(self),
                Mode::Upgradable,
                Self::make_upgradable_arc_guard_unchecked,
            )
        }
    }
}

/// Async upgrades, for borrowed and `Arc` upgradable guards.
///
/// An upgrade goes ahead of everyone in line, and waits only for the readers inside.
///
/// ```
/// use waitline::{RwLock, RwLockExt, UpgradableGuardExt};
///
/// # futures::executor::block_on(async {
/// let lock = RwLock::new(vec![1]);
/// let mut guard = lock.upgradable_read_async().await;
/// guard.with_upgraded_async(|list| list.push(2)).await;
/// guard.upgrade_async().await.push(3);
/// assert_eq!(*lock.read(), [1, 2, 3]);
/// # });
/// ```
pub trait UpgradableGuardExt<M: Metering>: Upgradable<M> {
    /// Waits for the readers to leave, and yields a write guard.
    ///
    /// # Cancel safety
    ///
    /// Dropping the future releases the lock altogether. To keep U, use
    /// [`with_upgraded_async`](Self::with_upgraded_async).
    #[track_caller]
    fn upgrade_async(self) -> UpgradeFuture<Self, M> {
        UpgradeFuture::new(self)
    }

    /// Waits for the readers to leave, runs `write` with exclusive access, and goes back to U.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped first, `write` has not run and this guard still holds U.
    #[track_caller]
    fn with_upgraded_async<F, R>(&mut self, write: F) -> WithUpgradedFuture<'_, Self, F, M>
    where
        F: FnOnce(&mut Self::Target) -> R,
    {
        WithUpgradedFuture::new(self, write)
    }
}

impl<T: ?Sized, M: Metering> UpgradableGuardExt<M> for RwLockUpgradableReadGuard<'_, T, M> {}
impl<T: ?Sized, M: Metering> UpgradableGuardExt<M>
    for ArcRwLockUpgradableReadGuard<RawRwLock<M>, T>
{
}

/// The methods that [`Mutex`](crate::Mutex) and [`MeteredMutex`](crate::MeteredMutex) add to
/// parking_lot's.
///
/// ```
/// use waitline::{Mutex, MutexExt};
///
/// # futures::executor::block_on(async {
/// let mutex = Mutex::new(1);
/// *mutex.lock_async().await += 1;
/// assert_eq!(*mutex.lock(), 2);
/// # });
/// ```
///
/// # Cancel safety
///
/// Every future here can be dropped at any moment; see [`LockFuture`].
pub trait MutexExt<T: ?Sized, M: Metering>: Lock<M> {
    /// How many requests are in line.
    fn waiters(&self) -> usize {
        self.raw_lock().waiters()
    }

    /// Waits for the mutex.
    #[track_caller]
    fn lock_async(&self) -> LockFuture<&Self, MutexGuard<'_, T, M>, M>;

    /// [`lock_async`](Self::lock_async), with a future and a guard that own the mutex.
    #[track_caller]
    fn lock_arc_async(self: &Arc<Self>) -> LockFuture<Arc<Self>, OwnedMutexGuard<T, M>, M>;
}

impl<T: ?Sized, M: Metering> MutexExt<T, M> for lock_api::Mutex<RawMutex<M>, T> {
    #[inline]
    fn lock_async(&self) -> LockFuture<&Self, MutexGuard<'_, T, M>, M> {
        // SAFETY: a reference keeps its target (F1), and a write hold is the mutex's hold.
        unsafe {
            LockFuture::new(self, Mode::Write, |&mutex, hold| {
                mutex.make_guard_unchecked(hold)
            })
        }
    }

    #[inline]
    fn lock_arc_async(self: &Arc<Self>) -> LockFuture<Arc<Self>, OwnedMutexGuard<T, M>, M> {
        // SAFETY: an `Arc` keeps its target (F1), and a write hold is the mutex's hold.
        unsafe { LockFuture::new(Arc::clone(self), Mode::Write, OwnedMutexGuard::new) }
    }
}
