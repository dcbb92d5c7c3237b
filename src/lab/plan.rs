//! Plans as reports.

use serde::ser::SerializeMap;
use serde::{Serialize, Serializer};

use super::load::{Level, Load, Predict};
use super::verdict::{list, sentence};
use super::{Facts, LabError, Report, Value};
use crate::model::plan::{self, Outcome, Plan, Target};
use crate::model::{MetricSet, ModelError, Rate};

/// What a search was asked, and what it found.
#[derive(Clone, Debug)]
pub struct Answer {
    outcome: Outcome,
    targets: Vec<Target>,
    /// Each metric that misses its target, with its value.
    misses: Vec<String>,
    /// What was sought, in words: "the fewest servers".
    sought: String,
    setting: Facts,
    /// Whether the search ended at a load too light to be worth naming.
    is_idle: bool,
}

/// The highest load, in the same mix, at which `workload` meets the `targets`.
///
/// # Errors
///
/// If a target cannot be read or is not predicted, or the workload is invalid.
pub fn highest_load<W: Load, M: MetricSet>(
    workload: &W,
    predict: Predict<W, M>,
    targets: &[String],
) -> Result<(W, Report), LabError> {
    let level = workload.level();
    if let Level::Clients { limit, .. } = level {
        let (targets, at) = (parse::<M>(targets)?, |count: u32| workload.at(count.into()));
        let plan = plan::most(1..=limit, &targets, |clients| predict(&at(clients)))?.map(at);
        let setting = plan.setting.describe();
        return Ok(report(
            plan,
            targets,
            "the most clients".to_owned(),
            setting,
        ));
    }
    ModelError::check_positive("the load", level.get())?;
    let at = |rate: Rate| workload.at(rate.as_per_second());
    let (found, mut report) = highest_rate(Rate::of(level.get()), at, predict, targets)?;
    if report
        .plan
        .as_ref()
        .is_some_and(|answer| answer.outcome == Outcome::Met)
    {
        report = report.detail("multiple_of_given_load", found.level().get() / level.get());
    }
    Ok((found, report))
}

/// The highest rate with which `build` gives a workload that meets the `targets`.
///
/// # Errors
///
/// As for [`highest_load`].
pub fn highest_rate<W: Load, M: MetricSet>(
    guess: Rate,
    build: impl Fn(Rate) -> W,
    predict: Predict<W, M>,
    targets: &[String],
) -> Result<(W, Report), LabError> {
    let targets = parse::<M>(targets)?;
    let plan = plan::highest_rate(guess, &targets, |rate| predict(&build(rate)))?;
    let is_idle = plan.setting.as_per_second() < 1e-8 * guess.as_per_second();
    let plan = plan.map(build);
    let setting = plan.setting.describe();
    let (found, mut report) = report(plan, targets, "the highest load".to_owned(), setting);
    if let Some(answer) = &mut report.plan {
        answer.is_idle = is_idle;
    }
    Ok((found, report))
}

/// The fewest `name`, up to `limit`, with which `build` gives a workload that meets the `targets`.
///
/// # Errors
///
/// As for [`highest_load`]; also if even `limit` of them are overloaded.
pub fn fewest<W, M: MetricSet>(
    name: &'static str,
    limit: u32,
    build: impl Fn(u32) -> W,
    predict: Predict<W, M>,
    targets: &[String],
) -> Result<(W, Report), LabError> {
    let targets = parse::<M>(targets)?;
    let plan = plan::fewest(1..=limit, &targets, |count| predict(&build(count)));
    let plan = plan.map_err(|error| match error {
        ModelError::Unstable { .. } => LabError::Input(format!(
            "no number of {name} will do: even with the limit of {limit} it is {error}"
        )),
        _ => error.into(),
    })?;
    let (sought, setting) = (
        format!("the fewest {name}"),
        Facts::new().with(name, plan.setting),
    );
    Ok(report(plan.map(build), targets, sought, setting))
}

/// The fewest buffers and hops with which `build(hops, buffers)` meets the `targets`. One that is
/// given stays as it is.
///
/// # Errors
///
/// As for [`highest_load`].
pub fn hops_and_buffers<W, M: MetricSet>(
    hops: Option<u32>,
    buffers: Option<u32>,
    build: impl Fn(u32, u32) -> W,
    predict: Predict<W, M>,
    targets: &[String],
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
    let targets = parse::<M>(targets)?;
    let range = |given: Option<u32>, most| given.unwrap_or(1)..=given.unwrap_or(most);
    let (hops, buffers) = (range(hops, MOST_HOPS), range(buffers, MOST_BUFFERS));
    let plan = plan::fewest_hops_and_buffers(hops, buffers, &targets, |hops, buffers| {
        predict(&build(hops, buffers))
    })?;
    let (hops, buffers) = plan.setting;
    let setting = Facts::new().with("buffers", buffers).with("max_hops", hops);
    let plan = plan.map(|_| build(hops, buffers));
    Ok(report(plan, targets, sought.to_owned(), setting))
}

fn parse<M: MetricSet>(targets: &[String]) -> Result<Vec<Target>, ModelError> {
    targets
        .iter()
        .map(|text| Target::parse::<M>(text))
        .collect()
}

fn report<W, M: MetricSet>(
    plan: Plan<W, M>,
    targets: Vec<Target>,
    sought: String,
    setting: Facts,
) -> (W, Report) {
    let metrics = &plan.prediction.predicted;
    let missed = targets.iter().filter(|target| !target.is_met_by(metrics));
    let misses = missed.filter_map(|target| {
        let value = Value::Quantity(target.kind, metrics.get(target.metric)?);
        Some(format!("{} is {value}", target.metric))
    });
    let mut report = Report::new().prediction(&plan.prediction);
    report.plan = Some(Answer {
        outcome: plan.outcome,
        misses: misses.collect(),
        targets,
        sought,
        setting,
        is_idle: false,
    });
    (plan.setting, report)
}

impl Answer {
    pub(super) fn verdict(&self) -> String {
        let targets = list(self.targets.iter().map(Target::to_string).collect());
        let (sought, setting) = (&self.sought, &self.setting);
        sentence(&match self.outcome {
            Outcome::Met => match setting.iter().collect::<Vec<_>>()[..] {
                [(name, only)] if sought.ends_with(name) => {
                    format!("{sought} for {targets}: {only}")
                }
                _ => format!("{sought} for {targets}: {setting}"),
            },
            Outcome::Unlimited => {
                format!("every load that was searched, up to {setting}, gives {targets}")
            }
            Outcome::Unreachable => {
                let place = match self.is_idle {
                    true => "even at a rate of next to nothing,".to_owned(),
                    false => format!("the closest is {setting}, where"),
                };
                let misses = list(self.misses.clone());
                format!("unreachable: nothing gives {targets}; {place} {misses}")
            }
        })
    }
}

impl Serialize for Answer {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let target = |target: &Target| {
            let side = if target.at_least {
                "at_least"
            } else {
                "at_most"
            };
            Facts::new()
                .with("metric", target.metric)
                .with(side, target.bound)
        };
        let outcome = match self.outcome {
            Outcome::Met => "met",
            Outcome::Unlimited => "unlimited",
            Outcome::Unreachable => "unreachable",
        };
        let mut map = out.serialize_map(None)?;
        map.serialize_entry(
            "targets",
            &self.targets.iter().map(target).collect::<Vec<_>>(),
        )?;
        map.serialize_entry("outcome", outcome)?;
        map.serialize_entry("setting", &self.setting)?;
        map.end()
    }
}
