//! Lines of 100,000. A step that took time in proportion to the line would make each of these
//! run for minutes.

use waitline::*;

use crate::support::Task;

const MANY: usize = 100_000;

#[test]
fn readers_pass_a_long_line_of_upgradable_readers_after_every_upgrade() {
    let lock = RwLock::new(0);
    let held = lock.write();
    let line: Vec<_> = (0..MANY)
        .map(|_| Task::queued(lock.upgradable_read_async()))
        .collect();
    drop(held);
    for (served, next) in line.into_iter().enumerate() {
        let mut value = RwLockUpgradableReadGuard::upgrade(next.finish());
        let reader = Task::queued(lock.read_async());
        assert_eq!(lock.waiters(), MANY - served);
        *value += 1;
        drop(value);
        assert_eq!(*reader.finish(), served + 1);
    }
}

#[test]
fn one_release_admits_a_long_line_of_readers_between_upgradable_ones() {
    let lock = RwLock::new(0);
    let held = lock.write();
    let pair = |_| {
        (
            Task::queued(lock.read_async()),
            Task::queued(lock.upgradable_read_async()),
        )
    };
    let (readers, upgradable): (Vec<_>, Vec<_>) = (0..MANY / 2).map(pair).unzip();
    drop(held);
    assert_eq!(lock.waiters(), MANY / 2 - 1);
    readers.into_iter().for_each(|reader| drop(reader.finish()));
    upgradable.into_iter().rev().for_each(drop);
    assert!(!lock.is_locked());
}

#[test]
fn writers_leave_a_long_mixed_line_from_the_front_and_from_the_middle() {
    let lock = RwLock::new(0);
    let _held = lock.upgradable_read();
    let trio = |_| {
        (
            Task::queued(lock.write_async()),
            (
                Task::queued(lock.upgradable_read_async()),
                Task::queued(lock.read_async()),
            ),
        )
    };
    let (mut writers, rest): (Vec<_>, Vec<_>) = (0..MANY / 3).map(trio).unzip();
    drop(writers.split_off(MANY / 6));
    assert!(!rest[0].1.is_woken());
    drop(writers);
    assert!(
        rest.iter()
            .all(|(upgradable, reader)| reader.is_woken() && !upgradable.is_woken())
    );
    assert_eq!(lock.waiters(), MANY / 3);
}
