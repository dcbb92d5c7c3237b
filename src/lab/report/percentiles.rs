//! Rows for whichever percentiles are asked for.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Report, Source};
use crate::model::{Formula, Metric, MetricKind, Percentile, Time};
use crate::sim::Ranks;

/// The distributions behind a report's mean times. Those of a run take megabytes.
#[derive(Clone, Debug, Default)]
pub struct Distributions {
    pub(super) formulas: Vec<Formula>,
    pub(super) runs: BTreeMap<Source, Arc<[Ranks]>>,
}

impl Report {
    /// Adds a row for this percentile of every time, from each source that knows it. Those of the
    /// headline's times join the headline.
    #[must_use]
    pub fn percentile(self, percentile: Percentile) -> Self {
        let means = self.metrics().into_iter().filter(Metric::is_mean_time);
        means.fold(self, |report, mean| {
            let mut report = report.percentile_of(mean.name, percentile);
            let name = name_of(mean.name, percentile);
            if report.headline.contains(&mean.name) && !report.headline.contains(&name) {
                report.headline.push(name);
            }
            report
        })
    }

    /// Whether a time has no figure for this percentile, and no run has been made that could give
    /// one.
    #[must_use]
    pub fn needs_run_for(&self, percentile: Percentile) -> bool {
        let lacks = |mean: &Metric| {
            let name = percentile.of(mean.name);
            self.value(Source::Predicted, &name).is_none()
                && self.formula(mean.name, percentile).is_none()
        };
        let mut means = self.metrics().into_iter().filter(Metric::is_mean_time);
        self.distributions.runs.is_empty() && means.any(|mean| lacks(&mean))
    }

    pub(in crate::lab) fn percentile_of(mut self, mean: &str, percentile: Percentile) -> Self {
        let name = name_of(mean, percentile);
        let is_paper_same =
            self.results.get(&Source::Paper) == self.results.get(&Source::Predicted);
        for source in self.results.keys().copied().collect::<Vec<_>>() {
            if self.value(source, name).is_some() {
                continue;
            }
            let run = self
                .distributions
                .runs
                .get(&source)
                .into_iter()
                .flat_map(|run| run.iter());
            let estimate = run
                .filter(|ranks| ranks.metric == mean)
                .find_map(|ranks| ranks.percentile(percentile));
            let is_model =
                source == Source::Predicted || (source == Source::Paper && is_paper_same);
            let value = match is_model {
                true => self.formula(mean, percentile),
                false => estimate.as_ref().map(|estimate| estimate.value),
            };
            set_row(self.results.get_mut(&source), mean, name, value);
            if let Some(estimate) = estimate {
                set_row(self.ci95.get_mut(&source), mean, name, Some(estimate.ci95));
                if source == self.subject() {
                    self = self.warnings(&estimate.warnings);
                }
            }
        }
        self
    }

    fn formula(&self, mean: &str, percentile: Percentile) -> Option<Time> {
        let mut formulas = self.distributions.formulas.iter();
        formulas
            .find(|formula| formula.metric == mean)?
            .percentile(percentile)
    }
}

/// Puts the row among those of its time, in rising order, unless the source lacks that time.
fn set_row(rows: Option<&mut Vec<Metric>>, mean: &str, name: &'static str, value: Option<Time>) {
    let Some(rows) = rows else { return };
    let rank = |name: &str| match Percentile::split(name) {
        Some((of, Ok(percentile))) if of == mean => Some(percentile.percent()),
        _ => (name == mean).then_some(0.0),
    };
    rows.retain(|row| row.name != name);
    let is_below = |row: &Metric| rank(row.name).is_some_and(|own| Some(own) < rank(name));
    if let Some(before) = rows.iter().rposition(is_below) {
        let (kind, value) = (MetricKind::Time, value.map(Time::as_secs_f64));
        rows.insert(before + 1, Metric { name, kind, value });
    }
}

/// The names of metrics live for ever, so each one that a user asks for is kept once.
fn name_of(mean: &str, percentile: Percentile) -> &'static str {
    static NAMES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let (name, mut names) = (percentile.of(mean), NAMES.lock());
    names.get(name.as_str()).copied().unwrap_or_else(|| {
        let name: &str = name.leak();
        names.insert(name);
        name
    })
}
