//! A cache behind a metered lock, shared by threads and a task.
//!
//! Run it with `cargo run --release --example cache`.

use std::collections::HashMap;
use std::thread;
use std::time::Duration;

use waitline::meter::Mode;
use waitline::{MeteredExt, MeteredRwLock, RwLockExt, RwLockUpgradableReadGuard};

type Cache = MeteredRwLock<HashMap<u64, u64>>;

fn square(cache: &Cache, number: u64) -> u64 {
    if let Some(&known) = cache.read().get(&number) {
        return known;
    }
    // One thread at a time fills a gap, while the readers of other keys carry on.
    let entries = cache.upgradable_read();
    if let Some(&known) = entries.get(&number) {
        return known;
    }
    thread::sleep(Duration::from_micros(200)); // stands in for a slow lookup
    RwLockUpgradableReadGuard::upgrade(entries).insert(number, number * number);
    number * number
}

fn main() {
    let cache = &Cache::named("squares", HashMap::new());
    thread::scope(|scope| {
        for step in [3, 7, 11, 13] {
            scope.spawn(move || {
                (0..100_000)
                    .map(|i| square(cache, i * step % 500))
                    .sum::<u64>()
            });
        }
        // A task stands in the same line as the threads, on any executor.
        futures::executor::block_on(async { cache.write_async().await.remove(&0) });
    });

    let stats = cache.stats();
    println!("mode        requests  contended   mean wait  worst wait   mean hold");
    for mode in [Mode::Read, Mode::Upgradable, Mode::Upgrade, Mode::Write] {
        let seen = stats.mode(mode);
        let (wait, worst, hold) = (seen.wait.mean(), seen.wait.max(), seen.hold.mean());
        println!(
            "{mode:10} {:9} {:10} {wait:>11.1?} {worst:>11.1?} {hold:>11.1?}",
            seen.requests, seen.contended
        );
    }
}
