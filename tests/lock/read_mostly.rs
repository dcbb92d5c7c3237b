//! What a read-mostly lock does with readers in its slots. `rule` and `stress` cover it too.

use std::thread;

use waitline::*;

use crate::support::{MS, Task, open_slot, wait_until};

#[test]
fn a_writer_waits_for_readers_in_slots_and_later_ones_go_behind_it() {
    let lock = ReadMostlyRwLock::new(0);
    thread::scope(|scope| {
        let read = || {
            open_slot(&lock);
            lock.read()
        };
        let mut readers = Vec::from_iter((0..40).map(|_| scope.spawn(read).join().unwrap()));
        readers.push(read());
        scope.spawn(|| *lock.write() += 1);
        wait_until(|| lock.waiters() == 1);
        while let Some(reader) = readers.pop() {
            (0..100).for_each(|_| assert!(lock.try_read().is_none()));
            assert_eq!(*reader, 0);
        }
        assert_eq!(*lock.read(), 1);
    });
}

#[test]
fn an_open_slot_with_nobody_in_it_keeps_nobody_out() {
    type Lock = ReadMostlyRwLock<()>;
    let attempts: [fn(&Lock) -> bool; 8] = [
        |lock| !lock.is_locked(),
        |lock| lock.try_write().is_some(),
        |lock| lock.try_write_for(MS).is_some(),
        |lock| Task::new(lock.write_async()).poll().is_some(),
        |lock| lock.upgradable_read().try_with_upgraded(|()| ()).is_some(),
        |lock| lock.upgradable_read().with_upgraded(|()| true),
        |lock| {
            Task::new(lock.upgradable_read().upgrade_async())
                .poll()
                .is_some()
        },
        |lock| RwLockWriteGuard::rwlock(&lock.write()).is_locked_exclusive(),
    ];
    let lock = Lock::new(());
    for (number, attempt) in attempts.iter().enumerate() {
        open_slot(&lock);
        assert!(attempt(&lock), "attempt {number}");
    }
}

#[test]
fn readers_of_one_slot_leave_in_any_order_across_closings() {
    let lock = ReadMostlyRwLock::new(());
    let mut readers = Vec::from_iter((0..3).map(|_| {
        let is_locked = lock.is_locked();
        assert_eq!(lock.try_write().is_none(), is_locked);
        open_slot(&lock);
        lock.read()
    }));
    drop(readers.remove(0));
    drop(readers.pop());
    assert!(lock.try_write().is_none());
    drop(readers);
    assert!(lock.try_write().is_some());
}

#[test]
fn more_readers_than_a_slot_holds_all_keep_a_writer_out() {
    let lock = ReadMostlyRwLock::new(());
    let mut readers = Vec::from_iter((0..70_000).map(|_| lock.read()));
    let writer = Task::queued(lock.write_async());
    readers.truncate(1);
    assert!(!writer.is_woken());
    drop(readers);
    drop(writer.finish());
}

#[test]
fn the_meter_names_a_reader_in_a_slot_and_counts_every_read() {
    let lock = MeteredReadMostlyRwLock::named("read-mostly", ());
    (0..5_000).for_each(|_| drop(lock.read()));
    let (reader, writer) = (lock.read(), Task::queued(lock.write_async()));
    let stats = lock.stats();
    assert_eq!(
        (
            stats.read.requests,
            stats.holders.len(),
            stats.waiters.len()
        ),
        (5_001, 1, 1)
    );
    assert!(stats.holders[0].site.starts_with(file!()));
    drop(reader);
    drop(writer.finish());
}
