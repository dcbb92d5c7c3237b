//! Many threads at once. `scripts/sanitize` runs these under AddressSanitizer.

use std::sync::Barrier;
use std::thread;

use rand::SeedableRng;
use waitline::meter::Mode;
use waitline::*;

use crate::support::Task;
use crate::traffic::Traffic;

fn stress<M: Metering>(threads: usize, requests: usize) -> Traffic<M> {
    let (traffic, start) = (Traffic::new(), Barrier::new(threads));
    thread::scope(|scope| {
        for seed in 0..threads {
            let (traffic, start) = (&traffic, &start);
            scope.spawn(move || {
                let mut random = SeedableRng::seed_from_u64(seed as u64);
                start.wait();
                (0..requests / threads).for_each(|_| traffic.request(&mut random));
            });
        }
    });
    traffic.assert_at_rest();
    traffic
}

#[test]
fn holders_stay_apart_under_every_kind_of_request() {
    for threads in [2, 3, 8, 48] {
        stress::<Plain>(threads, 24_000);
        stress::<Plain<ReadMostly>>(threads, 24_000);
    }
    stress::<Metered<ReadMostly>>(6, 24_000);
}

#[test]
fn the_meter_accounts_for_every_request() {
    let stats = stress::<Metered>(6, 24_000).lock.stats();
    for mode in [Mode::Read, Mode::Upgradable, Mode::Write, Mode::Upgrade] {
        let mode = stats.mode(mode);
        assert_eq!(
            mode.requests,
            mode.wait.count() + mode.refused + mode.timeouts + mode.cancelled,
            "{mode:?}"
        );
    }
    assert!(stats.longest_line <= 6);
}

#[test]
fn upgradable_readers_never_keep_a_try_read_out() {
    let lock = RwLock::new(());
    thread::scope(|scope| {
        let upgraders = [(); 4]
            .map(|()| scope.spawn(|| (0..20_000).for_each(|_| drop(lock.upgradable_read()))));
        while !upgraders.iter().all(|thread| thread.is_finished()) {
            assert!(lock.try_read().is_some());
        }
    });
}

#[test]
fn upgradable_readers_never_keep_a_try_read_out_after_a_write() {
    let lock = RwLock::new(());
    thread::scope(|scope| {
        let ask = || (0..50_000).for_each(|_| drop(Task::new(lock.upgradable_read_async()).poll()));
        let upgraders = [(); 2].map(|()| scope.spawn(ask));
        while !upgraders.iter().all(|thread| thread.is_finished()) {
            drop(lock.write());
            assert!(lock.try_read().is_some());
        }
    });
}

#[test]
fn a_mutex_loses_no_update() {
    let mutex = MeteredMutex::new(0);
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| (0..50_000).for_each(|_| *mutex.lock() += 1));
        }
    });
    assert_eq!(mutex.stats().write.requests, 400_000);
    assert_eq!(mutex.into_inner(), 400_000);
}
