//! Puts the transactions that really ran through the ideal executor.

use std::ops::Range;

use super::Record;
use super::data::Footprint;
use crate::model::occ::Workload;
use crate::sim::occ::{Offered, Served, Workers};

/// Fills in how each of `records`, which are in order of arrival, would have fared.
pub(super) fn replay(workload: &Workload, footprint: Footprint, records: &mut [Record]) {
    let mut ideal = vec![Served::default(); records.len()];
    let script = Script {
        records,
        commits_until_change: vec![0; footprint.variables as usize],
    };
    let commits = records.len() as u64;
    Workers::new(workload, script).advance(commits, |id, served| ideal[id as usize] = served);
    for (record, ideal) in records.iter_mut().zip(ideal) {
        record.ideal = ideal;
    }
}

struct Script<'a> {
    records: &'a [Record],
    /// For each variable, the number of commits up to and including the last that updated it.
    commits_until_change: Vec<u64>,
}

impl Offered for Script<'_> {
    fn admit(&mut self, id: u64) -> (f64, f64) {
        let record = &self.records[id as usize];
        let gap = |next: &Record| next.arrival.saturating_sub(record.arrival).as_secs_f64();
        let next = self.records.get(id as usize + 1);
        (record.length, next.map_or(f64::INFINITY, gap))
    }

    fn conflicts(&mut self, id: u64, other: u64) -> bool {
        let [mine, theirs] = [id, other].map(|id| &self.records[id as usize].updates);
        mine.iter().any(|index| theirs.contains(index))
    }

    fn is_invalidated(&mut self, id: u64, commits: Range<u64>) -> bool {
        let mut updates = self.records[id as usize].updates.iter();
        updates.any(|&index| self.commits_until_change[index as usize] > commits.start)
    }

    fn commit(&mut self, id: u64, commit: u64) {
        for &index in self.records[id as usize].updates.iter() {
            self.commits_until_change[index as usize] = commit + 1;
        }
    }
}
