//! Every delay counts. A sleep here makes a time to measure, and is only a lower bound.

use std::sync::Arc;
use std::task::{Wake, Waker};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use waitline::meter::Mode;
use waitline::*;

use crate::support::{MS, Task};

#[test]
fn waits_that_time_out_or_are_cancelled_are_time_lost_and_no_waits() {
    let (lock, start) = (MeteredRwLock::new(()), Instant::now());
    let _held = lock.write();
    let futures = [(); 3].map(|()| Task::queued(lock.read_async()));
    assert!(lock.try_read_for(10 * MS).is_none() && lock.try_write_for(10 * MS).is_none());
    drop(futures);

    let (stats, elapsed) = (lock.stats(), start.elapsed());
    let lost = stats.time_lost();
    assert!((19 * MS..elapsed).contains(&lost.timeouts), "{lost:?}");
    assert!((60 * MS..3 * elapsed).contains(&lost.cancelled), "{lost:?}");
    assert_eq!(lost.total(), lost.timeouts + lost.cancelled);
    assert_eq!((stats.read.wait.count(), stats.waiters.len()), (0, 0));
}

struct SlowToWake;

impl Wake for SlowToWake {
    fn wake(self: Arc<Self>) {
        sleep(10 * MS);
    }
}

#[test]
fn the_time_in_a_release_or_a_downgrade_is_lost_and_is_no_part_of_the_hold() {
    for downgrades in [false, true] {
        let lock = MeteredRwLock::new(());
        let start = Instant::now();
        let held = lock.write();
        let mut reader = Task::new(lock.read_async());
        let waker = Waker::from(Arc::new(SlowToWake));
        assert!(reader.poll_with(&waker).is_none());
        match downgrades {
            true => drop(RwLockWriteGuard::downgrade(held)),
            false => drop(held),
        }
        let (elapsed, stats) = (start.elapsed(), lock.stats());
        let releases = stats.time_lost().releases;
        assert!(releases >= 10 * MS && stats.write.hold.total() + releases <= elapsed);
    }
}

#[test]
fn a_wait_that_spans_intervals_is_shared_out_among_them() {
    let lock = MeteredMutex::new(());
    let held = lock.lock();
    let waiter = Task::queued(lock.lock_async());
    let after_a_while = || {
        sleep(5 * MS);
        lock.stats()
    };
    let [first, second] = [(); 2].map(|()| after_a_while());
    drop(held);
    let third = after_a_while();
    drop(waiter.finish());
    let last = lock.stats();

    for (later, earlier) in [(&second, &first), (&third, &second)] {
        let interval = later - earlier;
        assert_eq!(interval.time_lost().unfinished, interval.elapsed);
    }
    let parts = [
        first.clone(),
        &second - &first,
        &third - &second,
        &last - &third,
    ];
    let sum: Duration = parts.iter().map(|part| part.time_lost().total()).sum();
    assert!(sum.abs_diff(last.time_lost().total()).as_nanos() < 10);
    assert!(last.time_lost().waits >= 15 * MS && last.time_lost().unfinished.is_zero());
}

#[test]
fn busy_locks_that_come_and_go_at_one_address_keep_their_counts_apart() {
    for round in 0..20 {
        let (lock, each) = (MeteredMutex::new(()), 5_000 + round);
        let hammer = || (0..each).for_each(|_| drop(lock.lock()));
        thread::scope(|scope| {
            scope.spawn(hammer);
            hammer();
        });
        let write = lock.stats().write;
        assert_eq!([write.requests, write.wait.count()], [2 * each; 2]);
    }
}

#[test]
fn counts_are_exact_and_nobody_is_left_after_a_storm_that_is_watched() {
    const EACH: u64 = 40_000;
    let lock = MeteredRwLock::new(0_u64);
    let client = |seed| {
        let (mut random, mut entered) = (Random::seed_from_u64(seed), 0);
        for _ in 0..EACH {
            entered += match random.random_range(0..16) {
                0 => lock.try_write().map_or(0, |_| 1),
                1 => (lock.try_write_for(Duration::from_micros(5))).map_or(0, |_| 1),
                2 => Task::new(lock.read_async()).poll().map_or(0, |_| 1),
                3 => lock.upgradable_read().with_upgraded(|_| 1),
                4 => (RwLockWriteGuard::downgrade(lock.write()), 1).1,
                5 => (futures::executor::block_on(lock.write_async()), 1).1,
                6..9 => (lock.write(), 1).1,
                _ => (lock.read(), 1).1,
            };
        }
        entered
    };
    let entered: u64 = thread::scope(|scope| {
        let clients = [1, 2, 3, 4].map(|seed| scope.spawn(move || client(seed)));
        while !clients.iter().all(|client| client.is_finished()) {
            let stats = lock.stats();
            assert!(stats.time_lost().total() <= 4 * lock.stats().elapsed);
            thread::yield_now();
        }
        clients.map(|client| client.join().unwrap()).iter().sum()
    });

    let stats = lock.stats();
    let modes = [Mode::Read, Mode::Upgradable, Mode::Write].map(|mode| stats.mode(mode));
    assert_eq!(modes.iter().map(|it| it.requests).sum::<u64>(), 4 * EACH);
    assert_eq!(modes.iter().map(|it| it.wait.count()).sum::<u64>(), entered);
    for mode in modes {
        let gave_up = mode.refused + mode.timeouts + mode.cancelled;
        assert_eq!(mode.requests, mode.wait.count() + gave_up);
    }
    assert_eq!(stats.upgrade.wait.count(), stats.upgradable.requests);
    assert_eq!((stats.holders, stats.waiters), (vec![], vec![]));
}
