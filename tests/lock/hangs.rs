//! A hang explains itself. A sleep here makes an age, and is only a lower bound.

use std::sync::{Arc, Barrier};
use std::task::Waker;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use waitline::diagnosis::{Options, diagnose_with};
use waitline::meter::{Cycle, LockStats, Mode, Snapshot, Watchdog};
use waitline::*;

use crate::log::Log;
use crate::support::{MS, PATIENCE, Task, is_alone_in_process, wait_until};

macro_rules! here {
    () => {
        format!("{}:{}:", file!(), line!())
    };
}

/// Starts a thread that may never end.
fn spawn(name: &str, run: impl FnOnce() + Send + 'static) {
    thread::Builder::new().name(name.into()).spawn(run).unwrap();
}

fn leaked(name: &str) -> &'static MeteredRwLock<()> {
    Box::leak(Box::new(MeteredRwLock::named(name, ())))
}

fn snapshot_of(locks: impl IntoIterator<Item = LockStats>) -> Snapshot {
    let mut snapshot = Snapshot::default();
    snapshot.locks.extend(locks);
    snapshot
}

/// The cycles among `locks`, once so many wait and have for a millisecond.
fn cycles(locks: &[&MeteredRwLock<()>], waiters: usize) -> Vec<Cycle> {
    wait_until(|| locks.iter().map(|lock| lock.waiters()).sum::<usize>() == waiters);
    sleep(MS);
    let snapshot = snapshot_of(locks.iter().map(|lock| lock.stats()));
    snapshot.hangs(MS).cycles
}

#[test]
fn readers_behind_a_writer_that_stays_rank_first_with_its_site_and_age() {
    let [stuck, slow] = ["stuck", "slow"].map(|name| MeteredRwLock::named(name, ()));
    let slowly = slow.write();
    let waiters: Vec<_> = (0..1000).map(|_| Task::queued(slow.read_async())).collect();
    sleep(20 * MS);
    drop((waiters, slowly));

    let (findings, site) = thread::scope(|scope| {
        let (_held, site) = (stuck.write(), here!());
        (0..16).for_each(|_| drop(scope.spawn(|| drop(stuck.read()))));
        wait_until(|| stuck.waiters() == 16);
        sleep(5 * MS);
        let json = snapshot_of([slow.stats(), stuck.stats()]).to_json();
        let mut options = Options::default();
        options.stuck_after = 5 * MS;
        let snapshot = Snapshot::from_json(json).unwrap();
        (diagnose_with(&snapshot, &options), site)
    });
    let first = &findings[0];
    assert_eq!(first.name.as_deref(), Some("stuck"));
    assert!(first.time_lost >= 80 * MS && first.time_lost == first.causes.unfinished);
    let [holder] = &first.holders[..] else {
        panic!("{first:?}")
    };
    assert!(holder.mode == Mode::Write && holder.site.starts_with(&site));
    assert!(holder.age >= first.waiters[0].age);
    assert_eq!(holder.thread.as_deref(), thread::current().name());
    assert!((first.waiters.iter()).all(|it| it.mode == Mode::Read && it.age >= 5 * MS));
    let verdict = first.verdict();
    assert!(verdict.starts_with("It is stuck, with 16 waiting") && verdict.contains(&site));
    assert!(first.cycle.is_none() && findings[1].stuck.is_none());
}

#[test]
fn every_holder_of_a_busy_lock_is_named_through_changes_of_mode() {
    let lock = MeteredRwLock::new(());
    (0..50_000).for_each(|_| drop(lock.read()));
    let held = || Vec::from_iter(lock.stats().holders.iter().map(|it| it.mode));
    let (readers, site) = (Vec::from_iter((0..100).map(|_| lock.read())), here!());
    assert_eq!(held(), [Mode::Read; 100]);
    assert!((lock.stats().holders.iter()).all(|it| it.site.starts_with(&site)));
    thread::scope(|scope| drop(scope.spawn(|| drop(readers))));
    assert_eq!(held(), []);

    let guard = lock.upgradable_read();
    assert_eq!(held(), [Mode::Upgradable]);
    let guard = RwLockUpgradableReadGuard::upgrade(guard);
    assert_eq!(held(), [Mode::Upgrade]);
    let guard = RwLockWriteGuard::downgrade(guard);
    assert_eq!(held(), [Mode::Read]);
    drop(guard);
    assert_eq!(held(), []);
}

#[test]
fn a_hold_that_begins_as_a_busy_lock_goes_quiet_gets_an_age_and_never_too_great_a_one() {
    let lock = MeteredRwLock::new(());
    for _ in 0..10 {
        (0..20_000).for_each(|_| drop(lock.write()));
        let (start, _held) = (Instant::now(), lock.write());
        wait_until(|| lock.stats().holders[0].age >= 5 * MS);
        assert!(lock.stats().holders[0].age <= start.elapsed());
    }
}

#[test]
fn a_granted_future_that_nobody_polls_is_the_holder() {
    let lock = MeteredMutex::new(());
    let held = lock.lock();
    let (forgotten, site) = (Task::queued(lock.lock_async()), here!());
    let behind = Task::queued(lock.lock_async());
    drop(held);
    sleep(2 * MS);

    let stats = lock.stats();
    let ([holder], [waiter]) = (&stats.holders[..], &stats.waiters[..]) else {
        panic!("{stats:?}")
    };
    assert!(holder.is_unpolled && holder.site.starts_with(&site) && holder.age >= 2 * MS);
    assert!(holder.to_string().contains("has not been polled") && !waiter.is_unpolled);
    drop(forgotten);
    let _held = behind.finish();
    assert!(!lock.stats().holders[0].is_unpolled);
}

#[test]
fn threads_that_take_locks_in_a_ring_are_a_deadlock_that_bystanders_are_not_in() {
    let locks = ["ring a", "ring b", "ring c"].map(leaked);
    let all_hold = Arc::new(Barrier::new(4));
    for number in 0..3 {
        let all_hold = Arc::clone(&all_hold);
        spawn(&format!("member {number}"), move || {
            let _own = locks[number].write();
            all_hold.wait();
            drop(locks[(number + 1) % 3].write());
        });
    }
    all_hold.wait();
    (0..5).for_each(|_| spawn("bystander", move || drop(locks[0].write())));

    let [cycle] = &cycles(&locks, 8)[..] else {
        panic!("there is one cycle")
    };
    let links = cycle.links();
    assert!(links.len() == 3 && !cycle.is_tentative());
    for (link, next) in links.iter().zip(links.iter().cycle().skip(1)) {
        assert_eq!(link.blocker.thread_id, next.waiter.thread_id);
        assert_eq!(link.blocker.thread, Some(format!("member {}", link.index)));
    }
    assert!(cycle.to_string().starts_with("Deadlock: 'ring "));
}

#[test]
fn a_thread_that_waits_for_itself_is_a_deadlock() {
    let locks = ["twice", "upgrading", "second read"].map(leaked);
    spawn("twice", move || drop((locks[0].write(), locks[0].read())));
    spawn("upgrading", move || {
        let _inside = locks[1].read();
        locks[1].upgradable_read().with_upgraded(|()| ());
    });
    spawn("reader", move || {
        let _first = locks[2].read();
        spawn("writer", move || drop(locks[2].write()));
        wait_until(|| locks[2].waiters() == 1);
        drop(locks[2].read());
    });

    let cycles = cycles(&locks, 4);
    let lengths: Vec<_> = cycles.iter().map(|cycle| cycle.links().len()).collect();
    assert_eq!(lengths, [1, 1, 2]);
    assert_eq!(cycles[1].links()[0].blocker.mode, Mode::Read);
    let report = cycles[2].to_string();
    assert!(report.starts_with("Deadlock: 'second read' -> 'second read'\n"));
    assert!(report.contains("behind a wait for write"));
}

#[test]
fn waits_that_will_end_are_no_cycle_or_a_tentative_one() {
    let [upgrading, timed] = ["will upgrade", "has a deadline"].map(leaked);
    let _inside = upgrading.read();
    spawn("upgrader", || {
        upgrading.upgradable_read().with_upgraded(|()| ());
    });
    assert_eq!(cycles(&[upgrading], 1), []);

    spawn("patient", || {
        drop((timed.write(), timed.try_write_for(PATIENCE)));
    });
    assert!(cycles(&[timed], 1)[0].is_tentative());
}

#[test]
#[expect(clippy::await_holding_lock, reason = "they come from async calls")]
fn tasks_that_wait_for_each_other_are_a_tentative_cycle_once_it_has_lasted() {
    let locks = ["task a", "task b"].map(leaked);
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    let runtime = runtime.unwrap();
    for number in 0..2 {
        runtime.spawn(async move {
            let _own = locks[number].write_async().await;
            tokio::task::yield_now().await;
            drop(locks[1 - number].write_async().await);
        });
    }
    runtime.block_on(async {
        while locks.iter().any(|lock| lock.waiters() == 0) {
            tokio::task::yield_now().await;
        }
    });
    let cycle = &cycles(&locks, 2)[0];
    assert!(cycle.is_tentative() && cycle.links().len() == 2);
    let snapshot = snapshot_of(locks.map(|lock| lock.stats()));
    assert_eq!(snapshot.hangs(PATIENCE).cycles, []);
}

#[test]
fn a_ring_of_many_locks_is_found_and_shown_briefly() {
    const RING: usize = 20_000;
    struct Idle;
    impl std::task::Wake for Idle {
        fn wake(self: Arc<Self>) {}
    }

    let locks: Vec<_> = (0..RING).map(|_| MeteredRwLock::new(())).collect();
    let wakers = Vec::from_iter((0..RING).map(|_| Waker::from(Arc::new(Idle))));
    let hold = |task: usize| Task::new(locks[task].write_async()).poll_with(&wakers[task]);
    let _held: Vec<_> = (0..RING).map(hold).collect();
    let wait = |task: usize| {
        let mut wait = Task::new(locks[(task + 1) % RING].write_async());
        assert!(wait.poll_with(&wakers[task]).is_none());
        wait
    };
    let _waits: Vec<_> = (0..RING).map(wait).collect();

    let hangs = snapshot_of(locks.iter().map(MeteredExt::stats)).hangs(Duration::ZERO);
    assert_eq!(hangs.cycles[0].links().len(), RING);
    assert!(hangs.to_string().lines().count() < 50);
}

#[test]
fn the_watchdog_reports_a_deadlock_while_it_lasts_and_stops_when_dropped() {
    if !is_alone_in_process() {
        return;
    }
    let (log, listening) = Log::listen();
    let watchdog = Watchdog::start(20 * MS).unwrap();
    let (lock, _idle) = (leaked("watched\nERROR forged"), leaked("idle"));
    spawn("greedy", || drop((lock.write(), lock.write())));

    let has = |words: &str| log.lines().iter().any(|line| line.contains(words));
    wait_until(|| has("ERROR waitline::watchdog: Deadlock: 'watched\\n") && has("Stuck: lock"));
    assert!(has("thread 'greedy'") && has(file!()) && !has("idle"));
    assert!(log.lines().iter().all(|line| !line.starts_with("ERROR")));

    static NAMELESS: MeteredMutex<()> = MeteredMutex::new(());
    spawn("unnamed", || drop((NAMELESS.lock(), NAMELESS.lock())));
    wait_until(|| has("Deadlock: (no name) -> (no name)"));
    assert_eq!(meter::snapshot().locks.len(), 2);

    drop((watchdog, listening));
    wait_until(|| log.is_abandoned());
}
