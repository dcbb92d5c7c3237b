//! The record that real locks and executors keep. Its budget is the process's, so these tests have a
//! process of their own, and take turns.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use futures::FutureExt;
use futures::executor::block_on;
use parking_lot::Mutex;
use serde_json::Value;
use waitline::diagnosis::{Method, WhatIf, diagnose};
use waitline::meter::{self, Snapshot};
use waitline::txn::Executor;
use waitline::*;

static TURN: Mutex<()> = Mutex::new(());

const CLIENT: usize = 4;
const STEP: usize = 5;

/// The requests of each window, in order of arrival.
fn windows(stats: impl serde::Serialize) -> Vec<Vec<[u64; 8]>> {
    let stats = serde_json::to_value(stats).unwrap();
    let requests = |window: &Value| {
        let mut rows: Vec<[u64; 8]> = serde_json::from_value(window["requests"].clone()).unwrap();
        rows.sort_unstable();
        rows
    };
    let windows = stats["record"]["windows"].as_array();
    windows.into_iter().flatten().map(requests).collect()
}

fn column(rows: &[[u64; 8]], place: usize) -> Vec<u64> {
    rows.iter().map(|row| row[place]).collect()
}

fn recorded(lock: &MeteredMutex<()>) -> usize {
    windows(lock.stats()).concat().len()
}

fn use_often(lock: &MeteredMutex<()>, times: usize) {
    (0..times).for_each(|_| drop(lock.lock()));
}

fn wait_for(lock: &MeteredMutex<()>, at_least: Duration) {
    let guard = lock.lock();
    let mut waiter = Box::pin(lock.lock_async());
    assert!((&mut waiter).now_or_never().is_none());
    while lock.stats().waiters[0].age <= at_least {}
    drop(guard);
    drop(block_on(waiter));
}

#[test]
fn a_lock_records_every_step_with_its_client_once_it_is_in_use() {
    let _turn = TURN.lock();
    let lock = MeteredRwLock::new(());
    (0..31).for_each(|_| drop(lock.read()));
    assert!(windows(lock.stats()).is_empty());
    (0..9).for_each(|_| drop(lock.read()));

    let before = lock.stats();
    drop(lock.read());
    let written = RwLockUpgradableReadGuard::upgrade(lock.upgradable_read());
    drop(RwLockWriteGuard::downgrade(written));
    thread::scope(|scope| drop(scope.spawn(|| drop(lock.write()))));
    drop(block_on(lock.write_async()));

    let rows = windows(lock.stats() - before).concat();
    assert_eq!(column(&rows, STEP), [0, 1, 3, 4, 2, 2]);
    let [ours, a, b, c, other, task] = column(&rows, CLIENT)[..] else {
        unreachable!()
    };
    assert_eq!([a, b, c], [ours; 3]);
    assert_eq!(
        (ours % 2, other % 2, task % 2, ours == other),
        (0, 0, 1, false)
    );
}

#[test]
fn a_busy_lock_records_runs_of_consecutive_requests_and_counts_the_rest() {
    let _turn = TURN.lock();
    let (lock, mut made) = (MeteredRwLock::new(()), 0);
    let skipped = || {
        let stats = serde_json::to_value(lock.stats()).unwrap();
        let windows = stats["record"]["windows"]
            .as_array()
            .into_iter()
            .flatten()
            .skip(1);
        windows
            .map(|it| it["skipped"].as_u64().unwrap())
            .sum::<u64>()
    };
    while windows(lock.stats()).len() < 3 || skipped() == 0 {
        for _ in 0..100_000 {
            drop(lock.read());
            drop(lock.upgradable_read());
            drop(lock.write());
        }
        made += 300_000;
    }
    let windows = windows(lock.stats());
    for rows in &windows[..2] {
        assert!((2048..2200).contains(&rows.len()));
        let steps = column(rows, STEP);
        assert!(steps.windows(2).all(|pair| pair[1] == (pair[0] + 1) % 3));
    }
    assert!(skipped() + windows.concat().len() as u64 <= made);
}

#[test]
fn a_record_is_saved_whole_and_replayed_with_its_upgrades() {
    let _turn = TURN.lock();
    let lock = MeteredRwLock::named("index", 0);
    let work = || {
        for turn in 0..400 {
            let guard = lock.upgradable_read();
            if turn % 2 == 0 {
                *RwLockUpgradableReadGuard::upgrade(guard) += 1;
            } else {
                drop(guard);
                drop(lock.read());
            }
        }
    };
    thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(work))));
    let snapshot = meter::snapshot();
    let opened = Snapshot::from_json(snapshot.to_json()).unwrap();
    assert_eq!(windows(&opened.locks[0]), windows(&snapshot.locks[0]));

    let fit = diagnose(&opened).remove(0).fit.unwrap();
    assert_eq!(fit.method, Method::Replay);
    assert!(fit.predicted.upgrade_wait.is_some());
    let scenario = fit.what_if(&WhatIf::new().traffic(0.5)).unwrap();
    assert!(scenario.interval.low.p_wait <= scenario.predicted.p_wait);
    assert!(scenario.predicted.p_wait <= scenario.interval.high.p_wait);
}

#[test]
fn an_executor_records_its_callers_and_counts_who_found_no_worker() {
    let _turn = TURN.lock();
    let executor = Executor::builder().workers(1).build().unwrap();
    let call = |times| (0..times).for_each(|_| drop(executor.submit(|_| Ok(())).unwrap().wait()));
    call(40);
    let before = executor.stats();
    call(5);
    thread::scope(|scope| drop(scope.spawn(|| call(5))));
    let interval = &executor.stats() - &before;
    let rows = windows(&interval).concat();
    assert_eq!(column(&rows, STEP), [8 + 256; 10]);
    assert_eq!(BTreeSet::from_iter(column(&rows, CLIENT)).len(), 2);
    assert_eq!(interval.contended, Some(0));

    let (open, gate) = std::sync::mpsc::channel();
    let first = executor.submit(move |_| Ok(gate.recv())).unwrap();
    let rest = [(); 3].map(|()| executor.submit(|_| Ok(())).unwrap());
    open.send(()).unwrap();
    drop((first.wait(), rest.map(|handle| handle.wait())));
    assert_eq!(executor.stats().contended, Some(3));
}

#[test]
fn the_process_keeps_a_bounded_number_of_requests_for_those_that_wait_most() {
    let _turn = TURN.lock();
    let locks: Vec<_> = (0..150).map(|_| MeteredMutex::new(())).collect();
    locks.iter().for_each(|lock| use_often(lock, 100));
    assert_eq!(locks.iter().filter(|lock| recorded(lock) > 0).count(), 128);

    let hot = MeteredMutex::new(());
    wait_for(&hot, Duration::ZERO);
    use_often(&hot, 100);
    assert!(recorded(&hot) > 0);
    assert_eq!(locks.iter().filter(|lock| recorded(lock) > 0).count(), 127);

    // Its share has room for two windows.
    let (mut seen, mut kept) = (BTreeSet::new(), 0);
    while seen.len() < 3 {
        use_often(&hot, 300_000);
        let stats = serde_json::to_value(hot.stats()).unwrap();
        let windows = stats["record"]["windows"].as_array().unwrap().iter();
        seen.extend(windows.map(|window| window["start"].as_u64()));
        kept = kept.max(recorded(&hot));
    }
    assert!((2048..=4096).contains(&kept), "{kept}");

    drop(locks);
    let late = MeteredMutex::new(());
    use_often(&late, 100);
    assert!(recorded(&late) > 0);
}

#[test]
fn locks_that_have_gone_set_no_bar_for_new_ones() {
    let _turn = TURN.lock();
    let fill = |wait: Option<Duration>| {
        let locks: Vec<_> = (0..140).map(|_| MeteredMutex::new(())).collect();
        for lock in &locks {
            wait.into_iter().for_each(|wait| wait_for(lock, wait));
            use_often(lock, 100);
        }
        locks
    };
    drop(fill(Some(Duration::from_millis(2))));
    let (_idle, hot) = (fill(None), MeteredMutex::new(()));
    wait_for(&hot, Duration::ZERO);
    use_often(&hot, 100);
    assert!(recorded(&hot) > 0);
}

#[test]
fn a_trace_numbers_its_clients() {
    let _turn = TURN.lock();
    let lock = MeteredMutex::new(());
    lock.start_trace(10);
    drop(lock.lock());
    thread::scope(|scope| drop(scope.spawn(|| drop(lock.lock()))));
    drop(lock.try_lock_for(Duration::ZERO));
    let mut csv = Vec::new();
    lock.finish_trace().write_csv(&mut csv).unwrap();
    let csv = String::from_utf8(csv).unwrap();
    let last: Vec<_> = csv
        .lines()
        .filter_map(|line| line.rsplit(',').next())
        .collect();
    assert_eq!(last, ["client", "1", "2", "1"]);
    assert!(csv.starts_with("time_ns,mode,hold_ns,wait_ns,"));
}
