//! Small services of everyday kinds, and how well their waits are forecast.
//!
//! ```text
//! cargo run --release --example ordinary -- [TRIALS]
//! cargo run --release --example ordinary -- serve NAME FACTOR SECONDS SEED FILE
//! ```
//!
//! The first runs each at two loads, five times unless told, and takes two minutes a time. It leaves
//! the snapshots in `target/ordinary`. The second runs one, and saves its snapshot.

mod services;
mod table;
mod trial;

use std::env;
use std::ffi::{OsStr, OsString};
use std::ops::RangeInclusive;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use crate::services::{Load, SERVICES, Service};

const TRIALS: RangeInclusive<f64> = 1.0..=100.0;
const FACTORS: RangeInclusive<f64> = 0.1..=100.0;
const SECONDS: RangeInclusive<f64> = 0.01..=3600.0;

fn main() -> ExitCode {
    let arguments: Vec<OsString> = env::args_os().skip(1).collect();
    match run(&arguments) {
        Ok(()) => ExitCode::SUCCESS,
        Err(message) => {
            eprintln!("error: {message}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &[OsString]) -> Result<(), String> {
    match arguments {
        [] => table::print(5),
        [trials] if trials != "serve" => {
            table::print(parse_number("TRIALS", trials, TRIALS)? as u64)
        }
        [command, name, factor, seconds, seed, file] if command == "serve" => {
            let service = find_service(name)?;
            let load = Load {
                factor: parse_number("FACTOR", factor, FACTORS)?,
                duration: Duration::from_secs_f64(parse_number("SECONDS", seconds, SECONDS)?),
                seed: parse_seed(seed)?,
            };
            serve(service, &load, Path::new(file))
        }
        _ => Err(format!(
            "expected `ordinary [TRIALS]` or `ordinary serve NAME FACTOR SECONDS SEED FILE`\n\n{}",
            list_services()
        )),
    }
}

fn serve(service: &Service, load: &Load, file: &Path) -> Result<(), String> {
    let snapshot = (service.run)(load).map_err(|error| format!("{}: {error}", service.name))?;
    snapshot
        .save(file)
        .map_err(|error| format!("cannot save {}: {error}", file.display()))
}

fn find_service(name: &OsStr) -> Result<&'static Service, String> {
    let service = SERVICES.iter().find(|service| name == service.name);
    service.ok_or_else(|| format!("no service is called {name:?}\n\n{}", list_services()))
}

fn list_services() -> String {
    let lines = SERVICES.map(|Service { name, about, .. }| format!("  {name:12} {about}"));
    format!("The services are:\n{}", lines.join("\n"))
}

fn parse_number(label: &str, text: &OsStr, allowed: RangeInclusive<f64>) -> Result<f64, String> {
    let (least, most) = (allowed.start(), allowed.end());
    text.to_str()
        .and_then(|text| text.parse().ok())
        .filter(|number| allowed.contains(number))
        .ok_or_else(|| format!("{label} must be a number from {least} to {most}, not {text:?}"))
}

fn parse_seed(text: &OsStr) -> Result<u64, String> {
    text.to_str()
        .and_then(|text| text.parse().ok())
        .ok_or_else(|| format!("SEED must be an unsigned 64-bit integer, not {text:?}"))
}
