//! Ways in which a program that moves to these locks could hang or fail.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Instant;

use waitline::prelude::*;
use waitline::txn::{Executor, TVar, atomically};

use crate::support::{MS, PATIENCE, Task, wait_until};

/// Unparks this thread, and has it sleep in `sleep` until another one calls `wake`.
#[track_caller]
fn keeps_the_token(sleep: impl FnOnce(), wake: impl FnOnce() + Send) {
    thread::scope(|scope| {
        scope.spawn(|| {
            // A waiter that is still spinning proves nothing, and nothing shows that it has stopped.
            thread::sleep(20 * MS);
            wake();
        });
        thread::current().unpark();
        sleep();
        let start = Instant::now();
        thread::park_timeout(PATIENCE);
        assert!(start.elapsed() < PATIENCE, "the token was taken");
    });
}

#[test]
fn l3_no_wait_takes_the_threads_unpark_token() {
    let (mutex, lock, condvar) = (Mutex::new(false), RwLock::new(()), Condvar::new());
    let held = mutex.lock();
    keeps_the_token(|| drop(mutex.lock()), || drop(held));
    let held = lock.write();
    keeps_the_token(|| drop(lock.try_read_for(PATIENCE)), || drop(held));
    let held = lock.read();
    keeps_the_token(
        || lock.upgradable_read().with_upgraded(|()| ()),
        || drop(held),
    );
    keeps_the_token(
        || condvar.wait_while(&mut mutex.lock(), |is_set| !*is_set),
        || {
            *mutex.lock() = true;
            condvar.notify_one();
        },
    );

    let turn = TVar::new(0);
    let await_turn = |number| {
        let turn = turn.clone();
        move |tx: &mut waitline::txn::Transaction| {
            let now = tx.read(&turn)?;
            tx.retry_unless(now == number)
        }
    };
    keeps_the_token(|| atomically(await_turn(1)), || turn.store(1));
    let executor = Executor::builder().workers(1).build().unwrap();
    let job = executor.submit(await_turn(2)).unwrap();
    keeps_the_token(|| job.wait().result.unwrap(), || turn.store(2));
}

#[test]
#[cfg(feature = "queue")]
fn l3_nor_does_a_blocking_receive() {
    let queue = waitline::queue::WorkQueue::builder().build().unwrap();
    let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    keeps_the_token(
        || assert_eq!(consumer.blocking_recv(), Some(7)),
        || producer.blocking_send(7).unwrap(),
    );
}

/// `queued` waits behind a write that another thread ends. As soon as that shows, `attempt` succeeds.
fn succeeds_once_the_write_is_gone<F: Future>(
    lock: &RwLock<()>,
    queued: impl Fn() -> F,
    attempt: impl Fn() -> bool,
) {
    let (to_releaser, held) = std::sync::mpsc::channel::<RwLockWriteGuard<'_, ()>>();
    thread::scope(|scope| {
        scope.spawn(|| held.into_iter().for_each(drop));
        for _ in 0..3_000 {
            let (guard, _queued) = (lock.write(), Task::queued(queued()));
            to_releaser.send(guard).unwrap();
            (0..2_000).find(|_| !lock.is_locked_exclusive());
            wait_until(|| !lock.is_locked_exclusive());
            assert!(attempt());
        }
        drop(to_releaser);
    });
}

#[test]
fn l4_a_try_succeeds_after_a_write_if_nothing_in_line_conflicts() {
    let lock = RwLock::new(());
    let (read, upgradable) = (
        || lock.try_read().is_some(),
        || lock.try_upgradable_read().is_some(),
    );
    succeeds_once_the_write_is_gone(&lock, || lock.upgradable_read_async(), read);
    succeeds_once_the_write_is_gone(&lock, || lock.read_async(), read);
    succeeds_once_the_write_is_gone(&lock, || lock.read_async(), upgradable);
}

#[tokio::test]
async fn l5_a_blocking_call_behind_a_granted_task_shows_in_the_meter_and_an_await_is_the_remedy() {
    let lock = Arc::new(MeteredRwLock::new(0));
    let held = lock.write_arc_async().await;
    let writer = lock.write_arc_async();
    tokio::spawn(async { *writer.await += 1 });
    while lock.waiters() == 0 {
        tokio::task::yield_now().await;
    }
    drop(held);

    let has_shown = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            wait_until(|| {
                let stats = lock.stats();
                stats.waiters.len() == 1 && stats.holders[0].is_unpolled
            });
            has_shown.store(true, SeqCst);
        });
        wait_until(|| {
            assert!(lock.try_read_for(10 * MS).is_none());
            has_shown.load(SeqCst)
        });
    });
    assert_eq!(*lock.read_async().await, 1);
}

#[cfg(feature = "tokio")]
mod budget {
    use futures::FutureExt;
    use tokio::task::coop;
    use tokio::time::timeout;

    use super::*;

    fn spend_the_budget() {
        while coop::has_budget_remaining() {
            coop::consume_budget().now_or_never();
        }
    }

    #[tokio::test]
    async fn l6_a_loop_that_never_has_to_wait_still_times_out() {
        let (lock, mutex) = (ReadMostlyRwLock::new(false), MeteredMutex::new(false));
        assert!(
            timeout(10 * MS, async { while !*lock.read_async().await {} })
                .await
                .is_err()
        );
        assert!(
            timeout(10 * MS, async { while !*mutex.lock_async().await {} })
                .await
                .is_err()
        );
        let lock = Arc::new(lock);
        let mut guard = lock.upgradable_read_arc();
        let upgrades = async { while !guard.with_upgraded_async(|is_set| *is_set).await {} };
        assert!(timeout(10 * MS, upgrades).await.is_err());
        assert!(lock.try_read().is_some() && !mutex.is_locked());
    }

    #[tokio::test]
    async fn l6_a_place_is_never_lost_to_the_budget() {
        let lock = RwLock::new(());
        spend_the_budget();
        let [first, second, third] = [(); 3].map(|()| Task::queued(lock.write_async()));
        assert!(lock.try_read().is_none() && lock.waiters() == 2);
        drop(first.finish());
        assert!(!third.is_woken());
        drop((second.finish(), third));

        let upgrade = Task::queued(lock.upgradable_read().upgrade_async());
        assert!(lock.try_read().is_none());
        drop((upgrade, Task::queued(lock.write_async())));
        assert!(lock.try_write().is_some());
    }

    #[tokio::test]
    async fn l6_another_executor_inside_a_task_does_not_hang() {
        spend_the_budget();
        assert_eq!(*futures::executor::block_on(Mutex::new(7).lock_async()), 7);
    }
}

/// Clippy is the test: it must flag the first function, and not the second.
#[tokio::test]
async fn l7_owned_guards_cross_an_await_with_the_lint_left_on() {
    #[expect(clippy::await_holding_lock)]
    async fn blocking(mutex: &Mutex<u32>) {
        let mut guard = mutex.lock();
        tokio::task::yield_now().await;
        *guard += 1;
    }

    #[deny(clippy::await_holding_lock)]
    async fn owned(mutex: &Arc<Mutex<u32>>, lock: &Arc<RwLock<u32>>) {
        let (mut guard, step) = (mutex.lock_arc_async().await, lock.read_arc_async().await);
        tokio::task::yield_now().await;
        *guard += *step;
    }

    let mutex = Arc::new(Mutex::new(0));
    blocking(&mutex).await;
    owned(&mutex, &Arc::new(RwLock::new(2))).await;
    assert_eq!(*mutex.lock(), 3);
}

#[tokio::test]
async fn l11_a_try_and_a_wait_give_one_type_of_owned_guard() {
    async fn take(mutex: &Arc<Mutex<u32>>) -> OwnedMutexGuard<u32> {
        match mutex.try_lock_arc() {
            Some(guard) => guard.into(),
            None => mutex.lock_arc_async().await,
        }
    }

    let mutex = Arc::new(Mutex::new(0));
    let (mut tried, waited) = (take(&mutex).await, Task::queued(take(&mutex)));
    *tried += 1;
    assert!(Arc::ptr_eq(OwnedMutexGuard::mutex(&tried), &mutex));
    drop(tried);
    assert_eq!(*waited.finish(), 1);
    assert!(!mutex.is_locked());
}

#[test]
fn a_reentrant_mutex_lets_in_its_holder_and_no_later_thread() {
    static MUTEX: ReentrantMutex<()> = waitline::const_reentrant_mutex(());
    let leak = || std::mem::forget((MUTEX.lock(), MUTEX.lock()));
    thread::spawn(leak).join().unwrap();
    assert!(thread::spawn(|| MUTEX.try_lock().is_none()).join().unwrap());
}
