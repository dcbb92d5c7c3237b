//! A diagnosis for people: the same words and tables in the terminal and on the page.

use std::time::Duration;

use waitline::diagnosis::{Agreement, Figures, Fit, Kind, Limit, Method, Refusal, Scenario};
use waitline::lab::diagnosis::key_metric;
use waitline::lab::{Report, Source};
use waitline::meter::{Caller, LongHolds};
use waitline::model::{MetricSet, Time};

use super::{Diagnosis, Entry};
use crate::output::printable;
use crate::systems;
use crate::view::html::Page;
use crate::view::text::{Column, Table, wrap};

const KEY: &str = "\
measured   what the program's own meters recorded of requests that were served
predicted  a replay of the recorded requests, or the analytic model of the measured rates and \
           holds; stalls of the machine are left out
replayed   the replay, where the analytic model is the prediction
analytic   the analytic model, where the replay is the prediction
ci95       the estimated 95% confidence interval of the measured figure
what if    the forecast after the change, with a 90% interval for its outcome
headroom   the multiple of today's traffic at which a primitive saturates or the CPU runs out";
/// A longer name is cut in the ranking, where it would widen every row.
const NAME_WIDTH: usize = 32;
/// The most holders, and the most waiters, in a lock's table of them.
const MOST_CALLERS: usize = 5;

/// A piece of the output.
enum Block<'a> {
    Heading(String),
    /// Lines that keep their breaks.
    Alarm(String),
    Note(String),
    Verdict(String),
    Warning(String),
    Table(Table),
    Pictures(&'a Entry),
}

pub(super) fn text(diagnosis: &Diagnosis) -> String {
    let mut text = String::new();
    for block in diagnosis.blocks() {
        text += &match block {
            Block::Heading(words) => format!("\n\n{}", wrap(&words)),
            Block::Alarm(lines) => {
                let lines: Vec<_> = lines.lines().map(|line| printable(&line)).collect();
                format!("\n{}", lines.join("\n"))
            }
            Block::Note(words) => wrap(&words),
            Block::Verdict(words) => {
                let sentences = words.split_inclusive(". ").map(str::trim_end);
                sentences.map(wrap).collect::<Vec<_>>().join("\n")
            }
            Block::Warning(words) => wrap(&format!("warning: {words}")),
            Block::Table(table) => format!("\n{}\n", table.render()),
            Block::Pictures(_) => continue,
        };
        text += "\n";
    }
    text.replace("\n\n\n", "\n\n").trim_end().to_owned()
}

pub(super) fn page(diagnosis: &Diagnosis) -> Page {
    let mut page = Page::new("waitline diagnose", KEY);
    for block in diagnosis.blocks() {
        match block {
            Block::Heading(words) => page.heading(&words),
            Block::Alarm(lines) => page.alarm(&lines),
            Block::Note(words) => page.note(&words),
            Block::Verdict(words) => page.verdict(&words),
            Block::Warning(words) => page.warning(&words),
            Block::Table(table) => page.table(&table),
            Block::Pictures(entry) => {
                page.charts(entry.charts.clone());
                page.timelines(&entry.episodes, |mode| match entry.finding.kind {
                    Kind::Lock => format!("{mode} hold"),
                    _ => "on a worker".to_owned(),
                });
            }
        }
    }
    page
}

impl Diagnosis {
    fn shown(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| entry.report.is_some())
    }

    fn blocks(&self) -> Vec<Block<'_>> {
        let mut source = format!("snapshot {}", self.file);
        source.extend(self.since.iter().map(|since| format!(", since {since}")));
        source.extend(self.change.map(|change| format!("; what if: {change}")));
        let mut blocks = vec![Block::Note(source)];
        if !self.hangs.is_empty() {
            blocks.push(Block::Alarm(self.hangs.to_string()));
        }
        if !self.entries.is_empty() {
            blocks.push(Block::Table(self.ranking()));
        }
        if let more @ 1.. = self.entries.len() - self.shown().count() {
            let note = format!("{more} more lost less time; --top or --name shows them.");
            blocks.push(Block::Note(note));
        }
        blocks.push(Block::Verdict(self.verdict()));
        blocks.extend(self.shown().flat_map(Entry::blocks));
        blocks
    }

    pub(super) fn verdict(&self) -> String {
        let by_time = self.entries.iter().rev();
        let Some(worst) = by_time.max_by_key(|entry| entry.finding.time_lost) else {
            return "The snapshot is empty: only locks, executors and queues that have a name, \
                    and are still alive, appear in one."
                .to_owned();
        };
        let mut verdict = String::new();
        if let Some(cycle) = self.hangs.cycles.first() {
            let report = cycle.to_string();
            verdict.extend(report.lines().take(1).chain([". "]));
        } else if let Some(entry) = self.entries.first().filter(|entry| entry.is_stuck()) {
            verdict += &format!("The {} is stuck. ", entry.title());
        }
        verdict += &match Time::from(worst.finding.time_lost) {
            Time::ZERO => "No time was lost.".to_owned(),
            lost => format!("Most time was lost at {} ({lost}).", worst.title()),
        };
        let stalled = worst
            .finding
            .stalls
            .map_or(Duration::ZERO, |it| it.time_lost);
        if stalled > worst.finding.hottest.time_lost / 4 {
            verdict += &format!(
                " About {} of that was stalls of the machine.",
                Time::from(stalled)
            );
        }
        let moving = self.shown().filter(|entry| !entry.is_stuck());
        let limited = moving.filter_map(|entry| {
            let headroom = entry.finding.fit.as_ref().ok()?.headroom?;
            Some((headroom, entry.title()))
        });
        if let Some((headroom, title)) = limited.min_by(|a, b| a.0.total_cmp(&b.0)) {
            let are_all_fitted =
                (self.entries.iter()).all(|entry| entry.finding.fit.is_ok() && !entry.is_stuck());
            let opening = match are_all_fitted {
                true => "The least headroom",
                false => "Of those with a prediction, the least headroom",
            };
            verdict += &format!(" {opening} is at {title} ({}).", times(headroom));
        }
        verdict
    }

    fn ranking(&self) -> Table {
        let titles = [
            "#",
            "name",
            "kind",
            "model",
            "time lost",
            "measured",
            "predicted",
        ];
        let what_if = self.change.map(|_| "what if");
        let header = titles.into_iter().chain(what_if).chain(["headroom"]);
        let row = |entry: &Entry| {
            let (finding, fit) = (&entry.finding, entry.finding.fit.as_ref());
            let key = |figures: &Figures| figure(figures, key_metric(finding.kind));
            let mut name: String = entry.name().chars().take(NAME_WIDTH).collect();
            name.extend((name != entry.name()).then_some("..."));
            name.extend((finding.instances > 1).then(|| format!(" (x{})", finding.instances)));
            let mut cells = vec![
                entry.rank.to_string(),
                name,
                finding.kind.to_string(),
                fit.map_or("-", |fit| {
                    if fit.method == Method::Replay {
                        "replay"
                    } else {
                        model(fit)
                    }
                })
                .to_owned(),
                Time::from(finding.time_lost).to_string(),
                key(&finding.measured),
                fit.map_or_else(|refusal| cause(refusal).into(), |fit| key(&fit.predicted)),
            ];
            let rough = if entry.is_rough() { "~" } else { "" };
            cells.extend(what_if.map(|_| match &entry.what_if {
                Some(Ok(scenario))
                    if finding.kind == Kind::Queue
                        && scenario.headroom.is_some_and(|room| room < 1.0) =>
                {
                    "saturated".to_owned()
                }
                Some(Ok(scenario)) => format!("{rough}{}", key(&scenario.predicted)),
                Some(Err(refusal)) => cause(refusal).to_owned(),
                None => "-".to_owned(),
            }));
            cells.push(
                match fit.map(|fit| (fit.headroom, fit.limit, fit.agreement)) {
                    Ok((Some(headroom), Some(Limit::Cpu), _)) => {
                        format!("{} (CPU)", times(headroom))
                    }
                    Ok((Some(headroom), ..)) => times(headroom),
                    Err(_) | Ok((.., Agreement::Mismatch)) => "-".to_owned(),
                    Ok(_) => "no limit".to_owned(),
                },
            );
            cells
        };
        Table {
            header: header.map(str::to_owned).collect(),
            rows: self.shown().map(row).collect(),
            labels: 4,
        }
    }
}

impl Entry {
    fn name(&self) -> &str {
        self.finding.name.as_deref().unwrap_or("(no name)")
    }

    fn title(&self) -> String {
        format!("{} '{}'", self.finding.kind, self.name())
    }

    pub(super) fn is_stuck(&self) -> bool {
        self.finding.stuck.is_some() || self.finding.cycle.is_some()
    }

    /// Where the time went, and which of several namesakes the rest is about.
    fn losses(&self) -> Vec<String> {
        let (finding, hottest) = (&self.finding, self.finding.hottest);
        let causes = finding.causes.by_cause().filter(|(_, it)| !it.is_zero());
        let causes: Vec<_> =
            (causes.map(|(cause, it)| format!("{cause} {}", Time::from(it)))).collect();
        let mut sentences = Vec::new();
        if !causes.is_empty() {
            sentences.push(format!("Time lost: {}.", causes.join(", ")));
        }
        if finding.instances > 1 {
            sentences.push(format!(
                "The hottest of the {} is number {} in the order of naming, from 0 (id {}), with {} \
                 of the requests and {} of the time lost. What follows is about that one.",
                finding.instances,
                hottest.place,
                hottest.id,
                hottest.requests,
                Time::from(hottest.time_lost),
            ));
        }
        sentences
    }

    fn is_rough(&self) -> bool {
        (self.finding.fit.as_ref()).is_ok_and(|fit| fit.agreement != Agreement::Close)
    }

    fn blocks(&self) -> Vec<Block<'_>> {
        let finding = &self.finding;
        let (requests, elapsed) = (finding.requests, Time::from(finding.elapsed));
        let noun = match finding.kind {
            Kind::Executor => "transaction",
            Kind::Queue => "item",
            _ => "request",
        };
        let plural = if requests == 1 { "" } else { "s" };
        let (rank, title) = (self.rank, self.title());
        let span = match finding.instances {
            1 => format!("in {elapsed}"),
            instances => format!("at {instances} instances"),
        };
        let heading = format!("{rank}. {title}: {requests} {noun}{plural} {span}");
        let mut blocks = vec![Block::Heading(heading)];
        blocks.extend(self.losses().into_iter().map(Block::Verdict));
        blocks.push(Block::Verdict(finding.verdict()));
        blocks.extend(self.changes().into_iter().map(Block::Verdict));

        let scenario = self.what_if.iter().flatten();
        let later = scenario.flat_map(|scenario| &scenario.warnings);
        let later = later.filter(|warning| !finding.warnings.contains(warning));
        let warnings = finding.warnings.iter().map(ToString::to_string);
        let warnings = warnings.chain(later.map(|warning| format!("after the change, {warning}")));
        blocks.extend(warnings.map(Block::Warning));

        if let Some(report) = &self.report {
            blocks.extend([Block::Pictures(self), Block::Table(self.metrics(report))]);
        }
        if let Ok(fit) = &finding.fit {
            let (system, inputs) = systems::describe(&fit.workload);
            let why = format!(
                "model: {} ({}), since {}",
                model(fit),
                method(fit.method),
                fit.reason
            );
            blocks.extend([why, format!("fitted {system}: {inputs}")].map(Block::Note));
        }
        if !finding.holders.is_empty() || !finding.waiters.is_empty() {
            blocks.push(Block::Table(callers(&finding.holders, &finding.waiters)));
        }
        if !finding.long_holds.is_empty() {
            blocks.push(Block::Table(long_holds(&finding.long_holds)));
        }
        blocks
    }

    /// What the change that was asked about would do, or without one what the remedies would.
    fn changes(&self) -> Vec<String> {
        let about = if self.is_rough() { "roughly " } else { "" };
        let outcome = |scenario: &Scenario| {
            let key = key_metric(self.finding.kind);
            let within = |name| {
                format!(
                    "{} ({})",
                    figure(&scenario.predicted, name),
                    range(scenario, name)
                )
            };
            let rate = figure(&scenario.predicted, "throughput");
            let mut words = format!("a mean {key} of {about}{} at {rate}", within(key));
            if let Some(p_wait) = scenario.predicted.p_wait {
                words += &format!(", and {:.1}% wait", 100.0 * p_wait.get());
            }
            words
        };
        match &self.what_if {
            Some(Err(refusal)) => vec![format!("What if: {refusal}.")],
            Some(Ok(what_if)) => {
                let (change, outcome) = (what_if.change, outcome(what_if));
                vec![format!("What if ({change}): {outcome}.")]
            }
            None => (self.remedies.iter())
                .map(|it| format!("Remedy ({}): {}.", it.change, outcome(it)))
                .collect(),
        }
    }

    fn metrics(&self, report: &Report) -> Table {
        let mut columns = vec![Column::Value(Source::Measured)];
        if self.finding.fit.is_ok() {
            columns.extend([
                Column::Noise(Source::Measured),
                Column::Value(Source::Predicted),
                Column::Difference(Source::Measured, Source::Predicted),
            ]);
        }
        let mut table = Table::of_metrics(report, &columns);
        let mut add = |title: &str, cell: &dyn Fn(&str) -> String| {
            table.header.push(title.to_owned());
            table
                .rows
                .iter_mut()
                .for_each(|row| row.push(cell(&row[0])));
        };
        // Whichever of the two is not the prediction.
        let beside = self
            .finding
            .fit
            .as_ref()
            .ok()
            .and_then(|fit| match fit.method {
                Method::Replay => Some(("analytic", fit.analytic?)),
                _ => Some(("replayed", fit.replayed?)),
            });
        if let Some((title, figures)) = beside {
            add(title, &|name| figure(&figures, name));
        }
        if let Some(Ok(scenario)) = &self.what_if {
            add("what if", &|name| figure(&scenario.predicted, name));
            add("90% interval", &|name| range(scenario, name));
        }
        table
    }
}

fn callers(holders: &[Caller], waiters: &[Caller]) -> Table {
    let mut rows = Vec::new();
    for (state, callers) in [("holding", holders), ("waiting", waiters)] {
        let shown = callers.iter().take(MOST_CALLERS);
        rows.extend(shown.map(|caller| vec![state.to_owned(), caller.to_string()]));
        if let more @ 1.. = callers.len().saturating_sub(MOST_CALLERS) {
            rows.push(vec![state.to_owned(), format!("{more} more")]);
        }
    }
    Table {
        header: ["at the snapshot", "who"].map(str::to_owned).to_vec(),
        rows,
        labels: 2,
    }
}

fn long_holds(sites: &[LongHolds]) -> Table {
    let row = |holds: &LongHolds| {
        let [total, max] = [holds.total, holds.max].map(|time| Time::from(time).to_string());
        let (mode, count) = (holds.mode.to_string(), holds.count.to_string());
        vec![holds.site.clone(), mode, count, total, max]
    };
    let header = ["long holds, taken at", "mode", "count", "total", "longest"];
    Table {
        header: header.map(str::to_owned).to_vec(),
        rows: sites.iter().map(row).collect(),
        labels: 2,
    }
}

fn figure(figures: &Figures, name: &str) -> String {
    let metric = figures.list().into_iter().find(|it| it.name == name);
    let text = metric.and_then(|metric| Some(metric.kind.format(metric.value?)));
    text.unwrap_or_else(|| "-".to_owned())
}

fn range(scenario: &Scenario, name: &str) -> String {
    let [low, high] = [scenario.interval.low, scenario.interval.high].map(|it| figure(&it, name));
    if low == high {
        "-".to_owned()
    } else {
        format!("{low} to {high}")
    }
}

pub(super) fn method(method: Method) -> &'static str {
    if method == Method::Replay {
        "replay"
    } else {
        "analytic"
    }
}

fn times(factor: f64) -> String {
    match factor {
        ..10.0 => format!("{factor:.2}x"),
        ..1e6 => format!("{factor:.0}x"),
        _ => ">1000000x".to_owned(),
    }
}

pub(super) fn model(fit: &Fit) -> &'static str {
    if fit.is_closed() { "closed" } else { "open" }
}

/// A refusal in a word or three. With `_` for spaces, these are the kinds in the JSON.
pub(super) fn cause(refusal: &Refusal) -> &'static str {
    match refusal {
        Refusal::TooFewSamples { .. } => "too few samples",
        Refusal::Bursts { .. } => "bursts",
        Refusal::Overloaded { .. } => "overloaded",
        Refusal::Unstable { .. } => "unstable",
        Refusal::Mismatch => "mismatch",
        Refusal::Partial { .. } => "spans processes",
        Refusal::NotFitted => "not fitted",
        _ => "out of range",
    }
}
