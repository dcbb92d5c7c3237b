//! The compact format, in which a snapshot of many locks is saved.

use waitline::meter::{LockStats, Snapshot};
use waitline::{MeteredExt, MeteredMutex};

const FORMAT_1: &str = include_str!("../fixtures/snapshot-format-1.json");

#[test]
fn a_lock_as_it_was_first_written_opens() {
    let json = r#"{"format":2,"taken_at":9.5,"process":7,"sequence":3,"locks":[{"name":"shard",
        "elapsed":3.5,"id":1,"threads":1,"read":{"requests":3,"wait":[3,0,0.0,0.0,0,[[0,3]]],
        "hold":[3,0,250.0,21900.0,110,[[70,2],[110,1]]]}}],"executors":[],"queues":[]}"#;
    let lock = &Snapshot::from_json(json).unwrap().locks[0];
    let hold = &lock.read.hold;
    assert_eq!((lock.read.requests, lock.write.requests), (3, 0));
    assert_eq!((hold.total().as_nanos(), hold.max().as_nanos()), (250, 110));
    assert_eq!((hold.count(), hold.clamped(), lock.id()), (3, 0, 1));
}

#[test]
fn only_many_locks_are_saved_in_it_and_nothing_is_lost() {
    let mut snapshot = Snapshot::from_json(FORMAT_1).unwrap();
    let lock = MeteredMutex::new(());
    let _held = lock.lock();
    assert!(lock.try_lock_for(std::time::Duration::ZERO).is_none());
    snapshot.locks.push(lock.stats());
    let file = tempfile::NamedTempFile::new().unwrap();
    for (locks, start) in [(9_100, r#"{"format":1,"#), (9_101, r#"{"format":2,"#)] {
        snapshot.locks.resize(locks, LockStats::default());
        snapshot.save(&file).unwrap();
        assert!(std::fs::read_to_string(&file).unwrap().starts_with(start));
        assert!(Snapshot::open(&file).unwrap() == snapshot);
    }
}
