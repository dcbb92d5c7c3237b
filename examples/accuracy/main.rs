//! Sets each model beside its simulator on a seeded grid of random workloads, and prints the
//! table of errors in `docs/models.md`.
//!
//! ```text
//! cargo run --release --example accuracy -- [--seed N] [--workloads N] [--list] [SYSTEM...]
//! ```
//!
//! `--list` also prints each workload that is over 5% off or has a warning. The exit code is 1 if
//! a system misses a target.

mod draw;
mod grids;
mod trial;

use std::error::Error;
use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use crate::draw::Draw;
use crate::grids::{GRIDS, Grid};
use crate::trial::Trial;

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let (mut seed, mut workloads, mut list, mut chosen) = (1, 300, false, Vec::new());
    let mut arguments = std::env::args().skip(1);
    while let Some(argument) = arguments.next() {
        let mut count = || {
            let count = arguments.next().and_then(|text| text.parse().ok());
            count.ok_or_else(|| format!("{argument} needs a whole number"))
        };
        match argument.as_str() {
            "--seed" => seed = count()?,
            "--workloads" => workloads = count()?.max(1),
            "--list" => list = true,
            name => {
                let names = GRIDS.map(|(name, _)| name).join(", ");
                let grid = GRIDS.iter().find(|grid| grid.0 == name);
                chosen.push(*grid.ok_or(format!("the systems are {names}; not '{name}'"))?);
            }
        }
    }
    if chosen.is_empty() {
        chosen = GRIDS.to_vec();
    }

    println!(
        "| system | `paper` within 5% | `predicted` within 2% | within 5% | worst with no warning \
         | with a warning | slowest prediction |\n|---|---|---|---|---|---|---|"
    );
    let mut is_met = true;
    for (name, grid) in chosen {
        let trials = run(grid, seed, workloads)?;
        is_met &= print_row(name, &trials);
        for trial in trials
            .iter()
            .filter(|it| list && (it.error > 0.05 || it.is_warned))
        {
            eprintln!("{}", trial.account);
        }
    }
    Ok(ExitCode::from(u8::from(!is_met)))
}

/// Each workload has its own random numbers, so the result does not depend on the threads.
fn run(grid: Grid, seed: u64, workloads: u64) -> Result<Vec<Trial>, String> {
    let next = AtomicU64::new(0);
    let work = || {
        // Relaxed: the counter only deals out numbers.
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let trial =
            |index| grid(&mut Draw::new(seed, index)).map_err(|e| format!("workload {index}: {e}"));
        indices
            .take_while(|&index| index < workloads)
            .map(trial)
            .collect::<Vec<_>>()
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        let trials = threads
            .into_iter()
            .flat_map(|it| it.join().expect("a model panicked"));
        trials.collect()
    })
}

/// Says whether the targets are met.
fn print_row(name: &str, trials: &[Trial]) -> bool {
    let share = |is: fn(&Trial) -> bool| {
        trials.iter().filter(|it| is(it)).count() as f64 / trials.len() as f64
    };
    let (close, warned) = (share(|it| it.error <= 0.05), share(|it| it.is_warned));
    let unwarned = trials.iter().filter(|it| !it.is_warned);
    let worst = unwarned.map(|it| it.sure_error).fold(0.0, f64::max);
    let slowest = trials.iter().map(|it| it.time).max().unwrap_or_default();
    let percent = |share: f64| format!("{:.1}%", 100.0 * share);
    println!(
        "| `{name}` | {} | {} | {} | {} | {} | {} ms |",
        percent(share(|it| it.paper_error <= 0.05)),
        percent(share(|it| it.error <= 0.02)),
        percent(close),
        percent(worst),
        percent(warned),
        slowest.as_millis().max(1),
    );
    close >= 0.9 && worst <= 0.1 && warned <= 0.1 && slowest.as_secs() < 1
}
