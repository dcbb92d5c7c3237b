//! What is asked of a lock with upgradable readers.

use crate::model::one_writer::Stay;
use crate::model::{ModelError, Probability, Rate, Time, TimeDistribution};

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
    #[cfg(feature = "cli")]
    pub(crate) fn check_stable(&self) -> Result<(), ModelError> {
        self.check_load(super::Turn::new(self).saturated_mean)
    }

    /// The same, if an upgradable request in a long line keeps the next out for `turn` seconds.
    pub(super) fn check_load(&self, turn: f64) -> Result<(), ModelError> {
        let (reads, upgradables) = self.rates();
        ModelError::check_positive("the read rate or the upgradable rate", reads + upgradables)?;
        if upgradables * turn < 1.0 - 1e-12 {
            return Ok(());
        }
        Err(ModelError::unstable(
            upgradables * turn,
            &[("upgradable rate", 1.0 / turn)],
        ))
    }

    /// The mean and the second moment of the time for which an upgradable request holds the lock,
    /// if its upgrade has a wait with these moments.
    pub(super) fn turn_moments(&self, wait: f64, wait_squared: f64) -> (f64, f64) {
        let (plain, before) = (self.upgradable_hold, self.hold_before_upgrade);
        let share = self.upgrade_share.get();
        let stay = Stay::new(wait, wait_squared, self.write_hold);
        let upgrading_squared =
            before.second_moment() + 2.0 * before.seconds() * stay.mean + stay.squared;
        (
            (1.0 - share) * plain.seconds() + share * (before.seconds() + stay.mean),
            (1.0 - share) * plain.second_moment() + share * upgrading_squared,
        )
    }
}
