//! Random requests of every kind, which check from inside that the lock keeps holders apart.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use futures::executor::block_on;
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use waitline::{
    Metering, RawRwLock, RwLockExt, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard,
    UpgradableGuardExt, lock_api,
};

/// Each write replaces the box, so a holder that overlaps one reads freed memory.
#[derive(Default)]
pub(crate) struct Data(Box<u64>);

pub(crate) struct Traffic<M: Metering> {
    pub(crate) lock: lock_api::RwLock<RawRwLock<M>, Data>,
    /// Relaxed, so that the checks add no ordering of their own.
    readers: AtomicU64,
    upgraders: AtomicU64,
    writes: AtomicU64,
}

/// Polls a few times, and then gives up.
fn impatiently<F: Future>(future: F, random: &mut Random) -> Option<F::Output> {
    let mut future = Box::pin(future);
    (0..random.random_range(0..4)).find_map(|_| {
        match future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
        {
            Poll::Ready(output) => Some(output),
            Poll::Pending => {
                thread::yield_now();
                None
            }
        }
    })
}

fn timeout(random: &mut Random) -> Duration {
    Duration::from_micros(random.random_range(0..100))
}

/// Now and then gives up the core, or panics.
fn linger(random: &mut Random) {
    match random.random_range(0..200) {
        0 => resume_unwind(Box::new(())),
        1..10 => thread::yield_now(),
        _ => {}
    }
}

impl<M: Metering> Traffic<M> {
    pub(crate) fn new() -> Self {
        let [readers, upgraders, writes] = Default::default();
        Self {
            lock: Default::default(),
            readers,
            upgraders,
            writes,
        }
    }

    pub(crate) fn request(&self, random: &mut Random) {
        let lock = &self.lock;
        let outcome = catch_unwind(AssertUnwindSafe(|| match random.random_range(0..21) {
            0..4 => self.read(Some(lock.read()), random),
            // Enough to keep the slots of a read-mostly lock opening.
            20 => (0..30).for_each(|_| self.read(Some(lock.read()), random)),
            4 => self.read(lock.try_read(), random),
            5 => self.read(lock.try_read_for(timeout(random)), random),
            6 => self.read(Some(block_on(lock.read_async())), random),
            7 => self.read(impatiently(lock.read_async(), random), random),
            8..10 => self.upgradable(Some(lock.upgradable_read()), random),
            10 => self.upgradable(lock.try_upgradable_read(), random),
            11 => self.upgradable(lock.try_upgradable_read_for(timeout(random)), random),
            12 => self.upgradable(Some(block_on(lock.upgradable_read_async())), random),
            13 => self.upgradable(impatiently(lock.upgradable_read_async(), random), random),
            14..16 => self.write(Some(lock.write()), random),
            16 => self.write(lock.try_write(), random),
            17 => self.write(lock.try_write_for(timeout(random)), random),
            18 => self.write(Some(block_on(lock.write_async())), random),
            _ => self.write(impatiently(lock.write_async(), random), random),
        }));
        if let Err(panic) = outcome
            && !panic.is::<()>()
        {
            resume_unwind(panic);
        }
    }

    fn look(&self, data: &Data, random: &mut Random) {
        self.readers.fetch_add(1, Relaxed);
        let seen: &u64 = &data.0;
        if random.random_ratio(1, 20) {
            thread::yield_now();
        }
        assert_eq!(
            *seen,
            self.writes.load(Relaxed),
            "a reader overlapped a write"
        );
        self.readers.fetch_sub(1, Relaxed);
        linger(random);
    }

    fn change(&self, data: &mut Data, random: &mut Random) {
        assert_eq!(
            self.readers.load(Relaxed),
            0,
            "a writer overlapped a reader"
        );
        let before =
            std::mem::replace(&mut data.0, Box::new(self.writes.fetch_add(1, Relaxed) + 1));
        assert_eq!(*before + 1, *data.0, "a writer overlapped a writer");
        linger(random);
    }

    fn read(&self, guard: Option<RwLockReadGuard<'_, Data, M>>, random: &mut Random) {
        let Some(mut guard) = guard else { return };
        self.look(&guard, random);
        if random.random_ratio(1, 10) {
            RwLockReadGuard::bump(&mut guard);
            self.look(&guard, random);
        }
    }

    fn upgradable(
        &self,
        guard: Option<RwLockUpgradableReadGuard<'_, Data, M>>,
        random: &mut Random,
    ) {
        let Some(mut guard) = guard else { return };
        assert_eq!(self.upgraders.fetch_add(1, Relaxed), 0, "U was held twice");
        if random.random_ratio(1, 20) {
            thread::yield_now();
        }
        self.upgraders.fetch_sub(1, Relaxed);
        self.look(&guard, random);
        match random.random_range(0..10) {
            0 => self.write(Some(RwLockUpgradableReadGuard::upgrade(guard)), random),
            1 => self.write(RwLockUpgradableReadGuard::try_upgrade(guard).ok(), random),
            2 => self.write(Some(block_on(guard.upgrade_async())), random),
            3 => self.write(impatiently(guard.upgrade_async(), random), random),
            4 => self.read(Some(RwLockUpgradableReadGuard::downgrade(guard)), random),
            5 => {
                guard.try_with_upgraded_for(timeout(random), |data| self.change(data, random));
                self.look(&guard, random);
            }
            6 => {
                let mut inner = random.clone();
                impatiently(
                    guard.with_upgraded_async(|data| self.change(data, &mut inner)),
                    random,
                );
                self.look(&guard, random);
            }
            _ => {}
        }
    }

    fn write(&self, guard: Option<RwLockWriteGuard<'_, Data, M>>, random: &mut Random) {
        let Some(mut guard) = guard else { return };
        self.change(&mut guard, random);
        match random.random_range(0..8) {
            0 => self.read(Some(RwLockWriteGuard::downgrade(guard)), random),
            1 => self.upgradable(
                Some(RwLockWriteGuard::downgrade_to_upgradable(guard)),
                random,
            ),
            _ => {}
        }
    }

    /// Checks that the lock is free again, and that no write was lost.
    pub(crate) fn assert_at_rest(&self) {
        assert_eq!(self.lock.waiters(), 0);
        let data = self.lock.try_write().expect("the lock was left held");
        assert_eq!(*data.0, self.writes.load(Relaxed));
        assert!(*data.0 > 0);
    }
}
