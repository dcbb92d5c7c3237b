//! The flags that the lock's systems share.

use std::path::PathBuf;

use clap::Args;
use waitline::lab::harness::Work;
use waitline::lab::lock::Queue;
use waitline::lab::trace::{DecimalMark, Holds, ReadOptions, Replay, TimeUnit, Trace};
use waitline::lab::{Facts, LabError};
use waitline::model::{Time, TimeDistribution};

use crate::Result;

#[derive(Args, Debug)]
#[command(next_help_heading = "Trace")]
pub(crate) struct TraceFlags {
    /// In place of rates: a CSV file of requests, with the columns `time_ns` (or `_us`, `_ms`,
    /// `_s`), `mode`, and optionally `hold_ns`. `-` is standard input
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Multiplies every time in the trace [default: 1]
    #[arg(long, requires = "trace")]
    slowdown: Option<f64>,
    /// The unit of a time column whose name has none: ns, us, ms or s
    #[arg(long, value_name = "UNIT", requires = "trace")]
    time_unit: Option<TimeUnit>,
    /// The unit of a hold column whose name has none
    #[arg(long, value_name = "UNIT", requires = "trace")]
    hold_unit: Option<TimeUnit>,
    /// `point` or `comma`, if the file's numbers leave it open
    #[arg(long, value_name = "MARK", requires = "trace")]
    decimal_mark: Option<DecimalMark>,
}

/// What a system's flags describe.
#[derive(Debug)]
pub(crate) enum Load<W> {
    Random(W),
    Trace { name: String, replay: Box<Replay> },
}

impl<W> Load<W> {
    pub(super) fn inputs(&self, of_workload: fn(&W) -> Facts) -> Facts {
        match self {
            Self::Random(workload) => of_workload(workload),
            Self::Trace { name, replay } => {
                Facts::new().with("trace", &**name).and(replay.inputs())
            }
        }
    }
}

impl TraceFlags {
    pub(super) fn is_given(&self) -> bool {
        self.trace.is_some()
    }

    /// Reads the trace, if there is one. `defaults` stand in for missing `holds`, but only if it
    /// has none of its own.
    pub(super) fn load<W>(
        &self,
        queue: Queue,
        holds: Holds,
        defaults: Holds,
    ) -> Result<Option<Load<W>>> {
        let Some(path) = &self.trace else {
            return Ok(None);
        };
        let options = ReadOptions {
            time_unit: self.time_unit,
            hold_unit: self.hold_unit,
            decimal_mark: self.decimal_mark,
        };
        let name = path.display().to_string();
        let trace = match &*name {
            "-" => Trace::read(std::io::stdin().lock(), &options),
            _ => Trace::open(path, &options),
        };
        let trace = trace
            .map_err(|error| LabError::Input(format!("cannot read the trace {name}: {error}")))?;
        let holds = match trace.has_holds() {
            true => holds,
            false => Holds {
                read: holds.read.or(defaults.read),
                write: holds.write.or(defaults.write),
                ..holds
            },
        };
        let replay = Box::new(Replay::new(
            trace,
            queue,
            self.slowdown.unwrap_or(1.0),
            holds,
        )?);
        Ok(Some(Load::Trace { name, replay }))
    }
}

#[derive(Args, Debug)]
pub(crate) struct WorkFlags {
    /// Spin through holds and think times, which needs a core for each client, rather than sleep
    #[arg(long)]
    pub(super) busy: bool,
}

impl WorkFlags {
    pub(super) fn work(&self) -> Work {
        if self.busy { Work::Busy } else { Work::Sleep }
    }
}

/// A hold from its two flags, if its mean is given.
pub(super) fn hold(mean: Option<Time>, scv: f64) -> Result<Option<TimeDistribution>> {
    let distribution = TimeDistribution::new(mean.unwrap_or_default(), scv)?;
    Ok(mean.map(|_| distribution))
}
