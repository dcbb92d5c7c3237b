//! A mutex guard that owns its mutex. lock_api has one, but no way to make it from a future.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::access::Lock;
use super::metering::{Metering, Plain};
use super::raw::{RawGuard, RawMutex};
use crate::meter::Mode;

/// The guard of [`lock_arc_async`](crate::MutexExt::lock_arc_async). It keeps the mutex alive.
#[must_use = "if unused the mutex unlocks at once"]
#[clippy::has_significant_drop]
pub struct OwnedMutexGuard<T: ?Sized, M: Metering = Plain> {
    hold: RawGuard<M>,
    mutex: Arc<lock_api::Mutex<RawMutex<M>, T>>,
    /// A shared guard hands out `&T`, so it is `Sync` only if `T` is.
    _data: std::marker::PhantomData<T>,
}

impl<T: ?Sized, M: Metering> OwnedMutexGuard<T, M> {
    /// # Safety
    ///
    /// `hold` is the caller's hold on `mutex`.
    pub(super) unsafe fn new(
        mutex: &Arc<lock_api::Mutex<RawMutex<M>, T>>,
        hold: RawGuard<M>,
    ) -> Self {
        Self {
            hold,
            mutex: Arc::clone(mutex),
            _data: std::marker::PhantomData,
        }
    }
}

impl<T: ?Sized, M: Metering> Deref for OwnedMutexGuard<T, M> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: we hold the mutex, so by S1 nobody else reaches the data.
        unsafe { &*self.mutex.data_ptr() }
    }
}

impl<T: ?Sized, M: Metering> DerefMut for OwnedMutexGuard<T, M> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: we hold the mutex, so by S1 nobody else reaches the data.
        unsafe { &mut *self.mutex.data_ptr() }
    }
}

impl<T: ?Sized, M: Metering> Drop for OwnedMutexGuard<T, M> {
    fn drop(&mut self) {
        self.mutex
            .raw_lock()
            .release(Mode::Write, self.hold.duplicate());
    }
}

impl<T: ?Sized + fmt::Debug, M: Metering> fmt::Debug for OwnedMutexGuard<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
