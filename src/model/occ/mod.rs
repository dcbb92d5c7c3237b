//! Response times under optimistic concurrency control, after Sassen and van der Wal (1997).
//!
//! Transactions arrive at random and wait in one line for one of N workers. A commit invalidates
//! each running transaction with the conflict probability. An invalidated one finds out at the end
//! of its run, and runs again at once, on the same worker and for the same time.
//!
//! `paper` interpolates between a model for constant runs and one for exponential runs. `predicted`
//! follows each length of run on its own, since long transactions run far more often than short
//! ones, and solves a Markov chain for the line that forms while they hold the workers.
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

mod capacity;
mod counts;
mod executor;
mod lengths;
mod line;
mod paper;
mod powers;
mod reruns;
mod response;
mod warnings;

use self::executor::Executor;
use self::paper::Blend;
use self::reruns::Reruns;
use self::response::Responses;
use super::{ModelError, Prediction, Probability, Rate, Time, TimeDistribution, metric_set};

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
    /// The simulator and `predicted` follow it. `paper` knows only pure optimism.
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

    /// Arrivals per mean run length, which is the models' unit of time.
    fn rate(&self) -> f64 {
        self.arrival_rate.as_per_second() * self.execution.seconds()
    }

    fn executor(&self) -> Result<Executor, ModelError> {
        self.check()?;
        let reruns = Reruns::new(self.execution.scv(), self.rerun_limit);
        Ok(Executor::new(
            self.workers as usize,
            self.conflict.get(),
            reruns,
        ))
    }

    fn blend(&self) -> Blend {
        let (conflict, scv) = (self.conflict.get(), self.execution.scv());
        // Below this the exponential side weighs less than the rounding of the other.
        let scv = if scv < 1e-9 { 0.0 } else { scv };
        Blend::new(self.workers as usize, conflict, scv)
    }

    /// A model's answer in seconds. `survival` is the chance of a longer response, and
    /// `upper_quantile` its inverse.
    fn metrics(
        &self,
        capacity: f64,
        [runs, wait, service]: [f64; 3],
        survival: impl Fn(f64) -> f64,
        upper_quantile: impl Fn(f64) -> f64,
    ) -> Metrics {
        let (rate, unit) = (self.rate(), self.execution.seconds());
        let wait = if rate > 0.0 { wait } else { 0.0 };
        let miss = |deadline: Time| Probability::of(survival(deadline.as_secs_f64() / unit));
        Metrics {
            load: Probability::of(rate * service / f64::from(self.workers)),
            runs,
            wait: Time::of(wait * unit),
            service: Time::of(service * unit),
            response: Time::of((wait + service) * unit),
            response_p90: Time::of(upper_quantile(0.1) * unit),
            response_p99: Time::of(upper_quantile(0.01) * unit),
            miss_probability: self.deadline.map(miss),
            capacity: Some(Rate::of(capacity / unit)),
        }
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

/// The arrival rate at which the workers saturate.
///
/// The workload's own arrival rate plays no part.
///
/// # Errors
///
/// [`ModelError::Invalid`] for no workers or an execution time of zero, and
/// [`ModelError::TooLarge`] past [`MAX_WORKERS`].
pub fn capacity(workload: &Workload) -> Result<Rate, ModelError> {
    let per_run = workload.executor()?.capacity;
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
    let per_run = workload.executor()?.at_load(load.get()).rate;
    Ok(Rate::of(per_run / workload.execution.seconds()))
}

/// Predicts the load, the response times and the chance of missing the deadline.
///
/// The means are exact for one worker, and for constant or exponential runs that never conflict.
///
/// # Errors
///
/// Those of [`capacity`], and [`ModelError::Unstable`] unless the arrival rate is below it.
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    let executor = workload.executor()?;
    let (unit, scv) = (workload.execution.seconds(), workload.execution.scv());
    let share = workload.rate() / executor.capacity;
    if share >= HIGHEST_STABLE {
        let highest = [("arrival rate", executor.capacity / unit)];
        return Err(ModelError::unstable(share.max(1.0), &highest));
    }

    let paper = published(workload);
    if let Some(exact) = paper.filter(|_| executor.conflict == 0.0 && (scv == 0.0 || scv == 1.0)) {
        let workload = workload.clone();
        let response = move |tail| {
            let blend = workload.blend();
            unit * blend.at(workload.rate()).responses().upper_quantile(tail)
        };
        let prediction = Prediction::new(exact, exact, Vec::new())?;
        return Ok(prediction
            .exact_if(true)
            .with_percentiles("response", response));
    }

    let traffic = executor.at_rate(workload.rate());
    let wait = line::wait(&executor, traffic, scv);
    let responses = Responses::new(&executor.reruns.lengths, traffic.fate, wait);
    let predicted = workload.metrics(
        executor.capacity,
        [traffic.fate.runs, wait.mean, traffic.fate.service],
        |time| responses.survival(time),
        |tail| responses.upper_quantile(tail),
    );
    let mut warnings = Vec::from_iter(warnings::doubt(&executor, traffic, wait.mean));
    warnings.extend(paper.is_none().then(warnings::paper_is_unstable));
    let prediction = Prediction::new(paper.unwrap_or(predicted), predicted, warnings)?;
    Ok(prediction.exact_if(workload.workers == 1))
}

/// The paper's answer, unless it takes the workload for unstable.
fn published(workload: &Workload) -> Option<Metrics> {
    let blend = workload.blend();
    if workload.rate() / blend.capacity() >= HIGHEST_STABLE {
        return None;
    }
    let steady = blend.at(workload.rate());
    let (means, responses) = (steady.means(), steady.responses());
    Some(workload.metrics(
        blend.capacity(),
        [means.runs, means.wait, means.service],
        |time| responses.survival(time),
        |tail| responses.upper_quantile(tail),
    ))
}
