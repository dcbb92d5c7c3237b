//! A report in one sentence.

use super::{Report, Source};
use crate::model::{Metric, MetricKind};

/// Differences up to this count as agreement.
const AGREEMENT: f64 = 0.15;

impl Report {
    /// What the headline metrics say, in one sentence.
    #[must_use]
    pub fn verdict(&self) -> String {
        if let Some(reason) = &self.inconclusive {
            return format!("Inconclusive: {reason}.");
        }
        if let Some(plan) = &self.plan {
            return plan.verdict();
        }
        let subject = self.subject();
        let widest = self.widest_gap(subject, Source::Predicted);
        let is_unpredicted = |metric: &Metric| {
            !metric.is_mean_time()
                && metric.kind == MetricKind::Time
                && self.value(Source::Predicted, metric.name).is_none()
        };
        let has_percentile_to_give = self.headline_metrics().iter().any(is_unpredicted);
        let is_comparison = subject != Source::Predicted
            && !(subject == Source::Simulated && has_percentile_to_give);
        sentence(&match widest.filter(|_| is_comparison) {
            None => self.headline_figures(subject),
            Some((_, gap)) if gap.abs() <= AGREEMENT => self.agreement(subject, gap),
            Some((name, gap)) => self.departure(subject, name, gap),
        })
    }

    /// The largest relative gap between a headline metric and its prediction, if there is anything
    /// conclusive to set beside the prediction.
    #[must_use]
    pub fn disagreement(&self) -> Option<f64> {
        let subject = Some(self.subject()).filter(|source| *source != Source::Predicted)?;
        let (_, gap) = self.widest_gap(subject, Source::Predicted)?;
        self.inconclusive.is_none().then_some(gap.abs())
    }

    /// The headline metric on which `source` and `base` differ most. A gap from zero is infinite.
    fn widest_gap(&self, source: Source, base: Source) -> Option<(&'static str, f64)> {
        let gaps = self.headline.iter().filter_map(|&name| {
            self.value(source, name).and(self.value(base, name))?;
            let gap = self.difference(source, base, name);
            Some((name, gap.unwrap_or(f64::INFINITY)))
        });
        gaps.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
    }

    fn headline_figures(&self, source: Source) -> String {
        let figures = self.headline_metrics().into_iter().filter_map(|metric| {
            let value = metric.kind.format(self.value(source, metric.name)?);
            Some(format!("{} {value}", words(metric.name)))
        });
        format!("{} {}", source.name(), list(figures.collect()))
    }

    fn agreement(&self, subject: Source, gap: f64) -> String {
        let compared = |name: &&&str| self.difference(subject, Source::Predicted, name).is_some();
        let names = self.headline.iter().filter(compared);
        let names: Vec<_> = names.map(|name| words(name)).collect();
        let verb = if names.len() == 1 { "is" } else { "are" };
        let (source, names, gap) = (subject.name(), list(names), bound(gap));
        let replayed = self
            .widest_gap(subject, Source::Replayed)
            .filter(|(_, gap)| subject == Source::Measured && gap.is_finite())
            .map(|(_, gap)| format!(" and {} of replayed", bound(gap)));
        let replayed = replayed.unwrap_or_default();
        format!("{source} {names} {verb} within {gap} of predicted{replayed}")
    }

    fn departure(&self, subject: Source, name: &str, gap: f64) -> String {
        let opening = format!("{} {} is {}", subject.name(), words(name), offset(gap));
        let value = |source| self.value(source, name).unwrap_or(0.0);
        let distance = (value(subject) - value(Source::Predicted)).abs();
        let is_noise = self.half_width(subject, name) >= Some(distance);
        let replayed = self.difference(subject, Source::Replayed, name);
        let cause = match replayed.filter(|_| subject == Source::Measured) {
            _ if value(subject) == 0.0 => ": the run was too short to see any".to_owned(),
            Some(cost) if cost.abs() > AGREEMENT => format!(
                " and {} replayed: the real system departs from the ideal one",
                offset(cost)
            ),
            _ if is_noise => ", which is within the noise of so short a run".to_owned(),
            Some(cost) => format!(
                " but within {} of replayed: the gap is chance or model error",
                bound(cost)
            ),
            None => String::new(),
        };
        format!("{opening} predicted{cause}")
    }
}

/// `text` starts with an ASCII letter.
pub(super) fn sentence(text: &str) -> String {
    text[..1].to_uppercase() + &text[1..] + "."
}

fn words(name: &str) -> String {
    name.replace('_', " ")
}

/// Rounded up, so that "within" is true.
fn bound(gap: f64) -> String {
    format!("{}%", (100.0 * gap.abs()).ceil().max(1.0))
}

fn offset(gap: f64) -> String {
    match gap {
        1000.0.. => "far above".to_owned(),
        2.0.. => format!("{:.1} times", 1.0 + gap),
        0.0.. => format!("{:.0}% above", 100.0 * gap),
        _ => format!("{:.0}% below", -100.0 * gap),
    }
}

pub(super) fn list(mut items: Vec<String>) -> String {
    match items.pop() {
        None => "figures are not available".to_owned(),
        Some(only) if items.is_empty() => only,
        Some(last) => format!("{} and {last}", items.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The verdict on a wait that is predicted to be 1 s.
    fn verdict(measured: f64, ci95: f64, replayed: f64) -> String {
        let wait = |value| {
            vec![Metric {
                name: "wait",
                kind: MetricKind::Time,
                value: Some(value),
            }]
        };
        let results = [
            (Source::Predicted, wait(1.0)),
            (Source::Replayed, wait(replayed)),
            (Source::Measured, wait(measured)),
        ];
        let report = Report {
            headline: vec!["wait"],
            results: results.into(),
            ci95: [(Source::Measured, wait(ci95))].into(),
            ..Report::new()
        };
        report.verdict()
    }

    #[test]
    fn agreement_is_rounded_against_itself() {
        assert_eq!(
            verdict(1.061, 0.1, 1.05),
            "Measured wait is within 7% of predicted and 2% of replayed."
        );
    }

    #[test]
    fn a_gap_is_put_down_to_its_cause() {
        assert!(verdict(1.3, 0.5, 1.0).ends_with("the real system departs from the ideal one."));
        assert!(verdict(1.3, 0.5, 1.29).ends_with("within the noise of so short a run."));
        assert!(verdict(1.3, 0.1, 1.29).ends_with("chance or model error."));
        assert!(verdict(5.0, 0.1, 5.0).starts_with("Measured wait is 5.0 times predicted"));
    }
}
