//! Which charts a report or a sweep gets.

use waitline::lab::load::Level;
use waitline::lab::{Report, Source, Value};
use waitline::model::{Metric, MetricKind};

use super::axis::{Axis, Spacing};
use super::chart::{Chart, Dot, Mark, Series};
use crate::sweep::Sweep;

/// The model's curve over the load, with the report's own point on it.
pub(super) fn against_load(report: &Report) -> Vec<Chart> {
    let (Some(curve), Some(first)) = (&report.curve, report.headline.first()) else {
        return Vec::new();
    };
    let x = match curve.level {
        Level::Rate(_) => Axis::new(
            "load (requests a second)",
            MetricKind::Rate,
            Spacing::Linear,
        ),
        Level::Clients { .. } => Axis::new("clients", MetricKind::Number, Spacing::Whole),
        Level::Demand(_) => Axis::new(
            "load (demand over supply)",
            MetricKind::Number,
            Spacing::Linear,
        ),
    };
    let points = curve.points(first);
    let model: Vec<_> = points
        .iter()
        .map(|(level, report)| (*level, report))
        .collect();
    headline_charts(report, &x, "load", &model, &[(curve.level.get(), report)])
}

/// The model's curve over the flag that is swept, with every simulated or measured point.
pub(super) fn against_flag(sweep: &Sweep) -> Vec<Chart> {
    let mut x = Axis::new(&sweep.flag, MetricKind::Number, Spacing::Whole);
    let mut points = Vec::new();
    for (index, point) in sweep.points.iter().enumerate() {
        let at = match point.value {
            Value::Quantity(kind, value) => {
                (x.kind, x.spacing) = (kind, Spacing::Linear);
                value
            }
            Value::Count(count) => count as f64,
            _ => {
                x.title = format!("{} (row of the table)", sweep.flag);
                index as f64 + 1.0
            }
        };
        points.extend(point.report.as_ref().map(|report| (at, report)));
    }
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    if sweep.geometric {
        x.spacing = Spacing::Logarithmic;
    }
    let charts = |(_, first): &(_, &Report)| headline_charts(first, &x, &x.title, &points, &points);
    points.first().map(charts).unwrap_or_default()
}

/// A chart for each kind of headline metric: lines from `model`, and dots from `observed`.
fn headline_charts(
    report: &Report,
    x: &Axis,
    against: &str,
    model: &[(f64, &Report)],
    observed: &[(f64, &Report)],
) -> Vec<Chart> {
    let mut groups: Vec<Vec<Metric>> = Vec::new();
    for metric in report.headline_metrics() {
        match groups.iter_mut().find(|group| group[0].kind == metric.kind) {
            Some(group) => group.push(metric),
            None => groups.push(vec![metric]),
        }
    }
    groups.sort_by_key(|group| group[0].kind != MetricKind::Time);
    let subject = report.subject();
    let (firm, doubtful): (Vec<_>, Vec<_>) =
        (observed.iter()).partition(|(_, report)| report.inconclusive.is_none());
    let chart = |group: Vec<Metric>| {
        let mut all = Vec::new();
        for (colour, metric) in group.iter().enumerate() {
            let name = metric.name;
            let paper_differs = |(_, report): &(f64, &Report)| {
                report.value(Source::Paper, name) != report.value(Source::Predicted, name)
            };
            all.push(series(model, Source::Predicted, name, Mark::Line, colour));
            if subject != Source::Predicted {
                all.push(series(&firm, subject, name, Mark::Dots, colour));
                all.push(Series {
                    source: "inconclusive",
                    ..series(&doubtful, subject, name, Mark::Crosses, colour)
                });
            }
            all.extend(forecast(report, name, colour));
            if model.iter().any(paper_differs) {
                all.push(series(model, Source::Paper, name, Mark::DashedLine, colour));
            }
        }
        all.retain(|series| !series.points.is_empty());
        let names: Vec<_> = group.iter().map(|metric| words(metric.name)).collect();
        let y = if group[0].kind == MetricKind::Time {
            "time"
        } else {
            &names[0]
        };
        Chart {
            title: format!("{}: {} against {against}", report.system, names.join(", ")),
            x: x.clone(),
            y: Axis::new(y, group[0].kind, Spacing::Linear),
            series: all,
        }
    };
    groups.into_iter().map(chart).collect()
}

/// The point that a change was asked about, with its interval.
fn forecast(report: &Report, name: &str, colour: usize) -> Option<Series> {
    let forecast = report.curve.as_ref()?.forecast.as_ref()?;
    let value = |figures: &Vec<Metric>| figures.iter().find(|it| it.name == name)?.value;
    let [low, y, high] = forecast.figures.each_ref().map(value);
    let (x, y) = (forecast.level, y?);
    let error = [y - low?, high? - y];
    Some(Series {
        name: words(name),
        source: "what if",
        mark: Mark::Rings,
        colour,
        points: vec![Dot { x, y, error }],
    })
}

fn series(
    points: &[(f64, &Report)],
    source: Source,
    name: &str,
    mark: Mark,
    colour: usize,
) -> Series {
    let dot = |&(x, report): &(f64, &Report)| {
        Some(Dot {
            x,
            y: report.value(source, name)?,
            error: [report.half_width(source, name).unwrap_or(0.0); 2],
        })
    };
    Series {
        name: words(name),
        source: source.name(),
        mark,
        colour,
        points: points.iter().filter_map(dot).collect(),
    }
}

/// The share of requests that take longer than each time, with the predicted percentiles.
pub(super) fn distributions(report: &Report) -> Vec<Chart> {
    let mut names: Vec<_> = report.metrics().iter().map(|metric| metric.name).collect();
    names.retain(|name| report.tails.iter().any(|tail| tail.metric == *name));
    let dot = |&(x, y): &(f64, f64)| Dot {
        x,
        y,
        error: [0.0; 2],
    };
    let mut all = Vec::new();
    for (colour, name) in names.iter().enumerate() {
        let mut add = |source: Source, mark, points: Vec<Dot>| {
            all.push(Series {
                name: words(name),
                source: source.name(),
                mark,
                colour,
                points,
            });
        };
        for (source, mark) in [
            (report.subject(), Mark::Line),
            (Source::Replayed, Mark::DashedLine),
        ] {
            let tails = report.tails.iter();
            let tails = tails.filter(|tail| tail.metric == *name && tail.source == source);
            add(
                source,
                mark,
                tails
                    .take(1)
                    .flat_map(|tail| &tail.points)
                    .map(dot)
                    .collect(),
            );
        }
        let percentile = |(suffix, share)| {
            Some(dot(&(
                report.value(Source::Predicted, &format!("{name}_{suffix}"))?,
                share,
            )))
        };
        let predicted = [("p90", 0.1), ("p99", 0.01)]
            .into_iter()
            .filter_map(percentile);
        add(Source::Predicted, Mark::Rings, predicted.collect());
    }
    all.retain(|series| !series.points.is_empty());
    let names: Vec<_> = names.into_iter().map(words).collect();
    let chart = Chart {
        title: format!("{}: distribution of {}", report.system, names.join(", ")),
        x: Axis::new("time", MetricKind::Time, Spacing::Linear),
        y: Axis::new(
            "share that take longer",
            MetricKind::Probability,
            Spacing::Logarithmic,
        ),
        series: all,
    };
    Vec::from_iter((!chart.series.is_empty()).then_some(chart))
}

fn words(name: &str) -> String {
    match name {
        "p_wait" => "share that wait".to_owned(),
        _ => name.replace('_', " "),
    }
}
