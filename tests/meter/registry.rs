use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use waitline::meter::{IntervalError, Snapshot};
use waitline::txn::Executor;
use waitline::{MeteredExt, MeteredMutex, MeteredRwLock};

use crate::snapshot_of;

fn writes(snapshot: &Snapshot) -> Vec<u64> {
    let locks = snapshot.locks.iter();
    locks.map(|lock| lock.write.requests).collect()
}

fn write(lock: &MeteredMutex<()>, times: usize) {
    (0..times).for_each(|_| drop(lock.lock()));
}

#[test]
fn a_dropped_primitive_is_freed_and_in_no_later_snapshot() {
    let data = Arc::new(());
    let lock = MeteredRwLock::named("dropped lock", Arc::clone(&data));
    let executor = Executor::builder().name("dropped executor").workers(1);
    let executor = executor.build().unwrap();
    let alive = snapshot_of("dropped");
    assert_eq!((alive.locks.len(), alive.executors.len()), (1, 1));

    drop((lock, executor));
    assert_eq!(Arc::strong_count(&data), 1);
    // Another test's snapshot may be reading them at this moment.
    while !snapshot_of("dropped").is_empty() {
        thread::yield_now();
    }
}

#[test]
fn a_snapshot_does_not_wait_for_a_held_lock() {
    let lock = MeteredMutex::named("held", ());
    let _guard = lock.lock();
    assert_eq!(writes(&snapshot_of("held")), [1]);
}

#[test]
fn snapshots_keep_the_living_while_others_come_and_go() {
    let (steady, done) = (MeteredMutex::named("steady", ()), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            (0..20_000).for_each(|_| write(&MeteredMutex::named("fleeting", ()), 1));
            done.store(true, Ordering::Relaxed);
        });
        let mut count = 0;
        while !done.load(Ordering::Relaxed) {
            assert_eq!(writes(&snapshot_of("steady")), [count]);
            write(&steady, 1);
            count += 1;
        }
    });
}

#[test]
fn an_interval_sets_each_primitive_against_itself() {
    let [gone, kept, renamed] = [(); 3].map(|()| MeteredMutex::named("shard", ()));
    write(&gone, 100);
    write(&kept, 10);
    write(&renamed, 1);
    let earlier = snapshot_of("shard");

    gone.set_name("no longer a shard");
    renamed.set_name("shard, renamed");
    let new = MeteredMutex::named("shard", ());
    write(&kept, 2);
    write(&renamed, 3);
    write(&new, 4);
    let saved = Snapshot::from_json(earlier.to_json()).unwrap();
    let interval = snapshot_of("shard").since(&saved).unwrap();
    assert_eq!(writes(&interval), [2, 3, 4]);
}

#[test]
fn statistics_added_by_hand_are_paired_in_order() {
    let locks = [(); 2].map(|()| MeteredMutex::new(()));
    let by_hand = || {
        let mut snapshot = Snapshot::default();
        snapshot.locks.extend(locks.iter().map(MeteredExt::stats));
        snapshot
    };
    write(&locks[0], 7);
    let earlier = by_hand();
    write(&locks[1], 2);
    assert_eq!(writes(&by_hand().since(&earlier).unwrap()), [0, 2]);
}

#[test]
fn snapshots_that_do_not_belong_together_have_no_interval() {
    let (first, second) = (snapshot_of("none"), snapshot_of("none"));
    let interval = second.since(&first).unwrap();
    assert_eq!(first.since(&second), Err(IntervalError::OutOfOrder));
    assert_eq!(
        interval.since(&first),
        Err(IntervalError::AlreadyAnInterval)
    );
    let foreign = Snapshot::from_json(r#"{"format": 1, "taken_at": 5, "process": 7}"#).unwrap();
    assert_eq!(
        second.since(&foreign),
        Err(IntervalError::DifferentProcesses)
    );
}
