//! The settings that a plan can turn, each with its way of searching.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::trials::{first_met, first_met_near, last_met};
use super::{Figures, Outcome, Target};
use crate::model::{ModelError, Rate};

/// Where a search ended, and the prediction or estimate there.
pub(crate) struct Found<S, R> {
    pub(crate) outcome: Outcome,
    pub(crate) setting: S,
    pub(crate) result: R,
}

impl<S, R> Found<S, R> {
    fn map<T>(self, convert: impl FnOnce(S) -> T) -> Found<T, R> {
        Found {
            outcome: self.outcome,
            setting: convert(self.setting),
            result: self.result,
        }
    }
}

pub(crate) trait Dial {
    type Setting: Copy + PartialEq;

    /// Finds the best setting that meets the `targets`.
    fn search<R: Figures>(
        &self,
        targets: &[Target],
        try_at: impl FnMut(Self::Setting) -> Result<R, ModelError>,
    ) -> Result<Found<Self::Setting, R>, ModelError>;

    /// As [`search`](Self::search), where trials are dear.
    #[cfg(feature = "cli")]
    fn search_sparingly<R: Figures>(
        &self,
        targets: &[Target],
        try_at: impl FnMut(Self::Setting) -> Result<R, ModelError>,
    ) -> Result<Found<Self::Setting, R>, ModelError> {
        self.search(targets, try_at)
    }

    /// Finds it in few trials, if it is near `start`.
    fn search_near<R: Figures>(
        &self,
        start: Self::Setting,
        targets: &[Target],
        try_at: impl FnMut(Self::Setting) -> Result<R, ModelError>,
    ) -> Result<Found<Self::Setting, R>, ModelError>;
}

/// The highest rate, within a factor of a billion of this guess.
pub(crate) struct HighestRate(pub(crate) Rate);

impl Dial for HighestRate {
    type Setting = Rate;

    fn search<R: Figures>(
        &self,
        targets: &[Target],
        mut try_at: impl FnMut(Rate) -> Result<R, ModelError>,
    ) -> Result<Found<Rate, R>, ModelError> {
        // Number the four-digit decimals from 10⁻¹⁵ to 10¹⁵, and search among those.
        const PER_DECADE: u32 = 9000;
        let rate = |index: u32| {
            let digits = f64::from(1000 + index % PER_DECADE);
            decimal(digits, (index / PER_DECADE) as i32 - 18)
        };
        let decades = self.0.as_per_second().log10().clamp(-15.0, 15.0) + 15.0;
        let start = (decades * f64::from(PER_DECADE)) as u32;
        let range =
            start.saturating_sub(9 * PER_DECADE)..=(start + 9 * PER_DECADE).min(30 * PER_DECADE);
        Ok(last_met(range, start, PER_DECADE / 8, targets, |i| try_at(rate(i)))?.map(rate))
    }

    /// Its steps are of 0.5%, which is as fine as a simulation can tell rates apart.
    fn search_near<R: Figures>(
        &self,
        start: Rate,
        targets: &[Target],
        mut try_at: impl FnMut(Rate) -> Result<R, ModelError>,
    ) -> Result<Found<Rate, R>, ModelError> {
        const REACH: u32 = 2000;
        let rate = |index: u32| {
            let rate = start.as_per_second() * 1.005_f64.powi(index as i32 - REACH as i32);
            let power = rate.log10().floor() as i32 - 3;
            decimal((rate / 10f64.powi(power)).round(), power)
        };
        Ok(last_met(0..=2 * REACH, REACH, 2, targets, |i| try_at(rate(i)))?.map(rate))
    }
}

/// `digits` × 10^`power`, as the number that prints so.
fn decimal(digits: f64, power: i32) -> Rate {
    Rate::of(digits * 10f64.powi(power.max(0)) / 10f64.powi(-power.min(0)))
}

/// The highest count in a range.
pub(crate) struct Most(pub(crate) RangeInclusive<u32>);

impl Dial for Most {
    type Setting = u32;

    fn search<R: Figures>(
        &self,
        targets: &[Target],
        try_at: impl FnMut(u32) -> Result<R, ModelError>,
    ) -> Result<Found<u32, R>, ModelError> {
        self.search_near(*self.0.start(), targets, try_at)
    }

    fn search_near<R: Figures>(
        &self,
        start: u32,
        targets: &[Target],
        try_at: impl FnMut(u32) -> Result<R, ModelError>,
    ) -> Result<Found<u32, R>, ModelError> {
        last_met(self.0.clone(), start, 1, targets, try_at)
    }
}

/// The lowest count in a range.
pub(crate) struct Fewest(pub(crate) RangeInclusive<u32>);

impl Dial for Fewest {
    type Setting = u32;

    fn search<R: Figures>(
        &self,
        targets: &[Target],
        try_at: impl FnMut(u32) -> Result<R, ModelError>,
    ) -> Result<Found<u32, R>, ModelError> {
        first_met(self.0.clone(), targets, try_at)
    }

    fn search_near<R: Figures>(
        &self,
        start: u32,
        targets: &[Target],
        try_at: impl FnMut(u32) -> Result<R, ModelError>,
    ) -> Result<Found<u32, R>, ModelError> {
        first_met_near(self.0.clone(), start, targets, try_at)
    }
}

/// The fewest buffers for which some number of hops will do, and then the fewest such hops.
pub(crate) struct HopsAndBuffers {
    pub(crate) hops: RangeInclusive<u32>,
    pub(crate) buffers: RangeInclusive<u32>,
}

impl Dial for HopsAndBuffers {
    type Setting = (u32, u32);

    fn search<R: Figures>(
        &self,
        targets: &[Target],
        mut try_at: impl FnMut((u32, u32)) -> Result<R, ModelError>,
    ) -> Result<Found<(u32, u32), R>, ModelError> {
        let mut best_hops = BTreeMap::new();
        let found = first_met(self.buffers.clone(), targets, |buffers| {
            let found = first_met(self.hops.clone(), targets, |hops| try_at((hops, buffers)))?;
            best_hops.insert(buffers, found.setting);
            Ok(found.result)
        })?;
        Ok(found.map(|buffers| (best_hops[&buffers], buffers)))
    }

    /// It doubles its strides, and so takes it that more buffers never do harm.
    #[cfg(feature = "cli")]
    fn search_sparingly<R: Figures>(
        &self,
        targets: &[Target],
        mut try_at: impl FnMut((u32, u32)) -> Result<R, ModelError>,
    ) -> Result<Found<(u32, u32), R>, ModelError> {
        let (mut best_hops, fewest) = (BTreeMap::new(), *self.buffers.start());
        let found = first_met_near(self.buffers.clone(), fewest, targets, |buffers| {
            let try_at = |hops| try_at((hops, buffers));
            let found = first_met_near(self.hops.clone(), *self.hops.start(), targets, try_at)?;
            best_hops.insert(buffers, found.setting);
            Ok(found.result)
        })?;
        Ok(found.map(|buffers| (best_hops[&buffers], buffers)))
    }

    /// It turns the hops, and then the buffers.
    fn search_near<R: Figures>(
        &self,
        (hops, buffers): (u32, u32),
        targets: &[Target],
        mut try_at: impl FnMut((u32, u32)) -> Result<R, ModelError>,
    ) -> Result<Found<(u32, u32), R>, ModelError> {
        let found = first_met_near(self.hops.clone(), hops, targets, |n| try_at((n, buffers)))?;
        let hops = found.setting;
        if self.buffers.start() == self.buffers.end() {
            return Ok(found.map(|_| (hops, buffers)));
        }
        let found = first_met_near(self.buffers.clone(), buffers, targets, |n| {
            try_at((hops, n))
        })?;
        Ok(found.map(|buffers| (hops, buffers)))
    }
}
