//! A random workload or a trace, whichever the flags give.

use waitline::lab::{Facts, Report};

use crate::Result;

/// What a system's flags describe: a workload `W`, or a trace to replay as an `R`.
#[derive(Debug)]
pub(crate) enum Load<W, R> {
    Random(W),
    Trace { source: Facts, replay: Box<R> },
}

impl<W, R> Load<W, R> {
    pub(super) fn inputs(&self, of_workload: fn(&W) -> Facts, of_replay: fn(&R) -> Facts) -> Facts {
        match self {
            Self::Random(workload) => of_workload(workload),
            Self::Trace { source, replay } => source.clone().and(of_replay(replay)),
        }
    }

    /// Makes a report in whichever way suits the load.
    pub(super) fn report(
        &self,
        of_workload: impl FnOnce(&W) -> Result<Report>,
        of_replay: impl FnOnce(&R) -> Result<Report>,
    ) -> Result<Report> {
        match self {
            Self::Random(workload) => of_workload(workload),
            Self::Trace { replay, .. } => of_replay(replay),
        }
    }

    /// Makes a plan in whichever way suits the load.
    pub(super) fn plan(
        self,
        for_workload: impl FnOnce(W) -> Result<(W, Report)>,
        for_replay: impl FnOnce(&R) -> Result<(R, Report)>,
    ) -> Result<(Self, Report)> {
        match self {
            Self::Random(workload) => {
                for_workload(workload).map(|(found, report)| (Self::Random(found), report))
            }
            Self::Trace { source, replay } => {
                let (found, report) = for_replay(&replay)?;
                Ok((
                    Self::Trace {
                        source,
                        replay: Box::new(found),
                    },
                    report,
                ))
            }
        }
    }
}
