//! The simulator of the classic queues.

use super::{Calendar, Estimate, Options, Random, Sampler, Samples, Tally, run_batches};
use crate::model::queue::{Arrivals, Metrics, Solution, TAILS, Workload};
use crate::model::{ModelError, Warning, WarningKind};

const DEFAULT_REQUESTS: u64 = 10_000_000;
/// A run forgets its empty start once this many requests have come for each place in the system.
const REQUESTS_PER_PLACE: u64 = 30;

/// Simulates the queue, with service times of any scv.
///
/// ```
/// use std::time::Duration;
/// use waitline::model::{Rate, TimeDistribution, queue::Workload};
/// use waitline::sim::{Options, queue::simulate};
///
/// let service = TimeDistribution::constant(Duration::from_millis(10));
/// let workload = Workload::open(Rate::per_second(50.0)?, service);
/// let estimate = simulate(&workload, &Options::new().requests(200_000))?;
/// assert!((estimate.value.wait.as_secs_f64() - 0.005).abs() < 0.0005);
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
///
/// # Errors
///
/// As for [`predict`](crate::model::queue::predict); also if nothing arrives, or the length of
/// the run is out of range.
pub fn simulate(workload: &Workload, options: &Options) -> Result<Estimate<Metrics>, ModelError> {
    workload.check()?;
    ModelError::check_positive("the arrival rate", workload.arrival_rate(0))?;
    let least = match workload.arrivals {
        Arrivals::Open(_) => 0,
        Arrivals::Closed { clients, .. } => REQUESTS_PER_PLACE * u64::from(clients),
    };
    let requests = options.length(DEFAULT_REQUESTS, 2.0)?.max(least);
    if options.requests.is_some_and(|given| given < least) {
        let problem = format!("must be at least {least} for so many clients");
        return Err(ModelError::invalid("requests", problem));
    }
    let mut simulation = Simulation::new(workload, options.seed);
    let mut estimate = run_batches(requests, &options.progress, |n| simulation.advance(n))?;
    let admitted = requests as f64 * (1.0 - estimate.value.p_reject.get());
    if admitted < REQUESTS_PER_PLACE as f64 * estimate.value.in_system.max(1.0) {
        let message = "too few requests were served for the queue to settle; simulate more";
        let warning = Warning::new(WarningKind::FewSamples, message);
        estimate.warnings.push(warning);
    }
    Ok(estimate.warn_if_noisy(&["wait"]))
}

struct Simulation {
    arrivals: Arrivals,
    service: Sampler,
    random: Random,
    line: IdealLine,
    /// The next arrival of each client.
    thinking: Calendar<()>,
    now: f64,
}

impl Simulation {
    fn new(workload: &Workload, seed: u64) -> Self {
        let mut random = Random::new(seed);
        let mut thinking = Calendar::new();
        if let Arrivals::Closed { clients, think } = workload.arrivals {
            for _ in 0..clients {
                thinking.schedule(think.as_secs_f64() * random.exponential(), ());
            }
        }
        Self {
            arrivals: workload.arrivals,
            service: Sampler::new(workload.service),
            random,
            line: IdealLine::new(workload),
            thinking,
            now: 0.0,
        }
    }

    fn advance(&mut self, requests: u64) -> QueueTally {
        let mut tally = QueueTally::new(self.line.servers, 0.0);
        let start = self.now;
        for _ in 0..requests {
            let service = self.service.sample(&mut self.random);
            let gap = self.random.exponential();
            let wait = match self.arrivals {
                Arrivals::Open(rate) => {
                    self.now += gap / rate.as_per_second();
                    self.line.admit(self.now, service)
                }
                Arrivals::Closed { think, .. } => {
                    self.now = self.thinking.pop().map_or(self.now, |(time, ())| time);
                    let wait = self.line.admit(self.now, service);
                    let away = wait.map_or(0.0, |wait| wait + service) + gap * think.as_secs_f64();
                    self.thinking.schedule(self.now + away, ());
                    wait
                }
            };
            tally.record(wait, service);
        }
        tally.elapsed = self.now - start;
        tally
    }
}

/// The queue with no overheads. In a first-come-first-served line, a request's wait is settled
/// when it arrives.
#[derive(Debug)]
pub(crate) struct IdealLine {
    servers: u32,
    capacity: Option<u32>,
    /// When each server comes free.
    free: Calendar<()>,
    /// When each request in the system leaves. Kept only if there is a capacity.
    departures: Calendar<()>,
    in_system: u32,
}

impl IdealLine {
    pub(crate) fn new(workload: &Workload) -> Self {
        let mut free = Calendar::new();
        (0..workload.servers).for_each(|_| free.schedule(0.0, ()));
        Self {
            servers: workload.servers,
            capacity: workload.capacity,
            free,
            departures: Calendar::new(),
            in_system: 0,
        }
    }

    /// The wait of the next request, or `None` if it is turned away.
    pub(crate) fn admit(&mut self, arrival: f64, service: f64) -> Option<f64> {
        let start = self.free.next_time().max(arrival);
        if let Some(capacity) = self.capacity {
            while self.departures.next_time() <= arrival {
                self.departures.pop();
                self.in_system -= 1;
            }
            if self.in_system == capacity {
                return None;
            }
            self.in_system += 1;
            self.departures.schedule(start + service, ());
        }
        self.free.pop();
        self.free.schedule(start + service, ());
        Some(start - arrival)
    }
}

/// The requests that arrived in one stretch of time.
#[derive(Debug)]
pub(crate) struct QueueTally {
    servers: u32,
    elapsed: f64,
    rejected: u64,
    waited: u64,
    service: f64,
    pub(crate) waits: Samples,
    responses: Samples,
}

impl QueueTally {
    pub(crate) fn new(servers: u32, elapsed: f64) -> Self {
        Self {
            servers,
            elapsed,
            rejected: 0,
            waited: 0,
            service: 0.0,
            waits: Samples::new(),
            responses: Samples::new(),
        }
    }

    /// A request with no `wait` was turned away.
    pub(crate) fn record(&mut self, wait: Option<f64>, service: f64) {
        let Some(wait) = wait else {
            self.rejected += 1;
            return;
        };
        self.waited += u64::from(wait > 0.0);
        self.service += service;
        self.waits.record(wait);
        self.responses.record(wait + service);
    }
}

impl Tally for QueueTally {
    type Metrics = Metrics;

    fn merge(&mut self, other: &Self) {
        self.elapsed += other.elapsed;
        self.rejected += other.rejected;
        self.waited += other.waited;
        self.service += other.service;
        self.waits.merge(&other.waits);
        self.responses.merge(&other.responses);
    }

    fn times(&self) -> Vec<(&'static str, &Samples)> {
        vec![("wait", &self.waits), ("response", &self.responses)]
    }

    fn metrics(&self) -> Metrics {
        let admitted = self.waits.count() as f64;
        let ratio = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 0.0 };
        let tail = |times: &Samples| Some(TAILS.map(|tail| times.percentile(100.0 - 100.0 * tail)));
        let solution = Solution {
            throughput: ratio(admitted, self.elapsed),
            p_wait: ratio(self.waited as f64, admitted),
            p_reject: ratio(self.rejected as f64, self.rejected as f64 + admitted),
            wait: self.waits.mean(),
            wait_tail: tail(&self.waits),
            response_tail: tail(&self.responses),
        };
        solution.metrics(ratio(self.service, admitted), self.servers)
    }
}
