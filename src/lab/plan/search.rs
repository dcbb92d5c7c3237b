//! Who has the last word on a plan: the model, the simulator or a replay.

use std::cell::Cell;

use crate::lab::report::Check;
use crate::model::plan::{Dial, Figures, Found, Outcome, Target};
use crate::model::{MetricSet, ModelError, Percentile, Prediction};
use crate::sim::{Estimate, Options};

type Result<T> = std::result::Result<T, ModelError>;
type Simulator<'a, S, M> = &'a dyn Fn(S, &Options) -> Result<Estimate<M>>;

/// A model that errs on the safe side by no more than this share keeps its answer.
const CAUTION: f64 = 0.05;

/// What is known at one setting. A run counts for more than the model.
pub(super) struct Trial<M> {
    pub(super) prediction: Option<Prediction<M>>,
    pub(super) estimate: Option<Estimate<M>>,
}

impl<M: MetricSet> Figures for Trial<M> {
    fn figure(&self, metric: &str, percentile: Option<Percentile>) -> Option<f64> {
        let run = self
            .estimate
            .as_ref()
            .and_then(|run| run.figure(metric, percentile));
        run.or_else(|| self.prediction.as_ref()?.figure(metric, percentile))
    }
}

pub(super) struct Ended<S, M> {
    pub(super) found: Found<S, Trial<M>>,
    pub(super) check: Check,
    pub(super) doubt: Option<String>,
}

impl<S, M> Ended<S, M> {
    fn new(found: Found<S, Trial<M>>, check: Check) -> Self {
        Self {
            found,
            check,
            doubt: None,
        }
    }
}

pub(super) fn by_replay<D: Dial, M: MetricSet>(
    dial: &D,
    targets: &[Target],
    replay: impl Fn(D::Setting) -> Result<Estimate<M>>,
) -> Result<Ended<D::Setting, M>> {
    let found = dial.search(targets, |setting| {
        Ok(Trial {
            prediction: None,
            estimate: Some(replay(setting)?),
        })
    })?;
    Ok(Ended::new(found, Check::Replayed))
}

/// One search of a system that has a model and a simulator.
pub(super) struct Search<'a, D: Dial, M> {
    pub(super) dial: &'a D,
    pub(super) targets: &'a [Target],
    pub(super) predict: &'a dyn Fn(D::Setting) -> Result<Prediction<M>>,
    pub(super) simulate: Simulator<'a, D::Setting, M>,
    pub(super) options: &'a Options,
}

impl<D: Dial, M: MetricSet> Search<'_, D, M> {
    /// `is_idle` tells a load so light that nobody waits, which needs no simulation.
    pub(super) fn run(&self, is_idle: impl Fn(D::Setting) -> bool) -> Result<Ended<D::Setting, M>> {
        let found = self.first_search()?;
        let prediction = found.result.prediction.as_ref();
        let model = prediction.filter(|_| found.result.estimate.is_none());
        if model.is_some_and(|model| self.targets.iter().all(|target| is_exact(model, target))) {
            return Ok(Ended::new(found, Check::Exact));
        }
        let unchecked = if model.is_some() {
            Check::Unconfirmed
        } else {
            Check::Simulated
        };
        if found.outcome == Outcome::Unlimited || is_idle(found.setting) {
            return Ok(Ended::new(found, unchecked));
        }

        let first = self.simulated(found.setting, self.options);
        match &first {
            Ok(trial)
                if found.outcome == Outcome::Unreachable
                    && model.is_none()
                    && self.is_far_off(trial) =>
            {
                return Ok(Ended::new(
                    Found {
                        result: first?,
                        ..found
                    },
                    Check::Simulated,
                ));
            }
            Ok(trial) if model.is_some() && self.confirms(trial, found.outcome) => {
                return Ok(Ended::new(
                    Found {
                        result: first?,
                        ..found
                    },
                    Check::Confirmed,
                ));
            }
            Ok(_) | Err(ModelError::Unstable { .. }) => {}
            Err(error) => {
                let doubt = Some(format!("no simulation confirms this plan: {error}"));
                return Ok(Ended {
                    found,
                    check: unchecked,
                    doubt,
                });
            }
        }
        let first = Cell::new(Some(first));
        let found = self
            .dial
            .search_near(found.setting, self.targets, |setting| {
                let known = (setting == found.setting).then(|| first.take()).flatten();
                known.unwrap_or_else(|| self.simulated(setting, self.options))
            })?;
        Ok(Ended::new(found, Check::Simulated))
    }

    /// Searches by the model or, if that lacks a figure, by short simulations.
    fn first_search(&self) -> Result<Found<D::Setting, Trial<M>>> {
        let mut lacks_figure = false;
        let by_model = self.dial.search(self.targets, |setting| {
            let prediction = (self.predict)(setting)?;
            lacks_figure |= !self.is_covered_by(&prediction);
            Ok(Trial {
                prediction: Some(prediction),
                estimate: None,
            })
        });
        if !lacks_figure {
            return by_model;
        }
        let rough = Options {
            is_rough: true,
            ..self.options.clone()
        };
        self.dial.search_sparingly(self.targets, |setting| {
            let estimate = (self.simulate)(setting, &rough)?;
            let prediction = (!self.is_covered_by(&estimate)).then(|| (self.predict)(setting));
            Ok(Trial {
                prediction: prediction.transpose()?,
                estimate: Some(estimate),
            })
        })
    }

    fn is_covered_by(&self, figures: &impl Figures) -> bool {
        self.targets
            .iter()
            .all(|target| target.value_in(figures).is_some())
    }

    /// Whether a target is missed by more than the noise of short simulations could explain.
    fn is_far_off(&self, trial: &Trial<M>) -> bool {
        let miss = |target: &Target| target.value_in(trial).map(|value| target.missed_by(value));
        self.targets
            .iter()
            .filter_map(miss)
            .any(|share| share > 2.0 * CAUTION)
    }

    fn simulated(&self, setting: D::Setting, options: &Options) -> Result<Trial<M>> {
        Ok(Trial {
            estimate: Some((self.simulate)(setting, options)?),
            prediction: (self.predict)(setting).ok(),
        })
    }

    /// Whether the run comes to the model's `outcome`, and the model was not far too careful.
    fn confirms(&self, trial: &Trial<M>, outcome: Outcome) -> bool {
        let (Some(prediction), Some(estimate)) = (&trial.prediction, &trial.estimate) else {
            return false;
        };
        let (mut is_met, mut is_missed, mut is_too_careful) = (true, false, false);
        for target in self.targets {
            let (Some(model), Some(run)) = (target.value_in(prediction), target.value_in(trial))
            else {
                return false;
            };
            let noise = half_width(estimate, target);
            let worse = if target.at_least { -1.0 } else { 1.0 };
            is_met &= target.missed_by(run - worse * noise) == 0.0;
            is_missed |= target.missed_by(run) > 0.0;
            is_too_careful |= worse * (model - run) > noise + CAUTION * model;
        }
        match outcome {
            Outcome::Met => is_met && !is_too_careful,
            _ => is_missed && !is_too_careful,
        }
    }
}

/// A percentile is exact only if the model knows the whole distribution.
fn is_exact<M>(prediction: &Prediction<M>, target: &Target) -> bool {
    let name = target.name();
    match Percentile::split(&name) {
        Some((mean, _)) => prediction
            .formulas
            .iter()
            .any(|formula| formula.metric == mean),
        None if name == "miss_probability" => {
            prediction.formulas.iter().any(|it| it.metric == "response")
        }
        None => prediction.is_exact(),
    }
}

fn half_width<M: MetricSet>(estimate: &Estimate<M>, target: &Target) -> f64 {
    let half_width = match target.percentile {
        Some(rank) => (estimate.percentile(target.metric, rank)).map(|it| it.ci95.as_secs_f64()),
        None => estimate.ci95.get(target.metric),
    };
    half_width.unwrap_or(0.0)
}
