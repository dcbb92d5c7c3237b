//! What the machine has to do with the waits: its cores, and its stalls.

use std::time::Duration;

use super::evidence::{percent, ratio};
use super::replay::Stalled;
use super::replay::history::STALL;
use super::{Finding, Kind};
use crate::meter::{Distribution, Machine};
use crate::model::{Probability, Time};

/// The system counts CPU time in ticks, so less than this says too little.
const SHORTEST: Duration = Duration::from_millis(200);
/// Stalls that cause less than this share of the time lost are not worth a sentence.
const NOTABLE: f64 = 0.05;

/// The cores that a process has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Cpu {
    pub(super) cores: u32,
    /// How many of them its traffic keeps busy, and how many more are idle.
    used: f64,
    idle: f64,
}

impl Cpu {
    pub(super) fn of(machine: &Machine) -> Option<Self> {
        let share = |time: Duration| match machine.elapsed < SHORTEST {
            true => 0.0,
            false => time.div_duration_f64(machine.elapsed),
        };
        let used = share(machine.used);
        // The count may be that of a thread which is pinned.
        let cores = machine.cores.max((used - 0.1).ceil() as u32);
        let idle = f64::from(cores) * (1.0 - share(machine.stolen)) - share(machine.busy).max(used);
        let (used, idle) = match share(machine.busy) {
            // Other processes that are about as busy are taken for its clients or its back ends.
            all if all <= 2.5 * used => (all.max(used), idle.max(0.0)),
            // Any others would have to share with it.
            _ => (used, idle.max(f64::from(cores) / 2.0 - used).max(0.0)),
        };
        (machine.cores > 0).then_some(Self { cores, used, idle })
    }

    /// The multiple of today's traffic that uses them up, if all that the process does grows with the
    /// traffic, and takes so many `more` cores to begin with.
    pub(super) fn headroom(self, more: f64) -> Option<f64> {
        let needed = (self.used + more).max(0.05 * self.used);
        (self.used > 0.0).then(|| (self.used + self.idle) / needed)
    }
}

/// The time that a primitive lost to the machine, and not to its traffic. Forecasts leave it out.
///
/// A stall is a millisecond or more in which a holder, or the waiter that it handed over to, was
/// kept off the CPU, or in which the whole process stood still.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stalls {
    /// An estimate of the hottest instance's time lost in stalls and in the backlogs that they left.
    pub time_lost: Duration,
    /// How many are in the record, which is a sample.
    pub recorded: usize,
    /// The share of the machine's CPU time that its hypervisor took.
    pub stolen: Probability,
    /// The share of the time for which the process's container was throttled.
    pub throttled: Probability,
}

impl Stalls {
    /// `waits` are all of the primitive's, and `line` the most that waited at once.
    pub(super) fn new(
        stalled: Stalled,
        machine: Machine,
        waits: &Distribution,
        line: u64,
        finding: &Finding,
    ) -> Self {
        let lost = finding.hottest.time_lost.as_secs_f64();
        // A sample can miss a rare long stall. That leaves waits far longer than any that are calm,
        // and no more of them than the machine's own counts allow.
        let outliers =
            waits.total_above(Time::of((4.0 * stalled.longest_calm_wait).max(STALL)).into());
        let withheld =
            [machine.stolen, machine.throttled, machine.frozen].map(|it| it.as_secs_f64());
        let unseen = (outliers.as_secs_f64()).min(withheld.iter().sum::<f64>() * line as f64);
        let share = |time: f64| Probability::of(ratio(time, machine.elapsed.as_secs_f64()));
        // The rest of an executor's time lost is in reruns, which the record counts as service.
        let recorded = match finding.kind {
            Kind::Lock => lost,
            _ => waits.total().as_secs_f64(),
        };
        Self {
            time_lost: Time::of((stalled.share * recorded).max(unseen).min(lost)).into(),
            recorded: stalled.count,
            stolen: share(withheld[0]),
            throttled: share(withheld[1]),
        }
    }
}

impl Finding {
    /// The share of the hottest instance's time lost that stalls caused.
    pub(super) fn stalled_share(&self) -> f64 {
        let lost = self.stalls.map_or(0.0, |it| it.time_lost.as_secs_f64());
        ratio(lost, self.hottest.time_lost.as_secs_f64())
    }

    pub(super) fn has_stalled(&self) -> bool {
        self.stalled_share() >= NOTABLE
    }

    /// Then signs of overload, such as requests that give up, are the machine's doing.
    pub(super) fn has_mostly_stalled(&self) -> bool {
        self.stalled_share() >= 0.5
    }

    pub(super) fn blame_machine(&self) -> Option<String> {
        let stalls = self.stalls?;
        if !self.has_stalled() {
            let stolen = Some(stalls.stolen.get()).filter(|&share| share >= NOTABLE)?;
            return Some(format!(
                "The hypervisor took {} of the CPU, which may have lengthened the holds.",
                percent(stolen)
            ));
        }
        let signs = [
            ("the hypervisor took", stalls.stolen, "of the CPU"),
            (
                "the container was throttled",
                stalls.throttled,
                "of the time",
            ),
        ];
        let signs = signs.iter().filter(|(_, share, _)| share.get() >= 0.005);
        let signs =
            signs.map(|(what, share, of)| format!("; {what} {} {of}", percent(share.get())));
        Some(format!(
            "Stalls of the machine, which the forecast leaves out, caused about {} of the time lost ({}{}).",
            percent(self.stalled_share()),
            Time::from(stalls.time_lost),
            signs.collect::<String>(),
        ))
    }
}
