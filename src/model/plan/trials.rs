//! The searches over one whole number, for predictions and estimates alike.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::{Figures, Found, Outcome, Target};
use crate::model::ModelError;

/// The lowest setting in `range` that meets the targets, where metrics may first improve and then
/// worsen.
pub(super) fn first_met<R: Figures>(
    range: RangeInclusive<u32>,
    targets: &[Target],
    try_at: impl FnMut(u32) -> Result<R, ModelError>,
) -> Result<Found<u32, R>, ModelError> {
    let (first, last) = ends(&range)?;
    let mut trials = Trials::new(targets, try_at);
    let mut count = first;
    while trials.shortfall(count)? > 0.0 && count < last {
        count = count.saturating_add(1 + (count - first) / 3).min(last);
    }
    // The strides may have stepped over a narrow valley: close in on the best count so far.
    let best = loop {
        let best = trials.closest(0.0);
        let (below, above) = trials.neighbours(best);
        if trials.shortfall(best)? == 0.0 || (best - below).max(above - best) <= 1 {
            break best;
        }
        trials.shortfall(below.midpoint(best))?;
        trials.shortfall(above - (above - best) / 2)?;
    };
    if trials.shortfall(best)? > 0.0 {
        // Name the fewest that come about as close as any, or the most if none is stable.
        let is_stable = trials.shortfall(best)?.is_finite();
        let closest = if is_stable {
            trials.closest(1e-3)
        } else {
            last
        };
        return trials.into_found(closest, Outcome::Unreachable);
    }
    let found = trials.boundary(best, trials.neighbours(best).0)?;
    trials.into_found(found, Outcome::Met)
}

/// The last setting in `range` that meets the targets, where every metric rises with it.
pub(super) fn last_met<R: Figures>(
    range: RangeInclusive<u32>,
    start: u32,
    stride: u32,
    targets: &[Target],
    try_at: impl FnMut(u32) -> Result<R, ModelError>,
) -> Result<Found<u32, R>, ModelError> {
    // Only a ceiling can stop the load from rising. The floors are checked where it stops.
    let ceilings: Vec<_> = targets.iter().filter(|t| !t.at_least).copied().collect();
    let mut trials = Trials::new(&ceilings, try_at);
    let (setting, outcome) = trials.edge(ends(&range)?, start, stride)?;
    let mut found = trials.into_found(setting, outcome)?;
    if shortfall(targets, &found.result)? > 0.0 {
        found.outcome = Outcome::Unreachable;
    }
    Ok(found)
}

/// As [`first_met`], for an answer that should be near `start`.
pub(super) fn first_met_near<R: Figures>(
    range: RangeInclusive<u32>,
    start: u32,
    targets: &[Target],
    try_at: impl FnMut(u32) -> Result<R, ModelError>,
) -> Result<Found<u32, R>, ModelError> {
    let (first, last) = ends(&range)?;
    let mut trials = Trials::new(targets, try_at);
    match trials.edge((last, first), start, 1)? {
        (_, Outcome::Unreachable) => {
            let closest = trials.closest(1e-3);
            trials.into_found(closest, Outcome::Unreachable)
        }
        (setting, _) => trials.into_found(setting, Outcome::Met),
    }
}

fn ends(range: &RangeInclusive<u32>) -> Result<(u32, u32), ModelError> {
    if range.is_empty() {
        return Err(ModelError::invalid("the range to search", "is empty"));
    }
    Ok((*range.start(), *range.end()))
}

/// The shortfall of the target that is missed by most.
fn shortfall(targets: &[Target], figures: &impl Figures) -> Result<f64, ModelError> {
    let worse = |worst: f64, target: &Target| Ok(worst.max(target.shortfall(figures)?));
    targets.iter().try_fold(0.0, worse)
}

/// The settings tried so far, each with its shortfall. A trial can take seconds, so none is
/// made twice.
struct Trials<'a, R, F> {
    targets: &'a [Target],
    try_at: F,
    tried: BTreeMap<u32, (f64, Result<R, ModelError>)>,
}

impl<'a, R: Figures, F: FnMut(u32) -> Result<R, ModelError>> Trials<'a, R, F> {
    fn new(targets: &'a [Target], try_at: F) -> Self {
        Self {
            targets,
            try_at,
            tried: BTreeMap::new(),
        }
    }

    /// Zero if `setting` meets the targets, and infinite if it is overloaded.
    fn shortfall(&mut self, setting: u32) -> Result<f64, ModelError> {
        if let Some((shortfall, _)) = self.tried.get(&setting) {
            return Ok(*shortfall);
        }
        let result = (self.try_at)(setting);
        let shortfall = match &result {
            Ok(result) => shortfall(self.targets, result)?,
            Err(ModelError::Unstable { .. } | ModelError::Numerical { .. }) => f64::INFINITY,
            Err(error) => return Err(error.clone()),
        };
        self.tried.insert(setting, (shortfall, result));
        Ok(shortfall)
    }

    /// The setting nearest to `hardest` that meets the targets, in doubling strides from `start`.
    fn edge(
        &mut self,
        (easiest, hardest): (u32, u32),
        start: u32,
        mut stride: u32,
    ) -> Result<(u32, Outcome), ModelError> {
        let is_met = self.shortfall(start)? == 0.0;
        let (mut here, end) = (start, if is_met { hardest } else { easiest });
        while here != end {
            let step = stride.min(here.abs_diff(end));
            let next = if end > here { here + step } else { here - step };
            match (is_met, self.shortfall(next)? == 0.0) {
                (true, false) => return Ok((self.boundary(here, next)?, Outcome::Met)),
                (false, true) => return Ok((self.boundary(next, here)?, Outcome::Met)),
                _ => (here, stride) = (next, stride.saturating_mul(2)),
            }
        }
        Ok((
            end,
            if is_met {
                Outcome::Unlimited
            } else {
                Outcome::Unreachable
            },
        ))
    }

    /// The setting nearest to `missed` that meets the targets, by bisection.
    fn boundary(&mut self, mut met: u32, mut missed: u32) -> Result<u32, ModelError> {
        while met.abs_diff(missed) > 1 {
            let middle = met.midpoint(missed);
            if self.shortfall(middle)? == 0.0 {
                met = middle;
            } else {
                missed = middle;
            }
        }
        Ok(met)
    }

    /// The lowest setting tried whose shortfall is within `slack` of the least, as a share of it.
    fn closest(&self, slack: f64) -> u32 {
        let shortfalls = self
            .tried
            .iter()
            .map(|(&setting, trial)| (setting, trial.0));
        let least = shortfalls
            .clone()
            .fold(f64::INFINITY, |least, trial| least.min(trial.1));
        let mut close = shortfalls.filter(|trial| trial.1 <= least * (1.0 + slack));
        close.next().map_or(0, |trial| trial.0)
    }

    /// The settings tried on either side of `setting`, or itself where there is none.
    fn neighbours(&self, setting: u32) -> (u32, u32) {
        let below = self.tried.range(..setting).next_back();
        let above = self.tried.range(setting..).nth(1);
        [below, above]
            .map(|trial| trial.map_or(setting, |trial| *trial.0))
            .into()
    }

    fn into_found(mut self, setting: u32, outcome: Outcome) -> Result<Found<u32, R>, ModelError> {
        let known = self.tried.remove(&setting).map(|trial| trial.1);
        Ok(Found {
            outcome,
            setting,
            result: known.unwrap_or_else(|| (self.try_at)(setting))?,
        })
    }
}
