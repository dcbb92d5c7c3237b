//! Reports as tables for people.

use comfy_table::{CellAlignment, LineStyle, TableStyle};
use waitline::lab::{Report, Source};
use waitline::model::Metric;

use crate::output::printable;

/// What the columns of a table mean.
pub(crate) const KEY: &str = "\
paper         the published approximation
predicted     the best analytic model; beside a measurement, fed the rates and times realised
simulated     the simulator
replayed      the requests that really came, put through the ideal system
measured      the real primitive, while the machine was quiet
measured_all  the real primitive, stalls of the machine included
ci95          the 95% confidence interval of the figure to its left";

/// Cells of text, which the terminal and the HTML page each lay out in their own way.
#[derive(Debug, Default)]
pub(crate) struct Table {
    pub(crate) header: Vec<String>,
    pub(crate) rows: Vec<Vec<String>>,
    /// How many columns on the left hold words. The others hold figures.
    pub(crate) labels: usize,
}

impl Table {
    pub(crate) fn render(&self) -> String {
        let printable = |row: &Vec<String>| row.iter().map(printable).collect::<Vec<_>>();
        let rule = LineStyle::none().fill('-');
        let mut table = comfy_table::Table::new();
        table
            .load_style(TableStyle::new().header_separator(rule))
            .set_header(printable(&self.header))
            .add_rows(self.rows.iter().map(printable));
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((if index == 0 { 0 } else { 2 }, 0));
            if index >= self.labels {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        table.trim_fmt()
    }
}

/// One column of figures in a table of metrics.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Column {
    Value(Source),
    /// The prediction or, where it has no figure, the simulation.
    Best,
    /// The confidence interval, in percent of the value.
    Noise(Source),
    /// How far the first is above the second.
    Difference(Source, Source),
}

impl Column {
    /// The columns that say something about `report`.
    pub(crate) fn for_report(report: &Report) -> Vec<Self> {
        let subject = report.subject();
        let mut columns = Vec::new();
        let is_shown = |source| {
            let twin = match source {
                Source::Paper => report.results.get(&Source::Predicted),
                Source::Replayed => report.results.get(&Source::Simulated),
                _ => None,
            };
            report
                .results
                .get(&source)
                .is_some_and(|own| Some(own) != twin)
        };
        for &source in report.results.keys() {
            if is_shown(source) {
                columns.push(Self::Value(source));
            }
            if source == subject && report.ci95.contains_key(&source) {
                columns.push(Self::Noise(source));
            }
        }
        if subject == Source::Predicted && columns.len() > 1 {
            columns.push(Self::Difference(Source::Paper, subject));
        }
        let bases = [Source::Predicted, Source::Replayed].into_iter();
        let bases = bases.filter(|base| *base != subject && is_shown(*base));
        columns.extend(bases.map(|base| Self::Difference(subject, base)));
        columns
    }

    pub(crate) fn title(self) -> String {
        match self {
            Self::Value(source) => source.name().to_owned(),
            Self::Best => Source::Predicted.name().to_owned(),
            Self::Noise(_) => "ci95".to_owned(),
            Self::Difference(Source::Paper, _) => "paper vs predicted".to_owned(),
            Self::Difference(_, base) => format!("vs {}", base.name()),
        }
    }

    pub(crate) fn cell(self, report: &Report, metric: &Metric) -> String {
        let name = metric.name;
        let text = match self {
            Self::Value(source) => report.value(source, name).map(|v| metric.kind.format(v)),
            Self::Best => {
                let value = report.value(Source::Predicted, name);
                let value = value.or_else(|| report.value(Source::Simulated, name));
                value.map(|value| metric.kind.format(value))
            }
            Self::Noise(source) => report.noise(source, name).map(|share| match share {
                ..1.0 => format!("±{:.1}%", 100.0 * share),
                _ => ">100%".to_owned(),
            }),
            Self::Difference(source, base) => report.difference(source, base, name).map(difference),
        };
        text.unwrap_or_else(|| "-".to_owned())
    }
}

pub(crate) fn difference(share: f64) -> String {
    match share.abs() {
        ..0.0005 => "0.0%".to_owned(),
        ..10.0 => format!("{:+.1}%", 100.0 * share),
        ..1e4 => format!("{:.0}x", 1.0 + share),
        _ => ">10000x".to_owned(),
    }
}

/// Every metric from every source.
pub(crate) fn metrics_table(report: &Report) -> Table {
    Table::of_metrics(report, &Column::for_report(report))
}

impl Table {
    pub(crate) fn of_metrics(report: &Report, columns: &[Column]) -> Self {
        let row = |metric: &Metric| {
            let cells = columns.iter().map(|column| column.cell(report, metric));
            [metric.name.to_owned()].into_iter().chain(cells).collect()
        };
        let titles = columns.iter().map(|column| column.title());
        Self {
            header: ["metric".to_owned()].into_iter().chain(titles).collect(),
            rows: report.metrics().iter().map(row).collect(),
            labels: 1,
        }
    }
}

/// The whole report: inputs, table, details, warnings and verdict.
pub(crate) fn report(report: &Report) -> String {
    let mut lines = vec![
        wrap_list(&format!("{}: {}", report.system, report.inputs)),
        String::new(),
        metrics_table(report).render(),
        String::new(),
    ];
    if !report.details.is_empty() {
        lines.push(wrap_list(&format!("details: {}", report.details)));
    }
    lines.extend(warnings(report).map(|warning| wrap(&format!("warning: {warning}"))));
    lines.push(printable(&report.verdict()));
    lines.join("\n")
}

/// The warnings, but for one that the verdict repeats.
pub(crate) fn warnings(report: &Report) -> impl Iterator<Item = &String> {
    let reason = report.inconclusive.as_deref();
    let is_new = move |warning: &&String| !reason.is_some_and(|reason| warning.ends_with(reason));
    report.warnings.iter().filter(is_new)
}

/// Breaks a long sentence between words, and indents the continuations.
pub(crate) fn wrap(line: &str) -> String {
    wrap_at(line, " ")
}

/// Breaks a long list between its items, so that each name stays with its value.
pub(crate) fn wrap_list(line: &str) -> String {
    wrap_at(line, ", ")
}

fn wrap_at(line: &str, separator: &str) -> String {
    const WIDTH: usize = 100;
    let (mut wrapped, mut used) = (String::new(), 0);
    for piece in printable(&line).split_inclusive(separator) {
        let length = piece.chars().count();
        if used > 0 && used + length > WIDTH {
            wrapped.truncate(wrapped.trim_end().len());
            wrapped += "\n  ";
            used = 2;
        }
        wrapped += piece;
        used += length;
    }
    wrapped
}
