//! Response times under optimistic concurrency control, after Sassen and van der Wal (1997).
//!
//! Transactions arrive at random and wait in one line for one of N workers. A commit invalidates
//! each running transaction with the conflict probability. An invalidated one finds out at the end
//! of its run, and runs again at once, on the same worker and for the same time.
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::{Probability, Rate, TimeDistribution, occ};
//!
//! let execution = TimeDistribution::constant(Duration::from_millis(1));
//! let conflict = Probability::new(0.1)?;
//! let mut workload = occ::Workload::new(Rate::per_second(2000.0)?, execution, 4, conflict);
//! workload.deadline = Some(Duration::from_millis(5).into());
//!
//! let predicted = occ::predict(&workload)?.predicted;
//! assert!(predicted.miss_probability.unwrap().get() < 0.01);
//! assert!(occ::capacity(&workload)?.as_per_second() > 3000.0);
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

mod blend;
mod constant;
mod counts;
mod exponential;

use self::blend::Blend;
use super::{
    ModelError, Prediction, Probability, Rate, Time, TimeDistribution, Warning, WarningKind,
    metric_set,
};

/// The most workers that a workload may have.
pub const MAX_WORKERS: u32 = 512;

/// Nearer to capacity than this, rounding decides the waits.
const HIGHEST_STABLE: f64 = 1.0 - 1e-9;

/// An executor and the transactions offered to it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Workload {
    /// Transactions a second, arriving as a Poisson process.
    pub arrival_rate: Rate,
    /// The time that one run of a transaction takes.
    pub execution: TimeDistribution,
    /// How many transactions run at once: from 1 to [`MAX_WORKERS`].
    pub workers: u32,
    /// The probability that two transactions conflict.
    pub conflict: Probability,
    /// A soft deadline, counted from a transaction's arrival.
    pub deadline: Option<Time>,
    /// After this many failed runs the next is guaranteed to commit. `None` is pure optimism.
    ///
    /// The simulator follows it. The model knows only pure optimism, and warns where the limit
    /// would matter.
    pub rerun_limit: Option<u32>,
}

impl Workload {
    /// A workload under pure optimism, with no deadline.
    #[must_use]
    pub fn new(
        arrival_rate: Rate,
        execution: TimeDistribution,
        workers: u32,
        conflict: Probability,
    ) -> Self {
        Self {
            arrival_rate,
            execution,
            workers,
            conflict,
            deadline: None,
            rerun_limit: None,
        }
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        ModelError::check_count("workers", self.workers.into(), MAX_WORKERS.into())?;
        ModelError::check_positive("the execution time", self.execution.seconds())
    }

    /// Refuses an arrival rate that is not below `capacity`, in commits a second.
    pub(crate) fn check_stable(&self, capacity: f64) -> Result<(), ModelError> {
        let share = self.arrival_rate.as_per_second() / capacity;
        if share < HIGHEST_STABLE {
            return Ok(());
        }
        let highest = [("arrival rate", capacity)];
        Err(ModelError::unstable(share.max(1.0), &highest))
    }

    fn blend(&self) -> Result<Blend, ModelError> {
        self.check()?;
        let (conflict, scv) = (self.conflict.get(), self.execution.scv());
        // Below this the exponential side weighs less than the rounding of the other.
        let scv = if scv < 1e-9 { 0.0 } else { scv };
        Ok(Blend::new(self.workers as usize, conflict, scv))
    }
}

metric_set! {
    /// How an executor fares under a [`Workload`].
    pub struct Metrics {
        /// The share of the workers' time that is spent running transactions, reruns included.
        pub load: Probability,
        /// The mean number of runs of a transaction.
        pub runs: f64,
        /// The mean time in line before the first run.
        pub wait: Time,
        /// The mean time from the start of the first run to the commit.
        pub service: Time,
        /// The mean time from arrival to commit.
        pub response: Time,
        /// The response time that 90% of transactions do not exceed.
        pub response_p90: Time,
        /// The response time that 99% of transactions do not exceed.
        pub response_p99: Time,
        /// The share of transactions that commit after the deadline, if there is one.
        pub miss_probability: Option<Probability>,
        /// The arrival rate at which the workers saturate. Only the model gives it.
        pub capacity: Option<Rate>,
    }
}

/// The arrival rate at which the workers saturate under pure optimism.
///
/// The workload's own arrival rate plays no part.
///
/// # Errors
///
/// [`ModelError::Invalid`] for no workers or an execution time of zero, and
/// [`ModelError::TooLarge`] past [`MAX_WORKERS`].
pub fn capacity(workload: &Workload) -> Result<Rate, ModelError> {
    let per_run = workload.blend()?.capacity();
    Ok(Rate::of(per_run / workload.execution.seconds()))
}

/// The arrival rate at which the model's [`load`](Metrics::load) is `load`.
///
/// The workload's own arrival rate plays no part.
///
/// # Errors
///
/// Those of [`capacity`].
pub fn rate_at_load(workload: &Workload, load: Probability) -> Result<Rate, ModelError> {
    let per_run = workload.blend()?.rate_at(load.get());
    Ok(Rate::of(per_run / workload.execution.seconds()))
}

/// Predicts the load, the response times and the chance of missing the deadline.
///
/// Constant and exponential execution times each have a model, and others interpolate between the
/// two. `paper` and `predicted` are the same.
///
/// # Errors
///
/// Those of [`capacity`], and [`ModelError::Unstable`] unless the arrival rate is below it.
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    let blend = workload.blend()?;
    let unit = workload.execution.seconds();
    let capacity = blend.capacity() / unit;
    workload.check_stable(capacity)?;

    let rate = workload.arrival_rate.as_per_second() * unit;
    let steady = blend.at(rate);
    let (means, responses) = (steady.means(), steady.responses());
    let miss = |deadline: Time| Probability::of(responses.survival(deadline.as_secs_f64() / unit));
    let metrics = Metrics {
        load: Probability::of(rate * means.service / f64::from(workload.workers)),
        runs: means.runs,
        wait: Time::of(if rate > 0.0 { means.wait * unit } else { 0.0 }),
        service: Time::of(means.service * unit),
        response: Time::of(means.response() * unit),
        response_p90: Time::of(responses.upper_quantile(0.1) * unit),
        response_p99: Time::of(responses.upper_quantile(0.01) * unit),
        miss_probability: workload.deadline.map(miss),
        capacity: Some(Rate::of(capacity)),
    };
    Prediction::new(metrics, metrics, warnings(workload, &metrics))
}

fn warnings(workload: &Workload, metrics: &Metrics) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let mut warn = |kind, message: String| warnings.push(Warning::new(kind, message));
    let contention = f64::from(workload.workers) * workload.conflict.get();
    if metrics.load.get() > 0.8 && contention > 0.3 {
        let message = format!(
            "the load is over 80% and workers × conflict is {contention:.2}, over 0.3: long \
             transactions rerun many times, and responses can be far longer than predicted"
        );
        warn(WarningKind::HeavyLoad, message);
    } else if contention > 2.0 && metrics.runs > 1.5 {
        let message = format!(
            "workers × conflict is {contention:.1} and reruns are frequent; the model was \
             validated only up to 1, so check it with the simulator"
        );
        warn(WarningKind::Approximation, message);
    }
    if workload.execution.scv() > 1.0 {
        let message = "the model covers an scv from 0 to 1, and only extrapolates beyond: under \
                       pure optimism the longest transactions may hardly ever commit";
        warn(WarningKind::Approximation, message.into());
    }
    if let Some(limit) = workload.rerun_limit {
        let reach_limit = (1.0 - metrics.runs.recip()).powf(limit.into());
        if reach_limit > 0.01 && contention > 0.0 {
            let message = format!(
                "the model assumes pure optimism, but about {:.0}% of transactions would reach \
                 the rerun limit of {limit}; the simulator follows the limit",
                100.0 * reach_limit
            );
            warn(WarningKind::Approximation, message);
        }
    }
    warnings
}

/// A system's means, with the mean run length as the unit of time.
#[derive(Clone, Copy)]
struct Means {
    load: f64,
    service: f64,
    wait: f64,
    runs: f64,
}

impl Means {
    fn response(self) -> f64 {
        self.wait + self.service
    }
}

/// `base^exponent`, given the logarithm of the base. 0⁰ is 1.
fn power(ln_base: f64, exponent: f64) -> f64 {
    if exponent == 0.0 {
        return 1.0;
    }
    (ln_base * exponent).exp()
}

/// The sum of `aⁱ bʲ` over `i + j = terms − 1`, given the logarithms of `a` and `b`.
fn mixed_powers(ln_a: f64, ln_b: f64, terms: f64) -> f64 {
    if terms < 2.0 {
        return terms;
    }
    let ln_ratio = -(ln_a - ln_b).abs();
    let series = if ln_ratio < 0.0 {
        (terms * ln_ratio).exp_m1() / ln_ratio.exp_m1()
    } else {
        terms
    };
    power(ln_a.max(ln_b), terms - 1.0) * series
}
