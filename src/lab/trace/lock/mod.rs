//! A trace at a lock: predicted, replayed on the ideal or the real lock, and planned for.

mod compare;
mod plan;
mod predict;

use std::ops::RangeInclusive;

use super::traffic::{Traffic, as_both_runs};
use super::{Pace, Trace};
use crate::lab::load::{Level, Load};
use crate::lab::lock::{Fit, Queue, Windowed, replay};
use crate::lab::{Facts, LabError, Report, Source};
use crate::model::{ModelError, TimeDistribution, ruw, rw};
use crate::sim::rw::{Ask, LockMetrics, Request};
use crate::sim::{Estimate, Options, Random, Sampler};

/// The holds for a trace that has none. Only those of its modes are needed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Holds {
    /// Of a read.
    pub read: Option<TimeDistribution>,
    /// Of a write or an upgrade.
    pub write: Option<TimeDistribution>,
    /// Of an upgradable read that does not upgrade; that of a read unless given.
    pub upgradable: Option<TimeDistribution>,
    /// Of one that does, until it does; that of the other kind unless given.
    pub before_upgrade: Option<TimeDistribution>,
}

/// A trace with all that it takes to replay it at a lock.
#[derive(Clone, Debug)]
pub struct Replay {
    traffic: Traffic,
    queue: Queue,
    /// All `None` if the trace has its own.
    holds: Holds,
    are_holds_ignored: bool,
    /// Its span is that of the trace as it was given.
    fit: Fit,
}

impl Replay {
    /// `holds` are used, as they are, if the trace has none.
    ///
    /// # Errors
    ///
    /// If the pace is out of range, or a mode in the trace has no hold.
    pub fn new(
        trace: Trace,
        queue: Queue,
        pace: impl Into<Pace>,
        holds: Holds,
    ) -> Result<Self, LabError> {
        // A single writer waits for itself, so its writes are never Poisson.
        Self::of(
            Traffic::new(trace, pace.into(), queue == Queue::Rw)?,
            queue,
            holds,
        )
    }

    fn of(mut traffic: Traffic, queue: Queue, mut holds: Holds) -> Result<Self, LabError> {
        let has_own = traffic.trace.has_holds();
        holds.upgradable = holds.upgradable.or(holds.read);
        holds.before_upgrade = holds.before_upgrade.or(holds.upgradable);
        let are_holds_ignored = has_own && holds.before_upgrade.or(holds.write).is_some();
        if has_own {
            holds = Holds::default();
        }

        let mut fit = Fit::new(traffic.requests(), traffic.span());
        let kinds = [
            (&mut fit.read, holds.read, "--read-hold"),
            (&mut fit.write, holds.write, "--write-hold"),
            (&mut fit.upgradable, holds.upgradable, "--read-hold"),
            (&mut fit.before_upgrade, holds.before_upgrade, "--read-hold"),
            (&mut fit.upgrade, holds.write, "--write-hold"),
        ];
        for (fitted, given, flag) in kinds {
            if fitted.count > 0.0 && given.is_none() && !has_own {
                return Err(LabError::Input(format!(
                    "{flag} is required, because the trace has no hold column such as `hold_us`; \
                     --columns hold=N gives one with another name"
                )));
            }
            fitted.assume(given);
        }
        traffic.mean_hold = fit.mean_hold();
        Ok(Self {
            traffic,
            queue,
            holds,
            are_holds_ignored,
            fit,
        })
    }

    /// The rates and holds at the present pace.
    fn fit(&self) -> Fit {
        Fit {
            span: self.traffic.span(),
            ..self.fit
        }
    }

    /// The pace and the fitted workload, under the names of their flags.
    #[must_use]
    pub fn inputs(&self) -> Facts {
        let fitted = (self.traffic.span() > 0.0).then(|| self.fit().facts(self.queue));
        self.traffic.inputs().and(fitted.unwrap_or_default())
    }

    fn has_upgradables(&self) -> bool {
        self.fit.upgradable.count + self.fit.upgrade.count > 0.0
    }

    fn notes(&self) -> Report {
        let is_ruw = self.queue == Queue::Ruw;
        let warnings = [
            (
                self.are_holds_ignored,
                "the trace has its own holds, so the flags for holds are not used",
            ),
            (
                !is_ruw && self.has_upgradables(),
                "this model counts the trace's upgradable reads as reads and its upgrades as \
                 writes; `ruw` tells them apart",
            ),
            (
                is_ruw && self.fit.write.count > 0.0,
                "the Poisson model counts the trace's writes as reads that upgrade at once",
            ),
        ];
        let warnings = warnings
            .into_iter()
            .filter_map(|(holds, warning)| holds.then_some(warning));
        warnings
            .fold(Report::new(), Report::warn)
            .merge(self.traffic.notes())
    }

    /// Leaves out the runs' figures for modes that the trace lacks.
    fn sampled(&self, report: Report) -> Report {
        let modes = self.fit.sampled(self.queue).into_iter();
        modes.fold(report, |report, (has_requests, name)| {
            report.sampled_if(has_requests, name)
        })
    }

    /// Puts the whole trace through the ideal lock, whatever its load. The result is both
    /// `simulated` and `replayed`.
    ///
    /// # Errors
    ///
    /// If the times are too extreme to sum.
    pub fn simulate(&self, options: &Options) -> Result<Report, LabError> {
        let seeds = options.seed..=options.seed;
        let report = match self.queue {
            Queue::Rw | Queue::OneWriter => self.replay::<rw::Metrics>(seeds)?.report(),
            Queue::Ruw => self.replay::<ruw::Metrics>(seeds)?.report(),
        };
        Ok(self.sampled(report).merge(self.notes()))
    }

    /// Pools one replay for each of the `seeds`.
    fn replay<M: LockMetrics>(
        &self,
        seeds: RangeInclusive<u64>,
    ) -> Result<Replayed<M>, ModelError> {
        let (windows, last) = self.traffic.windows();
        let windowed = Windowed {
            queue: self.queue,
            windows: &windows,
            copies: seeds.clone().count(),
        };
        let mut end = 0.0_f64;
        let (tails, estimate) =
            windowed.estimate_as(Report::new(), Source::Simulated, |granted| {
                for seed in seeds {
                    replay(
                        self.requests(seed),
                        self.queue == Queue::OneWriter,
                        |mut grant| {
                            end = end.max(grant.release());
                            // An upgrade, or a write that is held back, may come after the last arrival.
                            grant.arrival = grant.arrival.min(last);
                            granted(grant);
                        },
                    );
                }
            })?;
        Ok(Replayed {
            estimate,
            tails,
            end,
        })
    }

    fn requests(&self, seed: u64) -> impl Iterator<Item = Request> {
        let Holds {
            read,
            write,
            upgradable,
            before_upgrade,
        } = self.holds;
        let [read, write, upgradable, before_upgrade] =
            [read, write, upgradable, before_upgrade].map(|hold| hold.map(Sampler::new));
        let mut random = Random::new(seed);
        self.traffic.requests().map(move |mut request| {
            let mut draw = |sampler: Option<Sampler>, hold: &mut f64| {
                *hold = sampler.map_or(*hold, |sampler| sampler.sample(&mut random));
            };
            match &mut request.ask {
                Ask::Read => draw(read, &mut request.hold),
                Ask::Write => draw(write, &mut request.hold),
                Ask::Upgradable => draw(upgradable, &mut request.hold),
                Ask::Upgrading { write_hold } => {
                    draw(before_upgrade, &mut request.hold);
                    draw(write, write_hold);
                }
            }
            request
        })
    }
}

struct Replayed<M> {
    estimate: Estimate<M>,
    tails: Report,
    /// The time of the last release, in seconds.
    end: f64,
}

impl<M: LockMetrics> Replayed<M> {
    fn report(self) -> Report {
        as_both_runs(self.tails, &self.estimate)
    }
}

impl Load for Replay {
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
        self.traffic.describe().and(match self.queue {
            Queue::Rw | Queue::OneWriter => self.fit().rw().describe(),
            Queue::Ruw => self.fit().ruw().describe(),
        })
    }
}
