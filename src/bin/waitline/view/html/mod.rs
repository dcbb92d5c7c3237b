//! `--html`: one page with no scripts and no links, which therefore works offline.

mod axis;
mod chart;
mod charts;
mod timeline;

use std::collections::BTreeSet;
use std::fs::{self, OpenOptions};
use std::path::Path;

use waitline::lab::diagnosis::Episode;
use waitline::lab::{LabError, Report};
use waitline::meter::Mode;

pub(crate) use self::chart::Chart;
use super::overview;
use super::text::{self, Table};
use crate::Result;
use crate::output::printable;
use crate::sweep::Sweep;

/// A page, built from the top down. All text is escaped on the way in.
#[derive(Debug)]
pub(crate) struct Page {
    title: String,
    body: String,
    /// Lines of a term and its meaning, of which the page explains those that it shows.
    key: &'static str,
    shown: BTreeSet<String>,
    has_error_bars: bool,
    first_chart: Option<Chart>,
}

impl Page {
    pub(crate) fn new(title: &str, key: &'static str) -> Self {
        Self {
            title: escape(title),
            body: String::new(),
            key,
            shown: BTreeSet::new(),
            has_error_bars: false,
            first_chart: None,
        }
    }

    fn key(&self) -> String {
        let terms = self.key.lines().filter_map(|line| line.split_once("  "));
        let shown = terms.filter(|(term, _)| self.shown.contains(*term));
        let explain =
            |(term, meaning): (_, &str)| format!("<b>{term}</b>: {}. ", escape(meaning.trim()));
        let bars = self
            .has_error_bars
            .then(|| "Error bars show those intervals.".to_owned());
        shown.map(explain).chain(bars).collect()
    }

    pub(crate) fn heading(&mut self, text: &str) {
        self.body += &format!("<h2>{}</h2>\n", escape(text));
    }

    pub(crate) fn note(&mut self, text: &str) {
        self.paragraph("note", text);
    }

    pub(crate) fn verdict(&mut self, text: &str) {
        self.paragraph("verdict", text);
    }

    pub(crate) fn warning(&mut self, text: &str) {
        self.paragraph("warning", &format!("Warning: {text}."));
    }

    pub(crate) fn alarm(&mut self, text: &str) {
        let lines: Vec<_> = text.lines().map(escape).collect();
        self.body += &format!("<p class=\"warning alarm\">{}</p>\n", lines.join("\n"));
    }

    fn paragraph(&mut self, class: &str, text: &str) {
        self.body += &format!("<p class=\"{class}\">{}</p>\n", escape(text));
    }

    pub(crate) fn table(&mut self, table: &Table) {
        let row = |tag: &str, cells: &[String]| {
            let cell = |(index, text): (usize, &String)| {
                let class = if index < table.labels {
                    " class=\"label\""
                } else {
                    ""
                };
                format!("<{tag}{class}>{}</{tag}>", escape(text))
            };
            format!(
                "<tr>{}</tr>\n",
                cells.iter().enumerate().map(cell).collect::<String>()
            )
        };
        self.shown.extend(table.header.iter().cloned());
        self.body += "<div class=\"table\"><table>\n";
        self.body += &row("th", &table.header);
        self.body
            .extend(table.rows.iter().map(|cells| row("td", cells)));
        self.body += "</table></div>\n";
    }

    pub(crate) fn charts(&mut self, charts: Vec<Chart>) {
        for series in charts.iter().flat_map(|chart| &chart.series) {
            self.shown.insert(series.source.to_owned());
            self.has_error_bars |= series.points.iter().any(|dot| dot.error != [0.0; 2]);
        }
        self.body += "<div class=\"charts\">\n";
        self.body
            .extend(charts.iter().map(|chart| chart.to_svg("")));
        self.body += "</div>\n";
        self.first_chart = self.first_chart.take().or(charts.into_iter().next());
    }

    /// The worst comes first. `hold` gives the word for a hold in each mode.
    pub(crate) fn timelines(&mut self, episodes: &[Episode], hold: impl Fn(Mode) -> String) {
        for (index, episode) in episodes.iter().enumerate() {
            let svg = timeline::to_svg(episode, &timeline::title(episode, index == 0), &hold);
            self.body += &format!("<div class=\"timeline\">{svg}</div>\n");
        }
    }

    /// A report's inputs, verdict, warnings, charts and table.
    pub(crate) fn report(&mut self, report: &Report) {
        self.note(&report.inputs.to_string());
        self.verdict(&report.verdict());
        text::warnings(report).for_each(|warning| self.warning(warning));
        self.charts(report_charts(report));
        self.table(&text::metrics_table(report));
        if !report.details.is_empty() {
            self.note(&report.details.to_string());
        }
    }

    pub(crate) fn sweep(&mut self, sweep: &Sweep) {
        self.note(&overview::sweep_heading(sweep));
        self.verdict(&overview::sweep_verdict(sweep));
        let warnings = overview::sweep_warnings(sweep);
        warnings.iter().for_each(|warning| self.warning(warning));
        self.charts(charts::against_flag(sweep));
        self.table(&overview::sweep_table(sweep));
        let mut points = sweep.points.iter().rev();
        let last = points.find_map(|point| Some((&point.value, point.report.as_ref()?)));
        if let Some((value, report)) = last.filter(|(_, report)| !report.tails.is_empty()) {
            self.heading(&format!("At {} {value}", sweep.flag.replace('_', " ")));
            self.charts(charts::distributions(report));
        }
    }

    pub(crate) fn write(&self, path: &Path) -> Result<()> {
        let (Self { title, body, .. }, key) = (self, self.key());
        let style = include_str!("page.css");
        let page = format!(
            "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n\
             <h1>{title}</h1>\n{body}<p class=\"note\">{key}</p>\n</body>\n</html>\n"
        );
        fs::write(path, page).map_err(|error| LabError::Failed(cannot_write(path, &error)))
    }

    /// Writes the first chart as an image file.
    pub(crate) fn write_chart(&self, path: &Path) -> Result<()> {
        let no_chart = || LabError::Input("--svg: this result has no chart".to_owned());
        let chart = self.first_chart.as_ref().ok_or_else(no_chart)?;
        let image = chart.to_svg(" xmlns=\"http://www.w3.org/2000/svg\"");
        fs::write(path, image).map_err(|error| LabError::Failed(cannot_write(path, &error)))
    }
}

/// This is where a report's curve is worked out, which can take a while.
pub(crate) fn report_charts(report: &Report) -> Vec<Chart> {
    let mut charts = charts::against_load(report);
    charts.extend(charts::distributions(report));
    charts
}

/// Refuses a `path` that cannot be written, or that is the `input` file, before any long work.
/// The file is left as it was.
pub(crate) fn check_destination(path: &Path, input: Option<&Path>) -> Result<()> {
    let existing = fs::canonicalize(path).ok();
    if existing.is_some() && existing == input.and_then(|input| fs::canonicalize(input).ok()) {
        return Err(LabError::Input(cannot_write(path, &"it is the input file")));
    }
    let is_new = fs::symlink_metadata(path).is_err();
    let opened = OpenOptions::new().append(true).create(true).open(path);
    opened.map_err(|error| LabError::Input(cannot_write(path, &error)))?;
    if is_new {
        fs::remove_file(path).map_err(|error| LabError::Failed(cannot_write(path, &error)))?;
    }
    Ok(())
}

fn cannot_write(path: &Path, cause: &impl std::fmt::Display) -> String {
    format!("cannot write {}: {cause}", path.display())
}

/// Makes `text` safe between tags and in quoted attributes.
fn escape(text: &str) -> String {
    printable(&text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}
