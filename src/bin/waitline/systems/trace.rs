//! The flags that read a trace.

use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::parser::ValueSource;
use clap::{ArgMatches, Args};
use waitline::lab::trace::{
    Columns, DecimalMark, Filter, Modes, Pace, ReadOptions, TimeUnit, Trace,
};
use waitline::lab::{Facts, LabError};
use waitline::sim::Options;

use super::load::Load;
use crate::Result;

#[derive(Args, Debug)]
#[command(next_help_heading = "Trace")]
pub(crate) struct TraceFlags {
    /// In place of rates: a file of requests, with the columns `time_ns` (or `_us`, `_ms`, `_s`),
    /// for a lock `mode`, and optionally `hold_ns`. It may be gzipped; `-` is standard input
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Which column is the time, mode, hold or client, by name or by number from 1: time=1,mode=5
    #[arg(long, value_name = "LIST", requires = "trace")]
    columns: Vec<String>,
    /// What the mode column's values mean: read=1,write=0. Also upgradable, upgrade and skip
    #[arg(long, value_name = "LIST", requires = "trace")]
    modes: Vec<String>,
    /// Reads only the rows with this value, such as lock=accounts. May be given more than once
    #[arg(
        long = "where",
        id = "where",
        value_name = "COLUMN=VALUE",
        requires = "trace"
    )]
    filters: Vec<Filter>,
    /// The unit of a time column whose name has none: ns, us, ms, s, days, or one such as 100ns
    #[arg(long, value_name = "UNIT", requires = "trace")]
    time_unit: Option<TimeUnit>,
    /// The unit of a hold column whose name has none
    #[arg(long, value_name = "UNIT", requires = "trace")]
    hold_unit: Option<TimeUnit>,
    /// `point` or `comma`, if the file's numbers leave it open
    #[arg(long, value_name = "MARK", requires = "trace")]
    decimal_mark: Option<DecimalMark>,
    /// Whether a first row of numbers is a header, if the file leaves it open
    #[arg(long, value_name = "yes|no", requires = "columns", value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    header: Option<bool>,
    /// Multiplies every time in the trace [default: 1]
    #[arg(long, requires = "trace")]
    slowdown: Option<f64>,
    /// Multiplies the trace's rate, and leaves its holds alone [default: 1]
    #[arg(long, requires = "trace")]
    traffic: Option<f64>,
    /// Moves each request to a random moment within its tick of a coarse clock
    #[arg(long, requires = "trace")]
    spread_ties: bool,
    /// The seed of those moments [default: 1]
    #[arg(long, requires = "spread_ties")]
    spread_seed: Option<u64>,
}

impl TraceFlags {
    pub(super) fn is_given(&self) -> bool {
        self.trace.is_some()
    }

    /// Reads the trace, if there is one, and has `prepare` make it ready for replay.
    pub(super) fn load<W, R>(
        &self,
        is_modeless: bool,
        prepare: impl FnOnce(Trace, Pace) -> Result<R>,
    ) -> Result<Option<Load<W, R>>> {
        let Some(path) = &self.trace else {
            return Ok(None);
        };
        let columns = list::<Columns>("--columns", &self.columns)?;
        let modes = list::<Modes>("--modes", &self.modes)?;
        let options = ReadOptions {
            time_unit: self.time_unit,
            hold_unit: self.hold_unit,
            decimal_mark: self.decimal_mark,
            columns: columns.as_ref(),
            modes: modes.as_ref(),
            filters: &self.filters,
            has_header: self.header,
            is_modeless,
        };
        let name = path.display().to_string();
        let trace = match &*name {
            "-" => Trace::read(std::io::stdin().lock(), &options),
            _ => Trace::open(path, &options),
        };
        let mut trace = trace
            .map_err(|error| LabError::Input(format!("cannot read the trace {name}: {error}")))?;
        let mut source = Facts::new().with("trace", name);
        if self.spread_ties {
            let seed = self.spread_seed.unwrap_or(Options::DEFAULT_SEED);
            trace.spread_ties(seed);
            source = source.with("spread_ties", true).with("spread_seed", seed);
        }
        let pace = Pace {
            slowdown: self.slowdown.unwrap_or(1.0),
            traffic: self.traffic.unwrap_or(1.0),
        };
        let replay = Box::new(prepare(trace, pace)?);
        Ok(Some(Load::Trace { source, replay }))
    }
}

/// Warnings of flags that do nothing, with a trace or without one. Clap lets a flag that needs
/// `--trace` pass beside one that excludes it, such as a rate.
pub(super) fn idle_flags(matches: &ArgMatches) -> Result<Vec<String>> {
    // Scripts may rely on these being accepted.
    const TOLERATED: [&str; 4] = ["slowdown", "time_unit", "hold_unit", "decimal_mark"];
    const REFUSED: [&str; 5] = ["columns", "modes", "where", "traffic", "spread_ties"];
    let is_given = |id: &&str| {
        let is_known = matches.try_contains_id(id).is_ok_and(|has_value| has_value);
        is_known && matches.value_source(id) == Some(ValueSource::CommandLine)
    };
    let needs_trace = |id: &str| format!("--{} does nothing without --trace", id.replace('_', "-"));
    if is_given(&"trace") {
        let whole = "--requests is not used, as a trace is replayed whole";
        return Ok(Vec::from_iter(
            is_given(&"requests").then(|| whole.to_owned()),
        ));
    }
    match REFUSED.into_iter().find(is_given) {
        Some(id) => Err(LabError::Input(needs_trace(id))),
        None => Ok(TOLERATED
            .into_iter()
            .filter(is_given)
            .map(needs_trace)
            .collect()),
    }
}

/// The one list that all uses of a `flag` make up, so that none replaces another unseen.
fn list<T: std::str::FromStr<Err = String>>(flag: &str, uses: &[String]) -> Result<Option<T>> {
    let list = (!uses.is_empty())
        .then(|| uses.join(",").parse())
        .transpose();
    list.map_err(|problem| LabError::Input(format!("invalid {flag}: {problem}")))
}
