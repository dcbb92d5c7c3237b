//! The queue of readers and upgradable readers, some of which upgrade to write.
//!
//! Readers pass waiting upgradable requests and wait only for an upgrade. Upgradable requests wait
//! for each other, and an upgrade waits for the readers inside.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::{Probability, Rate, TimeDistribution, ruw};
//!
//! let hold = TimeDistribution::exponential(Duration::from_millis(1));
//! let (reads, upgradables) = (Rate::per_second(5000.0)?, Rate::per_second(300.0)?);
//! let workload = ruw::Workload::new(reads, upgradables, hold, hold)
//!     .with_upgrades(Probability::new(0.05)?, hold, hold);
//! let prediction = ruw::predict(&workload)?;
//! assert!((prediction.paper.upgradable_wait.as_secs_f64() - 618e-6).abs() < 1e-6);
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

mod fixed_point;
mod ladder;
mod line;
mod matrix;
mod percentiles;
mod readers;
mod turn;
mod workload;

pub use workload::Workload;

use self::line::Line;
use self::turn::Turn;
use super::one_writer::Stay;
use super::{ModelError, Prediction, Probability, Rate, Time, TimeDistribution};
use super::{Warning, WarningKind, metric_set, rw};

metric_set! {
    /// How long each kind of request waits.
    pub struct Metrics {
        /// The mean wait of a reader.
        pub read_wait: Time,
        /// The mean wait of an upgradable reader, until it may read.
        pub upgradable_wait: Time,
        /// The mean wait of an upgrade.
        pub write_wait: Time,
        /// The share of time in which an upgrade holds the lock or waits for it.
        pub writer_presence: Probability,
        /// The rate of reads and upgradable reads together.
        pub throughput: Rate,
        /// The wait that 99 readers in 100 do not exceed, where it is known.
        pub read_wait_p99: Option<Time>,
        /// The wait that 99 upgradable readers in 100 do not exceed, where it is known.
        pub upgradable_wait_p99: Option<Time>,
        /// The wait that 99 upgrades in 100 do not exceed, where it is known.
        pub write_wait_p99: Option<Time>,
        /// A model's limit on the rate of upgradable reads, if it has one.
        pub upgradable_capacity: Option<Rate>,
    }
}

/// Predicts the waits of a workload.
///
/// Upgradable requests form a single-server queue. `paper` takes it to be M/M/1, and upgrades to
/// be so rare that each finds the readers undisturbed by the last. `predicted` is exact for any
/// holds and any share of upgrades.
///
/// # Errors
///
/// If the upgradable rate is at or over [`capacity`], or the workload makes no requests.
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    let turn = Turn::new(workload);
    workload.check_load(turn.saturated_mean)?;
    let mut warnings = Vec::new();
    let line = Line::solve(&turn);
    let is_exact = line.is_some();
    let predicted = match line {
        Some(line) => exact(&turn, &line),
        None => {
            let message = "the exact model does not settle for times so far apart, so `predicted` \
                           takes upgrades to be independent; real waits may be far longer, so simulate";
            warnings.push(Warning::new(WarningKind::Approximation, message));
            independent(&turn)
        }
    };

    let paper = rw::paper_or(predicted, paper(workload), &mut warnings);
    Ok(Prediction::new(paper, predicted, warnings)?.exact_if(is_exact))
}

/// The limit on the rate of upgradable reads, at this workload's read rate. `None` if they take
/// no time.
#[must_use]
pub fn capacity(workload: &Workload) -> Option<Rate> {
    one_per(Turn::new(workload).saturated_mean)
}

fn one_per(seconds: f64) -> Option<Rate> {
    Some(1.0 / seconds)
        .filter(|rate| rate.is_finite())
        .map(Rate::of)
}

fn exact(turn: &Turn, line: &Line) -> Metrics {
    let stay = turn.stay(&line.at_start);
    let [read_wait_p99, upgradable_wait_p99, write_wait_p99] =
        percentiles::exceeded_by(0.01, turn, line).map(|seconds| seconds.map(Time::of));
    Metrics {
        read_wait_p99,
        upgradable_wait_p99,
        write_wait_p99,
        ..means(&turn.workload, stay, line.wait, turn.saturated_mean)
    }
}

/// The M/G/1 queue whose turns are those of a long line, in a random order.
fn independent(turn: &Turn) -> Metrics {
    let (workload, stay) = (&turn.workload, turn.stay(&turn.saturated));
    let (_, squared) = workload.turn_moments(stay.wait, stay.wait_squared);
    let rate = workload.rates().1;
    let wait = 0.5 * rate * squared / (1.0 - rate * turn.saturated_mean);
    means(workload, stay, wait, turn.saturated_mean)
}

/// `None` if the published formulas find the load unstable.
fn paper(workload: &Workload) -> Option<Metrics> {
    let exponential = |hold: TimeDistribution| TimeDistribution::exponential(hold.mean());
    let (reads, rate) = workload.rates();
    let [read_hold, write_hold] = [workload.read_hold, workload.write_hold].map(exponential);
    let stay = Stay::of_rare_write(reads, read_hold, write_hold);
    let (turn, _) = workload.turn_moments(stay.wait, stay.wait_squared);
    workload.check_load(turn).ok()?;
    let wait = rate * turn * turn / (1.0 - rate * turn);
    Some(means(workload, stay, wait, turn))
}

fn means(workload: &Workload, stay: Stay, upgradable_wait: f64, saturated_turn: f64) -> Metrics {
    let (reads, upgradables) = workload.rates();
    let upgrades = upgradables * workload.upgrade_share.get();
    Metrics {
        read_wait: Time::of(stay.read_wait(upgrades)),
        upgradable_wait: Time::of(upgradable_wait),
        write_wait: Time::of(stay.wait),
        writer_presence: Probability::of(upgrades * stay.mean),
        throughput: Rate::of(reads + upgradables),
        upgradable_capacity: one_per(saturated_turn),
        ..Metrics::default()
    }
}
