//! The cost of taking and releasing a lock that nobody else wants, beside its peers.
//!
//! `lock_table` has the contended cases.

#![allow(
    missing_docs,
    reason = "criterion's macros define the public functions"
)]

use std::hint::black_box;

use criterion::{Criterion, criterion_group, criterion_main};

/// Benchmarks `$take` on each named lock, with `$lock` bound to it.
macro_rules! beside {
    ($criterion:expr, $group:literal, |$lock:ident| $take:expr, $($name:literal => $make:expr),+) => {{
        let mut group = $criterion.benchmark_group($group);
        $(group.bench_function($name, |bencher| {
            let made = $make;
            let $lock = black_box(&made);
            bencher.iter(|| $take);
        });)+
    }};
}

fn uncontended(criterion: &mut Criterion) {
    macro_rules! rw_locks {
        ($group:literal, $method:ident) => {
            beside!(criterion, $group, |lock| *lock.$method(),
                "waitline" => waitline::RwLock::new(0_u64),
                "metered" => waitline::MeteredRwLock::new(0_u64),
                "parking_lot" => parking_lot::RwLock::new(0_u64))
        };
    }
    rw_locks!("read", read);
    rw_locks!("write", write);
    rw_locks!("upgradable_read", upgradable_read);
    beside!(criterion, "mutex", |mutex| *mutex.lock(),
        "waitline" => waitline::Mutex::new(0_u64),
        "metered" => waitline::MeteredMutex::new(0_u64),
        "parking_lot" => parking_lot::Mutex::new(0_u64));
}

criterion_group!(benches, uncontended);
criterion_main!(benches);
