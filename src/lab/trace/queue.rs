//! A trace at a classic queue: predicted, replayed on ideal or real servers, and planned for.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::traffic::{Traffic, as_both_runs};
use super::{Pace, Trace};
use crate::lab::load::{Level, Load};
use crate::lab::lock::Fit;
use crate::lab::plan::Planner;
use crate::lab::{self, Experiment, Facts, LabError, Report, Source};
use crate::model::bursty::{self, Work};
use crate::model::queue::{self, Metrics, Workload};
use crate::model::{ModelError, Prediction, Rate, Time, TimeDistribution};
use crate::sim::queue::{IdealLine, QueueTally};
use crate::sim::rw::{Ask, Request};
use crate::sim::{Estimate, Options, Random, Sampler, Samples};

/// A trace with all that it takes to replay it at a queue.
#[derive(Clone, Debug)]
pub struct QueueReplay {
    traffic: Traffic,
    /// Given, or fitted to the trace's own times.
    service: TimeDistribution,
    is_service_ignored: bool,
    servers: u32,
    capacity: Option<u32>,
}

impl QueueReplay {
    /// The trace's holds are its service times; `service` is used if it has none.
    ///
    /// # Errors
    ///
    /// If the pace is out of range, or there are no service times.
    pub fn new(
        trace: Trace,
        pace: Pace,
        service: Option<TimeDistribution>,
        servers: u32,
        capacity: Option<u32>,
    ) -> Result<Self, LabError> {
        let mut traffic = Traffic::new(trace, pace, false)?;
        let has_own = traffic.trace.has_holds();
        let is_service_ignored = has_own && service.is_some();
        let alike = |request| Request {
            ask: Ask::Write,
            ..request
        };
        let fitted = || Fit::new(traffic.requests().map(alike), 1.0).rw().write_hold;
        let service = has_own.then(fitted).or(service).ok_or_else(|| {
            let problem = "--service is required, because the trace has no column such as `service_ms` \
                           or `hold_ms`; --columns hold=N gives one with another name";
            LabError::Input(problem.to_owned())
        })?;
        traffic.mean_hold = service.seconds();
        Ok(Self {
            traffic,
            service,
            is_service_ignored,
            servers,
            capacity,
        })
    }

    /// The pace and the fitted workload, under the names of their flags.
    #[must_use]
    pub fn inputs(&self) -> Facts {
        self.traffic
            .inputs()
            .and(lab::queue::inputs(&self.workload()))
    }

    /// With Poisson arrivals at the trace's rate, or none if it has no rate.
    fn workload(&self) -> Workload {
        let rate = Rate::per_second(self.traffic.rate()).unwrap_or_default();
        let mut workload = Workload::open(rate, self.service).servers(self.servers);
        workload.capacity = self.capacity;
        workload
    }

    fn notes(&self) -> Report {
        let ignored = "the trace has its own service times, so --service is not used";
        let ignored = self.is_service_ignored.then_some(ignored);
        ignored.into_iter().fold(self.traffic.notes(), Report::warn)
    }

    /// The prediction for the trace's arrivals, with `paper` for Poisson arrivals at their rate.
    ///
    /// # Errors
    ///
    /// If the trace has no rate, or the queue is invalid or unstable.
    pub fn predict(&self) -> Result<Report, LabError> {
        let report = self.traffic.report(self, Self::prediction)?;
        Ok(report.merge(self.notes()))
    }

    fn prediction(&self) -> Result<Prediction<Metrics>, ModelError> {
        self.traffic.check_rate()?;
        let workload = self.workload();
        let work = |request: Request| match self.traffic.trace.has_holds() {
            true => (request.arrival, Work::exactly(request.hold)),
            false => (request.arrival, Work::drawn(self.service)),
        };
        self.traffic
            .predict(queue::predict(&workload), &["wait"], |poisson| {
                poisson.map(|_| bursty::queue::solve(self.traffic.requests().map(work), &workload))
            })
    }

    /// Each arrival with its service time, in seconds.
    fn requests(&self, seed: u64) -> impl Iterator<Item = (f64, f64)> {
        let sampler = (!self.traffic.trace.has_holds()).then(|| Sampler::new(self.service));
        let mut random = Random::new(seed);
        self.traffic.requests().map(move |request| {
            (
                request.arrival,
                sampler.map_or(request.hold, |sampler| sampler.sample(&mut random)),
            )
        })
    }

    /// Pools one replay for each of the `seeds`.
    fn replay(&self, seeds: RangeInclusive<u64>) -> Result<Vec<QueueTally>, ModelError> {
        let workload = self.workload();
        // A replay comes to an end whatever its load.
        workload.at(0.0).check()?;
        let ((windows, last), copies) = (self.traffic.windows(), seeds.clone().count() as f64);
        let mut batches =
            windows.batches(|length| QueueTally::new(self.servers, copies * length.as_secs_f64()));
        for seed in seeds {
            let mut line = IdealLine::new(&workload);
            for (arrival, service) in self.requests(seed) {
                let wait = line.admit(arrival, service);
                if let Some(batch) = windows.batch_of(Time::of(arrival.min(last)).into()) {
                    batches[batch].record(wait, service);
                }
            }
        }
        Ok(batches)
    }

    /// Puts the whole trace through the ideal queue, whatever its load. The result is both
    /// `simulated` and `replayed`.
    ///
    /// # Errors
    ///
    /// If the queue is invalid, or the times are too extreme to sum.
    pub fn simulate(&self, options: &Options) -> Result<Report, LabError> {
        let batches = self.replay(options.seed..=options.seed)?;
        let mut waits = Samples::new();
        batches.iter().for_each(|batch| waits.merge(&batch.waits));
        let report = self
            .notes()
            .tail("wait", Source::Simulated, waits.count(), |percent| {
                waits.percentile(percent)
            });
        Ok(as_both_runs(report, &Estimate::from_tallies(batches)?))
    }

    /// Replays the trace on real threads: all of it, up to the experiment's duration or a minute.
    ///
    /// # Errors
    ///
    /// If it is overloaded or too large for real threads, or they cannot be started.
    pub fn compare(&self, experiment: &Experiment) -> Result<Report, LabError> {
        self.workload().check()?;
        let (traffic, warning) = self.traffic.opening(experiment)?;
        let part = Self {
            traffic,
            ..self.clone()
        };
        let requests: Vec<_> = part.requests(experiment.seed).collect();
        let length = part.traffic.length().max(Duration::from_millis(1));
        let report = lab::queue::compare_requests(&part.workload(), &requests, length, experiment)?;
        let prediction = part
            .predict()
            .unwrap_or_else(|error| part.notes().warn(format!("no prediction: {error}")));
        Ok(warning
            .into_iter()
            .fold(report.merge(prediction), Report::warn))
    }

    /// Finds by replay the fewest servers, if it is to `find_servers`, or else the highest pace.
    ///
    /// # Errors
    ///
    /// If a target cannot be read, the trace has no rate, or the queue is invalid.
    pub fn plan(&self, targets: &[String], find_servers: bool) -> Result<(Self, Report), LabError> {
        self.traffic.check_rate()?;
        let is_random = !self.traffic.trace.has_holds() && self.service.scv() > 0.0;
        let replay = |at: &Self| {
            at.workload().check()?;
            Estimate::from_tallies(at.replay(self.traffic.draws(is_random))?)
        };
        let planner = Planner::by_replay(targets, &replay)?;
        let (found, report) = if find_servers {
            let limit = lab::queue::most_servers(self.capacity);
            planner.fewest("servers", limit, |servers| Self {
                servers,
                ..self.clone()
            })?
        } else {
            planner.highest_load(self)?
        };
        let report = report.merge(found.predict().unwrap_or_else(|_| found.notes()));
        Ok((found, report))
    }
}

impl Load for QueueReplay {
    fn level(&self) -> Level {
        Level::Rate(self.traffic.rate())
    }

    fn at(&self, level: f64) -> Self {
        Self {
            traffic: self.traffic.at(level),
            ..self.clone()
        }
    }

    fn describe(&self) -> Facts {
        self.traffic.describe().and(self.workload().describe())
    }
}
