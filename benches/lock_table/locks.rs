//! The locks under test, behind one interface.

use std::any::Any;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

use waitline::{MeteredExt, RwLockExt};

/// Each method calls `entered` once it has the lock, and releases the lock after it.
pub(crate) trait Lock: Any + Default + Sync {
    const NAME: &str;
    const UPGRADES: bool = false;

    fn read(&self, entered: impl FnOnce(&u64));
    fn write(&self, entered: impl FnOnce(&mut u64));
    /// Takes U, and upgrades to write if `entered` says so.
    fn upgradable(&self, _entered: impl FnOnce(u64) -> bool) {
        unreachable!("{} has no upgrades", Self::NAME);
    }

    /// What its own meter says, if it has one.
    fn time_lost(&self) -> Option<Duration> {
        let metered: &Metered = (self as &dyn Any).downcast_ref()?;
        Some(metered.stats().time_lost().total())
    }
}

macro_rules! lock {
    ($type:ty, $name:literal, |$lock:ident| $read:expr, $write:expr $(, $upgradable:expr, $upgrade:path)?) => {
        impl Lock for $type {
            const NAME: &str = $name;

            #[inline]
            fn read(&self, entered: impl FnOnce(&u64)) {
                let $lock = self;
                entered(&$read);
            }

            #[inline]
            fn write(&self, entered: impl FnOnce(&mut u64)) {
                let $lock = self;
                entered(&mut $write);
            }
            $(
            const UPGRADES: bool = true;

            #[inline]
            fn upgradable(&self, entered: impl FnOnce(u64) -> bool) {
                let $lock = self;
                let guard = $upgradable;
                if entered(*guard) {
                    *$upgrade(guard) += 1;
                }
            })?
        }
    };
}

pub(crate) type Waitline = waitline::RwLock<u64>;
pub(crate) type Metered = waitline::MeteredRwLock<u64>;
pub(crate) type ReadMostly = waitline::ReadMostlyRwLock<u64>;
pub(crate) type Mutex = waitline::Mutex<u64>;
pub(crate) type ParkingLotMutex = parking_lot::Mutex<u64>;
pub(crate) type StdMutex = std::sync::Mutex<u64>;
pub(crate) type Sharded = crossbeam_utils::sync::ShardedLock<u64>;
pub(crate) type ParkingLot = parking_lot::RwLock<u64>;
pub(crate) type Std = std::sync::RwLock<u64>;
pub(crate) type Tokio = tokio::sync::RwLock<u64>;
pub(crate) type AsyncLock = async_lock::RwLock<u64>;

lock!(
    Waitline,
    "RwLock",
    |lock| lock.read(),
    lock.write(),
    lock.upgradable_read(),
    waitline::RwLockUpgradableReadGuard::upgrade
);
lock!(
    Metered,
    "metered",
    |lock| lock.read(),
    lock.write(),
    lock.upgradable_read(),
    waitline::RwLockUpgradableReadGuard::upgrade
);
lock!(
    ParkingLot,
    "parking_lot",
    |lock| lock.read(),
    lock.write(),
    lock.upgradable_read(),
    parking_lot::RwLockUpgradableReadGuard::upgrade
);
lock!(
    Std,
    "std",
    |lock| lock.read().unwrap(),
    lock.write().unwrap()
);
lock!(
    Tokio,
    "tokio",
    |lock| lock.blocking_read(),
    lock.blocking_write()
);
lock!(
    AsyncLock,
    "async-lock",
    |lock| lock.read_blocking(),
    lock.write_blocking(),
    lock.upgradable_read_blocking(),
    async_lock::RwLockUpgradableReadGuard::upgrade_blocking
);
lock!(ReadMostly, "read-mostly", |lock| lock.read(), lock.write());
lock!(
    Sharded,
    "ShardedLock",
    |lock| lock.read().unwrap(),
    lock.write().unwrap()
);
lock!(Mutex, "waitline", |lock| lock.lock(), lock.lock());
lock!(
    ParkingLotMutex,
    "parking_lot",
    |lock| lock.lock(),
    lock.lock()
);
lock!(
    StdMutex,
    "std",
    |lock| lock.lock().unwrap(),
    lock.lock().unwrap()
);

pub(crate) trait TaskLock: Lock + Send {
    fn read_task(&self) -> impl Future<Output = impl Deref<Target = u64> + Send> + Send;
    fn write_task(&self) -> impl Future<Output = impl DerefMut<Target = u64> + Send> + Send;
}

macro_rules! task_lock {
    ($type:ty, $read:ident, $write:ident) => {
        impl TaskLock for $type {
            fn read_task(&self) -> impl Future<Output = impl Deref<Target = u64> + Send> + Send {
                self.$read()
            }

            fn write_task(
                &self,
            ) -> impl Future<Output = impl DerefMut<Target = u64> + Send> + Send {
                self.$write()
            }
        }
    };
}

task_lock!(Waitline, read_async, write_async);
task_lock!(Metered, read_async, write_async);
task_lock!(Tokio, read, write);
task_lock!(AsyncLock, read, write);
