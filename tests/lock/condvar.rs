//! The condition variable.

use std::collections::VecDeque;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use futures::executor::block_on;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use waitline::*;

use crate::support::{MS, PATIENCE, Task, wait_until};

/// A task that is waiting on `condvar`.
fn waiting<'a, T>(
    condvar: &'a Condvar,
    mutex: &'a Mutex<T>,
) -> Task<impl Future<Output = MutexGuard<'a, T>>> {
    Task::queued(condvar.wait_async(mutex.lock()))
}

fn threads_wake_in_order<M: Metering>(notify: fn(&Condvar, usize)) {
    const THREADS: usize = 12;
    let (mutex, condvar) = (
        lock_api::Mutex::<RawMutex<M>, _>::new((0, vec![])),
        Condvar::new(),
    );
    thread::scope(|scope| {
        for number in 0..THREADS {
            let (mutex, condvar) = (&mutex, &condvar);
            scope.spawn(move || {
                let mut guard = mutex.lock();
                guard.0 += 1;
                match number % 3 {
                    0 => condvar.wait(&mut guard),
                    1 => assert!(!condvar.wait_for(&mut guard, PATIENCE).timed_out()),
                    _ => guard = block_on(condvar.wait_async(guard)),
                }
                guard.1.push(number);
            });
            wait_until(|| mutex.lock().0 > number);
        }
        notify(&condvar, THREADS);
    });
    assert_eq!(mutex.into_inner().1, Vec::from_iter(0..THREADS));
}

#[test]
fn threads_and_tasks_get_the_mutex_back_in_the_order_they_waited() {
    let all = |condvar: &Condvar, count| assert_eq!(condvar.notify_all(), count);
    let each = |condvar: &Condvar, count| (0..count).for_each(|_| assert!(condvar.notify_one()));
    for notify in [all, each] {
        threads_wake_in_order::<Plain>(notify);
        threads_wake_in_order::<Metered>(notify);
    }
}

#[test]
fn all_who_are_notified_line_up_at_a_mutex_that_is_held() {
    let (mutex, condvar) = (Mutex::new(0), Condvar::new());
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let mut guard = mutex.lock();
                *guard += 1;
                condvar.wait(&mut guard);
            });
        }
        wait_until(|| *mutex.lock() == 4);
        let _held = mutex.lock();
        condvar.notify_all();
        wait_until(|| mutex.waiters() == 4);
    });
}

#[test]
fn a_notification_reaches_only_those_who_were_waiting() {
    let (mutex, condvar) = (Mutex::new(()), Condvar::default());
    assert!(!condvar.notify_one() && condvar.notify_all() == 0);
    let (first, second) = (waiting(&condvar, &mutex), waiting(&condvar, &mutex));
    assert_eq!((condvar.notify_all(), condvar.notify_all()), (2, 0));
    let mut late = waiting(&condvar, &mutex);
    drop(first.finish());
    drop(second.finish());
    assert!(!late.is_woken() && late.poll().is_none());
    assert!(condvar.notify_one() && !condvar.notify_one());
    drop(late.finish());
}

#[test]
fn a_wait_that_times_out_holds_the_mutex_and_has_left_the_line() {
    let (mutex, condvar) = (MeteredMutex::new(0), Condvar::new());
    let (mut guard, start) = (mutex.lock(), Instant::now());
    assert!(condvar.wait_for(&mut guard, 20 * MS).timed_out() && start.elapsed() >= 20 * MS);
    assert!(condvar.wait_until(&mut guard, start).timed_out());
    assert!(condvar.wait_while_for(&mut guard, |_| true, MS).timed_out());
    assert!(
        !condvar
            .wait_while_for(&mut guard, |_| false, Duration::MAX)
            .timed_out()
    );
    assert!(
        !condvar
            .wait_while_until(&mut guard, |_| false, start)
            .timed_out()
    );
    assert!(mutex.try_lock().is_none() && !condvar.notify_one());

    let stats = mutex.stats();
    assert!(stats.holders[0].site.starts_with(file!()), "{stats:?}");
    assert_eq!(stats.time_lost().total(), Duration::ZERO);
}

#[test]
fn a_cancelled_wait_hands_a_single_notification_on_at_every_stage() {
    for stage in ["behind another", "woken", "at the mutex"] {
        let (mutex, condvar) = (Mutex::new(()), Condvar::new());
        let ahead = (stage == "behind another").then(|| waiting(&condvar, &mutex));
        let [mut cancelled, next, last] = [(); 3].map(|()| waiting(&condvar, &mutex));
        let held = mutex.lock();
        (0..=usize::from(ahead.is_some())).for_each(|_| assert!(condvar.notify_one()));
        if stage == "at the mutex" {
            assert!(cancelled.poll().is_none());
        }
        drop((cancelled, held));
        drop(ahead.map(Task::finish));
        drop(next.finish());
        assert!(!last.is_woken() && !mutex.is_locked(), "{stage}");
    }
}

#[test]
fn a_cancelled_wait_hands_on_nothing_else() {
    let (mutex, condvar) = (Mutex::new(()), Condvar::new());
    drop(condvar.wait_async(mutex.lock()));
    let [unnotified, notified] = [(); 2].map(|()| waiting(&condvar, &mutex));
    drop(unnotified);
    assert!(!notified.is_woken() && condvar.notify_all() == 1);
    let late = waiting(&condvar, &mutex);
    drop(notified);
    assert!(!late.is_woken() && condvar.notify_one());
    drop(late.finish());
}

#[test]
fn a_leaked_wait_does_not_outlive_its_mutex_dangerously() {
    let (mutex, condvar) = (Box::new(Mutex::new(())), Condvar::new());
    std::mem::forget(waiting(&condvar, &mutex));
    drop(mutex);
    let moved = [condvar];
    assert!(moved[0].notify_one());
}

#[test]
fn a_bounded_buffer_loses_nothing_among_timeouts_and_cancellations() {
    const ITEMS: u64 = 3_000;
    let (buffer, not_empty, not_full) =
        (Mutex::new(VecDeque::new()), Condvar::new(), Condvar::new());
    let produce = || {
        for item in 0..ITEMS {
            let mut buffer = buffer.lock();
            not_full.wait_while(&mut buffer, |buffer| buffer.len() == 2);
            buffer.push_back(Box::new(item));
            not_empty.notify_one();
        }
    };
    let consume = |seed| {
        let mut random = Random::seed_from_u64(seed);
        let take = |_| loop {
            let mut guard = buffer.lock();
            if let Some(item) = guard.pop_front() {
                not_full.notify_one();
                break *item;
            }
            match random.random_range(0..4) {
                0 => not_empty.wait(&mut guard),
                1 => _ = not_empty.wait_for(&mut guard, MS / 50),
                2 => drop(block_on(not_empty.wait_async(guard))),
                _ => drop(Task::queued(not_empty.wait_async(guard)).poll()),
            }
        };
        (0..ITEMS).map(take).sum::<u64>()
    };
    let total: u64 = thread::scope(|scope| {
        let consumers = [0, 1, 2].map(|seed| scope.spawn(move || consume(seed)));
        (0..3).for_each(|_| drop(scope.spawn(produce)));
        consumers.map(|it| it.join().unwrap()).iter().sum()
    });
    assert_eq!(total, 3 * (0..ITEMS).sum::<u64>());
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn spawned_tasks_wait_with_borrowed_and_owned_guards() {
    let (mutex, condvar) = (Arc::new(MeteredMutex::new(0)), Arc::new(Condvar::new()));
    let tasks = [2, 1, 0].map(|turn| {
        let (mutex, condvar) = (Arc::clone(&mutex), Arc::clone(&condvar));
        tokio::spawn(async move {
            let is_early = |now: &mut u32| *now != turn;
            match turn {
                1 => {
                    *condvar
                        .wait_while_async(mutex.lock_async().await, is_early)
                        .await += 1
                }
                _ => {
                    *condvar
                        .wait_while_async(mutex.lock_arc_async().await, is_early)
                        .await += 1
                }
            }
            condvar.notify_all();
        })
    });
    futures::future::try_join_all(tasks).await.unwrap();
    assert_eq!(*mutex.lock(), 3);
}

#[test]
fn a_subscriber_that_panics_when_asked_its_type_does_not_break_a_wait() {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

    use tracing_subscriber::layer::{Layer, SubscriberExt};

    static IS_ARMED: AtomicBool = AtomicBool::new(false);
    struct Touchy;
    impl<S: tracing::Subscriber> Layer<S> for Touchy {
        unsafe fn downcast_raw(&self, _: std::any::TypeId) -> Option<*const ()> {
            assert!(!IS_ARMED.swap(false, SeqCst), "on purpose");
            None
        }
    }

    let subscriber = tracing_subscriber::fmt().with_test_writer().finish();
    let _default = tracing::subscriber::set_default(subscriber.with(Touchy));
    let (mutex, condvar) = (MeteredMutex::new(()), Condvar::new());
    let mut guard = mutex.lock();
    // Long enough a hold for its release to be an event.
    thread::sleep(20 * MS);
    IS_ARMED.store(true, SeqCst);
    assert!(condvar.wait_for(&mut guard, MS).timed_out());
    assert!(!IS_ARMED.load(SeqCst) && mutex.is_locked() && !condvar.notify_one());
}
