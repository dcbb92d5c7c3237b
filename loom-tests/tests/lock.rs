//! Loom models of the shipped lock.
//!
//! The data is one of loom's cells, so every model also checks exclusion and visibility: loom
//! fails on any two accesses that the lock does not order. It fails on a deadlock too, which is
//! what a lost wake-up comes to. A timed wait times out as soon as it would sleep.

#![cfg(waitline_loom)]

mod support;

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;

use loom::future::block_on;
use loom::thread::{self, JoinHandle};
use waitline::{
    MeteredRwLock, RawRwLock, RwLock, RwLockExt, RwLockUpgradableReadGuard, RwLockWriteGuard,
    UpgradableGuardExt,
};

use self::support::{HOUR, Log, explore, poll};

type Lock = Arc<RwLock<Log>>;

/// Explores `test` with up to `preemptions`, and checks that it leaves the lock free.
fn model(preemptions: usize, test: impl Fn(&Lock) + Send + Sync + 'static) {
    explore(preemptions, move || {
        let lock = Arc::new(RwLock::from_raw(RawRwLock::default(), Log::default()));
        test(&lock);
        assert_eq!(lock.waiters(), 0);
        drop(
            lock.try_read()
                .expect("the lock was left barred to readers"),
        );
        lock.try_write().expect("the lock was left held").push(0);
    });
}

fn spawn<T: 'static>(lock: &Lock, run: impl FnOnce(&RwLock<Log>) -> T + 'static) -> JoinHandle<T> {
    let lock = Arc::clone(lock);
    thread::spawn(move || run(&lock))
}

fn await_waiters(lock: &Lock, count: usize) {
    while lock.waiters() < count {
        thread::yield_now();
    }
}

#[test]
fn two_writers_exclude_each_other_and_see_each_others_data() {
    model(4, |lock| {
        let other = spawn(lock, |lock| lock.write().push(1));
        lock.write().push(2);
        other.join().unwrap();
        assert!(matches!(lock.read().get(), 12 | 21));
    });
}

#[test]
fn two_threads_take_turns_without_losing_a_wake_up() {
    model(3, |lock| {
        let twice = |lock: &RwLock<Log>| {
            lock.write().push(1);
            lock.read().get();
            lock.write().push(1);
        };
        let other = spawn(lock, twice);
        twice(lock);
        other.join().unwrap();
        assert_eq!(lock.read().get(), 1111);
    });
}

#[test]
fn three_writers_race_for_the_deck_the_inbox_and_the_line() {
    model(2, |lock| {
        let others = [1, 1].map(|digit| spawn(lock, move |lock| lock.write().push(digit)));
        lock.write().push(1);
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(lock.read().get(), 111);
    });
}

#[test]
fn a_reader_races_two_writers() {
    model(2, |lock| {
        let writer = spawn(lock, |lock| lock.write().push(1));
        let reader = spawn(lock, |lock| lock.read().get());
        lock.write().push(1);
        writer.join().unwrap();
        assert!(matches!(reader.join().unwrap(), 0 | 1 | 11));
    });
}

#[test]
fn a_writer_races_two_readers() {
    model(2, |lock| {
        let readers = [(); 2].map(|()| spawn(lock, |lock| lock.read().get()));
        lock.write().push(1);
        readers
            .into_iter()
            .for_each(|reader| assert!(reader.join().unwrap() <= 1));
    });
}

#[test]
fn a_waiting_writer_is_not_passed_by_a_thread_that_relocks() {
    model(3, |lock| {
        let held = lock.write();
        let first = spawn(lock, |lock| lock.write().push(1));
        await_waiters(lock, 1);
        drop(held);
        assert_eq!(lock.read().get(), 1);
        first.join().unwrap();
    });
}

#[test]
fn writers_enter_in_the_order_they_came() {
    model(2, |lock| {
        let held = lock.read();
        let first = spawn(lock, |lock| lock.write().push(1));
        await_waiters(lock, 1);
        let second = spawn(lock, |lock| lock.write().push(2));
        assert!(lock.try_read().is_none());
        drop(held);
        first.join().unwrap();
        second.join().unwrap();
        assert_eq!(lock.read().get(), 12);
    });
}

#[test]
fn a_timeout_racing_its_grant_either_holds_or_passes_the_lock_on() {
    model(2, |lock| {
        let held = lock.read();
        let timed = spawn(lock, |lock| {
            lock.try_write_for(HOUR).map(|mut log| log.push(1))
        });
        let behind = spawn(lock, |lock| lock.read().get());
        drop(held);
        behind.join().unwrap();
        assert_eq!(timed.join().unwrap().is_some(), lock.read().get() == 1);
    });
}

#[test]
fn timed_readers_and_upgradable_readers_race_a_release() {
    model(2, |lock| {
        let mut held = lock.write();
        let reader = spawn(lock, |lock| lock.try_read_for(HOUR).map(|log| log.get()));
        let upgradable = spawn(lock, |lock| {
            lock.try_upgradable_read_for(HOUR).map(|log| log.get())
        });
        held.push(1);
        drop(held);
        assert_ne!(reader.join().unwrap(), Some(0));
        assert_ne!(upgradable.join().unwrap(), Some(0));
    });
}

#[test]
fn an_upgrade_waits_for_readers_and_goes_before_a_queued_writer() {
    model(2, |lock| {
        let held = lock.upgradable_read();
        let reader = spawn(lock, |lock| lock.read().get());
        let writer = spawn(lock, |lock| lock.write().push(2));
        RwLockUpgradableReadGuard::upgrade(held).push(1);
        assert!(matches!(reader.join().unwrap(), 0 | 1 | 12));
        writer.join().unwrap();
        assert_eq!(lock.read().get(), 12);
    });
}

#[test]
fn two_upgradable_readers_upgrade_one_after_the_other() {
    model(3, |lock| {
        let increment = |lock: &RwLock<Log>| {
            let mut held = lock.upgradable_read();
            let seen = held.get();
            held.with_upgraded(|log| log.0.set(seen + 1));
        };
        let other = spawn(lock, increment);
        increment(lock);
        other.join().unwrap();
        assert_eq!(lock.read().get(), 2);
    });
}

#[test]
fn an_upgrade_that_times_out_keeps_its_hold_and_lets_readers_in() {
    model(2, |lock| {
        let mut held = lock.upgradable_read();
        let readers = [(); 2].map(|()| spawn(lock, |lock| lock.read().get()));
        let wrote = held
            .try_with_upgraded_for(HOUR, |log| log.push(1))
            .is_some();
        for reader in readers {
            assert!(reader.join().unwrap() <= u32::from(wrote));
        }
        assert!(lock.try_upgradable_read().is_none());
    });
}

/// A write of 1 is followed by `weaken`, which returns what it then reads.
fn no_writer_gets_between(weaken: fn(RwLockWriteGuard<'_, Log>) -> u32) {
    model(2, move |lock| {
        let mut held = lock.write();
        let writer = spawn(lock, |lock| lock.write().push(2));
        let reader = spawn(lock, |lock| lock.read().get());
        held.push(1);
        assert_eq!(weaken(held), 1);
        assert!(matches!(reader.join().unwrap(), 1 | 12));
        writer.join().unwrap();
    });
}

#[test]
fn no_writer_gets_between_a_write_and_its_downgrade() {
    no_writer_gets_between(|held| RwLockWriteGuard::downgrade(held).get());
}

#[test]
fn no_writer_gets_between_a_write_and_its_downgrade_in_two_steps() {
    no_writer_gets_between(|held| {
        let held = RwLockWriteGuard::downgrade_to_upgradable(held);
        held.get();
        RwLockUpgradableReadGuard::downgrade(held).get()
    });
}

#[test]
fn each_downgrade_wakes_those_it_no_longer_conflicts_with() {
    model(2, |lock| {
        let mut held = lock.write();
        let reader = spawn(lock, |lock| lock.read().get());
        let upgradable = spawn(lock, |lock| lock.upgradable_read().get());
        held.push(1);
        let held = RwLockWriteGuard::downgrade_to_upgradable(held);
        assert_eq!(reader.join().unwrap(), 1);
        let _held = RwLockUpgradableReadGuard::downgrade(held);
        assert_eq!(upgradable.join().unwrap(), 1);
    });
}

#[test]
fn a_cancellation_racing_its_grant_passes_the_lock_on() {
    model(2, |lock| {
        let mut held = lock.write();
        let cancelled = spawn(lock, |lock| {
            if let Poll::Ready(log) = poll(pin!(lock.write_async())) {
                assert_eq!(log.get(), 1);
            }
        });
        let behind = spawn(lock, |lock| block_on(lock.read_async()).get());
        held.push(1);
        drop(held);
        cancelled.join().unwrap();
        assert_eq!(behind.join().unwrap(), 1);
    });
}

#[test]
fn a_reader_can_leave_a_batch_that_is_still_being_woken() {
    model(3, |lock| {
        let mut held = lock.write_arc();
        let mut readers = [(); 3].map(|()| Box::pin(lock.read_async()));
        readers
            .iter_mut()
            .for_each(|reader| assert!(poll(reader.as_mut()).is_pending()));
        let releaser = thread::spawn(move || held.push(1));
        let [first, cancelled, last] = readers;
        drop(cancelled);
        assert_eq!(block_on(last).get(), 1);
        assert_eq!(block_on(first).get(), 1);
        releaser.join().unwrap();
    });
}

#[test]
fn threads_and_tasks_stand_in_one_line() {
    model(2, |lock| {
        let held = lock.write_arc();
        let mut task = pin!(lock.write_async());
        assert!(poll(task.as_mut()).is_pending());
        let thread = spawn(lock, |lock| lock.write().push(2));
        let later_task = spawn(lock, |lock| {
            drop(held);
            block_on(lock.read_async()).get()
        });
        block_on(task).push(1);
        thread.join().unwrap();
        assert!(matches!(later_task.join().unwrap(), 1 | 12));
    });
}

#[test]
fn an_async_upgrade_is_woken_by_the_last_reader() {
    model(2, |lock| {
        let held = lock.upgradable_read();
        let readers = [(); 2].map(|()| spawn(lock, |lock| lock.read().get()));
        block_on(held.upgrade_async()).push(1);
        readers
            .into_iter()
            .for_each(|reader| assert!(reader.join().unwrap() <= 1));
    });
}

#[test]
fn a_cancelled_upgrade_keeps_its_hold_and_lets_readers_in() {
    model(2, |lock| {
        let mut held = lock.upgradable_read();
        let inside = lock.read_arc();
        let leaving = thread::spawn(move || inside.get());
        let arriving = spawn(lock, |lock| lock.read().get());
        let wrote = poll(pin!(held.with_upgraded_async(|log| log.push(1)))).is_ready();
        assert_eq!(leaving.join().unwrap(), 0);
        assert!(arriving.join().unwrap() <= u32::from(wrote));
        assert!(lock.try_upgradable_read().is_none());
    });
}

#[test]
fn a_writer_that_has_turned_a_try_read_away_is_not_overtaken() {
    model(3, |lock| {
        let held = lock.read();
        // With a line already there, the writer joins it, by the inbox if `waiters` has the mutex.
        let upgradable = lock.upgradable_read();
        let mut waiting = Box::pin(lock.upgradable_read_async());
        assert!(poll(waiting.as_mut()).is_pending());
        let writer = spawn(lock, |lock| lock.write().push(1));
        lock.waiters();
        let mut reader = Box::pin(lock.read_async());
        let is_behind = lock.try_read().is_none();
        assert!(!is_behind || poll(reader.as_mut()).is_pending());
        drop((waiting, upgradable, held));
        assert!(block_on(reader).get() >= u32::from(is_behind));
        writer.join().unwrap();
    });
}

#[test]
fn upgradable_readers_on_their_way_in_leave_no_mark_of_a_writer() {
    model(2, |lock| {
        let held = lock.write();
        let others =
            [(); 2].map(|()| spawn(lock, |lock| block_on(lock.upgradable_read_async()).get()));
        drop(held);
        assert!(lock.try_read().is_some());
        others
            .into_iter()
            .for_each(|other| assert_eq!(other.join().unwrap(), 0));
    });
}

#[test]
fn a_writer_that_times_out_wakes_the_reader_behind_it() {
    model(3, |lock| {
        let _held = lock.read();
        let reader = spawn(lock, |lock| lock.read().get());
        assert!(lock.try_write_for(HOUR).is_none());
        assert_eq!(reader.join().unwrap(), 0);
    });
}

#[test]
fn an_upgrade_that_gives_up_wakes_the_reader_behind_it() {
    model(3, |lock| {
        let (mut held, _inside) = (lock.upgradable_read(), lock.read());
        let reader = spawn(lock, |lock| lock.read().get());
        assert!(held.try_with_upgraded_for(HOUR, |_| ()).is_none());
        assert_eq!(reader.join().unwrap(), 0);
        let reader = spawn(lock, |lock| lock.read().get());
        assert!(poll(pin!(held.upgrade_async())).is_pending());
        assert_eq!(reader.join().unwrap(), 0);
    });
}

#[test]
fn an_upgrade_right_after_a_downgrade_races_an_early_reader_and_the_deck() {
    model(2, |lock| {
        let held = lock.write();
        let reader = spawn(lock, |lock| lock.read().get());
        let upgradable = spawn(lock, |lock| lock.upgradable_read().get());
        let mut held = RwLockWriteGuard::downgrade_to_upgradable(held);
        held.with_upgraded(|log| log.push(1));
        RwLockUpgradableReadGuard::bump(&mut held);
        drop(held);
        assert!(reader.join().unwrap() <= 1);
        assert_eq!(upgradable.join().unwrap(), 1);
    });
}

/// A busy metered lock has a wait of its own: a few looks, and then the usual one.
#[test]
fn a_brief_wait_on_a_metered_lock_excludes_and_loses_no_wake_up() {
    for other_writes in [false, true] {
        explore(3, move || {
            let lock = MeteredRwLock::from_raw(RawRwLock::default(), Log::default());
            let lock = Arc::new(lock);
            let same = Arc::clone(&lock);
            let other = thread::spawn(move || match other_writes {
                true => same.write().push(1),
                false => assert!(matches!(same.read().get(), 0 | 2 | 22)),
            });
            lock.write().push(2);
            lock.write().push(2);
            other.join().unwrap();
            assert!(matches!(lock.read().get(), 22 | 122 | 212 | 221));
            assert!(lock.try_write().is_some());
        });
    }
}

#[test]
fn l4_a_try_succeeds_after_a_write_if_nothing_in_line_conflicts() {
    model(3, |lock| {
        let (held, mut upgradable) = (lock.write_arc(), pin!(lock.upgradable_read_async()));
        assert!(poll(upgradable.as_mut()).is_pending());
        let releaser = thread::spawn(move || drop(held));
        assert!(lock.is_locked_exclusive() || lock.try_read().is_some());
        releaser.join().unwrap();
    });
    model(3, |lock| {
        let (held, mut reader) = (lock.write_arc(), pin!(lock.read_async()));
        assert!(poll(reader.as_mut()).is_pending());
        let releaser = thread::spawn(move || drop(held));
        if !lock.is_locked_exclusive() {
            let mut guard = lock.try_upgradable_read().unwrap();
            assert!(guard.try_with_upgraded(|_| ()).is_none());
        }
        releaser.join().unwrap();
    });
}
