//! Tests the diagnosis on the example service: fits it at one load, predicts 1.5 times that load,
//! and then measures it.
//!
//! ```text
//! cargo run --features cli --example validate [SECONDS_PER_LOAD [SEED]]
//! ```
//!
//! One short run of a queue is noisy, so independent shops run side by side, and each is
//! diagnosed from its own snapshot entry. The exit code is 1 unless every figure is within 20%.

#[path = "service/shop.rs"]
mod shop;

use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;

use waitline::diagnosis::{Figures, Finding, Kind, WhatIf, diagnose};
use waitline::lab::harness::{Conditions, Rig, Windows, Work, side_by_side};
use waitline::meter::{self, Distribution, Snapshot};
use waitline::model::{MetricKind, MetricSet};
use waitline::sim::Progress;

use crate::shop::Shop;

const SHOPS: usize = 6;
/// Student's t for a 95% interval from that many values.
const T_95: f64 = 2.571;
const TRAFFIC: f64 = 1.5;
const TARGET: f64 = 0.2;
const CHECKED: [(Kind, &str); 3] = [
    (Kind::Lock, "read_wait"),
    (Kind::Lock, "write_wait"),
    (Kind::Executor, "response"),
];

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Runs new shops at `traffic`, and diagnoses them by way of JSON, as the command would.
fn run(traffic: f64, length: Duration, seed: u64) -> Result<Vec<Finding>> {
    let customers = |index| shop::customers(traffic, length, seed * SHOPS as u64 + index as u64);
    let customers: Vec<_> = (0..SHOPS).map(customers).collect();
    let shops = (0..SHOPS).map(|_| Shop::open());
    let shops = shops.collect::<Result<Vec<_>>>()?;

    let hold = Duration::from_millis(1);
    let rig = Rig::start(Work::Sleep, hold, length, &Progress::default())?;
    let delays = side_by_side(SHOPS, |index| {
        let timer = rig.timer().clone();
        shops[index].run(&customers[index], timer.started(), move |then| {
            timer.sleep_until(then)
        })
    })?;
    let snapshot = Snapshot::from_json(meter::snapshot().to_json())?;

    let (stalls, mut lateness) = (rig.finish(), Distribution::new());
    delays.iter().for_each(|delays| lateness.merge(delays));
    let whole = Duration::ZERO..length;
    let (quiet, all) = (stalls.quiet_windows(whole.clone()), Windows::whole(whole));
    let conditions = Conditions::new(&stalls, &quiet, &all, lateness.count(), lateness);
    println!(
        "traffic x{traffic}: {} requests; {} stalls of the machine, which was quiet {} of the time",
        conditions.requests_kept, conditions.stalls, conditions.share_kept
    );
    match conditions.inconclusive() {
        Some(reason) => Err(format!("inconclusive: {reason}").into()),
        None => Ok(diagnose(&snapshot)),
    }
}

/// The mean over the shops, and the half-width of its 95% confidence interval as a share of it.
fn mean(figures: &[(Kind, Figures)], kind: Kind, name: &str) -> (f64, f64) {
    let of_kind = figures.iter().filter(|(its, _)| *its == kind);
    let values: Vec<_> = of_kind.filter_map(|(_, them)| them.get(name)).collect();
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (mean, T_95 * (squares / (count - 1.0) / count).sqrt() / mean)
}

fn validate() -> Result<bool> {
    let argument = |index, default| {
        let text = std::env::args().nth(index);
        text.map_or(Ok(default), |text| text.parse::<u32>())
    };
    let (Ok(seconds @ 1..=600), Ok(seed)) = (argument(1, 15), argument(2, 1)) else {
        return Err("the arguments are seconds for each load, from 1 to 600, and a seed".into());
    };
    let (length, seed) = (Duration::from_secs(seconds.into()), u64::from(seed));
    let measured = |findings: &[Finding]| -> Vec<_> {
        findings.iter().map(|it| (it.kind, it.measured)).collect()
    };

    let today = run(1.0, length, 2 * seed)?;
    let predict = |finding: &Finding| {
        let scenario = finding
            .fit
            .clone()?
            .what_if(&WhatIf::new().traffic(TRAFFIC))?;
        Ok((finding.kind, scenario.predicted))
    };
    let predicted = today.iter().map(predict).collect::<Result<Vec<_>>>()?;
    let (before, after) = (
        measured(&today),
        measured(&run(TRAFFIC, length, 2 * seed + 1)?),
    );

    println!("\n| figure | measured at x1 | predicted at x1.5 | measured at x1.5 | error |");
    println!("|---|---|---|---|---|");
    let mut is_met = true;
    for (kind, name) in CHECKED {
        let means = [&before, &predicted, &after].map(|figures| mean(figures, kind, name));
        let error = means[1].0 / means[2].0 - 1.0;
        is_met &= error.abs() <= TARGET;
        let cell =
            |(mean, noise)| format!("{} ±{:.0}%", MetricKind::Time.format(mean), 100.0 * noise);
        let cells = means.map(cell).join(" | ");
        println!("| {kind} {name} | {cells} | {:+.1}% |", 100.0 * error);
    }
    let outcome = if is_met { "met" } else { "missed" };
    println!("\nThe target of {}% is {outcome}.", 100.0 * TARGET);
    Ok(is_met)
}

fn main() -> ExitCode {
    match validate() {
        Ok(true) => return ExitCode::SUCCESS,
        Ok(false) => {}
        Err(error) => eprintln!("{error}"),
    }
    ExitCode::FAILURE
}
