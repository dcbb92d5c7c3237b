//! `diagnose`: from a snapshot to a ranking, the headroom, and what a change would do.

mod json;
mod view;

use std::num::NonZero;
use std::panic::resume_unwind;
use std::path::{Path, PathBuf};
use std::{io, iter, thread};

use clap::{ArgMatches, Args, Command, FromArgMatches};
use parking_lot::Mutex;
use waitline::diagnosis::{self, Finding, LockModel, Options, Refusal, Scenario, WhatIf};
use waitline::lab::diagnosis::{Episode, worst_episodes};
use waitline::lab::{self, LabError, Report};
use waitline::meter::{Hangs, Snapshot};
use waitline::model::Time;
use waitline::model::rw::MAX_CLIENTS;

use crate::view::html;
use crate::{Result, args, output};

pub(crate) const NAME: &str = "diagnose";

const FOOTER: &str = "\
A program saves a snapshot with waitline::meter::snapshot().save(path). A FACTOR is written as
1.5, 1.5x or 150%.

Examples:
  waitline diagnose snapshot.json
  waitline diagnose later.json --since earlier.json --html report.html
  waitline diagnose snapshot.json --name prices --traffic 2 --write-hold 0.5";

#[derive(Args, Debug)]
struct Flags {
    /// The snapshot. `-` is standard input
    file: PathBuf,
    /// An earlier snapshot of the same process: diagnose only what happened in between
    #[arg(long, value_name = "FILE")]
    since: Option<PathBuf>,
    /// Diagnose only the primitives of this name. May be given more than once
    #[arg(long)]
    name: Vec<String>,
    /// How many names to fit and show, from the top of the ranking
    #[arg(long, default_value_t = Options::default().top)]
    top: usize,
    /// How long a hold or a wait must have lasted for its lock to count as stuck
    #[arg(long, value_name = "TIME", default_value_t = Options::default().stuck_after.into())]
    stuck_after: Time,
    /// Fit the open analytic model to every lock, and replay nothing
    #[arg(long, conflicts_with = "clients")]
    open: bool,
    /// Fit the closed analytic model, with so many threads or tasks, to every lock
    #[arg(long)]
    clients: Option<u32>,
    /// Print one JSON object, with times in seconds
    #[arg(long)]
    json: bool,
    /// Also write a self-contained page with charts and timelines
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    change: Change,
}

#[derive(Args, Debug)]
#[command(next_help_heading = "What if")]
struct Change {
    /// Scale the requests a second, in the same rhythm
    #[arg(long, value_name = "FACTOR", value_parser = factor)]
    traffic: Option<Factor>,
    /// Scale every hold of a lock, run of a transaction, and consumer's time on an item
    #[arg(long, value_name = "FACTOR", value_parser = factor)]
    hold: Option<Factor>,
    /// Scale the read holds of locks
    #[arg(long, value_name = "FACTOR", value_parser = factor)]
    read_hold: Option<Factor>,
    /// Scale the write holds of locks, and those of mutexes
    #[arg(long, value_name = "FACTOR", value_parser = factor)]
    write_hold: Option<Factor>,
    /// Set (8) or scale (2x) an executor's workers, a queue's consumers, or a lock's clients
    #[arg(long, value_name = "N|FACTOR", value_parser = workers)]
    workers: Option<Workers>,
}

#[derive(Clone, Copy, Debug)]
struct Factor(f64);

#[derive(Clone, Copy, Debug)]
enum Workers {
    Count(u32),
    Times(f64),
}

fn factor(text: &str) -> std::result::Result<Factor, &'static str> {
    let (number, unit) = match text.trim().strip_suffix('%') {
        Some(percent) => (percent, 100.0),
        None => (text.trim().trim_matches(['x', 'X', '×']), 1.0),
    };
    // "+50%" would be read as a half, and mean one and a half.
    let number = number.trim().parse::<f64>().ok();
    match number.filter(|_| !text.contains('+')).map(|n| n / unit) {
        Some(factor @ 1e-6..=1e6) => Ok(Factor(factor)),
        Some(_) => Err("a factor must be from 1e-6 to 1e6"),
        None => Err("it must be a factor, such as 1.5, 1.5x or 150%"),
    }
}

fn workers(text: &str) -> std::result::Result<Workers, &'static str> {
    match text.trim().parse() {
        Ok(count @ 1..) => Ok(Workers::Count(count)),
        _ if text.contains(['x', 'X', '×', '%']) => Ok(Workers::Times(factor(text)?.0)),
        _ => Err("it must be a whole number from 1, or a factor such as 1.5x"),
    }
}

impl Change {
    /// `None` if no flag asks for one.
    fn what_if(&self) -> Option<WhatIf> {
        let factors = [self.traffic, self.hold, self.read_hold, self.write_hold];
        let [traffic, hold, read, write] = factors.map(|given| given.map_or(1.0, |given| given.0));
        let change = WhatIf::new().traffic(traffic).hold(hold);
        let change = change.read_hold(read).write_hold(write);
        match self.workers {
            Some(Workers::Count(count)) => Some(change.workers(count)),
            Some(Workers::Times(factor)) => Some(change.scale_workers(factor)),
            None => factors.iter().any(Option::is_some).then_some(change),
        }
    }
}

/// Everything that is shown.
struct Diagnosis {
    file: String,
    since: Option<String>,
    change: Option<WhatIf>,
    /// Found before any names were left out, since a cycle may run through those.
    hangs: Hangs,
    entries: Vec<Entry>,
}

/// Everything that is shown of one primitive.
struct Entry {
    rank: usize,
    finding: Finding,
    /// If it is among the top.
    report: Option<Report>,
    /// Both are empty unless there is a page to draw them on.
    charts: Vec<html::Chart>,
    episodes: Vec<Episode>,
    /// If a change was asked about, and there is a fit to ask.
    what_if: Option<std::result::Result<Scenario, Refusal>>,
    remedies: Vec<Scenario>,
}

pub(crate) fn command() -> Command {
    let about = "Find where a running program loses time, and what more traffic would do";
    let command = Flags::augment_args(Command::new(NAME)).mut_args(|flag| {
        let is_change = flag.get_help_heading() == Some("What if");
        match is_change {
            // So that `-2` is refused as a factor, and not as an unknown flag.
            true => flag.allow_hyphen_values(true),
            false => args::friendly(flag),
        }
    });
    (command.about(about).after_help(FOOTER)).arg_required_else_help(true)
}

pub(crate) fn run(matches: &ArgMatches) -> Result<()> {
    let flags = Flags::from_arg_matches(matches).map_err(|error| args::explain(&error))?;
    let options = flags.options()?;
    if let Some(page) = &flags.html {
        html::check_destination(page, Some(&flags.file))?;
        html::check_destination(page, flags.since.as_deref())?;
    }
    let (mut snapshot, change) = (flags.snapshot()?, flags.change.what_if());
    let mut hangs = snapshot.hangs(options.stuck_after);
    flags.keep_named(&mut snapshot, &mut hangs)?;
    let entry = |(finding, rank): (Finding, usize)| {
        let fit = finding.fit.as_ref().ok();
        let what_if = fit.zip(change).map(|(fit, change)| fit.what_if(&change));
        let scenario = what_if.as_ref().and_then(|it| it.as_ref().ok());
        let report =
            (rank <= options.top).then(|| lab::diagnosis::report(&finding, scenario, &snapshot));
        let drawn = report.as_ref().filter(|_| flags.html.is_some());
        Entry {
            rank,
            charts: drawn.map(html::report_charts).unwrap_or_default(),
            episodes: (drawn.map(|_| worst_episodes(&finding, &snapshot))).unwrap_or_default(),
            report,
            what_if,
            remedies: fit.map(|fit| fit.remedies()).unwrap_or_default(),
            finding,
        }
    };
    let findings = diagnosis::diagnose_with(&snapshot, &options);
    let diagnosis = Diagnosis {
        file: flags.file.display().to_string(),
        since: (flags.since.as_ref()).map(|since| since.display().to_string()),
        change,
        hangs,
        entries: on_all_cores(findings.into_iter().zip(1..), entry),
    };
    match flags.json {
        true => output::print_json(&json::of(&diagnosis))?,
        false => output::print(&view::text(&diagnosis))?,
    }
    (flags.html).map_or(Ok(()), |path| view::page(&diagnosis).write(&path))
}

impl Flags {
    fn options(&self) -> Result<Options> {
        let mut options = Options::default();
        options.top = self.top;
        options.stuck_after = self.stuck_after.into();
        options.lock_model = match self.clients {
            Some(clients @ 1..=MAX_CLIENTS) => LockModel::Closed(clients),
            Some(_) => return Err(refuse(format!("--clients must be from 1 to {MAX_CLIENTS}"))),
            None if self.open => LockModel::Open,
            None => LockModel::Auto,
        };
        match self.top {
            0 => Err(refuse("--top must be at least 1".to_owned())),
            _ => Ok(options),
        }
    }

    /// The interval that was asked for.
    fn snapshot(&self) -> Result<Snapshot> {
        let snapshot = open(&self.file)?;
        let Some(earlier) = &self.since else {
            return Ok(snapshot);
        };
        let interval = snapshot.since(&open(earlier)?);
        interval.map_err(|error| refuse(format!("--since: {error}")))
    }

    fn keep_named(&self, snapshot: &mut Snapshot, hangs: &mut Hangs) -> Result<()> {
        if self.name.is_empty() {
            return Ok(());
        }
        let mut missing = self.name.clone();
        let mut is_wanted = |name: &Option<String>| {
            missing.retain(|wanted| Some(wanted) != name.as_ref());
            name.as_ref().is_some_and(|name| self.name.contains(name))
        };
        snapshot.locks.retain(|stats| is_wanted(&stats.name));
        snapshot.executors.retain(|stats| is_wanted(&stats.name));
        snapshot.queues.retain(|stats| is_wanted(&stats.name));
        hangs.locks.retain(|lock| is_wanted(&lock.name));
        (hangs.cycles).retain(|cycle| cycle.links().iter().any(|link| is_wanted(&link.name)));
        match missing.first() {
            Some(name) => Err(refuse(format!("nothing in the snapshot is named '{name}'"))),
            None => Ok(()),
        }
    }
}

/// The results are in the order of the `inputs`.
fn on_all_cores<I, T: Send>(
    inputs: impl Iterator<Item = I> + Send,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    let inputs = Mutex::new(inputs.enumerate());
    let worker = || {
        let inputs = iter::from_fn(|| inputs.lock().next());
        inputs
            .map(|(index, input)| (index, work(input)))
            .collect::<Vec<_>>()
    };
    let mut results = thread::scope(|scope| {
        let cores = thread::available_parallelism().map_or(1, NonZero::get);
        let helpers =
            (1..cores).map_while(|_| thread::Builder::new().spawn_scoped(scope, worker).ok());
        let (helpers, mut results) = (helpers.collect::<Vec<_>>(), worker());
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| resume_unwind(panic)));
        }
        results
    });
    results.sort_by_cached_key(|result| result.0);
    results.into_iter().map(|result| result.1).collect()
}

fn open(path: &Path) -> Result<Snapshot> {
    let snapshot = match path.to_str() {
        Some("-") => Snapshot::from_reader(io::stdin().lock()),
        _ => Snapshot::open(path),
    };
    snapshot.map_err(|error| refuse(format!("cannot open {}: {error}", path.display())))
}

fn refuse(problem: String) -> LabError {
    LabError::Input(problem)
}
