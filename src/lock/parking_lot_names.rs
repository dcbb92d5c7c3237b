//! Names that programs import from parking_lot, and that need no code of their own here.

use super::metering::Plain;
use super::{MappedMutexGuard, Mutex, MutexGuard, RawMutex, RawThreadId};

/// A [`Mutex`], which is always fair.
pub type FairMutex<T> = Mutex<T>;

/// Access to a [`FairMutex`].
pub type FairMutexGuard<'a, T> = MutexGuard<'a, T>;

/// A [`FairMutexGuard`] narrowed to a part of the data.
pub type MappedFairMutexGuard<'a, T> = MappedMutexGuard<'a, T>;

/// The raw lock under [`FairMutex`].
pub type RawFairMutex = RawMutex<Plain>;

/// A [`Mutex`] that its holder may lock again. It gives only shared access, and serves only threads.
///
/// ```
/// use std::cell::Cell;
///
/// let depth = waitline::ReentrantMutex::new(Cell::new(0));
/// let outer = depth.lock();
/// depth.lock().set(1);
/// assert_eq!(outer.get(), 1);
/// ```
pub type ReentrantMutex<T> = lock_api::ReentrantMutex<RawMutex, RawThreadId, T>;

/// Access to a [`ReentrantMutex`].
pub type ReentrantMutexGuard<'a, T> = lock_api::ReentrantMutexGuard<'a, RawMutex, RawThreadId, T>;

/// A [`ReentrantMutexGuard`] narrowed to a part of the data.
pub type MappedReentrantMutexGuard<'a, T> =
    lock_api::MappedReentrantMutexGuard<'a, RawMutex, RawThreadId, T>;

/// parking_lot 0.12's name for [`Mutex::new`](lock_api::Mutex::new).
#[cfg(not(waitline_loom))]
pub const fn const_mutex<T>(value: T) -> Mutex<T> {
    Mutex::new(value)
}

/// parking_lot 0.12's name for [`FairMutex::new`](lock_api::Mutex::new).
#[cfg(not(waitline_loom))]
pub const fn const_fair_mutex<T>(value: T) -> FairMutex<T> {
    FairMutex::new(value)
}

/// parking_lot 0.12's name for [`ReentrantMutex::new`](lock_api::ReentrantMutex::new).
#[cfg(not(waitline_loom))]
pub const fn const_reentrant_mutex<T>(value: T) -> ReentrantMutex<T> {
    ReentrantMutex::new(value)
}

/// parking_lot 0.12's name for [`RwLock::new`](lock_api::RwLock::new).
#[cfg(not(waitline_loom))]
pub const fn const_rwlock<T>(value: T) -> super::RwLock<T> {
    super::RwLock::new(value)
}
