//! The reverse questions: how much load, or how few servers, will meet a target.
//!
//! Each search takes a function from the setting in question to a prediction, so it serves every
//! system. It trusts the model: where [`Prediction::is_exact`] is false, simulate the answer, as
//! `waitline plan` does.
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

mod dial;
mod target;
mod trials;

use std::ops::RangeInclusive;

pub(crate) use dial::{Dial, Fewest, Found, HighestRate, HopsAndBuffers, Most};
pub(crate) use target::Figures;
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
    fn new(found: Found<S, Prediction<M>>) -> Self {
        Self {
            outcome: found.outcome,
            setting: found.setting,
            prediction: found.result,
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
    predict: impl FnMut(Rate) -> Result<Prediction<M>, ModelError>,
) -> Result<Plan<Rate, M>, ModelError> {
    HighestRate(guess).search(targets, predict).map(Plan::new)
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
    Most(range).search(targets, predict).map(Plan::new)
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
    Fewest(range).search(targets, predict).map(Plan::new)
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
    let found =
        HopsAndBuffers { hops, buffers }.search(targets, |(hops, buffers)| predict(hops, buffers));
    found.map(Plan::new)
}
