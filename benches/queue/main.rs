//! The work queue beside the fastest MPMC channels, at the same total capacity, on two workers.
//!
//! `cargo bench --features queue --bench queue` prints the tables of docs/benchmarks.md. An
//! argument keeps one of `flood`, `unequal` and `latency`. The contenders take turns, so that a
//! change in the machine meets all alike.

mod ends;
mod loads;

use std::time::Duration;

use self::ends::Contender::{self, *};
use self::loads::{Flood, Trickle, flood_in_batches, unequal_work};

const ROUNDS: usize = 15;
const ITEMS: u64 = 1_200_000;
/// Producers, and as many consumers.
const SIZES: [usize; 3] = [1, 4, 100];
const BATCH: usize = 64;

type Trial<'a> = (&'a str, &'a dyn Fn(usize) -> f64);

/// Prints a row for each trial, with its median at each size. Gives those rows.
fn table<const N: usize>(title: &str, sizes: &[usize], trials: [Trial<'_>; N]) -> [Vec<f64>; N] {
    let mut rows = [(); N].map(|()| Vec::new());
    for &size in sizes {
        let rounds = [(); ROUNDS].map(|()| trials.map(|(_, run)| run(size)));
        for (trial, row) in rows.iter_mut().enumerate() {
            let mut figures = rounds.map(|round| round[trial]);
            figures.sort_by(f64::total_cmp);
            row.push(figures[ROUNDS / 2]);
        }
    }
    let columns = sizes.iter().map(|size| format!(" {size} × {size} |"));
    println!("\n| {title} |{}", String::from_iter(columns));
    println!("|{}", "---|".repeat(sizes.len() + 1));
    for ((name, _), row) in trials.iter().zip(&rows) {
        print_row(name, row.iter().copied());
    }
    rows
}

fn print_row(name: &str, figures: impl Iterator<Item = f64>) {
    let cells = figures.map(|figure| format!(" {figure:.*} |", if figure < 10.0 { 2 } else { 1 }));
    println!("| {name} |{}", String::from_iter(cells));
}

fn print_ratio(name: &str, ours: &[f64], peer: &[f64]) {
    print_row(name, ours.iter().zip(peer).map(|(ours, peer)| ours / peer));
}

fn flood() {
    let of = |contender: Contender, items| {
        let work = |_| {};
        move |size| contender.run(size, size, Flood { items, work })
    };
    let trials: [Trial<'_>; _] = [
        ("batch 1", &of(SharedMemory { batch: 1 }, ITEMS)),
        ("batch 64", &of(SharedMemory { batch: BATCH }, ITEMS)),
        ("calls for many", &|size| {
            flood_in_batches(size, ITEMS, BATCH)
        }),
        ("crossfire", &of(Crossfire, ITEMS)),
        ("kanal", &of(Kanal, ITEMS)),
        ("flume", &of(Flume, ITEMS / 4)),
        ("async-channel", &of(AsyncChannel, ITEMS / 4)),
        ("one `Sender`, batch 1", &of(OneSender, ITEMS / 4)),
        (
            "over channels, batch 1",
            &of(Channels { batch: 1 }, ITEMS / 12),
        ),
        (
            "over channels, batch 64",
            &of(Channels { batch: BATCH }, ITEMS),
        ),
    ];
    let [single, batched, many, crossfire, kanal, ..] =
        table("million items a second", &SIZES, trials);
    print_ratio("**batch 1 / crossfire**", &single, &crossfire);
    print_ratio("**batch 64 / kanal**", &batched, &kanal);
    print_ratio("**calls for many / kanal**", &many, &kanal);
}

fn unequal() {
    let of = |contender: Contender| {
        let (items, work) = (40_000, unequal_work);
        move |size| 1e3 * contender.run(size, size, Flood { items, work })
    };
    let trials: [Trial<'_>; _] = [
        ("batch 1", &of(SharedMemory { batch: 1 })),
        ("batch 64", &of(SharedMemory { batch: BATCH })),
        ("over channels, batch 1", &of(Channels { batch: 1 })),
        ("crossfire", &of(Crossfire)),
        ("kanal", &of(Kanal)),
    ];
    table("thousand unequal items a second", &SIZES[1..], trials);
}

fn latency() {
    let micros = |time: Duration| time.as_secs_f64() * 1e6;
    for (from_a_task, sender) in [(true, "a task"), (false, "a thread")] {
        for percent in [50, 99] {
            let of = |contender: Contender| {
                let items = 200;
                move |size| {
                    let mut delays = contender.run(size, size, Trickle { items, from_a_task });
                    delays.sort_unstable();
                    micros(delays[items * percent / 100 - 1])
                }
            };
            let trials: [Trial<'_>; _] = [
                ("shared memory", &of(SharedMemory { batch: 1 })),
                ("over channels", &of(Channels { batch: 1 })),
                ("crossfire", &of(Crossfire)),
                ("kanal", &of(Kanal)),
            ];
            table(
                &format!("µs from {sender} to an idle consumer, p{percent}"),
                &SIZES,
                trials,
            );
        }
    }
}

fn main() {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .build()
        .expect("a runtime");
    let _inside = runtime.enter();
    let filter = std::env::args().skip(1).find(|arg| !arg.starts_with('-'));
    let parts: [(_, fn()); _] = [("flood", flood), ("unequal", unequal), ("latency", latency)];
    for (name, part) in parts {
        if filter.as_ref().is_none_or(|filter| filter == name) {
            part();
        }
    }
}
