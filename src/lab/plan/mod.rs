//! Plans as reports: a search by the model, which a simulation then confirms or corrects.

mod search;

use super::load::{Level, Load, Predict};
use super::report::{Answer, Check};
use super::{Facts, LabError, Report, Source, Value};
use crate::model::plan::{Dial, Fewest, HighestRate, HopsAndBuffers, Most, Outcome, Target};
use crate::model::{MetricSet, ModelError, Rate};
use crate::sim::{Estimate, Options, Progress};

/// A system's simulator.
pub type Simulate<W, M> = fn(&W, &Options) -> Result<Estimate<M>, ModelError>;

/// Puts a trace through the ideal system.
pub type Replay<'a, W, M> = &'a dyn Fn(&W) -> Result<Estimate<M>, ModelError>;

/// Finds the setting at which workloads of one system meet some targets.
///
/// Every search fails if the workload is invalid, or nothing gives a target's metric.
#[derive(Debug)]
pub struct Planner<'a, W, M> {
    targets: Vec<Target>,
    judge: Judge<'a, W, M>,
}

enum Judge<'a, W, M> {
    Model(Predict<W, M>, Simulate<W, M>, Options),
    Replay(Replay<'a, W, M>),
}

impl<W, M> std::fmt::Debug for Judge<'_, W, M> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Judge").finish_non_exhaustive()
    }
}

impl<'a, W, M: MetricSet> Planner<'a, W, M> {
    /// Searches by the model. Where that is not exact, the simulator has the last word.
    ///
    /// # Errors
    ///
    /// If a target cannot be read.
    pub fn new(
        targets: &[String],
        predict: Predict<W, M>,
        simulate: Simulate<W, M>,
    ) -> Result<Self, LabError> {
        Self::judged(targets, Judge::Model(predict, simulate, Options::new()))
    }

    /// Searches by replays alone. One that is overloaded should give [`ModelError::Unstable`].
    ///
    /// # Errors
    ///
    /// If a target cannot be read.
    pub fn by_replay(targets: &[String], replay: Replay<'a, W, M>) -> Result<Self, LabError> {
        Self::judged(targets, Judge::Replay(replay))
    }

    fn judged(targets: &[String], judge: Judge<'a, W, M>) -> Result<Self, LabError> {
        let targets = targets.iter().map(|text| Target::parse::<M>(text));
        let targets = targets.collect::<Result<_, _>>()?;
        Ok(Self { targets, judge })
    }

    /// Sets whom to tell how far each simulation has come.
    #[must_use]
    pub fn progress(mut self, progress: &Progress) -> Self {
        if let Judge::Model(.., options) = &mut self.judge {
            options.progress = progress.clone();
        }
        self
    }

    /// The highest load in the mix of `workload`.
    ///
    /// # Errors
    ///
    /// As for [every search](Self).
    pub fn highest_load(&self, workload: &W) -> Result<(W, Report), LabError>
    where
        W: Load,
    {
        let level = workload.level();
        if let Level::Clients { limit, .. } = level {
            let at = |count: u32| workload.at(count.into());
            let describe = |count| at(count).describe();
            return self.answer("the most clients", &Most(1..=limit), at, describe, |_| {
                false
            });
        }
        ModelError::check_positive("the load", level.get())?;
        let at = |rate: Rate| workload.at(rate.as_per_second());
        let (found, mut report) = self.highest_rate(Rate::of(level.get()), at)?;
        if (report.plan.as_ref()).is_some_and(|answer| answer.outcome == Outcome::Met) {
            report = report.detail("multiple_of_given_load", found.level().get() / level.get());
        }
        Ok((found, report))
    }

    /// The highest rate to give to `build`.
    ///
    /// # Errors
    ///
    /// As for [every search](Self).
    pub fn highest_rate(
        &self,
        guess: Rate,
        build: impl Fn(Rate) -> W,
    ) -> Result<(W, Report), LabError>
    where
        W: Load,
    {
        let is_idle = |rate: Rate| rate.as_per_second() < 1e-8 * guess.as_per_second();
        let describe = |rate| build(rate).describe();
        self.answer(
            "the highest load",
            &HighestRate(guess),
            &build,
            describe,
            is_idle,
        )
    }

    /// The fewest `name`, up to `limit`, to give to `build`.
    ///
    /// # Errors
    ///
    /// As for [every search](Self); also if even `limit` of them are overloaded.
    pub fn fewest(
        &self,
        name: &'static str,
        limit: u32,
        build: impl Fn(u32) -> W,
    ) -> Result<(W, Report), LabError> {
        let (sought, describe) = (format!("the fewest {name}"), |n| Facts::new().with(name, n));
        let answer = self.answer(&sought, &Fewest(1..=limit), build, describe, |_| false);
        answer.map_err(|error| match error {
            LabError::Model(ModelError::Unstable { .. }) => LabError::Input(format!(
                "no number of {name} will do: even with the limit of {limit} it is {error}"
            )),
            _ => error,
        })
    }

    /// The fewest buffers and hops to give to `build(hops, buffers)`. One that is given stays.
    ///
    /// # Errors
    ///
    /// As for [every search](Self); also if both are given.
    pub fn hops_and_buffers(
        &self,
        hops: Option<u32>,
        buffers: Option<u32>,
        build: impl Fn(u32, u32) -> W,
    ) -> Result<(W, Report), LabError> {
        const MOST_HOPS: u32 = 10;
        const MOST_BUFFERS: u32 = 256;
        let sought = match (hops, buffers) {
            (None, None) => "the fewest buffers, and then hops,",
            (None, Some(_)) => "the fewest hops",
            (Some(_), None) => "the fewest buffers",
            (Some(_), Some(_)) => {
                let problem = "leave out --max-hops, --buffers or both: they are what plan finds";
                return Err(LabError::Input(problem.to_owned()));
            }
        };

        let range = |given: Option<u32>, most| given.unwrap_or(1)..=given.unwrap_or(most);
        let (hops, buffers) = (range(hops, MOST_HOPS), range(buffers, MOST_BUFFERS));
        let build = |(hops, buffers)| build(hops, buffers);
        let describe =
            |(hops, buffers)| Facts::new().with("buffers", buffers).with("max_hops", hops);
        self.answer(
            sought,
            &HopsAndBuffers { hops, buffers },
            build,
            describe,
            |_| false,
        )
    }

    fn answer<D: Dial>(
        &self,
        sought: &str,
        dial: &D,
        build: impl Fn(D::Setting) -> W,
        describe: impl Fn(D::Setting) -> Facts,
        is_idle: impl Fn(D::Setting) -> bool,
    ) -> Result<(W, Report), LabError> {
        let search::Ended {
            found,
            check,
            doubt,
        } = match &self.judge {
            Judge::Replay(replay) => {
                search::by_replay(dial, &self.targets, |at| replay(&build(at)))?
            }
            Judge::Model(predict, simulate, options) => search::Search {
                dial,
                targets: &self.targets,
                predict: &|at| predict(&build(at)),
                simulate: &|at, options| simulate(&build(at), options),
                options,
            }
            .run(&is_idle)?,
        };
        let (trial, mut report) = (&found.result, Report::new());
        if let Some(prediction) = &trial.prediction {
            report = report.prediction(prediction);
        }
        if let Some(estimate) = &trial.estimate {
            let source = if check == Check::Replayed {
                Source::Replayed
            } else {
                Source::Simulated
            };
            report = report.estimate(source, estimate);
        }
        for target in &self.targets {
            if let Some(percentile) = target.percentile {
                report = report.percentile_of(target.metric, percentile);
            }
        }
        let miss = |target: &Target| {
            let value = target
                .value_in(trial)
                .filter(|&value| target.missed_by(value) > 0.0)?;
            Some(format!(
                "{} is {}",
                target.name(),
                Value::Quantity(target.kind, value)
            ))
        };
        report.plan = Some(Answer {
            outcome: found.outcome,
            targets: self.targets.clone(),
            misses: self.targets.iter().filter_map(miss).collect(),
            sought: sought.to_owned(),
            setting: describe(found.setting),
            is_idle: is_idle(found.setting),
            check,
        });
        Ok((
            build(found.setting),
            doubt.into_iter().fold(report, Report::warn),
        ))
    }
}
