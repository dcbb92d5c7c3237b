//! What a metered lock reports. A sleep here makes a time to measure, and is only a lower bound.

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use waitline::meter::{LockStats, Mode, ModeStats};
use waitline::*;

use crate::support::{MS, Task, is_alone_in_process, wait_until};

fn counts(mode: &ModeStats) -> [u64; 5] {
    [
        mode.requests,
        mode.contended,
        mode.refused,
        mode.timeouts,
        mode.cancelled,
    ]
}

#[test]
fn every_outcome_is_counted_under_its_mode() {
    let lock = MeteredRwLock::new(0);
    let (mut held, inside) = (lock.upgradable_read(), lock.read());
    assert!(lock.try_write().is_none() && lock.try_write_for(MS).is_none());
    assert!(held.try_with_upgraded(|_| ()).is_none());
    assert!(held.try_with_upgraded_for(Duration::ZERO, |_| ()).is_none());
    drop(Task::queued(lock.upgradable_read_async()));
    drop(Task::queued(held.with_upgraded_async(|_| ())));
    let upgrade = Task::queued(held.upgrade_async());
    let reader = Task::queued(lock.read_async());
    drop(inside);
    drop(upgrade.finish());
    drop(reader.finish());
    drop(Task::new(lock.upgradable_read().upgrade_async()).poll());

    let stats = lock.stats();
    assert_eq!(counts(&stats.read), [2, 1, 0, 0, 0]);
    assert_eq!(counts(&stats.upgradable), [3, 1, 0, 0, 1]);
    assert_eq!(counts(&stats.write), [2, 2, 1, 1, 0]);
    assert_eq!(counts(&stats.upgrade), [5, 4, 1, 1, 1]);
    let holds = [&stats.read, &stats.upgradable, &stats.write, &stats.upgrade]
        .map(|mode| mode.hold.count());
    assert_eq!(holds, [2, 2, 0, 2]);
    assert_eq!(
        [stats.hold_before_upgrade.count(), stats.handoff.count()],
        [2, 2]
    );
    assert_eq!(
        [stats.longest_line, stats.threads, stats.contended_async],
        [2, 1, 4]
    );
}

#[test]
fn a_hundred_waiters_of_10_ms_wait_a_second_in_all() {
    let lock = MeteredRwLock::new(());
    let held = lock.write();
    let start = Instant::now();
    let readers: Vec<_> = (0..100).map(|_| Task::queued(lock.read_async())).collect();
    sleep(10 * MS);
    drop(held);
    readers.into_iter().for_each(|reader| drop(reader.finish()));

    let stats = lock.stats();
    assert!((1000 * MS..=100 * start.elapsed()).contains(&stats.read.wait.total()));
    assert!(stats.write.hold.max() >= 10 * MS && stats.write.wait.max().is_zero());
    assert!(stats.handoff.max() <= stats.read.wait.max() - 10 * MS);
    assert_eq!(stats.longest_line, 100);
}

#[test]
fn an_upgrades_wait_is_apart_from_the_holds_around_it() {
    let lock = MeteredRwLock::new(());
    let start = Instant::now();
    thread::scope(|scope| {
        let inside = lock.read();
        scope.spawn(|| lock.upgradable_read().with_upgraded(|()| sleep(2 * MS)));
        wait_until(|| lock.waiters() == 1);
        sleep(5 * MS);
        drop(inside);
    });
    let LockStats {
        upgradable,
        upgrade,
        write,
        ..
    } = lock.stats();
    assert!(upgrade.wait.total() >= 5 * MS && upgrade.hold.total() >= 2 * MS);
    assert!(
        upgradable.hold.total() + upgrade.wait.total() + upgrade.hold.total() <= start.elapsed()
    );
    assert_eq!(
        (upgradable.wait.total(), write.requests),
        (Duration::ZERO, 0)
    );
}

#[test]
fn counts_stay_exact_while_holds_are_sampled() {
    let lock = MeteredRwLock::new(0);
    for _ in 0..300_000 {
        *lock.write() += 1;
        drop((lock.read(), lock.read()));
    }
    let stats = lock.stats();
    assert_eq!(
        [stats.read.requests, stats.write.requests],
        [600_000, 300_000]
    );
    assert_eq!(stats.read.wait.count(), 600_000);
    // The samples stand for every request up to the last of them.
    assert!((300_000 - 1024..=300_000).contains(&stats.write.hold.count()));
}

#[test]
fn two_snapshots_subtract_to_the_interval_between_them() {
    let lock = MeteredMutex::new(());
    let hold = |time| {
        let _held = lock.lock();
        sleep(time);
    };
    hold(12 * MS);
    let before = lock.stats();
    hold(MS);
    hold(MS);
    let after = lock.stats();
    let interval = &after - &before;
    assert_eq!(
        [interval.write.requests, interval.write.hold.count()],
        [2, 2]
    );
    assert_eq!(
        interval.write.hold.total(),
        after.write.hold.total() - before.write.hold.total()
    );
    assert_eq!(
        interval.arrival_rate(Mode::Write),
        2.0 / (after.elapsed - before.elapsed).as_secs_f64()
    );
    assert_eq!((&after - &after).long_holds, []);
}

#[test]
fn counts_outlive_the_threads_that_made_them() {
    let lock = MeteredRwLock::new(());
    for _ in 0..2_000 {
        thread::scope(|scope| drop(scope.spawn(|| drop(lock.read()))));
    }
    let stats = lock.stats();
    assert_eq!(stats.read.requests, 2_000);
    assert!((500..=1024).contains(&stats.threads));
}

#[test]
fn a_long_hold_that_delays_someone_is_seen_even_while_holds_are_sampled() {
    let lock = MeteredRwLock::new(());
    lock.set_long_thresholds(MS, MS);
    for round in 1..=5 {
        (0..50_000).for_each(|_| drop(lock.write()));
        let (held, held_at) = (lock.write(), format!("{}:{}:", file!(), line!()));
        let reader = Task::queued(lock.read_async());
        sleep(MS);
        drop((held, reader));
        let sites = lock.stats().long_holds;
        assert!(
            sites
                .iter()
                .any(|long| long.site.starts_with(&held_at) && long.count == round)
        );
    }
}

#[test]
fn an_unsampled_hold_is_seen_past_readers_upgrades_and_waiters_that_left() {
    let lock = MeteredRwLock::new(());
    lock.set_long_thresholds(MS, 20 * MS);
    let seen = |mode| {
        let sites = lock.stats().long_holds;
        sites
            .iter()
            .filter(|long| long.mode == mode && long.max >= 20 * MS)
            .count()
    };
    (0..50_000).for_each(|_| lock.upgradable_read().with_upgraded(|()| ()));
    let before = [seen(Mode::Upgradable), seen(Mode::Upgrade)];

    let held = lock.upgradable_read();
    let waiter = Task::queued(lock.upgradable_read_async());
    drop(lock.read());
    sleep(20 * MS);
    let held = RwLockUpgradableReadGuard::upgrade(held);
    drop(waiter);
    sleep(20 * MS);
    let downgraded_at = Instant::now();
    drop(RwLockWriteGuard::downgrade(held));
    let after_downgrade = downgraded_at.elapsed();

    assert_eq!(
        [seen(Mode::Upgradable), seen(Mode::Upgrade)],
        before.map(|count| count + 1)
    );
    let sites = lock.stats().long_holds;
    let last = sites
        .iter()
        .find(|long| long.mode == Mode::Upgrade && long.count == 1)
        .unwrap();
    let blamed = sites
        .iter()
        .find(|long| long.mode == Mode::Read && long.site == last.site);
    assert!(
        blamed.is_none_or(|long| long.max <= after_downgrade),
        "{blamed:?}"
    );
}

#[test]
fn a_trace_lists_every_request_in_order_of_arrival_up_to_its_limit() {
    let lock = MeteredRwLock::new(());
    (0..50_000).for_each(|_| drop(lock.read()));
    let earlier = lock.read();
    lock.start_trace(10_000);
    let outer = lock.upgradable_read();
    drop((lock.read(), earlier));
    drop(RwLockWriteGuard::downgrade(
        RwLockUpgradableReadGuard::upgrade(outer),
    ));
    (0..20_000).for_each(|_| drop((lock.write(), ())));

    let trace = lock.finish_trace();
    let modes: Vec<_> = trace
        .requests()
        .iter()
        .map(|request| request.mode)
        .collect();
    assert_eq!(
        modes[..4],
        [Mode::Upgradable, Mode::Read, Mode::Upgrade, Mode::Write]
    );
    assert!(trace.is_full() && modes.len() == 10_000);
    let [upgradable, _, upgrade, ..] = trace.requests() else {
        unreachable!()
    };
    assert_eq!(upgradable.arrival + upgradable.hold, upgrade.arrival);
    assert_eq!(lock.finish_trace().requests(), []);
}

/// Leaves the lock busy, with some holds that no sample stands for yet.
fn burst(lock: &MeteredMutex<()>) {
    (0..20_000).for_each(|_| drop(lock.lock()));
}

#[test]
fn the_first_hold_after_a_pause_does_not_stand_for_the_burst_before_it() {
    if !is_alone_in_process() {
        return;
    }
    let lock = MeteredMutex::new(());
    for _ in 0..20 {
        burst(&lock);
        sleep(10 * MS);
        let _held = lock.lock();
        sleep(2 * MS);
    }
    let holds = lock.stats().write.hold;
    assert!(holds.percentile(99.5) < 2 * MS, "{holds:?}");
}

#[test]
fn a_long_hold_on_a_busy_lock_is_in_the_distribution_once() {
    let lock = MeteredMutex::new(());
    for _ in 0..10 {
        burst(&lock);
        let (before, held) = (lock.stats(), lock.lock());
        wait_until(|| lock.stats().holders[0].age >= 10 * MS);
        drop(held);
        let holds = (lock.stats() - before).write.hold;
        assert!(holds.count() == 1 && holds.max() >= 10 * MS, "{holds:?}");
    }
}

#[test]
fn holds_after_a_wait_count_once_on_a_busy_lock() {
    let lock = MeteredMutex::new(());
    burst(&lock);
    for _ in 0..5_000 {
        let held = lock.lock();
        let waiter = Task::queued(lock.lock_async());
        drop(held);
        let (held, before) = (waiter.finish(), lock.stats());
        drop(held);
        assert_eq!((lock.stats() - before).write.hold.count(), 1);
    }
}
