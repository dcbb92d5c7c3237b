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

use super::one_writer::RareWrite;
use super::{ModelError, Prediction, Probability, Rate, Time, TimeDistribution};
use super::{Warning, WarningKind, metric_set, rw};

/// Poisson streams of reads and upgradable reads, and how long they hold the lock.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Workload {
    /// The rate of reads.
    pub read_rate: Rate,
    /// The rate of upgradable reads, whether they upgrade or not.
    pub upgradable_rate: Rate,
    /// The share of upgradable reads that upgrade.
    pub upgrade_share: Probability,
    /// How long a reader holds the lock.
    pub read_hold: TimeDistribution,
    /// How long an upgradable reader that does not upgrade holds it.
    pub upgradable_hold: TimeDistribution,
    /// How long one that does upgrade holds it before it asks to.
    pub hold_before_upgrade: TimeDistribution,
    /// How long it holds it after the upgrade.
    pub write_hold: TimeDistribution,
}

impl Workload {
    /// A workload in which nobody upgrades.
    #[must_use]
    pub fn new(
        read_rate: Rate,
        upgradable_rate: Rate,
        read_hold: TimeDistribution,
        upgradable_hold: TimeDistribution,
    ) -> Self {
        Self {
            read_rate,
            upgradable_rate,
            upgrade_share: Probability::ZERO,
            read_hold,
            upgradable_hold,
            hold_before_upgrade: upgradable_hold,
            write_hold: TimeDistribution::constant(Time::ZERO),
        }
    }

    /// Makes this share of the upgradable reads upgrade.
    #[must_use]
    pub fn with_upgrades(
        self,
        upgrade_share: Probability,
        hold_before_upgrade: TimeDistribution,
        write_hold: TimeDistribution,
    ) -> Self {
        Self {
            upgrade_share,
            hold_before_upgrade,
            write_hold,
            ..self
        }
    }

    /// The rates of reads and of upgradable reads.
    pub(crate) fn rates(&self) -> (f64, f64) {
        (
            self.read_rate.as_per_second(),
            self.upgradable_rate.as_per_second(),
        )
    }

    /// Refuses a workload that makes no requests, or whose line would grow without bound.
    pub(crate) fn check_stable(&self) -> Result<(), ModelError> {
        let (reads, upgradables) = self.rates();
        ModelError::check_positive("the read rate or the upgradable rate", reads + upgradables)?;
        let turn = Turn::new(self).mean;
        if upgradables * turn < 1.0 - 1e-12 {
            return Ok(());
        }
        Err(ModelError::unstable(
            upgradables * turn,
            &[("upgradable rate", 1.0 / turn)],
        ))
    }

    fn holds(&self) -> [TimeDistribution; 4] {
        [
            self.read_hold,
            self.upgradable_hold,
            self.hold_before_upgrade,
            self.write_hold,
        ]
    }
}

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
/// Upgradable requests form a single-server queue: M/M/1 in `paper`, and M/G/1 in `predicted`.
/// Both take upgrades to be rare, and there is a warning when they are not.
///
/// # Errors
///
/// If the upgradable rate is at or over [`capacity`], or the workload makes no requests.
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    workload.check_stable()?;
    let turn = Turn::new(workload);
    let predicted = turn.metrics(workload, turn.squared);

    let exponential = |hold: TimeDistribution| TimeDistribution::exponential(hold.mean());
    let as_published = Workload {
        read_hold: exponential(workload.read_hold),
        write_hold: exponential(workload.write_hold),
        ..*workload
    };
    let turn = Turn::new(&as_published);
    let paper = (as_published.check_stable().ok())
        .map(|()| turn.metrics(workload, 2.0 * turn.mean * turn.mean));

    let mut warnings = Vec::new();
    if workload.upgrade_share.get() > 0.12 || predicted.writer_presence.get() > 0.2 {
        let message = format!(
            "the model takes upgrades to be rare, but {} of upgradable reads upgrade and one is \
             present {} of the time; real waits may be longer, so simulate",
            workload.upgrade_share, predicted.writer_presence,
        );
        warnings.push(Warning::new(WarningKind::Approximation, message));
    }
    let used = if workload.upgrade_share.get() > 0.0 {
        4
    } else {
        2
    };
    let paper = rw::paper_or(predicted, paper, &workload.holds()[..used], &mut warnings);
    Prediction::new(paper, predicted, warnings)
}

/// The limit on the rate of upgradable reads, at this workload's read rate. `None` if they take
/// no time.
#[must_use]
pub fn capacity(workload: &Workload) -> Option<Rate> {
    Turn::new(workload).capacity()
}

/// The time for which one upgradable request keeps the others out, in seconds.
struct Turn {
    mean: f64,
    squared: f64,
    write: RareWrite,
}

impl Turn {
    fn new(workload: &Workload) -> Self {
        let write = RareWrite::new(workload.rates().0, workload.read_hold, workload.write_hold);
        let (plain, before) = (workload.upgradable_hold, workload.hold_before_upgrade);
        let share = workload.upgrade_share.get();
        let upgrading_squared =
            before.second_moment() + 2.0 * before.seconds() * write.stay + write.stay_squared;
        Self {
            mean: (1.0 - share) * plain.seconds() + share * (before.seconds() + write.stay),
            squared: (1.0 - share) * plain.second_moment() + share * upgrading_squared,
            write,
        }
    }

    fn capacity(&self) -> Option<Rate> {
        Some(1.0 / self.mean)
            .filter(|rate| rate.is_finite())
            .map(Rate::of)
    }

    fn metrics(&self, workload: &Workload, turn_squared: f64) -> Metrics {
        let (reads, upgradables) = workload.rates();
        let upgrades = upgradables * workload.upgrade_share.get();
        let idle = 1.0 - upgradables * self.mean;
        Metrics {
            read_wait: Time::of(self.write.read_wait(upgrades)),
            upgradable_wait: Time::of(0.5 * upgradables * turn_squared / idle),
            write_wait: Time::of(self.write.wait),
            writer_presence: Probability::of(upgrades * self.write.stay),
            throughput: Rate::of(reads + upgradables),
            upgradable_capacity: self.capacity(),
            ..Metrics::default()
        }
    }
}
