//! The way from lock_api's locks and guards back to our raw lock. The traits cannot be
//! named outside the crate, and their methods give nothing that lock_api does not.

#![allow(unreachable_pub, reason = "public bounds name these traits")]

use std::ops::Deref;

use lock_api::{ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard};

use super::metering::Metering;
use super::raw::{RawMutex, RawRwLock};
use super::{RwLockUpgradableReadGuard, RwLockWriteGuard};

pub trait Lock<M> {
    #[doc(hidden)]
    fn raw_lock(&self) -> &RawRwLock<M>;
}

impl<T: ?Sized, M: Metering> Lock<M> for lock_api::RwLock<RawRwLock<M>, T> {
    #[inline]
    fn raw_lock(&self) -> &RawRwLock<M> {
        // SAFETY: `raw` is unsafe because a raw lock can be unlocked behind a guard's back. That
        // takes an unsafe call of its own, and we release only holds that we took (F1).
        unsafe { self.raw() }
    }
}

impl<T: ?Sized, M: Metering> Lock<M> for lock_api::Mutex<RawMutex<M>, T> {
    #[inline]
    fn raw_lock(&self) -> &RawRwLock<M> {
        // SAFETY: as for `RwLock` (F1).
        &unsafe { self.raw() }.0
    }
}

/// An upgradable guard, borrowed or owned.
pub trait Upgradable<M>: Deref + Sized {
    type Write;

    fn raw_lock(&self) -> &RawRwLock<M>;
    fn attempt(self) -> Result<Self::Write, Self>;
    fn attempt_with<R>(&mut self, write: impl FnOnce(&mut Self::Target) -> R) -> Option<R>;
}

impl<'a, T: ?Sized, M: Metering> Upgradable<M> for RwLockUpgradableReadGuard<'a, T, M> {
    type Write = RwLockWriteGuard<'a, T, M>;

    fn raw_lock(&self) -> &RawRwLock<M> {
        Self::rwlock(self).raw_lock()
    }

    fn attempt(self) -> Result<Self::Write, Self> {
        Self::try_upgrade(self)
    }

    fn attempt_with<R>(&mut self, write: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.try_with_upgraded(write)
    }
}

impl<T: ?Sized, M: Metering> Upgradable<M> for ArcRwLockUpgradableReadGuard<RawRwLock<M>, T> {
    type Write = ArcRwLockWriteGuard<RawRwLock<M>, T>;

    fn raw_lock(&self) -> &RawRwLock<M> {
        Self::rwlock(self).raw_lock()
    }

    fn attempt(self) -> Result<Self::Write, Self> {
        Self::try_upgrade(self)
    }

    fn attempt_with<R>(&mut self, write: impl FnOnce(&mut T) -> R) -> Option<R> {
        self.try_with_upgraded(write)
    }
}
