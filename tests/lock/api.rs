//! The locks stand in for parking_lot's.

use std::sync::Arc;

/// One program, compiled with each import.
macro_rules! program {
    ($name:ident, $($import:tt)*) => {
        #[test]
        fn $name() {
            use std::time::{Duration, Instant};
            $($import)*

            static COUNT: RwLock<u32> = RwLock::new(0);
            *COUNT.write() += 1;
            assert_eq!(format!("{COUNT:?}"), "RwLock { data: 1 }");

            let slice: &RwLock<[u8]> = &RwLock::new([1, 2, 3]);
            *RwLockWriteGuard::map(slice.write(), |all| &mut all[0]) = 9;
            let first = RwLockReadGuard::try_map(slice.read(), |all| all.first()).unwrap();
            assert_eq!(*MappedRwLockReadGuard::map(first, |first| first), 9);

            let lock = Arc::new(RwLock::<Vec<u32>>::default());
            let soon = Duration::from_millis(1);
            let mut held = lock.try_upgradable_read_for(soon).unwrap();
            held.try_with_upgraded_until(Instant::now(), |list| list.push(1)).unwrap();
            RwLockUpgradableReadGuard::unlocked_fair(&mut held, || lock.write_arc().push(2));
            let mut held = RwLockUpgradableReadGuard::try_upgrade(held).unwrap();
            RwLockWriteGuard::unlocked(&mut held, || assert!(!lock.is_locked()));
            assert!(lock.is_locked_exclusive() && lock.try_read_arc_for(soon).is_none());
            RwLockWriteGuard::unlock_fair(held);
            ArcRwLockUpgradableReadGuard::upgrade(lock.upgradable_read_arc()).push(3);
            assert_eq!(Arc::into_inner(lock).unwrap().into_inner(), [1, 2, 3]);

            let mutex = Arc::new(Mutex::new((1, 2)));
            *MutexGuard::map(mutex.lock(), |pair| &mut pair.1) += 1;
            let mut held = mutex.lock_arc();
            ArcMutexGuard::bump(&mut held);
            assert!(mutex.try_lock_for(soon).is_none());
            assert_eq!(*held, (1, 3));

            static CHANGED: Condvar = Condvar::new();
            let mutex = Mutex::new(());
            let result: WaitTimeoutResult = CHANGED.wait_for(&mut mutex.lock(), soon);
            assert!(result.timed_out() && !CHANGED.notify_one());

            let (fair, reentrant) = (FairMutex::new((1, 2)), ReentrantMutex::new((3, 4)));
            let first: MappedFairMutexGuard<'_, u8> = FairMutexGuard::map(fair.lock(), |it| &mut it.0);
            let last: MappedReentrantMutexGuard<'_, u8> = ReentrantMutexGuard::map(reentrant.lock(), |it| &it.1);
            assert_eq!((*first, reentrant.lock().0, *last), (1, 3, 4));
        }
    };
}

program!(the_program_runs_on_parking_lot, use parking_lot::*;);
program!(the_program_runs_on_the_plain_locks, use waitline::*;);
program!(
    the_program_runs_on_the_metered_locks,
    use waitline::{MeteredMutex as Mutex, MeteredRwLock as RwLock, *};
);
program!(
    the_program_runs_on_the_read_mostly_lock,
    use waitline::{ReadMostlyRwLock as RwLock, *};
);

#[test]
fn a_lock_takes_at_most_32_bytes() {
    assert!(size_of::<waitline::RwLock<()>>() <= 32);
    assert!(size_of::<waitline::Mutex<()>>() <= 32);
    assert!(size_of::<waitline::Condvar>() <= 32);
}

#[test]
fn a_lock_is_stored_as_its_data() {
    let lock: waitline::RwLock<Vec<u8>> = serde_json::from_str("[1,2]").unwrap();
    assert_eq!(serde_json::to_string(&lock).unwrap(), "[1,2]");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[expect(clippy::await_holding_lock, reason = "they come from async calls")]
async fn futures_and_guards_cross_threads_with_borrowed_and_unsized_data() {
    use tokio::task::yield_now;
    use waitline::*;

    let lock: Arc<MeteredRwLock<[&str]>> = Arc::new(MeteredRwLock::new(["a"]));
    let action: Arc<Mutex<dyn FnMut() -> u8 + Send>> = Arc::new(Mutex::new(|| 7));
    let owned = tokio::spawn(lock.upgradable_read_arc_async())
        .await
        .unwrap();
    tokio::spawn(owned.upgrade_async()).await.unwrap()[0] = "b";
    let task = tokio::spawn(async move {
        let mut held = lock.upgradable_read_async().await;
        yield_now().await;
        let before = held
            .with_upgraded_async(|all| std::mem::replace(&mut all[0], "c"))
            .await;
        let held = held.upgrade_async().await;
        let mut owned = action.lock_arc_async().await;
        yield_now().await;
        let number = owned();
        drop(owned);
        (before, held[0], number + (action.lock_async().await)())
    });
    assert_eq!(task.await.unwrap(), ("b", "c", 14));
}
