//! `predict`, `simulate`, `compare` and `plan`.

use std::path::{Path, PathBuf};

use clap::ArgMatches;
use serde::Serialize;
use waitline::lab::{LabError, Report};

use crate::args::{self, CommandLine, Verb};
use crate::sweep::Sweep;
use crate::systems::{self, AnySystem};
use crate::view::html::{self, Page};
use crate::view::{csv, overview, text};
use crate::{Result, output};

/// The systems that `compare` runs when it is given none.
const TOUR: [&str; 4] = ["rw", "ruw", "occ", "work-queue"];

/// `matches` are those of the verb.
pub(crate) fn run(verb: Verb, matches: &ArgMatches, line: &CommandLine) -> Result<()> {
    let chosen = matches.subcommand();
    let matches = chosen.map_or(matches, |(_, matches)| matches);
    let outputs = Outputs::new(matches)?;
    let system = chosen.map(|(name, _)| systems::named(name));
    match (system, args::get::<String>(matches, "sweep")) {
        (Some(system), Some(spec)) => sweep(verb, system, line, spec, &outputs),
        (Some(system), None) => single(verb, system, matches, &outputs),
        (None, None) if verb == Verb::Compare => tour(line, &outputs),
        (None, _) => Err(LabError::Input(format!(
            "name a system: {}",
            systems::names().join(", ")
        ))),
    }
}

fn single(
    verb: Verb,
    system: &dyn AnySystem,
    matches: &ArgMatches,
    outputs: &Outputs,
) -> Result<()> {
    let name = system.name();
    let report = output::with_progress(name, |progress| system.report(verb, matches, progress))?;
    outputs.print(&report, || text::report(&report))?;
    outputs.draw(&format!("{} {name}", verb.name()), |page| {
        page.report(&report)
    })
}

fn sweep(
    verb: Verb,
    system: &dyn AnySystem,
    line: &CommandLine,
    spec: &str,
    outputs: &Outputs,
) -> Result<()> {
    let name = system.name();
    let sweep = output::with_progress(name, |progress| {
        Sweep::run(verb, system, line, spec, progress)
    })?;
    if outputs.csv {
        output::print(&csv::sweep(&sweep)?)?;
        let warnings = overview::sweep_warnings(&sweep);
        warnings
            .iter()
            .for_each(|warning| output::complain("warning", warning));
    } else {
        outputs.print(&sweep, || overview::sweep(&sweep))?;
    }
    outputs.draw(&format!("{} {name}", verb.name()), |page| {
        page.sweep(&sweep)
    })
}

/// Compares each system at its defaults, and sums them up in one table.
fn tour(line: &CommandLine, outputs: &Outputs) -> Result<()> {
    #[derive(Serialize)]
    struct Tour<'a> {
        format: u32,
        system: &'static str,
        systems: &'a [Report],
    }

    if !outputs.json {
        let opening = "Measuring each primitive on real threads, beside its model.";
        output::print(&format!("{opening}\n\n{}\n\n", text::KEY))?;
    }
    let mut reports = Vec::new();
    for (index, name) in TOUR.into_iter().enumerate() {
        let matches = line.reread(name)?;
        let label = format!("{name} ({} of {})", index + 1, TOUR.len());
        let report = output::with_progress(&label, |progress| {
            systems::named(name).report(Verb::Compare, &matches, progress)
        })?;
        if !outputs.json {
            output::print(&(text::report(&report) + "\n\n"))?;
        }
        reports.push(report);
    }
    let summary = overview::summary_table(&reports);
    let tour = Tour {
        format: Report::FORMAT,
        system: "all",
        systems: &reports,
    };
    outputs.print(&tour, || format!("Summary\n\n{}", summary.render()))?;
    outputs.draw("compare", |page| {
        page.table(&summary);
        for report in &reports {
            page.heading(report.system);
            page.report(report);
        }
    })
}

/// Where the results go.
struct Outputs<'a> {
    json: bool,
    csv: bool,
    html: Option<&'a Path>,
    svg: Option<&'a Path>,
}

impl<'a> Outputs<'a> {
    fn new(matches: &'a ArgMatches) -> Result<Self> {
        let is_on = |flag| args::get(matches, flag) == Some(&true);
        let path = |flag| args::get::<PathBuf>(matches, flag).map(PathBuf::as_path);
        let (json, csv, html, svg) = (is_on("json"), is_on("csv"), path("html"), path("svg"));
        if csv && (json || args::get::<String>(matches, "sweep").is_none()) {
            let problem = "--csv goes with --sweep, and without --json";
            return Err(LabError::Input(problem.to_owned()));
        }
        for destination in [html, svg].into_iter().flatten() {
            html::check_destination(destination, path("trace"))?;
        }
        Ok(Self {
            json,
            csv,
            html,
            svg,
        })
    }

    fn print(&self, value: &impl Serialize, as_text: impl FnOnce() -> String) -> Result<()> {
        if self.json {
            return output::print_json(value);
        }
        output::print(&as_text())
    }

    fn draw(&self, command: &str, fill: impl FnOnce(&mut Page)) -> Result<()> {
        if self.html.or(self.svg).is_none() {
            return Ok(());
        }
        let mut page = Page::new(&format!("waitline {command}"), text::KEY);
        fill(&mut page);
        self.html.map_or(Ok(()), |path| page.write(path))?;
        self.svg.map_or(Ok(()), |path| page.write_chart(path))
    }
}
