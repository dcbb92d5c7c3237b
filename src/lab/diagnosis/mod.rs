//! A finding as a [`Report`], for the tables and charts that every command shares.

mod episode;

pub use self::episode::{Episode, Row, worst_episodes};
use super::load::{Level, Load};
use super::{Facts, Forecast, Report, Source};
use crate::diagnosis::{Figures, Finding, Fit, Kind, Scenario, WhatIf};
use crate::meter::{Distribution, Snapshot};
use crate::model::{MetricSet, ModelError, Prediction, Rate};

/// What `finding` measured and predicted, with its distributions and its curve over the traffic,
/// on which any `what_if` is marked.
#[must_use]
pub fn report(finding: &Finding, what_if: Option<&Scenario>, snapshot: &Snapshot) -> Report {
    let mut report = Report::new().result(Source::Measured, &finding.measured);
    let fit = finding.fit.as_ref().ok();
    let by_mode = ["read_wait", "upgradable_wait", "write_wait"];
    let is_predicted = |name| fit.is_some_and(|fit| fit.predicted.get(name).is_some());
    (report.system, report.headline) = match finding.kind {
        Kind::Lock if by_mode.into_iter().any(is_predicted) => (
            "lock",
            vec!["read_wait", "upgradable_wait", "write_wait", "p_wait"],
        ),
        Kind::Lock => ("lock", vec!["wait", "p_wait"]),
        Kind::Executor => ("executor", vec!["response", "p_wait"]),
        Kind::Queue => ("queue", vec!["wait"]),
    };
    for (metric, times) in distributions(finding, snapshot) {
        report = report.distribution(metric, Source::Measured, times);
    }
    let Some(fit) = fit else {
        return report;
    };
    report.ci95.insert(Source::Measured, fit.ci95.list());
    let today = finding.measured.get("throughput").unwrap_or(0.0);
    let traffic = Traffic {
        fit: fit.clone(),
        today,
        rate: today,
    };
    let mut report =
        (report.result(Source::Predicted, &fit.predicted)).curve(&traffic, Traffic::predict);
    if let Some(curve) = &mut report.curve {
        curve.is_coarse = fit.replayed.is_some();
        curve.forecast = what_if.and_then(
            |Scenario {
                 predicted,
                 interval,
                 ..
             }| {
                Some(Forecast {
                    level: predicted.get("throughput")?,
                    figures: [interval.low, *predicted, interval.high].map(|it| it.list()),
                })
            },
        );
    }
    report
}

/// The name of the mean time by which a primitive of this kind is judged.
#[must_use]
pub fn key_metric(kind: Kind) -> &'static str {
    kind.key().0
}

fn distributions<'a>(
    finding: &Finding,
    snapshot: &'a Snapshot,
) -> Vec<(&'static str, &'a Distribution)> {
    match finding.kind {
        Kind::Lock => {
            let lock = &snapshot.locks[finding.index];
            vec![
                ("read_wait", &lock.read.wait),
                ("upgradable_wait", &lock.upgradable.wait),
                ("write_wait", &lock.write.wait),
                ("upgrade_wait", &lock.upgrade.wait),
            ]
        }
        Kind::Executor => vec![("response", &snapshot.executors[finding.index].response)],
        Kind::Queue => vec![("wait", &snapshot.queues[finding.index].consumers.wait)],
    }
}

/// A fit, with its traffic turned from `today` to `rate`.
#[derive(Clone)]
struct Traffic {
    fit: Fit,
    today: f64,
    rate: f64,
}

impl Traffic {
    fn predict(&self) -> Result<Prediction<Figures>, ModelError> {
        let change = WhatIf::new().traffic(self.rate / self.today);
        // The curve ends at the first refusal, or where the traffic can grow no further.
        let figures = (self
            .fit
            .scenario(&change, false)
            .ok()
            .map(|it| it.predicted))
        .filter(|it| self.rate <= self.today || it.get("throughput") >= Some(0.9 * self.rate))
        .ok_or(ModelError::Numerical { name: "the curve" })?;
        Prediction::new(figures, figures, Vec::new())
    }
}

impl Load for Traffic {
    fn level(&self) -> Level {
        Level::Rate(self.rate)
    }

    fn at(&self, rate: f64) -> Self {
        Self {
            rate,
            ..self.clone()
        }
    }

    fn describe(&self) -> Facts {
        Facts::new().with("traffic", Rate::of(self.rate))
    }
}
