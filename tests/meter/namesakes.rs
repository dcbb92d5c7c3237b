//! Many locks of one name.

use std::thread::sleep;
use std::time::Duration;

use waitline::diagnosis::diagnose;
use waitline::meter::Snapshot;
use waitline::{MeteredExt, MeteredMutex};

#[test]
fn twelve_thousand_namesakes_save_open_and_rank_as_one_with_the_hottest_pointed_out() {
    let shards = Vec::from_iter((0..12_000).map(|_| MeteredMutex::named("shard", ())));
    let lone = MeteredMutex::named("lone", ());
    shards.iter().for_each(|shard| drop(shard.lock()));
    let lose = |lock: &MeteredMutex<()>, times| {
        let _held = lock.lock();
        (0..times).for_each(|_| assert!(lock.try_lock_for(Duration::from_millis(1)).is_none()));
        sleep(Duration::from_millis(10));
    };
    for lock in [&shards[7], &shards[4711], &lone] {
        lose(lock, 2);
    }
    let mut snapshot = Snapshot::default();
    let all = shards.iter().chain([&lone]);
    snapshot.locks.extend(all.map(MeteredExt::stats));

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shards.json");
    snapshot.save(&path).unwrap();
    let opened = Snapshot::open(&path).unwrap();
    assert!(opened == snapshot);

    let findings = diagnose(&opened);
    assert!(findings.len() == 2 && findings[0].time_lost >= findings[1].time_lost);
    let all = findings.iter().find(|it| it.instances == 12_000).unwrap();
    let lost = |index: usize| opened.locks[index].time_lost().total();
    let hottest = if lost(7) >= lost(4711) { 7 } else { 4711 };
    assert_eq!(
        (all.requests, all.time_lost),
        (12_006, lost(7) + lost(4711))
    );
    assert_eq!((all.index, all.hottest.place), (hottest, hottest));
    assert_eq!(all.hottest.id, shards[hottest].stats().id());
    assert_eq!(
        (all.hottest.requests, all.hottest.time_lost),
        (4, lost(hottest))
    );
    assert!(all.long_holds.iter().any(|site| site.count == 2));
}
