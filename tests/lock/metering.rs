//! What a metered lock reports. A sleep here makes a time to measure, and is only a lower bound.

use std::fmt::{Debug, Write};
use std::sync::Arc;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use tracing::{Event, Metadata, Subscriber, field, span};
use waitline::meter::{LockStats, Mode, ModeStats};
use waitline::*;

use crate::support::{Task, wait_until};

const MS: Duration = Duration::from_millis(1);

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

/// Writes each event to a line, and then calls `then`.
struct Listener<F> {
    lines: Arc<Mutex<Vec<String>>>,
    then: F,
}

impl<F: Fn() + 'static> Subscriber for Listener<F> {
    fn event(&self, event: &Event<'_>) {
        let mut line = event.metadata().target().to_owned();
        event.record(&mut |field: &field::Field, value: &dyn Debug| {
            write!(line, " {field}={value:?}").unwrap()
        });
        self.lines.lock().push(line);
        (self.then)();
    }

    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }
    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }
    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

#[test]
fn long_waits_and_holds_name_their_call_sites_outside_any_internal_lock() {
    let lock = Arc::new(MeteredRwLock::named("orders", ()));
    lock.set_long_thresholds(MS, MS);
    let (lines, seen) = (Arc::default(), Arc::clone(&lock));
    let then = move || {
        drop((seen.stats(), seen.waiters(), meter::snapshot()));
        std::panic::resume_unwind(Box::new("a subscriber's panic must not reach the lock"));
    };
    // With a single subscriber, tracing lets another test's thread switch these events off.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::new());
    let _listening = tracing::subscriber::set_default(Listener {
        lines: Arc::clone(&lines),
        then,
    });

    let (held, held_at) = (lock.write(), format!("{}:{}:", file!(), line!()));
    let reader = Task::queued(lock.read_async());
    sleep(2 * MS);
    drop(held);
    let inside = reader.finish();
    assert_eq!(
        lines.lock().len(),
        1,
        "an event came while the lock was held"
    );
    lock.set_long_thresholds(MS, Duration::MAX);
    drop(inside);

    let [hold, wait] = &lines.lock().clone()[..] else {
        panic!("{lines:?}")
    };
    assert!(
        hold.starts_with("waitline::lock message=long hold lock=\"orders\" mode=write"),
        "{hold}"
    );
    assert!(hold.contains(&format!("site={held_at}")), "{hold}");
    assert!(
        wait.contains("long wait") && wait.contains(&format!("behind={held_at}")),
        "{wait}"
    );
    assert!(wait.contains(&format!("site={}", file!())), "{wait}");
    let [long] = &lock.stats().long_holds[..] else {
        panic!("one site held it long")
    };
    assert!(long.site.starts_with(&held_at) && long.mode == Mode::Write && long.count == 1);

    // Events follow a guard through every change of mode.
    lines.lock().clear();
    lock.set_long_thresholds(Duration::ZERO, Duration::ZERO);
    let inside = lock.read();
    let upgrade = Task::queued(lock.upgradable_read().upgrade_async());
    drop(inside);
    let held = RwLockWriteGuard::downgrade(upgrade.finish());
    assert_eq!(lines.lock().len(), 1);
    drop(held);
    let expected = [
        ("hold", "read"),
        ("hold", "upgradable"),
        ("wait", "upgrade"),
        ("hold", "upgrade"),
        ("hold", "read"),
    ];
    let lines = lines.lock();
    assert_eq!(lines.len(), expected.len());
    for (line, (kind, mode)) in lines.iter().zip(expected) {
        assert!(
            line.contains(&format!("long {kind} lock=\"orders\" mode={mode} ")),
            "{line}"
        );
    }
    assert!(!lock.is_locked());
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
fn a_global_subscriber_may_write_to_the_lock_that_it_hears_about() {
    static LOG: MeteredMutex<u32> = MeteredMutex::new(0);
    thread_local!(static IS_THIS_TEST: std::cell::Cell<bool> = false.into());

    let then = || *LOG.lock() += u32::from(IS_THIS_TEST.get());
    tracing::subscriber::set_global_default(Listener {
        lines: Arc::default(),
        then,
    })
    .unwrap();
    LOG.set_long_thresholds(Duration::MAX, Duration::ZERO);
    IS_THIS_TEST.set(true);
    drop(LOG.lock());
    assert_eq!(*LOG.lock(), 1);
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
