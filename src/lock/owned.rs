//! A mutex guard that owns its mutex. lock_api has one, but no way to make it from a future.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use lock_api::ArcMutexGuard;

use super::metering::{Metering, Plain};
use super::raw::{RawGuard, RawMutex};

type Shared<T, M> = Arc<lock_api::Mutex<RawMutex<M>, T>>;

/// The guard of [`lock_arc_async`](crate::MutexExt::lock_arc_async). It keeps the mutex alive.
///
/// The guard of `lock_arc` and its `try_` forms converts into one:
///
/// ```
/// use std::sync::Arc;
/// use waitline::prelude::*;
///
/// async fn take(mutex: &Arc<Mutex<u32>>) -> OwnedMutexGuard<u32> {
///     match mutex.try_lock_arc() {
///         Some(guard) => guard.into(),
///         None => mutex.lock_arc_async().await,
///     }
/// }
/// # assert_eq!(*futures::executor::block_on(take(&Arc::new(Mutex::new(7)))), 7);
/// ```
#[must_use = "if unused the mutex unlocks at once"]
#[clippy::has_significant_drop]
pub struct OwnedMutexGuard<T: ?Sized, M: Metering = Plain> {
    hold: Hold<T, M>,
    /// A shared guard hands out `&T`, so it is `Sync` only if `T` is.
    _data: PhantomData<T>,
}

enum Hold<T: ?Sized, M: Metering> {
    Raw(RawGuard<M>, Shared<T, M>),
    /// lock_api has no way to take it apart, either.
    Wrapped(ArcMutexGuard<RawMutex<M>, T>),
}

impl<T: ?Sized, M: Metering> OwnedMutexGuard<T, M> {
    /// # Safety
    ///
    /// `hold` is the caller's hold on `mutex`.
    pub(super) unsafe fn new(mutex: &Shared<T, M>, hold: RawGuard<M>) -> Self {
        Self {
            hold: Hold::Raw(hold, Arc::clone(mutex)),
            _data: PhantomData,
        }
    }

    /// The mutex that `guard` holds.
    pub fn mutex(guard: &Self) -> &Arc<lock_api::Mutex<RawMutex<M>, T>> {
        match &guard.hold {
            Hold::Raw(_, mutex) => mutex,
            Hold::Wrapped(guard) => ArcMutexGuard::mutex(guard),
        }
    }
}

impl<T: ?Sized, M: Metering> From<ArcMutexGuard<RawMutex<M>, T>> for OwnedMutexGuard<T, M> {
    fn from(guard: ArcMutexGuard<RawMutex<M>, T>) -> Self {
        Self {
            hold: Hold::Wrapped(guard),
            _data: PhantomData,
        }
    }
}

impl<T: ?Sized, M: Metering> Deref for OwnedMutexGuard<T, M> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: we hold the mutex, so by S1 nobody else reaches the data.
        unsafe { &*Self::mutex(self).data_ptr() }
    }
}

impl<T: ?Sized, M: Metering> DerefMut for OwnedMutexGuard<T, M> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: we hold the mutex, so by S1 nobody else reaches the data.
        unsafe { &mut *Self::mutex(self).data_ptr() }
    }
}

impl<T: ?Sized, M: Metering> Drop for OwnedMutexGuard<T, M> {
    fn drop(&mut self) {
        if let Hold::Raw(hold, mutex) = &self.hold {
            // SAFETY: this is our hold, and it ends here (S1).
            unsafe { mutex.force_unlock(hold.duplicate()) };
        }
    }
}

impl<T: ?Sized + fmt::Debug, M: Metering> fmt::Debug for OwnedMutexGuard<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T: ?Sized + fmt::Display, M: Metering> fmt::Display for OwnedMutexGuard<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
