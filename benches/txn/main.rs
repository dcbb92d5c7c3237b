//! Transactions against fast-stm, one global mutex, and fine-grained mutexes taken in order.
//!
//! `cargo bench --bench txn` ends with Markdown tables. A filter such as `transfer` runs a part.

mod bank;
mod harness;
mod map;
mod size;
mod vacation;

use std::time::Duration;

use criterion::Criterion;
use harness::Table;

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(500))
        .sample_size(harness::SAMPLES)
        .nresamples(2000)
        .configure_from_args();
    let mut table = Table::default();
    bank::run(&mut criterion, &mut table);
    map::run(&mut criterion, &mut table);
    vacation::run(&mut criterion, &mut table);
    let sizes = size::run(&mut criterion);
    println!("\n{table}\n{sizes}");
}
