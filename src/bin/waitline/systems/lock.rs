//! The flags that the lock's systems share.

use clap::Args;
use waitline::lab::harness::Work;
use waitline::lab::lock::Queue;
use waitline::lab::trace::{Holds, Replay};
use waitline::lab::{Experiment, Report};
use waitline::model::{Time, TimeDistribution};

use super::trace::TraceFlags;
use crate::Result;
use crate::args::need;

/// What the flags of one of the lock's systems describe.
pub(super) type Load<W> = super::load::Load<W, Replay>;

impl<W> Load<W> {
    pub(super) fn compare(
        &self,
        flags: &WorkFlags,
        experiment: &Experiment,
        of_workload: fn(&W, Work, &Experiment) -> Result<Report>,
    ) -> Result<Report> {
        let work = if flags.busy { Work::Busy } else { Work::Sleep };
        self.report(
            |workload| of_workload(workload, work, experiment),
            |replay| replay.compare(work, experiment),
        )
    }
}

/// Reads the trace, if there is one. `defaults` stand in for missing `holds`, but only if it has
/// none of its own.
pub(super) fn load_trace<W>(
    flags: &TraceFlags,
    queue: Queue,
    holds: Holds,
    defaults: Holds,
) -> Result<Option<Load<W>>> {
    flags.load(false, |trace, pace| {
        let holds = match trace.has_holds() {
            true => holds,
            false => Holds {
                read: holds.read.or(defaults.read),
                write: holds.write.or(defaults.write),
                ..holds
            },
        };
        Replay::new(trace, queue, pace, holds)
    })
}

#[derive(Args, Debug)]
pub(crate) struct WorkFlags {
    /// Spin through holds and think times, which needs a core for each client, rather than sleep
    #[arg(long)]
    pub(super) busy: bool,
}

/// A hold from its two flags, if its mean is given.
pub(super) fn hold(mean: Option<Time>, scv: f64) -> Result<Option<TimeDistribution>> {
    let distribution = TimeDistribution::new(mean.unwrap_or_default(), scv)?;
    Ok(mean.map(|_| distribution))
}

/// The hold that `flag` gives, which may be left out if no request of its mode is made.
pub(super) fn need_hold(
    flag: &str,
    hold: Option<TimeDistribution>,
    is_used: bool,
) -> Result<TimeDistribution> {
    need(
        flag,
        hold.or((!is_used).then(|| TimeDistribution::exponential(Time::ZERO))),
    )
}
