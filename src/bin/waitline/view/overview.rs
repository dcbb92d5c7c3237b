//! Several reports in one table: the points of a sweep, or every system.

use waitline::lab::{Report, Source};
use waitline::model::Metric;

use super::text::{self, Column, Table};
use crate::sweep::{Point, Sweep};

/// A row for each point. Where there is a prediction to compare with, only the headline fits.
pub(crate) fn sweep_table(sweep: &Sweep) -> Table {
    let columns = sweep
        .reports()
        .next()
        .map(|first| sweep_columns(sweep, first));
    let columns = columns.unwrap_or_default();
    let is_doubtful = |point: &Point| point.report.iter().any(|it| it.inconclusive.is_some());
    let has_doubts = sweep.points.iter().any(is_doubtful);
    let row = |point: &Point| {
        let mut row = vec![point.value.to_string()];
        match &point.report {
            Some(report) => row.extend(columns.iter().map(|(_, m, column)| column.cell(report, m))),
            None => row.push("unstable".to_owned()),
        }
        row.resize(columns.len() + 1, String::new());
        row.extend(has_doubts.then(|| match is_doubtful(point) {
            true => "inconclusive".to_owned(),
            false => String::new(),
        }));
        row
    };
    let titles = columns.iter().map(|(title, ..)| title.clone());
    let titles = titles.chain(has_doubts.then(|| "status".to_owned()));
    Table {
        header: [sweep.flag.clone()].into_iter().chain(titles).collect(),
        rows: sweep.points.iter().map(row).collect(),
        labels: 0,
    }
}

fn sweep_columns(sweep: &Sweep, first: &Report) -> Vec<(String, Metric, Column)> {
    const MOST_COLUMNS: usize = 8;
    let (subject, predicted) = (first.subject(), Column::Value(Source::Predicted));
    let mut metrics = first.headline_metrics();
    // `predict` simulates only the points at which a percentile has no formula.
    if sweep
        .reports()
        .all(|report| report.subject() != Source::Predicted)
    {
        let columns = |metric: Metric| {
            [
                (metric.name.to_owned(), metric, Column::Value(subject)),
                ("ci95".to_owned(), metric, Column::Noise(subject)),
                (predicted.title(), metric, predicted),
            ]
        };
        return metrics.into_iter().flat_map(columns).collect();
    }
    let varies = |metric: &Metric| {
        let cell = |report| predicted.cell(report, metric);
        sweep.reports().any(|report| cell(report) != cell(first))
    };
    let is_news = |m: &Metric| !first.headline.contains(&m.name) && !m.name.ends_with("_p90");
    metrics.extend(first.metrics().into_iter().filter(is_news).filter(varies));
    let column = |metric: Metric| (metric.name.to_owned(), metric, Column::Best);
    metrics.into_iter().take(MOST_COLUMNS).map(column).collect()
}

/// What is swept, and what stays fixed.
pub(crate) fn sweep_heading(sweep: &Sweep) -> String {
    let source = sweep
        .reports()
        .next()
        .map_or(Source::Predicted, Report::subject);
    format!(
        "{}, {}: {}",
        sweep.system,
        source.name(),
        sweep.fixed_inputs()
    )
}

/// Each warning once, with the points at which it holds.
pub(crate) fn sweep_warnings(sweep: &Sweep) -> Vec<String> {
    let mut warnings: Vec<(&String, Vec<String>)> = Vec::new();
    for point in &sweep.points {
        for warning in point.report.iter().flat_map(|report| &report.warnings) {
            match warnings.iter_mut().find(|(known, _)| *known == warning) {
                Some((_, values)) => values.push(point.value.to_string()),
                None => warnings.push((warning, vec![point.value.to_string()])),
            }
        }
    }
    let line = |(warning, values): (&String, Vec<String>)| {
        if values.len() == sweep.reports().count() {
            return warning.clone();
        }
        format!("at {}: {warning}", values.join(", "))
    };
    warnings.into_iter().map(line).collect()
}

/// The verdict of the point that agrees least, or else what the sweep spans.
pub(crate) fn sweep_verdict(sweep: &Sweep) -> String {
    let flag = sweep.flag.replace('_', " ");
    let points = sweep.points.iter();
    let stable = points.filter_map(|point| Some((&point.value, point.report.as_ref()?)));
    let gaps = stable
        .clone()
        .filter_map(|point| Some((point, point.1.disagreement()?)));
    let worst = gaps.max_by(|a, b| a.1.total_cmp(&b.1));
    let verdict = match (worst, stable.clone().next_back()) {
        (Some(((value, report), _)), _) => {
            format!("Agreement is worst at {flag} {value}. {}", report.verdict())
        }
        (None, Some((value, report))) => {
            format!(
                "The sweep's last result is at {flag} {value}. {}",
                report.verdict()
            )
        }
        (None, None) => String::new(),
    };
    let doubtful = stable
        .clone()
        .filter(|point| point.1.inconclusive.is_some());
    let counts = [
        (doubtful.count(), "inconclusive"),
        (sweep.points.len() - stable.count(), "unstable"),
    ];
    counts
        .into_iter()
        .fold(verdict, |verdict, (count, state)| match count {
            0 => verdict,
            1 => format!("{verdict} One point is {state}."),
            _ => format!("{verdict} {count} points are {state}."),
        })
}

pub(crate) fn sweep(sweep: &Sweep) -> String {
    let warnings = sweep_warnings(sweep).into_iter();
    let mut lines = vec![
        text::wrap_list(&sweep_heading(sweep)),
        String::new(),
        sweep_table(sweep).render(),
        String::new(),
    ];
    lines.extend(warnings.map(|warning| text::wrap(&format!("warning: {warning}"))));
    if sweep
        .reports()
        .any(|report| report.subject() != Source::Predicted)
    {
        lines.push(crate::output::printable(&sweep_verdict(sweep)));
    }
    lines.join("\n").trim_end().to_owned()
}

/// The headline metrics of every system.
pub(crate) fn summary_table(reports: &[Report]) -> Table {
    let columns = [
        Column::Value(Source::Predicted),
        Column::Value(Source::Measured),
        Column::Noise(Source::Measured),
        Column::Difference(Source::Measured, Source::Predicted),
        Column::Difference(Source::Measured, Source::Replayed),
    ];
    let mut header = vec!["system".to_owned(), "metric".to_owned()];
    header.extend(columns.map(Column::title));
    let mut rows = Vec::new();
    for report in reports {
        let doubt = report
            .inconclusive
            .as_ref()
            .map_or("", |_| " (inconclusive)");
        for metric in report.headline_metrics() {
            let mut row = vec![format!("{}{doubt}", report.system), metric.name.to_owned()];
            row.extend(columns.map(|column| column.cell(report, &metric)));
            rows.push(row);
        }
    }
    Table {
        header,
        rows,
        labels: 2,
    }
}
