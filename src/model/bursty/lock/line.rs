//! The line of writes and upgradable reads, and the backlog in it.

use std::cell::RefCell;
use std::collections::HashMap;

use super::Ask;
use super::cycle::Rhythm;
use super::readers::Readers;
use crate::model::bursty::Work;
use crate::model::bursty::backlog::{Backlog, Probe, probes};
use crate::model::bursty::waits::Wait;

/// A request in the line. There may be millions, so it is small.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) arrival: f64,
    /// The work of the line up to the end of its hold, without the waits of upgrades.
    pub(super) end: Work,
    /// The means of its hold before any upgrade and of its hold as a writer, and their scv.
    holds: [f32; 4],
    pub(super) reads_before: u32,
    /// Its own included.
    pub(super) upgrades: u32,
    is_writer: bool,
}

impl Entry {
    pub(super) fn hold(&self, part: usize) -> Work {
        let mean = f64::from(self.holds[part]);
        Work {
            mean,
            variance: f64::from(self.holds[part + 2]) * mean * mean,
        }
    }

    pub(super) fn start(&self) -> Work {
        self.end - self.hold(0) - self.hold(1)
    }
}

#[derive(Debug)]
pub(super) struct Line {
    pub(super) entries: Vec<Entry>,
    pub(super) readers: Readers,
    /// The indices of each kind of entry. Those that upgrade are upgradable too.
    pub(super) writes: Vec<u32>,
    pub(super) upgradables: Vec<u32>,
    pub(super) upgrades: Vec<u32>,
    pub(super) rhythm: Rhythm,
    /// The mean wait of an upgrade that stood in line.
    pub(super) upgrade_wait: f64,
    /// How much of the wait for queued reads that such upgrades expect can really come about.
    pub(super) queued_share: f64,
    drains: RefCell<HashMap<usize, Work>>,
}

impl Line {
    pub(super) fn new(
        requests: impl Iterator<Item = (f64, Ask)>,
        mut readers: Readers,
        are_known: bool,
    ) -> Self {
        let (mut entries, mut end) = (Vec::new(), Work::default());
        let (mut writes, mut upgradables, mut upgrades) = (Vec::new(), Vec::new(), Vec::new());
        let (mut upgrade_sums, mut held) = ([0.0; 2], 0.0);
        // Since the last write: the reads, their longest hold, and the work of the line.
        let (mut reads, mut longest, mut last_write) = (0.0, 0.0_f64, 0.0);
        for (arrival, ask) in requests {
            let index = entries.len() as u32;
            let (before, write) = match ask {
                Ask::Read(hold) => {
                    readers.push(arrival, hold.mean);
                    (reads, longest) = (reads + 1.0, longest.max(hold.mean));
                    continue;
                }
                Ask::Write(hold) => {
                    if longest > 0.0 {
                        let group = if are_known {
                            Work::exactly(longest)
                        } else {
                            readers.longest_of(reads)
                        };
                        // Upgradable reads run alongside the readers.
                        end = end + group * (1.0 - (end.mean - last_write) / group.mean).max(0.0);
                    }
                    (reads, longest, last_write) = (0.0, 0.0, end.mean + hold.mean);
                    writes.push(index);
                    (Work::default(), hold)
                }
                Ask::HeldBack(write) => (Work::default(), write),
                Ask::Upgradable(hold) => (hold, Work::default()),
                Ask::Upgrading { before, write } => (before, write),
            };
            if matches!(ask, Ask::Upgradable(_) | Ask::Upgrading { .. }) {
                upgradables.push(index);
            }
            if matches!(ask, Ask::HeldBack(_) | Ask::Upgrading { .. }) {
                upgrades.push(index);
                upgrade_sums = [
                    upgrade_sums[0] + write.mean,
                    upgrade_sums[1] + write.square(),
                ];
            }
            (end, held) = (end + before + write, held + before.mean);
            let scv = |hold: Work| hold.variance / (hold.mean * hold.mean).max(f64::MIN_POSITIVE);
            entries.push(Entry {
                arrival,
                end,
                holds: [before.mean, write.mean, scv(before), scv(write)].map(|value| value as f32),
                reads_before: readers.arrivals.len() as u32,
                upgrades: upgrades.len() as u32,
                is_writer: !matches!(ask, Ask::Upgradable(_)),
            });
        }
        let count = upgrades.len().max(1) as f64;
        Self {
            entries,
            readers,
            writes,
            upgradables,
            upgrades,
            rhythm: Rhythm {
                hold: Work::from_moments(upgrade_sums[0] / count, upgrade_sums[1] / count),
                gap: held / count,
            },
            upgrade_wait: 0.0,
            queued_share: 0.0,
            drains: RefCell::default(),
        }
    }

    /// Probes among some of the entries, with the indices of those.
    pub(super) fn probes(indices: &[u32], most: usize) -> impl Iterator<Item = Probe> {
        probes(indices.len(), most).map(|mut probe| {
            probe.index = indices[probe.index] as usize;
            probe
        })
    }

    /// The wait of the entry `index` for readers, had nobody stood in line.
    pub(super) fn drain(&self, index: usize) -> Work {
        let entry = &self.entries[index];
        if !entry.is_writer {
            return Work::default();
        }
        let mut drains = self.drains.borrow_mut();
        *drains.entry(index).or_insert_with(|| {
            let at = entry.arrival + entry.hold(0).mean;
            let reads = if at > entry.arrival {
                self.readers.before(at)
            } else {
                entry.reads_before as usize
            };
            self.readers.drain(reads, at)
        })
    }

    /// The backlog at the time `at`, of the first `ahead` entries. Their work ends at `end` on the
    /// line's scale, and `spared` of it is counted elsewhere.
    fn backlog(&self, probe: Probe, ahead: usize, at: f64, end: Work, spared: Work) -> Backlog {
        let longest = self.readers.longest_of(16.0);
        let reach = longest.mean + longest.variance.sqrt();
        Backlog::sum(probe, ahead, |length| {
            let (first, last) = (&self.entries[ahead - length], &self.entries[ahead - 1]);
            let upgrades = f64::from(last.upgrades - first.upgrades);
            let waits = Work {
                mean: upgrades * self.upgrade_wait,
                variance: upgrades * self.upgrade_wait.powi(2),
            };
            let (work, span) = (end - first.start() + waits, at - first.arrival);
            // The first one's readers take long to work out, and seldom tip the balance.
            let is_decided = match length {
                ..=8 => (work.mean - span).abs() > 10.0 * reach,
                _ => (work.mean - span).abs() > 4.0 * reach || work.variance > 4.0 * reach * reach,
            };
            let drain = if is_decided && length > 1 {
                spared
            } else {
                self.drain(ahead - length)
            };
            (work + drain - spared).beyond(span)
        })
    }

    /// The backlog that an upgradable request finds.
    pub(super) fn backlog_of(&self, probe: Probe) -> Backlog {
        let entry = &self.entries[probe.index];
        self.backlog(
            probe,
            probe.index,
            entry.arrival,
            entry.start(),
            Work::default(),
        )
    }

    pub(super) fn write_wait(&self, probe: Probe) -> Wait {
        let (entry, drain) = (&self.entries[probe.index], self.drain(probe.index));
        self.backlog(probe, probe.index, entry.arrival, entry.start(), drain)
            .wait
            + drain.into()
    }

    /// The time for which a write waits as the first of the writers.
    pub(super) fn wait_at_head(&self, probe: Probe) -> f64 {
        let ahead = self.entries[..probe.index]
            .last()
            .map_or(0.0, |entry| entry.end.mean);
        let (alone, queued) = (
            self.drain(probe.index).mean,
            self.entries[probe.index].start().mean - ahead,
        );
        let stood = probe.index.checked_sub(1).map_or(0.0, |last| {
            let at = self.entries[probe.index].arrival;
            self.backlog(
                probe,
                probe.index,
                at,
                self.entries[last].end,
                Work::default(),
            )
            .wait
            .chance
        });
        stood * queued + (1.0 - stood) * alone
    }

    /// How many entries came before a read.
    pub(super) fn ahead_of(&self, read: Probe) -> usize {
        self.entries
            .partition_point(|entry| entry.reads_before as usize <= read.index)
    }

    /// The backlog that a read finds among the first `ahead` entries.
    pub(super) fn backlog_at(&self, read: Probe, ahead: usize) -> Backlog {
        let (at, end) = (
            self.readers.arrivals[read.index],
            self.entries[ahead - 1].end,
        );
        self.backlog(read, ahead, at, end, Work::default())
    }

    pub(super) fn read_wait(&self, read: Probe) -> Wait {
        let ahead = self.ahead_of(read);
        let last = |indices: &[u32]| {
            let count = indices.partition_point(|&index| (index as usize) < ahead);
            indices[..count].last().map(|&index| index as usize)
        };
        let for_write = last(&self.writes).map(|write| self.backlog_at(read, write + 1).wait);
        let for_upgrade = last(&self.upgrades).map(|upgrade| self.wait_for_upgrades(read, upgrade));
        let [for_write, for_upgrade] = [for_write, for_upgrade].map(Option::unwrap_or_default);
        for_write + for_upgrade * (1.0 - for_write.chance)
    }
}
