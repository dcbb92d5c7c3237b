//! What 100,000 metered locks of one name cost: memory, and the time from a snapshot to a finding.

#[path = "../tests/soak/heap.rs"]
#[allow(dead_code, reason = "the soak test uses the rest")]
mod heap;

use std::error::Error;
use std::time::{Duration, Instant};

use futures::FutureExt;
use waitline::diagnosis::diagnose;
use waitline::meter::{self, Snapshot};
use waitline::*;

type Lock = MeteredRwLock<u64>;
type Use = fn(&Lock);

fn read_and_write(lock: &Lock, times: usize) {
    for _ in 0..times {
        *lock.write() += 1;
        drop(lock.read());
    }
}

fn contend(lock: &Lock) {
    let held = lock.write();
    let mut reader = Box::pin(lock.read_async());
    assert!((&mut reader).now_or_never().is_none());
    drop(held);
    assert!(reader.now_or_never().is_some());
}

fn timed<T>(name: &str, total: &mut Duration, step: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = step();
    *total += start.elapsed();
    println!("| {name} | {:.2} s |", start.elapsed().as_secs_f64());
    result
}

fn main() -> Result<(), Box<dyn Error>> {
    // `cargo test --benches` runs this too, without the flag.
    let is_benchmark = std::env::args().any(|argument| argument == "--bench");
    let count = if is_benchmark { 100_000 } else { 100 };
    let make = |used: Use| {
        let locks = Vec::from_iter((0..count).map(|_| Lock::named("shard", 0)));
        locks.iter().for_each(used);
        locks
    };

    println!("| each lock has had | bytes, itself included |\n|---|--:|");
    let uses: [(_, Use); 6] = [
        ("no request", |_| ()),
        ("a read and a write", |lock| read_and_write(lock, 1)),
        ("10 of each", |lock| read_and_write(lock, 10)),
        ("a wait", contend),
        ("an upgrade", |lock| {
            lock.upgradable_read().with_upgraded(|_| ())
        }),
        ("100 reads and writes each", |lock| {
            read_and_write(lock, 100)
        }),
    ];
    for (name, used) in uses {
        // The registry forgets the locks of the round before.
        drop(meter::snapshot());
        let before = heap::live_bytes();
        let _locks = make(used);
        println!("| {name} | {} |", (heap::live_bytes() - before) / count);
    }

    // Too few for any lock to become busy, so every one is timed.
    let start = Instant::now();
    (0..count / 100).for_each(|_| read_and_write(&Lock::new(0), 750));
    let each = start.elapsed() / (count / 100 * 1500) as u32;
    println!("\nA request that is timed takes {each:?}.");

    let _locks = make(|lock| read_and_write(lock, 3));
    let file = tempfile::NamedTempFile::new()?;
    let total = &mut Duration::default();
    println!("\n| {count} locks | time |\n|---|--:|");
    let snapshot = timed("snapshot", total, meter::snapshot);
    timed("save", total, || snapshot.save(file.path()))?;
    drop(snapshot);
    let snapshot = timed("open", total, || Snapshot::open(file.path()))?;
    let findings = timed("diagnose", total, || diagnose(&snapshot));
    assert_eq!(findings[0].instances, count);
    let megabytes = file.path().metadata()?.len() / 1_000_000;
    println!(
        "| in all, with a file of {megabytes} MB | {:.2} s |",
        total.as_secs_f64()
    );
    Ok(())
}
