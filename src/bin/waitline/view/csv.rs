//! A sweep as CSV: every metric from every source, with times in seconds.

use waitline::lab::{LabError, Report, Source, Value};

use crate::Result;
use crate::output::printable;
use crate::sweep::Sweep;

#[derive(Clone, Copy, PartialEq)]
struct Column {
    source: Source,
    metric: &'static str,
    is_interval: bool,
}

impl Column {
    fn title(self) -> String {
        let suffix = if self.is_interval { "_ci95" } else { "" };
        format!("{}_{}{suffix}", self.source.name(), self.metric)
    }

    fn value(self, report: &Report) -> Option<f64> {
        if self.is_interval {
            return report.half_width(self.source, self.metric);
        }
        report.value(self.source, self.metric)
    }
}

pub(crate) fn sweep(sweep: &Sweep) -> Result<String> {
    let columns = columns(sweep);
    let mut header = vec![sweep.flag.clone(), "status".to_owned()];
    header.extend(columns.iter().map(|column| column.title()));
    let rows = sweep.points.iter().map(|point| {
        let status = match &point.report {
            None => "unstable",
            Some(report) if report.inconclusive.is_some() => "inconclusive",
            Some(_) => "ok",
        };
        let values = columns
            .iter()
            .map(|column| column.value(point.report.as_ref()?));
        let mut row = vec![cell(&point.value), status.to_owned()];
        row.extend(values.map(|value| value.map(number).unwrap_or_default()));
        row
    });

    let mut text = Vec::new();
    let mut writer = csv::Writer::from_writer(&mut text);
    for row in [header].into_iter().chain(rows) {
        let written = writer.write_record(row);
        written.map_err(|error| LabError::Failed(format!("cannot write CSV: {error}")))?;
    }
    drop(writer);
    Ok(String::from_utf8_lossy(&text).trim_end().to_owned())
}

/// Every column that has a value at some point.
fn columns(sweep: &Sweep) -> Vec<Column> {
    let mut columns = Vec::new();
    for report in sweep.reports() {
        for (&source, metrics) in &report.results {
            let both = metrics
                .iter()
                .flat_map(|m| [(m.name, false), (m.name, true)]);
            for (metric, is_interval) in both {
                let column = Column {
                    source,
                    metric,
                    is_interval,
                };
                if column.value(report).is_some() && !columns.contains(&column) {
                    columns.push(column);
                }
            }
        }
    }
    columns
}

fn cell(value: &Value) -> String {
    match value {
        Value::Quantity(_, value) => number(*value),
        // A spreadsheet would take such text for a formula.
        Value::Text(text) if text.starts_with(['=', '+', '-', '@']) => {
            format!("'{}", printable(text))
        }
        other => printable(other),
    }
}

/// Every digit, with an exponent where a plain number would be long.
fn number(value: f64) -> String {
    if value == 0.0 || value >= 1e-6 {
        return value.to_string();
    }
    format!("{value:e}")
}
