//! A lock's trace under the models.

use super::Replay;
use crate::lab::lock::Queue;
use crate::lab::{LabError, Report};
use crate::model::bursty::lock::{self as bursty, Solution};
use crate::model::bursty::{Waits, Work};
use crate::model::{MetricSet, ModelError, Prediction, Probability, Rate, Time, Warning};
use crate::model::{Percentile, one_writer, ruw, rw};
use crate::sim::rw::{Ask, LockMetrics};

/// A line that is busier than this, with rates that the Poisson model finds unstable, is overloaded.
const NEARLY_FULL: f64 = 0.9;

impl Replay {
    /// The prediction for the trace's arrivals, with `paper` for Poisson arrivals at their rates.
    ///
    /// # Errors
    ///
    /// If the trace has no rate, or its rates are unstable.
    pub fn predict(&self) -> Result<Report, LabError> {
        let report = match self.queue {
            Queue::Rw | Queue::OneWriter => self.traffic.report(self, Self::predict_rw)?,
            Queue::Ruw => self.traffic.report(self, Self::predict_ruw)?,
        };
        Ok(report.merge(self.notes()))
    }

    fn predict_rw(&self) -> Result<Prediction<rw::Metrics>, ModelError> {
        self.traffic.check_rate()?;
        self.allow_for_bursts(match self.queue {
            Queue::OneWriter => one_writer::predict(&self.fit().rw()),
            _ => rw::predict(&self.fit().rw()),
        })
    }

    fn predict_ruw(&self) -> Result<Prediction<ruw::Metrics>, ModelError> {
        self.traffic.check_rate()?;
        self.allow_for_bursts(ruw::predict(&self.fit().ruw()))
    }

    fn allow_for_bursts<M: LockMetrics + Copy>(
        &self,
        poisson: Result<Prediction<M>, ModelError>,
    ) -> Result<Prediction<M>, ModelError> {
        self.traffic.predict(poisson, M::WAITS, |poisson| {
            let solution = self.solve();
            let is_stable = poisson.is_some() || solution.work < NEARLY_FULL * self.traffic.span();
            is_stable.then(|| self.metrics(&solution, poisson))
        })
    }

    fn solve(&self) -> Solution {
        let holds = &self.holds;
        let requests = self.traffic.requests().map(|request| {
            let work = |given: Option<_>, own| given.map_or(Work::exactly(own), Work::drawn);
            let ask = match request.ask {
                Ask::Read => bursty::Ask::Read(work(holds.read, request.hold)),
                Ask::Write if self.queue == Queue::OneWriter => {
                    bursty::Ask::HeldBack(work(holds.write, request.hold))
                }
                Ask::Write => bursty::Ask::Write(work(holds.write, request.hold)),
                Ask::Upgradable => bursty::Ask::Upgradable(work(holds.upgradable, request.hold)),
                Ask::Upgrading { write_hold } => bursty::Ask::Upgrading {
                    before: work(holds.before_upgrade, request.hold),
                    write: work(holds.write, write_hold),
                },
            };
            (request.arrival, ask)
        });
        let read_hold = self.fit().ruw().read_hold;
        let mut solution = bursty::solve(requests, read_hold, self.traffic.trace.has_holds());
        if self.queue != Queue::Ruw {
            solution.merge_reads();
        }
        solution
    }

    /// Capacities, and the waits of modes that the trace lacks, stay as they are in `poisson`.
    fn metrics<M: MetricSet>(&self, solution: &Solution, poisson: Option<&M>) -> (M, Vec<Warning>) {
        let kinds = [
            ("read_wait", &solution.reads),
            ("upgradable_wait", &solution.upgradables),
            ("write_wait", &solution.writes),
        ];
        let waits = |mean: &str| kinds.iter().find(|kind| kind.0 == mean).map(|kind| kind.1);
        let metrics = M::from_fn(|name| {
            let own = match (name, Percentile::split(name)) {
                ("throughput", _) => Some(Rate::of(self.traffic.rate()).as_per_second()),
                ("writer_presence", _) => {
                    Some(Probability::of(solution.writer_time / self.traffic.span()).get())
                }
                (_, Some((mean, Ok(rank)))) => {
                    waits(mean)?.exceeded_by(rank.tail()).map(Time::as_secs_f64)
                }
                _ => waits(name).and_then(Waits::mean).map(Time::as_secs_f64),
            };
            own.or_else(|| poisson?.get(name))
        });
        let doubts = kinds.iter().filter_map(|(name, waits)| waits.doubt(name));
        (metrics, doubts.collect())
    }
}
