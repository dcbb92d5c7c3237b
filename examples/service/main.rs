//! A service that saves a snapshot and a trace, for `waitline diagnose` and `--trace`.
//!
//! ```text
//! cargo run --example service [FOLDER]
//! ```

mod shop;

use std::error::Error;
use std::fs::{self, File};
use std::path::PathBuf;
use std::time::{Duration, Instant};
use std::{env, thread};

use waitline::diagnosis::diagnose;
use waitline::{MeteredExt, meter};

use crate::shop::Shop;

const LENGTH: Duration = Duration::from_secs(5);

fn main() -> Result<(), Box<dyn Error>> {
    let folder = env::args_os().nth(1);
    let folder = folder.map_or_else(|| PathBuf::from("target/service"), PathBuf::from);
    fs::create_dir_all(&folder)?;

    let shop = Shop::open()?;
    shop.prices.start_trace(100_000);
    println!("Serving customers for {LENGTH:?}...");
    let sleep_until = |then: Instant| thread::sleep(then.saturating_duration_since(Instant::now()));
    shop.run(
        &shop::customers(1.0, LENGTH, 1),
        Instant::now(),
        sleep_until,
    );

    let (snapshot_path, trace_path) = (folder.join("snapshot.json"), folder.join("prices.csv"));
    let snapshot = meter::snapshot();
    snapshot.save(&snapshot_path)?;
    let trace = shop.prices.finish_trace();
    trace.write_csv(File::create(&trace_path)?)?;

    for finding in diagnose(&snapshot) {
        let name = finding.name.as_deref().unwrap_or_default();
        println!("{name}: {}", finding.verdict());
    }
    println!("\nNow try:");
    println!(
        "  waitline diagnose {} --traffic 1.5",
        snapshot_path.display()
    );
    println!("  waitline simulate rw --trace {}", trace_path.display());
    Ok(())
}
