//! The lock types: lock_api's typed locks and guards over our raw lock.

#[allow(unsafe_code)]
mod access;
#[allow(unsafe_code)]
mod adapter;
mod budget;
#[cfg(doctest)]
mod compile_fail;
mod condvar;
#[allow(unsafe_code)]
mod ext;
#[allow(unsafe_code)]
mod fcfs;
#[allow(unsafe_code)]
mod future;
mod metered;
mod metering;
#[allow(unsafe_code)]
mod owned;
mod parking_lot_names;
mod raw;
#[allow(unsafe_code)]
mod raw_condvar;
mod read_mostly;
#[allow(unsafe_code)]
mod reentrant;
mod unwind;

pub use lock_api;
pub use lock_api::{
    ArcMutexGuard, ArcReentrantMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard,
    ArcRwLockWriteGuard, WaitTimeoutResult,
};

pub use self::condvar::Condvar;
pub use self::ext::{MutexExt, RwLockExt, UpgradableGuardExt};
pub(crate) use self::fcfs::{LONG_HOLD, STAY_AWAKE};
pub use self::fcfs::{set_stepping_aside, without_stepping_aside};
pub use self::future::{LockFuture, UpgradeFuture, WithUpgradedFuture};
pub use self::metered::{Metered, MeteredExt};
pub use self::metering::{Metering, Plain};
pub use self::owned::OwnedMutexGuard;
pub use self::parking_lot_names::*;
pub use self::raw::{RawGuard, RawMutex, RawRwLock};
pub use self::read_mostly::ReadMostly;
pub use self::reentrant::RawThreadId;

/// A strictly first-come-first-served reader/writer lock with upgrades, for threads and tasks.
///
/// It has the methods of parking_lot's `RwLock` (see [`lock_api::RwLock`]), and those of
/// [`RwLockExt`]. It adds 32 bytes to its data, on Linux never allocates, and is not poisoned by a panic.
///
/// # Order
///
/// A request waits only for earlier requests that conflict with it. A read (R) conflicts with a
/// write (W), and an upgradable read (U) with U and W. So readers pass a waiting U, and never a
/// waiting W. An upgrade is the one exception: it goes ahead of everyone in line, and waits only
/// for the readers inside. The `try_*` methods obey the same rule.
///
/// # Deadlocks
///
/// A thread that holds R and asks for R again deadlocks if a writer came in between. So does one
/// that upgrades while it holds R. The try and timed forms fail cleanly instead.
///
/// In a task, do not make a blocking call on a lock that tasks await: it may have been granted to
/// one that is to run on the same thread. And do not hold the guard of a blocking call across an
/// `await`. Unlike with parking_lot that compiles, so keep Clippy's `await_holding_lock` on. It
/// lets the guards of the `_arc_async` methods pass.
///
/// # Panics
///
/// A read panics if 2³² read guards exist already, which takes leaking them. Half as many again,
/// made by downgrades, abort the process.
///
/// # Examples
///
/// ```
/// use waitline::{RwLock, RwLockUpgradableReadGuard};
///
/// static SEEN: RwLock<Vec<u32>> = RwLock::new(Vec::new());
///
/// let seen = SEEN.upgradable_read();
/// if !seen.contains(&7) {
///     RwLockUpgradableReadGuard::upgrade(seen).push(7);
/// }
/// assert_eq!(*SEEN.read(), [7]);
/// ```
pub type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

/// An [`RwLock`] that measures its waits and holds. See [`MeteredExt`].
pub type MeteredRwLock<T> = lock_api::RwLock<RawRwLock<Metered>, T>;

/// An [`RwLock`] whose readers share no cache line while no writer is about.
///
/// It has the same methods and the same order. Take it for data that many cores read and that is
/// seldom written. It adds about 4 KB to its data.
///
/// Up to 32 living threads that read such locks each get a cache line, and further ones share them.
/// A write, an upgrade or `is_locked` sends all readers back to the shared word for a few reads,
/// or for up to a thousand if that keeps happening.
///
/// Its guards are those of [`RwLock`] with one more parameter:
///
/// ```
/// use waitline::{Plain, ReadMostly, ReadMostlyRwLock, RwLockReadGuard};
///
/// static HOSTS: ReadMostlyRwLock<Vec<&str>> = ReadMostlyRwLock::new(Vec::new());
///
/// HOSTS.write().push("alpha");
/// let hosts: RwLockReadGuard<'_, _, Plain<ReadMostly>> = HOSTS.read();
/// assert_eq!(*hosts, ["alpha"]);
/// ```
pub type ReadMostlyRwLock<T> = lock_api::RwLock<RawRwLock<Plain<ReadMostly>>, T>;

/// A [`ReadMostlyRwLock`] that measures its waits and holds. See [`MeteredExt`].
pub type MeteredReadMostlyRwLock<T> = lock_api::RwLock<RawRwLock<Metered<ReadMostly>>, T>;

/// A strictly first-come-first-served mutex, for threads and tasks.
///
/// It has the methods of parking_lot's `Mutex` (see [`lock_api::Mutex`]), and those of
/// [`MutexExt`]. What [`RwLock`] says of deadlocks in tasks holds for it too.
///
/// ```
/// static COUNT: waitline::Mutex<u32> = waitline::Mutex::new(0);
///
/// *COUNT.lock() += 1;
/// assert_eq!(*COUNT.lock(), 1);
/// ```
pub type Mutex<T> = lock_api::Mutex<RawMutex, T>;

/// A [`Mutex`] that measures its waits and holds, all as writes. See [`MeteredExt`].
pub type MeteredMutex<T> = lock_api::Mutex<RawMutex<Metered>, T>;

/// Shared access to an [`RwLock`], or with `M = Metered` to a [`MeteredRwLock`].
pub type RwLockReadGuard<'a, T, M = Plain> = lock_api::RwLockReadGuard<'a, RawRwLock<M>, T>;

/// Exclusive access to an [`RwLock`], or with `M = Metered` to a [`MeteredRwLock`].
pub type RwLockWriteGuard<'a, T, M = Plain> = lock_api::RwLockWriteGuard<'a, RawRwLock<M>, T>;

/// Shared access that can become exclusive. See also [`UpgradableGuardExt`].
pub type RwLockUpgradableReadGuard<'a, T, M = Plain> =
    lock_api::RwLockUpgradableReadGuard<'a, RawRwLock<M>, T>;

/// An [`RwLockReadGuard`] narrowed to a part of the data.
pub type MappedRwLockReadGuard<'a, T, M = Plain> =
    lock_api::MappedRwLockReadGuard<'a, RawRwLock<M>, T>;

/// An [`RwLockWriteGuard`] narrowed to a part of the data.
pub type MappedRwLockWriteGuard<'a, T, M = Plain> =
    lock_api::MappedRwLockWriteGuard<'a, RawRwLock<M>, T>;

/// Access to a [`Mutex`], or with `M = Metered` to a [`MeteredMutex`].
pub type MutexGuard<'a, T, M = Plain> = lock_api::MutexGuard<'a, RawMutex<M>, T>;

/// A [`MutexGuard`] narrowed to a part of the data.
pub type MappedMutexGuard<'a, T, M = Plain> = lock_api::MappedMutexGuard<'a, RawMutex<M>, T>;
