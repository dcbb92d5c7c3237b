//! The classic queues: one first-come-first-served line in front of identical servers.
//!
//! | workload | queue | result |
//! |---|---|---|
//! | exponential service | M/M/c, with a capacity M/M/c/K, with clients the finite population | exact |
//! | constant service | M/D/c | exact |
//! | any service, one server | M/G/1 | exact means |
//! | any service, no room to wait | Erlang's and Engset's loss systems | exact |
//! | any service, otherwise | M/G/c, M/G/c/K and the finite population | exact means, or close ones if the scv is low or the queue very large |
//!
//! ```
//! use std::time::Duration;
//! use waitline::model::{Rate, TimeDistribution, queue};
//!
//! let service = TimeDistribution::exponential(Duration::from_millis(20));
//! let workload = queue::Workload::open(Rate::per_second(40.0)?, service).servers(2);
//! assert_eq!(queue::predict(&workload)?.predicted.wait.to_string(), "3.81 ms");
//! # Ok::<(), waitline::model::ModelError>(())
//! ```

mod answer;
mod constant;
mod finite;
mod general;
mod unbounded;
mod workload;

pub(crate) use unbounded::erlang_c;
pub use workload::{Arrivals, Workload};

use self::general::Method;
use super::{ModelError, Prediction, Probability, Rate, Time, Warning, WarningKind, metric_set};

metric_set! {
    /// The long-run behaviour of a classic queue. Times are those of admitted requests.
    pub struct Metrics {
        /// The share of its time that a server is busy.
        pub utilization: Probability,
        /// The share of admitted requests that have to wait.
        pub p_wait: Probability,
        /// The share of arrivals that find the system full and are turned away.
        pub p_reject: Probability,
        /// The mean time from arrival to the start of service.
        pub wait: Time,
        /// The 90th percentile of the wait.
        pub wait_p90: Option<Time>,
        /// The 99th percentile of the wait.
        pub wait_p99: Option<Time>,
        /// The mean time from arrival to the end of service.
        pub response: Time,
        /// The 90th percentile of the response time.
        pub response_p90: Option<Time>,
        /// The 99th percentile of the response time.
        pub response_p99: Option<Time>,
        /// The rate at which requests are served.
        pub throughput: Rate,
        /// The mean number of requests waiting.
        pub queue_length: f64,
        /// The mean number of requests waiting or in service.
        pub in_system: f64,
    }
}

/// What a model or a run has to find out. The other metrics follow by Little's law.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Solution {
    pub(crate) throughput: f64,
    pub(crate) p_wait: f64,
    pub(crate) p_reject: f64,
    pub(crate) wait: f64,
    /// The times that are exceeded with the probabilities in [`TAILS`].
    pub(crate) wait_tail: Option<[f64; 2]>,
    pub(crate) response_tail: Option<[f64; 2]>,
}

/// The shares of requests beyond the 90th and the 99th percentile.
pub(crate) const TAILS: [f64; 2] = [0.1, 0.01];

impl Solution {
    pub(crate) fn metrics(&self, service: f64, servers: u32) -> Metrics {
        let percentile = |tail: Option<[f64; 2]>, index: usize| Some(Time::of(tail?[index]));
        Metrics {
            utilization: Probability::of(self.throughput * service / f64::from(servers)),
            p_wait: Probability::of(self.p_wait),
            p_reject: Probability::of(self.p_reject),
            wait: Time::of(self.wait),
            wait_p90: percentile(self.wait_tail, 0),
            wait_p99: percentile(self.wait_tail, 1),
            response: Time::of(self.wait + service),
            response_p90: percentile(self.response_tail, 0),
            response_p99: percentile(self.response_tail, 1),
            throughput: Rate::of(self.throughput),
            queue_length: self.throughput * self.wait,
            in_system: self.throughput * (self.wait + service),
        }
    }
}

/// Predicts the queue's metrics.
///
/// Where a textbook formula is exact, `paper` and `predicted` are the same. Elsewhere `paper`
/// interpolates by the scv between M/D/c and M/M/c, or with a capacity or clients takes service as
/// exponential, and `predicted` solves the Markov chain of the service's phases.
///
/// # Errors
///
/// [`ModelError::Unstable`] if the line is unbounded and the servers cannot keep up, and
/// [`ModelError::Invalid`] or [`ModelError::TooLarge`] for a workload out of range.
pub fn predict(workload: &Workload) -> Result<Prediction<Metrics>, ModelError> {
    workload.check()?;
    let scv = workload.service.scv();
    let answer = match workload.unbounded_rate() {
        Some(rate) => unbounded::solve(rate, workload.service, workload.servers),
        None => finite::solve(workload),
    };
    let has_formula = scv == 1.0
        || !workload.can_wait()
        || workload.arrival_rate(0) == 0.0
        || (workload.unbounded_rate().is_some() && (scv == 0.0 || workload.servers == 1));
    let (mut predicted, method) = if has_formula {
        (answer.solution, Method::Exact)
    } else {
        let (means, method) = general::solve(workload);
        (means.answer(workload).solution, method)
    };
    if answer.waits.is_none() && answer.solution.wait_tail.is_some() {
        predicted.wait_tail = Some(unbounded::wait_tail(
            &predicted,
            workload.service,
            workload.servers,
        ));
    }
    let warning = match method {
        Method::Rough(reason) => Some(Warning::new(WarningKind::Approximation, reason)),
        Method::Exact | Method::Approximate => None,
    };
    let [paper, predicted] = [answer.solution, predicted]
        .map(|solution| solution.metrics(workload.service.seconds(), workload.servers));
    let mut prediction = Prediction::new(paper, predicted, warning.into_iter().collect())?;
    for (metric, quantiles) in [("wait", answer.waits), ("response", answer.responses)] {
        if let Some(exceeded_by) = quantiles {
            prediction = prediction.with_percentiles(metric, move |tail| exceeded_by(tail));
        }
    }
    Ok(prediction.exact_if(method == Method::Exact))
}

/// The probability of finding 0, 1, 2 … `most` requests in the system, waiting or in service, at a
/// random moment.
///
/// ```
/// use std::time::Duration;
/// use waitline::model::{Rate, TimeDistribution, queue};
///
/// let service = TimeDistribution::exponential(Duration::from_millis(20));
/// let workload = queue::Workload::open(Rate::per_second(40.0)?, service);
/// assert_eq!(queue::length_distribution(&workload, 5)?[1].to_string(), "16%");
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
///
/// # Errors
///
/// As for [`predict`]; also if service times are not exponential, or `most` is over
/// [`Workload::MAX_IN_SYSTEM`].
pub fn length_distribution(workload: &Workload, most: u32) -> Result<Vec<Probability>, ModelError> {
    workload.check()?;
    ModelError::check_limit("lengths", most.into(), Workload::MAX_IN_SYSTEM.into())?;
    if workload.service.scv() != 1.0 {
        let problem = "is known only for exponential service times";
        return Err(ModelError::invalid("the length distribution", problem));
    }
    let lengths = finite::lengths(workload).take(most as usize + 1);
    Ok(lengths.map(Probability::of).collect())
}
