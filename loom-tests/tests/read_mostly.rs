//! Loom models of the read-mostly lock. All threads share one slot, which holds three readers and
//! opens at the first read.

#![cfg(waitline_loom)]

mod support;

use std::pin::pin;
use std::sync::Arc;

use loom::future::block_on;
use loom::thread::{self, JoinHandle};
use waitline::{
    RawRwLock, ReadMostlyRwLock, RwLockExt, RwLockUpgradableReadGuard, UpgradableGuardExt,
};

use self::support::{HOUR, Log, explore, poll};

type Lock = ReadMostlyRwLock<Log>;

/// Explores `test` from a closed slot and from an open one, and checks that it leaves the lock free.
fn model(preemptions: usize, test: fn(&Arc<Lock>)) {
    for is_open in [false, true] {
        explore(preemptions, move || {
            let lock = Arc::new(Lock::from_raw(RawRwLock::default(), Log::default()));
            drop(is_open.then(|| lock.read()));
            test(&lock);
            assert_eq!(lock.waiters(), 0);
            lock.try_write().expect("the lock was left held").push(0);
        });
    }
}

fn spawn<T: 'static>(lock: &Arc<Lock>, run: fn(&Lock) -> T) -> JoinHandle<T> {
    let lock = Arc::clone(lock);
    thread::spawn(move || run(&lock))
}

#[test]
fn a_reader_and_a_writer_take_turns_as_the_slot_opens_and_closes() {
    model(3, |lock| {
        let reader = spawn(lock, |lock| [(); 2].map(|()| lock.read().get()));
        lock.write().push(1);
        lock.write().push(2);
        assert!(reader.join().unwrap().is_sorted());
    });
}

#[test]
fn a_writer_races_two_readers_of_one_slot() {
    model(2, |lock| {
        let readers = [(); 2].map(|()| spawn(lock, |lock| lock.read().get()));
        lock.write().push(1);
        (readers.into_iter()).for_each(|reader| assert!(reader.join().unwrap() <= 1));
    });
}

#[test]
fn two_writers_race_to_close_the_slot() {
    model(2, |lock| {
        let reader = spawn(lock, |lock| lock.read().get());
        let task = spawn(lock, |lock| block_on(lock.write_async()).push(1));
        lock.write().push(1);
        task.join().unwrap();
        assert!(matches!(reader.join().unwrap(), 0 | 1 | 11));
    });
}

#[test]
fn a_reader_that_was_moved_to_the_core_leaves_by_the_reopened_slot() {
    model(2, |lock| {
        let moved = lock.read();
        assert!(lock.try_write().is_none());
        let reader = spawn(lock, |lock| lock.read().get());
        let writer = spawn(lock, |lock| lock.write().push(1));
        assert_eq!(moved.get(), 0);
        drop(moved);
        writer.join().unwrap();
        assert!(reader.join().unwrap() <= 1);
    });
}

#[test]
fn no_reader_gets_past_a_waiting_writer_by_a_slot_that_was_opening() {
    model(3, |lock| {
        let held = lock.upgradable_read();
        let opener = spawn(lock, |lock| lock.read().get());
        let mut writer = pin!(lock.write_async());
        assert!(poll(writer.as_mut()).is_pending());
        assert!(lock.try_read().is_none());
        drop(held);
        block_on(writer).push(1);
        assert!(opener.join().unwrap() <= 1);
    });
}

#[test]
fn every_kind_of_upgrade_races_a_reader() {
    fn race(lock: &Arc<Lock>, upgrade: fn(RwLockUpgradableReadGuard<'_, Log, Slots>)) {
        let reader = spawn(lock, |lock| lock.read().get());
        upgrade(lock.upgradable_read());
        assert!(reader.join().unwrap() <= 1);
    }
    type Slots = waitline::Plain<waitline::ReadMostly>;

    model(3, |lock| {
        race(lock, |mut held| held.with_upgraded(|log| log.push(1)))
    });
    model(3, |lock| {
        race(lock, |held| block_on(held.upgrade_async()).push(1))
    });
    model(3, |lock| {
        race(lock, |mut held| {
            _ = held.try_with_upgraded(|log| log.push(1))
        })
    });
    model(3, |lock| {
        race(lock, |mut held| {
            _ = held.try_with_upgraded_for(HOUR, |log| log.push(1))
        })
    });
}

#[test]
fn a_full_slot_sends_a_reader_to_the_core() {
    model(3, |lock| {
        let inside = [(); 4].map(|()| lock.read());
        let writer = spawn(lock, |lock| lock.write().push(1));
        inside.into_iter().for_each(|log| assert_eq!(log.get(), 0));
        writer.join().unwrap();
    });
}

#[test]
fn a_writer_that_finds_another_closing_the_slot_has_its_place_at_once() {
    model(3, |lock| {
        let inside = lock.read();
        let other = spawn(lock, |lock| lock.try_write().map(|mut log| log.push(1)));
        let mut writer = pin!(lock.write_async());
        assert!(poll(writer.as_mut()).is_pending() && lock.try_read().is_none());
        drop(inside);
        block_on(writer).push(2);
        other.join().unwrap();
    });
}
