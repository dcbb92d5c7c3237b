//! Who goes first, with real threads.

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};

use waitline::*;

use crate::support::{PATIENCE, Task, wait_until};

/// Runs `request` on a thread, and returns once it stands in line.
fn queue<'s, T: Send + Sync, O: Send + 's>(
    scope: &'s Scope<'s, '_>,
    lock: &'s RwLock<T>,
    request: impl FnOnce() -> O + Send + 's,
) -> ScopedJoinHandle<'s, O> {
    let before = lock.waiters();
    let thread = scope.spawn(request);
    wait_until(|| lock.waiters() > before);
    thread
}

#[test]
fn threads_enter_in_the_order_they_came() {
    let lock = &RwLock::new(Vec::new());
    thread::scope(|scope| {
        let held = lock.write();
        for number in 0..24 {
            queue(scope, lock, move || match number % 4 {
                0 => lock.write().push(number),
                1 => assert_eq!(lock.read().last(), Some(&(number - 1))),
                2 => lock.upgradable_read().with_upgraded(|log| log.push(number)),
                _ => futures::executor::block_on(lock.write_async()).push(number),
            });
        }
        drop(held);
    });
    assert_eq!(
        *lock.read(),
        (0..24).filter(|number| number % 4 != 1).collect::<Vec<_>>()
    );
}

#[test]
fn consecutive_readers_are_inside_together() {
    let (lock, inside) = (&RwLock::new(0), &Barrier::new(40));
    thread::scope(|scope| {
        let held = lock.write();
        for _ in 0..40 {
            queue(scope, lock, || {
                let value = lock.read();
                inside.wait();
                assert_eq!(*value, 0);
            });
        }
        queue(scope, lock, || *lock.write() = 1);
        drop(held);
    });
}

#[test]
fn a_reader_passes_a_waiting_upgradable_reader() {
    let lock = &RwLock::new(0);
    thread::scope(|scope| {
        let held = lock.upgradable_read();
        queue(scope, lock, || drop(lock.upgradable_read()));
        assert!(lock.try_read().is_some());
        drop(lock.read());
        assert_eq!(lock.waiters(), 1);
        drop(held);
    });
}

#[test]
fn an_upgrade_goes_before_a_waiting_writer_and_finds_the_value_unchanged() {
    let lock = &RwLock::new(1);
    thread::scope(|scope| {
        let (held, reader) = (lock.upgradable_read(), lock.read());
        queue(scope, lock, || *lock.write() *= 10);
        queue(scope, lock, || {
            *RwLockUpgradableReadGuard::upgrade(held) += 1
        });
        assert_eq!(lock.waiters(), 2);
        drop(reader);
    });
    assert_eq!(*lock.read(), 20);
}

#[test]
fn the_reader_behind_a_timed_writer_enters_when_it_expires() {
    let lock = &RwLock::new(0);
    let _held = lock.read();
    // If the writer expires before the reader is in line, the round shows nothing.
    let mut timeout = Duration::from_millis(5);
    while !thread::scope(|scope| {
        let writer = scope.spawn(|| lock.try_write_for(timeout).is_none());
        wait_until(|| lock.waiters() == 1 || writer.is_finished());
        let mut reader = Task::new(lock.read_async());
        let had_to_wait = reader.poll().is_none();
        assert!(writer.join().unwrap());
        had_to_wait && *reader.finish() == 0
    }) {
        timeout *= 2;
    }
}

#[test]
fn a_timed_writer_that_expires_as_the_last_reader_leaves_keeps_the_lock_usable() {
    let lock = &RwLock::new(0);
    let mut writes = 0;
    for round in 0..300 {
        let held = lock.read();
        let deadline = Instant::now() + Duration::from_micros(200);
        thread::scope(|scope| {
            let writer =
                scope.spawn(|| lock.try_write_until(deadline).map(|mut value| *value += 1));
            scope.spawn(|| drop(lock.read()));
            wait_until(|| Instant::now() >= deadline + Duration::from_micros(round % 100));
            drop(held);
            writes += writer.join().unwrap().map_or(0, |()| 1);
        });
        assert_eq!(lock.try_write().as_deref(), Some(&writes));
    }
}

#[test]
fn a_downgrade_admits_only_the_readers_ahead_of_the_first_writer() {
    let lock = RwLock::new(0);
    let held = lock.write();
    let ahead = Task::queued(lock.read_async());
    let writer = Task::queued(lock.write_async());
    let behind = Task::queued(lock.read_async());

    let held = RwLockWriteGuard::downgrade(held);
    drop(ahead.finish());
    assert!(!writer.is_woken() && !behind.is_woken());
    drop(held);
    *writer.finish() = 1;
    assert_eq!(*behind.finish(), 1);
}

#[test]
fn a_thread_that_relocks_at_once_goes_behind_the_earlier_waiter() {
    let lock = &RwLock::new(0);
    for round in 1..=200 {
        thread::scope(|scope| {
            let held = lock.write();
            queue(scope, lock, || *lock.write() += 1);
            drop(held);
            assert_eq!(*lock.write(), round);
        });
    }
}

#[test]
fn readers_that_overlap_without_end_do_not_keep_a_writer_out() {
    let (lock, written) = (&RwLock::new(()), &AtomicBool::new(false));
    thread::scope(|scope| {
        let mut held = lock.read();
        scope.spawn(|| {
            let _held = lock.write();
            written.store(true, SeqCst);
        });
        let start = Instant::now();
        while let Some(next) = lock.try_read() {
            held = next;
            assert!(start.elapsed() < PATIENCE);
        }
        drop(held);
        let _held = lock.read();
        assert!(written.load(SeqCst));
    });
}

#[test]
fn a_second_read_behind_a_writer_fails_cleanly_in_the_try_and_timed_forms() {
    let lock = &RwLock::new(0);
    thread::scope(|scope| {
        let held = lock.read();
        queue(scope, lock, || *lock.write() = 1);
        assert!(lock.try_read().is_none());
        assert!(lock.try_read_for(Duration::from_millis(2)).is_none());
        assert!(lock.try_upgradable_read_until(Instant::now()).is_none());
        assert_eq!(lock.waiters(), 1);
        drop(held);
    });
    assert_eq!(*lock.read(), 1);
}

#[test]
fn an_upgrade_that_times_out_keeps_its_hold_and_lets_readers_in() {
    let lock = RwLock::new(0);
    let (held, _inside) = (lock.upgradable_read(), lock.read());
    let start = Instant::now();
    let _held =
        RwLockUpgradableReadGuard::try_upgrade_for(held, Duration::from_millis(5)).unwrap_err();
    assert!(start.elapsed() >= Duration::from_millis(5));
    assert!(lock.try_read().is_some());
    assert!(lock.try_upgradable_read().is_none());
    assert_eq!(lock.waiters(), 0);
}

#[test]
fn the_longest_timeout_is_no_deadline() {
    let lock = &RwLock::new(0);
    thread::scope(|scope| {
        let held = lock.write();
        queue(scope, lock, || {
            *lock.try_write_for(Duration::MAX).unwrap() += 1
        });
        queue(scope, lock, || {
            drop(lock.try_read_for(Duration::MAX).unwrap())
        });
        queue(scope, lock, || {
            let held = lock.try_upgradable_read_for(Duration::MAX).unwrap();
            *RwLockUpgradableReadGuard::try_upgrade_for(held, Duration::MAX).unwrap() += 1;
        });
        drop(held);
    });
    assert_eq!(*lock.read(), 2);
}

#[test]
fn a_bump_lets_the_line_go_first() {
    let lock = &RwLock::new(0);
    thread::scope(|scope| {
        let mut held = lock.write();
        queue(scope, lock, || *lock.write() += 1);
        RwLockWriteGuard::bump(&mut held);
        assert_eq!(*held, 1);
        let mut held = RwLockWriteGuard::downgrade_to_upgradable(held);
        queue(scope, lock, || *lock.write() += 1);
        RwLockUpgradableReadGuard::bump(&mut held);
        assert_eq!(*held, 2);
        let mut held = RwLockUpgradableReadGuard::downgrade(held);
        queue(scope, lock, || *lock.write() += 1);
        RwLockReadGuard::bump(&mut held);
        assert_eq!(*held, 3);
    });
}

#[test]
fn a_mutex_serves_threads_and_tasks_in_order() {
    let mutex = std::sync::Arc::new(Mutex::new(Vec::new()));
    thread::scope(|scope| {
        let held = mutex.lock();
        let first = Task::queued(mutex.lock_arc_async());
        let second = scope.spawn(|| mutex.lock().push(2));
        wait_until(|| mutex.waiters() == 2);
        let third = Task::queued(mutex.lock_async());
        drop(held);
        assert!(mutex.try_lock().is_none());
        first.finish().push(1);
        second.join().unwrap();
        third.finish().push(3);
    });
    assert_eq!(*mutex.lock(), [1, 2, 3]);
}
