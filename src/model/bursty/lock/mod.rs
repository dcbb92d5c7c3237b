//! The lock as a single server.
//!
//! Writes and upgradable reads exclude one another, so they form one line. The work of a write is
//! its hold and the longest of the reads since the write before it, which start together once
//! there is a backlog. The first request of a window instead waits for the readers that it finds.
//! A read waits until the last write before it is over.
//!
//! Reads pass upgradable requests, and wait only for the one that is upgrading. The wait of an
//! upgrade that stood in line comes from its [`cycle`], and adds to the work of
//! the line; the two are solved together. A single writer's writes are upgrades with no hold
//! before them.

mod cycle;
mod line;
mod readers;
mod upgrades;

use super::backlog::{PROBES, Probe, probes};
use super::waits::{Wait, Waits};
use super::work::Work;
use crate::model::TimeDistribution;
use line::Line;
use readers::Readers;

/// What a request asks for, with its holds.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Ask {
    Read(Work),
    Write(Work),
    /// A write of the only writer, which asks once its last write is over.
    HeldBack(Work),
    Upgradable(Work),
    Upgrading {
        before: Work,
        write: Work,
    },
}

/// The waits of each kind of request.
#[derive(Debug)]
pub(crate) struct Solution {
    pub(crate) reads: Waits,
    pub(crate) upgradables: Waits,
    /// Of writes and upgrades.
    pub(crate) writes: Waits,
    /// The seconds of work in the line.
    pub(crate) work: f64,
    /// The seconds in which a write or an upgrade is at the head of the line.
    pub(crate) writer_time: f64,
}

impl Solution {
    /// Counts upgradable reads as reads.
    pub(crate) fn merge_reads(&mut self) {
        self.reads = std::mem::take(&mut self.reads).and(std::mem::take(&mut self.upgradables));
    }
}

/// `requests` are in order of arrival, in seconds. `read_hold` is the distribution of the reads'
/// holds, from which they are drawn unless they `are_known`.
pub(crate) fn solve(
    requests: impl Iterator<Item = (f64, Ask)>,
    read_hold: TimeDistribution,
    are_known: bool,
) -> Solution {
    let mut line = Line::new(requests, Readers::new(read_hold, are_known), are_known);
    if !line.upgrades.is_empty() {
        for _ in 0..4 {
            line.settle_upgrades();
        }
    }
    let each = |indices: &[u32], wait: &dyn Fn(Probe) -> Wait| {
        Waits::new(indices.len(), Line::probes(indices, PROBES).map(wait))
    };
    let reads = line.readers.arrivals.len();
    let upgrades = each(&line.upgrades, &|probe| line.upgrade_wait(probe));
    let upgrade_waits = upgrades.requests() * upgrades.average(|wait| wait.mean);
    let held = line
        .entries
        .iter()
        .map(|entry| entry.hold(1).mean)
        .sum::<f64>();
    let at_head: Vec<_> = Line::probes(&line.writes, PROBES / 8)
        .map(|probe| line.wait_at_head(probe))
        .collect();
    let write_waits =
        line.writes.len() as f64 * at_head.iter().sum::<f64>() / at_head.len().max(1) as f64;
    let work = line.entries.last().map_or(0.0, |last| last.end.mean);
    Solution {
        reads: Waits::new(
            reads,
            probes(reads, PROBES).map(|probe| line.read_wait(probe)),
        ),
        upgradables: each(&line.upgradables, &|probe| line.backlog_of(probe).wait),
        writes: each(&line.writes, &|probe| line.write_wait(probe)).and(upgrades),
        work: work + upgrade_waits,
        writer_time: held + write_waits + upgrade_waits,
    }
}
