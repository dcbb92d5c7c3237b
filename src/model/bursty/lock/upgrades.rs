//! The waits of upgrades, and of the reads that meet them.

use super::cycle::{Cycle, Rhythm};
use super::line::Line;
use crate::model::bursty::Work;
use crate::model::bursty::backlog::{PROBES, Probe, probes};
use crate::model::bursty::waits::Wait;
use crate::model::bursty::work::Excess;

/// Upgrades that a read may find standing in line.
struct Run {
    chance: f64,
    /// The entry with which the line began.
    first: usize,
    rhythm: Rhythm,
}

impl Line {
    /// The probability that an upgrade stood in line, and its cycle if it did.
    fn stood_in_line(&self, probe: Probe) -> (f64, Cycle) {
        let Wait { mean, chance, .. } = self.backlog_of(probe).wait;
        if chance < 1e-6 {
            return (0.0, Cycle::default());
        }
        let entry = &self.entries[probe.index];
        let asks_at = entry.arrival + mean / chance + entry.hold(0).mean;
        (chance, self.rhythm.after(&self.readers, asks_at))
    }

    pub(super) fn upgrade_wait(&self, probe: Probe) -> Wait {
        let (stood, cycle) = self.stood_in_line(probe);
        let (alone, behind) = (
            self.drain(probe.index),
            cycle.fresh + self.queued_share * cycle.queued,
        );
        // A short mean wait is a rare one, for a whole read.
        let read = self.readers.hold;
        let behind_squared = behind * behind.max((1.0 + read.scv()) * read.seconds());
        let mix = |alone: f64, behind: f64| (1.0 - stood) * alone + stood * behind;
        Work::from_moments(mix(alone.mean, behind), mix(alone.square(), behind_squared)).into()
    }

    /// One step towards the wait of upgrades that agrees with the backlog that it causes.
    ///
    /// The wait for queued reads is counted twice over. The upgrades count too much if many of
    /// them expect the same clump of reads, and the reads if no upgrade follows them.
    pub(super) fn settle_upgrades(&mut self) {
        const FEW: usize = PROBES / 8;
        let weight = |count: usize| count as f64 / count.clamp(1, FEW) as f64;
        let (mut stood, mut fresh, mut expected) = (0.0, 0.0, 0.0);
        for probe in Self::probes(&self.upgrades, FEW) {
            let (chance, cycle) = self.stood_in_line(probe);
            let upgrades = weight(self.upgrades.len()) * chance;
            stood += upgrades;
            fresh += upgrades * cycle.fresh;
            expected += upgrades * cycle.queued;
        }
        let reads = &self.readers.arrivals;
        let caused = probes(reads.len(), FEW).filter_map(|read| {
            let run = self.run_at(read)?;
            Some(run.chance * run.rhythm.wait_caused(&self.readers, reads[read.index]))
        });
        let queued = f64::min(expected, weight(reads.len()) * caused.sum::<f64>());
        self.queued_share = queued / expected.max(f64::MIN_POSITIVE);
        self.upgrade_wait = (fresh + queued) / stood.max(f64::MIN_POSITIVE);
    }

    fn run_at(&self, read: Probe) -> Option<Run> {
        let ahead = Some(self.ahead_of(read)).filter(|&ahead| ahead > 1)?;
        let backlog = self.backlog_at(read, ahead);
        if backlog.deepest == 0 || backlog.is_deep < 1e-6 {
            return None;
        }
        // Windows are measured only so finely, and this one may start within a clump.
        let inside = &self.entries[ahead - backlog.deepest];
        let from = inside.arrival - 0.5 * inside.hold(0).mean.max(inside.hold(1).mean);
        let first = self.entries.partition_point(|entry| entry.arrival < from);
        let last = &self.entries[ahead - 1];
        let upgrades = last.upgrades
            - self.entries[..first]
                .last()
                .map_or(0, |entry| entry.upgrades);
        let mut rhythm = self.rhythm;
        if rhythm.gap > 0.0 {
            let work = last.end - self.entries[first].start();
            rhythm.gap = (work.mean / f64::from(upgrades) - rhythm.hold.mean).max(0.0);
        }
        (upgrades > 0).then_some(Run {
            chance: backlog.is_deep,
            first,
            rhythm,
        })
    }

    /// A read's wait at the time `at` for the entry `index` to upgrade and write, had that not
    /// stood in line; and the probability that the entry is still there.
    fn behind_upgrade(&self, index: usize, at: f64) -> (Wait, f64) {
        let entry = &self.entries[index];
        let (before, stay) = (entry.hold(0), self.drain(index) + entry.hold(1));
        let [whole, early] = [before + stay, before].map(|work| work.beyond(at - entry.arrival));
        // A read that comes before the upgrade is asked for gets in.
        let wait = Excess {
            mean: (whole.mean - early.mean - early.chance * stay.mean).max(0.0),
            chance: (whole.chance - early.chance).max(0.0),
            deviation: stay.variance.sqrt(),
        };
        (wait.into(), whole.chance)
    }

    /// The wait of a read, for which the entry `last` is the last to upgrade.
    pub(super) fn wait_for_upgrades(&self, read: Probe, last: usize) -> Wait {
        let at = self.readers.arrivals[read.index];
        let (alone, _) = self.behind_upgrade(last, at);
        let Some(Run {
            chance,
            first,
            rhythm,
        }) = self.run_at(read)
        else {
            return alone;
        };
        // The stay that it meets began before it came, on average by half a hold at least.
        let cycle = rhythm.after(&self.readers, at - 0.5 * rhythm.hold.mean);
        let (for_first, is_first_there) = self.behind_upgrade(first, at);
        let in_line = for_first + Wait::from(cycle.read_wait()) * (1.0 - is_first_there);
        alone * (1.0 - chance) + in_line * chance
    }
}
