//! Loom models of the condition variable. A lost notification shows as a deadlock.

#![cfg(waitline_loom)]

mod support;

use std::pin::pin;
use std::sync::Arc;

use loom::future::block_on;
use loom::thread::{self, JoinHandle};
use waitline::{Condvar, Mutex, MutexExt, RawMutex};

use self::support::{HOUR, Log, explore, poll};

type Shared = Arc<(Mutex<Log>, Condvar)>;

fn model(preemptions: usize, test: fn(&Shared)) {
    explore(preemptions, move || {
        let mutex = Mutex::from_raw(RawMutex::default(), Log::default());
        let shared = Arc::new((mutex, Condvar::new()));
        test(&shared);
        assert!(!shared.1.notify_one() && !shared.0.is_locked() && shared.0.waiters() == 0);
    });
}

fn spawn<T: 'static>(shared: &Shared, run: fn(&Mutex<Log>, &Condvar) -> T) -> JoinHandle<T> {
    let shared = Arc::clone(shared);
    thread::spawn(move || run(&shared.0, &shared.1))
}

fn set_and_notify_one(mutex: &Mutex<Log>, condvar: &Condvar) -> bool {
    mutex.lock().push(1);
    condvar.notify_one()
}

#[test]
fn no_notification_slips_between_the_unlock_and_the_sleep() {
    model(4, |shared| {
        let notifier = spawn(shared, set_and_notify_one);
        shared
            .1
            .wait_while(&mut shared.0.lock(), |log| log.get() == 0);
        notifier.join().unwrap();
    });
    model(4, |shared| {
        let notifier = spawn(shared, set_and_notify_one);
        drop(block_on(
            shared
                .1
                .wait_while_async(shared.0.lock(), |log| log.get() == 0),
        ));
        notifier.join().unwrap();
    });
}

#[test]
fn a_thread_gets_the_mutex_back_before_the_task_that_waited_after_it() {
    model(2, |shared| {
        let mut guard = shared.0.lock();
        let later = spawn(shared, |mutex, condvar| {
            let mut wait = pin!(condvar.wait_async(mutex.lock()));
            assert!(poll(wait.as_mut()).is_pending());
            let held = mutex.lock();
            assert_eq!(condvar.notify_all(), 2);
            drop(held);
            block_on(wait).push(2);
        });
        shared.1.wait(&mut guard);
        guard.push(1);
        drop(guard);
        later.join().unwrap();
        assert_eq!(shared.0.lock().get(), 12);
    });
}

#[test]
fn two_notifications_race_for_two_waiters() {
    model(2, |shared| {
        let mut waits =
            [(); 2].map(|()| Box::pin(async { shared.1.wait_async(shared.0.lock()).await }));
        (waits.iter_mut()).for_each(|wait| assert!(poll(wait.as_mut()).is_pending()));
        let notifiers = [(); 2].map(|()| spawn(shared, |_, condvar| condvar.notify_one()));
        waits.into_iter().for_each(|wait| drop(block_on(wait)));
        (notifiers.into_iter()).for_each(|notifier| assert!(notifier.join().unwrap()));
    });
}

#[test]
fn a_timeout_racing_its_notification_either_takes_it_or_is_not_counted() {
    model(4, |shared| {
        let mut guard = shared.0.lock();
        let notifier = spawn(shared, set_and_notify_one);
        let timed_out = shared.1.wait_for(&mut guard, HOUR).timed_out();
        guard.push(2);
        drop(guard);
        assert_eq!(notifier.join().unwrap(), !timed_out);
    });
}

#[test]
fn a_cancellation_racing_its_notification_hands_it_on() {
    model(4, |shared| {
        let [mut cancelled, mut next] =
            [(); 2].map(|()| Box::pin(async { shared.1.wait_async(shared.0.lock()).await }));
        assert!(poll(cancelled.as_mut()).is_pending() && poll(next.as_mut()).is_pending());
        let notifier = spawn(shared, set_and_notify_one);
        drop(cancelled);
        assert_eq!(block_on(next).get(), 1);
        assert!(notifier.join().unwrap());
    });
}
