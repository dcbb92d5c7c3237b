//! `--trace`: reading files, and what the verbs make of them.

mod bursts;
mod clocks;
mod faults;
mod flags;
mod forms;
mod fuzz;
mod plan;
mod replay;

use std::fmt::Write as _;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;
use waitline::lab::trace::{ReadOptions, Trace};

use crate::{stdout_of, waitline};

fn read_with(bytes: impl AsRef<[u8]>, options: ReadOptions) -> Result<Trace, String> {
    Trace::read(bytes.as_ref(), &options).map_err(|error| error.to_string())
}

#[track_caller]
fn read(bytes: impl AsRef<[u8]>) -> Trace {
    read_with(bytes, ReadOptions::default()).unwrap()
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

fn with_trace<T>(
    arguments: &str,
    trace: impl AsRef<[u8]>,
    run: fn(&mut std::process::Command) -> T,
) -> T {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, trace).unwrap();
    run(waitline(arguments)
        .args(["--json", "--trace"])
        .arg(file.path()))
}

fn report(arguments: &str, trace: impl AsRef<[u8]>) -> Value {
    serde_json::from_str(&with_trace(arguments, trace, stdout_of)).unwrap()
}

/// Arrivals with a mean gap of about a millisecond.
#[derive(Clone, Copy, Debug)]
enum Pattern {
    Poisson,
    /// About 50 at once.
    Batches,
    /// About 200 at a time, at twenty times the mean rate.
    OnOff,
    /// Gaps of every order of magnitude.
    HeavyTailed,
    Even,
}

impl Pattern {
    /// Each request's time in seconds, and whether it is one of the 30% that write.
    fn requests(self, count: usize) -> Vec<(f64, bool)> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut time = 0.0;
        let request = |_| {
            let gap = -(1.0 - random.random::<f64>()).ln();
            time += 1e-3
                * match self {
                    Self::Poisson => gap,
                    Self::Batches if random.random_bool(0.02) => 50.0 * gap,
                    Self::Batches => 1e-3 * gap,
                    Self::OnOff if random.random_bool(0.005) => 190.0 * gap,
                    Self::OnOff => 0.05 * gap,
                    Self::HeavyTailed => gap.powi(4) / 24.0,
                    Self::Even => 1.0,
                };
            (time, random.random_bool(0.3))
        };
        (0..count).map(request).collect()
    }

    fn csv(self, count: usize) -> String {
        csv("time_s", &self.requests(count), |time| format!("{time:.9}"))
    }
}

fn csv(time: &str, requests: &[(f64, bool)], show: impl Fn(f64) -> String) -> String {
    let mut text = format!("{time},mode\n");
    for &(time, is_write) in requests {
        writeln!(text, "{},{}", show(time), if is_write { "w" } else { "r" }).unwrap();
    }
    text
}

fn warnings(report: &Value) -> String {
    report["warnings"].to_string()
}
