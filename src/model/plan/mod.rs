//! The reverse questions: how much load, or how few servers, will meet a target.
//!
//! Each search takes a function from the setting in question to a prediction, so it serves every
//! system.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::plan::{self, Outcome, Target};
//! use waitline::model::{Rate, TimeDistribution, queue};
//!
//! let service = TimeDistribution::exponential(Duration::from_millis(20));
//! let workload = queue::Workload::open(Rate::per_second(400.0)?, service);
//! let targets = [Target::parse::<queue::Metrics>("wait=1ms")?];
//!
//! let plan = plan::fewest(1..=100, &targets, |n| queue::predict(&workload.servers(n)))?;
//! assert_eq!((plan.outcome, plan.setting), (Outcome::Met, 12));
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

mod target;

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

pub use target::Target;

use super::{MetricSet, ModelError, Prediction, Rate};

/// The answer to a search.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan<S, M> {
    /// Whether `setting` meets the targets.
    pub outcome: Outcome,
    /// The setting that was found, or the one that came closest.
    pub setting: S,
    /// The prediction at that setting.
    pub prediction: Prediction<M>,
}

/// How a search ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Outcome {
    /// The setting meets the targets, and no better one does.
    Met,
    /// The targets set no limit: the heaviest load that was searched meets them.
    Unlimited,
    /// No setting meets the targets.
    Unreachable,
}

impl<S, M> Plan<S, M> {
    pub(crate) fn map<T>(self, convert: impl FnOnce(S) -> T) -> Plan<T, M> {
        Plan {
            outcome: self.outcome,
            setting: convert(self.setting),
            prediction: self.prediction,
        }
    }
}

/// The highest rate, to four significant digits, that meets the `targets`.
///
/// The search covers a billion times less to a billion times more than `guess`. It takes every
/// metric to rise with the rate.
///
/// # Errors
///
/// If a target's metric is not predicted, no rate is stable, or `predict` fails for another cause.
pub fn highest_rate<M: MetricSet>(
    guess: Rate,
    targets: &[Target],
    mut predict: impl FnMut(Rate) -> Result<Prediction<M>, ModelError>,
) -> Result<Plan<Rate, M>, ModelError> {
    // Number the four-digit decimals from 10⁻¹⁵ to 10¹⁵, and search among those.
    const PER_DECADE: u32 = 9000;
    let rate = |index: u32| {
        let (digits, power) = (1000 + index % PER_DECADE, (index / PER_DECADE) as i32 - 18);
        let (up, down) = (10f64.powi(power.max(0)), 10f64.powi(-power.min(0)));
        Rate::of(f64::from(digits) * up / down)
    };
    let decades = guess.as_per_second().log10().clamp(-15.0, 15.0) + 15.0;
    let start = (decades * f64::from(PER_DECADE)) as u32;
    let range =
        start.saturating_sub(9 * PER_DECADE)..=(start + 9 * PER_DECADE).min(30 * PER_DECADE);
    let plan = last_met(range, start, PER_DECADE / 8, targets, |i| predict(rate(i)))?;
    Ok(plan.map(rate))
}

/// The highest count in `range`, such as of clients, that meets the `targets`.
///
/// It takes every metric to rise with the count.
///
/// # Errors
///
/// As for [`highest_rate`]; also if `range` is empty.
pub fn most<M: MetricSet>(
    range: RangeInclusive<u32>,
    targets: &[Target],
    predict: impl FnMut(u32) -> Result<Prediction<M>, ModelError>,
) -> Result<Plan<u32, M>, ModelError> {
    let start = *range.start();
    last_met(range, start, 1, targets, predict)
}

/// The lowest count in `range`, such as of servers or workers, that meets the `targets`.
///
/// More need not always be better, as more workers bring more conflicts. The search allows for
/// metrics that first improve and then worsen.
///
/// # Errors
///
/// As for [`highest_rate`]; also if `range` is empty.
pub fn fewest<M: MetricSet>(
    range: RangeInclusive<u32>,
    targets: &[Target],
    predict: impl FnMut(u32) -> Result<Prediction<M>, ModelError>,
) -> Result<Plan<u32, M>, ModelError> {
    let (first, last) = ends(&range)?;
    let mut trials = Trials::new(targets, predict);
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
        return trials.into_plan(closest, Outcome::Unreachable);
    }
    let found = trials.boundary(best, trials.neighbours(best).0)?;
    trials.into_plan(found, Outcome::Met)
}

/// The fewest buffers for which some number of hops meets the `targets`, and then the fewest such
/// hops. `predict` takes the two in the order of the answer: hops, then buffers.
///
/// # Errors
///
/// As for [`fewest`].
pub fn fewest_hops_and_buffers<M: MetricSet>(
    hops: RangeInclusive<u32>,
    buffers: RangeInclusive<u32>,
    targets: &[Target],
    mut predict: impl FnMut(u32, u32) -> Result<Prediction<M>, ModelError>,
) -> Result<Plan<(u32, u32), M>, ModelError> {
    let mut best_hops = BTreeMap::new();
    let plan = fewest(buffers, targets, |buffers| {
        let plan = fewest(hops.clone(), targets, |hops| predict(hops, buffers))?;
        best_hops.insert(buffers, plan.setting);
        Ok(plan.prediction)
    })?;
    Ok(plan.map(|buffers| (best_hops[&buffers], buffers)))
}

/// The last setting in `range` that meets the targets, found in doubling strides from `start`.
fn last_met<M: MetricSet>(
    range: RangeInclusive<u32>,
    start: u32,
    mut stride: u32,
    targets: &[Target],
    predict: impl FnMut(u32) -> Result<Prediction<M>, ModelError>,
) -> Result<Plan<u32, M>, ModelError> {
    let (first, last) = ends(&range)?;
    // Only a ceiling can stop the load from rising. The floors are checked where it stops.
    let ceilings: Vec<_> = targets.iter().filter(|t| !t.at_least).copied().collect();
    let mut trials = Trials::new(&ceilings, predict);
    let rising = trials.shortfall(start)? == 0.0;
    let mut here = start;
    let (found, outcome) = loop {
        let next = match rising {
            true if here == last => break (last, Outcome::Unlimited),
            false if here == first => break (first, Outcome::Unreachable),
            true => here.saturating_add(stride).min(last),
            false => here.saturating_sub(stride).max(first),
        };
        match (rising, trials.shortfall(next)? == 0.0) {
            (true, false) => break (trials.boundary(here, next)?, Outcome::Met),
            (false, true) => break (trials.boundary(next, here)?, Outcome::Met),
            _ => (here, stride) = (next, stride.saturating_mul(2)),
        }
    };
    let mut plan = trials.into_plan(found, outcome)?;
    if shortfall(targets, &plan.prediction.predicted)? > 0.0 {
        plan.outcome = Outcome::Unreachable;
    }
    Ok(plan)
}

fn ends(range: &RangeInclusive<u32>) -> Result<(u32, u32), ModelError> {
    if range.is_empty() {
        return Err(ModelError::invalid("the range to search", "is empty"));
    }
    Ok((*range.start(), *range.end()))
}

/// The shortfall of the target that is missed by most.
fn shortfall(targets: &[Target], metrics: &impl MetricSet) -> Result<f64, ModelError> {
    let worse = |worst: f64, target: &Target| Ok(worst.max(target.shortfall(metrics)?));
    targets.iter().try_fold(0.0, worse)
}

/// The settings tried so far, each with its shortfall. A prediction can take a second, so none is
/// made twice.
struct Trials<'a, M, F> {
    targets: &'a [Target],
    predict: F,
    tried: BTreeMap<u32, (f64, Result<Prediction<M>, ModelError>)>,
}

impl<'a, M: MetricSet, F: FnMut(u32) -> Result<Prediction<M>, ModelError>> Trials<'a, M, F> {
    fn new(targets: &'a [Target], predict: F) -> Self {
        Self {
            targets,
            predict,
            tried: BTreeMap::new(),
        }
    }

    /// Zero if `setting` meets the targets, and infinite if it is overloaded.
    fn shortfall(&mut self, setting: u32) -> Result<f64, ModelError> {
        if let Some((shortfall, _)) = self.tried.get(&setting) {
            return Ok(*shortfall);
        }
        let prediction = (self.predict)(setting);
        let shortfall = match &prediction {
            Ok(prediction) => shortfall(self.targets, &prediction.predicted)?,
            Err(ModelError::Unstable { .. } | ModelError::Numerical { .. }) => f64::INFINITY,
            Err(error) => return Err(error.clone()),
        };
        self.tried.insert(setting, (shortfall, prediction));
        Ok(shortfall)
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

    fn into_plan(mut self, setting: u32, outcome: Outcome) -> Result<Plan<u32, M>, ModelError> {
        let known = self.tried.remove(&setting).map(|trial| trial.1);
        Ok(Plan {
            outcome,
            setting,
            prediction: known.unwrap_or_else(|| (self.predict)(setting))?,
        })
    }
}
