//! A trace at some pace, and what every report says of its arrivals.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use super::Trace;
use super::burstiness::Burstiness;
use super::clock::Clock;
use crate::lab::harness::Windows;
use crate::lab::lock::Run;
use crate::lab::{Experiment, Facts, Report, Source};
use crate::model::{MetricSet, ModelError, Probability, Time};
use crate::sim::rw::{Ask, Request};
use crate::sim::{Estimate, Options};

/// Unless a duration is given, real threads get this much of a trace.
const LONGEST_BY_DEFAULT: Duration = Duration::from_secs(60);

/// How fast a trace is played.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    /// Multiplies every time in the trace, its own holds included.
    pub slowdown: f64,
    /// Multiplies the rate of its requests, and leaves their holds alone.
    pub traffic: f64,
}

impl From<f64> for Pace {
    fn from(slowdown: f64) -> Self {
        Self {
            slowdown,
            traffic: 1.0,
        }
    }
}

/// What the arrivals are like, at any pace.
#[derive(Clone, Copy, Debug)]
struct Pattern {
    clock: Option<Clock>,
    all: Option<Burstiness>,
    /// Only where they should be Poisson by themselves.
    writes: Option<Burstiness>,
}

#[derive(Clone, Debug)]
pub(super) struct Traffic {
    pub(super) trace: Arc<Trace>,
    pace: Pace,
    pattern: Pattern,
    /// In seconds. A clock is coarse or fine by comparison with it.
    pub(super) mean_hold: f64,
}

impl Traffic {
    pub(super) fn new(trace: Trace, pace: Pace, judges_writes: bool) -> Result<Self, ModelError> {
        for (flag, factor) in [("--slowdown", pace.slowdown), ("--traffic", pace.traffic)] {
            if !(1e-9..=1e9).contains(&factor) {
                return Err(ModelError::invalid(flag, "must be from 1e-9 to 1e9"));
            }
        }
        let clock = Clock::of(&trace.rows);
        let burstiness = |keep: fn(&Request) -> bool| {
            let arrivals = trace
                .requests(1.0)
                .filter(keep)
                .map(|request| request.arrival);
            Burstiness::of(arrivals, clock?.tick as f64 / 1e9)
        };
        let pattern = Pattern {
            clock,
            all: burstiness(|_| true),
            writes: judges_writes
                .then(|| burstiness(|request| request.ask == Ask::Write))
                .flatten(),
        };
        Ok(Self {
            trace: Arc::new(trace),
            pace,
            pattern,
            mean_hold: 0.0,
        })
    }

    /// The requests, with the holds of the file.
    pub(super) fn requests(&self) -> impl Iterator<Item = Request> + Clone {
        let traffic = self.pace.traffic;
        self.trace
            .requests(self.pace.slowdown)
            .map(move |request| Request {
                arrival: request.arrival / traffic,
                ..request
            })
    }

    fn seconds(&self, nanos: u64) -> f64 {
        nanos as f64 / 1e9 * self.pace.slowdown / self.pace.traffic
    }

    fn last_arrival(&self) -> f64 {
        let ends = self.trace.rows.first().zip(self.trace.rows.last());
        self.seconds(ends.map_or(0, |(first, last)| last.time.abs_diff(first.time)))
    }

    /// In seconds. The last request is followed by an average gap, like the others.
    pub(super) fn span(&self) -> f64 {
        let last = self.last_arrival();
        last + last / (self.trace.request_count() as f64 - 1.0).max(1.0)
    }

    /// Requests a second.
    pub(super) fn rate(&self) -> f64 {
        self.trace.request_count() as f64 / self.span()
    }

    pub(super) fn check_rate(&self) -> Result<(), ModelError> {
        if self.span() > 0.0 {
            return Ok(());
        }
        Err(ModelError::invalid(
            "every request in the trace",
            "has the same time, so it has no rate",
        ))
    }

    /// The same trace with `rate` requests a second.
    pub(super) fn at(&self, rate: f64) -> Self {
        let mut traffic = self.clone();
        traffic.pace.traffic *= rate / self.rate();
        traffic
    }

    /// The seeds of the replays that a plan pools. One draw of the holds of a short trace can be
    /// far from the next.
    pub(super) fn draws(&self, are_holds_random: bool) -> RangeInclusive<u64> {
        const REQUESTS: u64 = 500_000;
        const MOST: u64 = 100;
        let enough = (REQUESTS / self.trace.request_count() as u64).clamp(1, MOST);
        let more = if are_holds_random { enough - 1 } else { 0 };
        Options::DEFAULT_SEED..=Options::DEFAULT_SEED + more
    }

    /// What `--traffic` would have to be for this pace.
    pub(super) fn describe(&self) -> Facts {
        Facts::new().with("traffic", self.pace.traffic)
    }

    /// The length of a replay. Requests that all come at once are given the time to run one after
    /// another.
    pub(super) fn length(&self) -> Duration {
        let seconds = match self.span() {
            0.0 => self.mean_hold * self.trace.request_count() as f64,
            span => span,
        };
        Time::of(seconds.max(1e-7)).into()
    }

    /// The whole of a replay, and the latest moment that is within it.
    pub(super) fn windows(&self) -> (Windows, f64) {
        let end = self.length();
        (
            Windows::whole(Duration::ZERO..end),
            end.as_secs_f64() * (1.0 - 1e-9) - 1e-9,
        )
    }

    /// As much of the trace as an experiment has time for, with a warning if that is not all.
    pub(super) fn opening(
        &self,
        experiment: &Experiment,
    ) -> Result<(Self, Option<String>), ModelError> {
        let longest = Self::longest(experiment);
        let count = self
            .requests()
            .take_while(|request| request.arrival < longest.as_secs_f64())
            .count();
        Run::check_requests(count as f64)?;
        if count == self.trace.request_count() {
            return Ok((self.clone(), None));
        }
        let trace = Trace {
            rows: self.trace.rows[..count].to_vec(),
            has_holds: self.trace.has_holds,
            remarks: self.trace.remarks.clone(),
        };
        let opening = Self {
            mean_hold: self.mean_hold,
            ..Self::new(trace, self.pace, self.pattern.writes.is_some())?
        };
        let warning = format!(
            "only the first {} of the trace's {} was replayed; --duration and --slowdown change that",
            Time::from(longest),
            Time::from(self.length()),
        );
        Ok((opening, Some(warning)))
    }

    pub(super) fn longest(experiment: &Experiment) -> Duration {
        experiment.duration.unwrap_or(LONGEST_BY_DEFAULT)
    }

    /// The pace under the names of its flags.
    pub(super) fn inputs(&self) -> Facts {
        let traffic = Some(self.pace.traffic).filter(|&traffic| traffic != 1.0);
        Facts::new()
            .with("slowdown", self.pace.slowdown)
            .with_some("traffic", traffic)
    }

    /// The clock, if it makes requests meet that would have missed each other.
    pub(super) fn coarse_clock(&self) -> Option<Clock> {
        let is_coarse =
            |clock: &Clock| clock.ties >= 5 && self.seconds(clock.tick) > 2.0 * self.mean_hold;
        self.pattern.clock.filter(is_coarse)
    }

    /// Whether there are enough requests to show a pattern.
    pub(super) fn has_pattern(&self) -> bool {
        self.pattern.all.is_some()
    }

    /// How the arrivals differ from a Poisson stream, if they do.
    pub(super) fn irregularity(&self) -> Option<String> {
        let (Pattern { all, writes, .. }, is_coarse) =
            (self.pattern, self.coarse_clock().is_some());
        let of_all = all.and_then(|all| all.warning("the arrivals", is_coarse));
        of_all.or_else(|| writes?.warning("the writes", is_coarse))
    }

    /// The details and warnings that every report on this trace carries.
    pub(super) fn notes(&self) -> Report {
        let (count, remarks) = (self.trace.request_count(), &self.trace.remarks);
        let mut notes = Report::new().detail("requests", count);
        notes.details = notes.details.with_some("clients", remarks.clients);
        if let Some(all) = self.pattern.all {
            notes = notes
                .detail("gap_scv", all.gap_scv)
                .detail("dispersion", all.dispersion);
        }
        notes = remarks
            .doubt_of_unit
            .iter()
            .chain(&remarks.of_columns)
            .fold(notes, Report::warn);
        if let Some(Clock { tick, ties }) = self.coarse_clock() {
            let tick = Time::of(tick as f64 / 1e9);
            let pace = if self.pace.slowdown == self.pace.traffic {
                ""
            } else {
                " at this pace"
            };
            notes = notes.detail("clock_resolution", tick).warn(format!(
                "the clock's resolution of {tick} is too coarse for holds of {}{pace}: {} of the \
                 requests have the time of the one before, so they collide in a replay; unless \
                 they truly came together, give --spread-ties to spread them over each tick",
                Time::of(self.mean_hold),
                Probability::of(ties as f64 / count as f64),
            ));
        }
        notes = self.irregularity().into_iter().fold(notes, Report::warn);
        if count < 100 {
            notes = notes.warn("the trace has under 100 requests, so its fitted rates are rough");
        }
        notes.detail("span", Time::of(self.last_arrival()))
    }
}

/// Adds a replay to `report` as both `simulated` and `replayed`, with one set of intervals.
pub(super) fn as_both_runs<M: MetricSet>(report: Report, estimate: &Estimate<M>) -> Report {
    let mut report = report
        .estimate(Source::Simulated, estimate)
        .estimate(Source::Replayed, estimate);
    report.ci95.remove(&Source::Replayed);
    report
}
