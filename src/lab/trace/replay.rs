//! A trace as a workload: fitted to a model, or replayed on the ideal or the real lock.

use std::time::Duration;

use super::Trace;
use super::burstiness::Burstiness;
use crate::lab::harness::{Windows, Work};
use crate::lab::lock::{Fit, Queue, Run, Schedule, Windowed, replay};
use crate::lab::{Experiment, Facts, LabError, Report, Source};
use crate::model::{ModelError, Time, TimeDistribution, ruw, rw};
use crate::sim::rw::{Ask, Request};
use crate::sim::{Options, Random, Sampler};

/// Unless a duration is given, the real lock gets this much of a trace.
const LONGEST_BY_DEFAULT: Duration = Duration::from_secs(60);
/// An overloaded trace that needs more threads than this is refused, as other overloads are.
const OVERLOAD_THREADS: usize = 256;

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

/// A trace with all that it takes to replay it.
#[derive(Debug)]
pub struct Replay {
    trace: Trace,
    queue: Queue,
    slowdown: f64,
    /// All `None` if the trace has its own.
    holds: Holds,
    fit: Fit,
    /// The details and warnings that every report on this trace carries.
    notes: Report,
}

impl Replay {
    /// `slowdown` multiplies every time in the trace, its own holds included. `holds` are used,
    /// as they are, if it has none.
    ///
    /// # Errors
    ///
    /// If `slowdown` is out of range, or a mode in the trace has no hold.
    pub fn new(
        trace: Trace,
        queue: Queue,
        slowdown: f64,
        mut holds: Holds,
    ) -> Result<Self, LabError> {
        if !(1e-9..=1e9).contains(&slowdown) {
            return Err(ModelError::invalid("--slowdown", "must be from 1e-9 to 1e9").into());
        }
        let mut notes = Report::new().detail("requests", trace.request_count());
        holds.upgradable = holds.upgradable.or(holds.read);
        holds.before_upgrade = holds.before_upgrade.or(holds.upgradable);
        if trace.has_holds() {
            if holds.before_upgrade.or(holds.write).is_some() {
                notes =
                    notes.warn("the trace has its own holds, so the flags for holds are not used");
            }
            holds = Holds::default();
        }

        // The last request is followed by an average gap, like the others.
        let last = trace
            .requests(slowdown)
            .last()
            .map_or(0.0, |request| request.arrival);
        let span = last + last / (trace.request_count() as f64 - 1.0).max(1.0);
        let mut fit = Fit::new(trace.requests(slowdown), span);
        let kinds = [
            (&mut fit.read, holds.read, "--read-hold"),
            (&mut fit.write, holds.write, "--write-hold"),
            (&mut fit.upgradable, holds.upgradable, "--read-hold"),
            (&mut fit.before_upgrade, holds.before_upgrade, "--read-hold"),
            (&mut fit.upgrade, holds.write, "--write-hold"),
        ];
        for (fitted, given, flag) in kinds {
            if fitted.count > 0.0 && given.is_none() && !trace.has_holds() {
                return Err(LabError::Input(format!(
                    "{flag} is required, because the trace has no hold column such as `hold_us`"
                )));
            }
            fitted.assume(given);
        }

        if queue != Queue::Ruw && fit.upgradable.count + fit.upgrade.count > 0.0 {
            notes = notes.warn(
                "this model counts the trace's upgradable reads as reads and its upgrades as \
                 writes; `ruw` tells them apart",
            );
        } else if queue == Queue::Ruw && fit.write.count > 0.0 {
            notes =
                notes.warn("this model counts the trace's writes as reads that upgrade at once");
        }
        let arrivals = |keep: fn(&Request) -> bool| {
            Burstiness::of(
                trace
                    .requests(slowdown)
                    .filter(keep)
                    .map(|request| request.arrival),
            )
        };
        let all = arrivals(|_| true);
        if let Some(all) = all {
            notes = notes
                .detail("gap_scv", all.gap_scv)
                .detail("dispersion", all.dispersion);
        }
        // A single writer waits for itself, so its writes are never Poisson.
        let writes =
            || arrivals(|request| request.ask == Ask::Write).filter(|_| queue == Queue::Rw);
        let warning = all.and_then(|all| all.warning("the arrivals"));
        if let Some(warning) = warning.or_else(|| writes()?.warning("the writes")) {
            notes = notes.warn(warning);
        }
        if trace.request_count() < 100 {
            notes = notes.warn("the trace has under 100 requests, so its fitted rates are rough");
        }
        Ok(Self {
            notes: notes.detail("span", Time::of(last)),
            trace,
            queue,
            slowdown,
            holds,
            fit,
        })
    }

    /// The slowdown and the fitted workload, under the names of their flags.
    #[must_use]
    pub fn inputs(&self) -> Facts {
        let fitted = (self.fit.span > 0.0).then(|| self.fit.facts(self.queue));
        Facts::new()
            .with("slowdown", self.slowdown)
            .and(fitted.unwrap_or_default())
    }

    /// The prediction for Poisson arrivals at the trace's rates.
    ///
    /// # Errors
    ///
    /// If the trace has no rate, or its rates are unstable.
    pub fn predict(&self) -> Result<Report, LabError> {
        let (_, _, notes) = self.fitted()?;
        Ok(self.queue.predict(&self.fit)?.merge(notes))
    }

    /// The fitted workload for either kind of model, with the notes on the trace.
    ///
    /// # Errors
    ///
    /// If the trace has no rate.
    pub fn fitted(&self) -> Result<(rw::Workload, ruw::Workload, Report), LabError> {
        if self.fit.span == 0.0 {
            let message = "every request in the trace has the same time, so it has no rate";
            return Err(LabError::Input(message.into()));
        }
        Ok((self.fit.rw(), self.fit.ruw(), self.notes.clone()))
    }

    /// Puts the whole trace through the ideal lock, whatever its load. The result is both
    /// `simulated` and `replayed`.
    ///
    /// # Errors
    ///
    /// If the times are too extreme to sum.
    pub fn simulate(&self, options: &Options) -> Result<Report, LabError> {
        // An upgrade, or a write that is held back, may come after the last arrival.
        let end = Duration::from(Time::of(self.span()));
        let windowed = Windowed {
            queue: self.queue,
            windows: &Windows::whole(Duration::ZERO..end),
            copies: 1,
        };
        let last = end.as_secs_f64() * (1.0 - 1e-9) - 1e-9;
        let mut report = windowed.estimate(self.notes.clone(), Source::Simulated, |granted| {
            replay(
                self.requests(options.seed),
                self.queue == Queue::OneWriter,
                |mut grant| {
                    grant.arrival = grant.arrival.min(last);
                    granted(grant);
                },
            );
        })?;
        for (has_requests, name) in self.fit.sampled(self.queue) {
            report = report.sampled_if(has_requests, name);
        }
        report
            .results
            .insert(Source::Replayed, report.results[&Source::Simulated].clone());
        Ok(report)
    }

    /// Replays the trace on a real lock: all of it, up to the experiment's duration or a minute.
    ///
    /// # Errors
    ///
    /// If it is overloaded or too large for real threads, or they cannot be started.
    pub fn compare(&self, work: Work, experiment: &Experiment) -> Result<Report, LabError> {
        let longest = experiment.duration.unwrap_or(LONGEST_BY_DEFAULT);
        let whole = Duration::from(Time::of(self.span()));
        let in_time = |request: &Request| request.arrival < longest.as_secs_f64();
        let count = self
            .trace
            .requests(self.slowdown)
            .take_while(in_time)
            .count();
        Run::check_requests(count as f64)?;
        let schedule = Schedule::new(self.requests(experiment.seed).take(count).collect());
        if schedule.workers > OVERLOAD_THREADS && self.fit.span > 0.0 {
            self.predict()?;
        }
        let mut run = Run {
            work,
            // Copies of one trace would all wake at the same moments.
            copies: 1,
            span: Duration::ZERO..whole.min(longest),
            cut_off: Run::cut_off(schedule.done.max(whole).min(longest)),
            time_scale: Time::of(self.fit.mean_hold()).into(),
            requests: count,
        };
        run.fit_threads(schedule.workers)?;
        let recording = run.record(experiment, |_, driver| match self.queue {
            Queue::OneWriter => driver.follow_with_one_writer(&schedule),
            Queue::Rw | Queue::Ruw => driver.follow(&schedule),
        })?;
        let report = recording.report(self.queue, |fit, _| self.queue.predict(fit))?;
        let report = report.merge(self.notes.clone());
        if count == self.trace.request_count() {
            return Ok(report);
        }
        Ok(report.warn(format!(
            "only the first {} of the trace's {} was replayed; --duration and --slowdown change that",
            Time::from(longest),
            Time::from(whole),
        )))
    }

    /// In seconds. Requests that all come at once are given the time to run one after another.
    fn span(&self) -> f64 {
        match self.fit.span {
            0.0 => self.fit.mean_hold() * self.trace.request_count() as f64,
            span => span,
        }
        .max(1e-7)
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
        self.trace.requests(self.slowdown).map(move |mut request| {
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
