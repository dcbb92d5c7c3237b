//! How much sooner returning clients come back.

use crate::meter::Mode;
use crate::sim::replay::{Stage, Visit};

#[derive(Clone, Copy, Debug)]
pub(super) enum Pace {
    /// Each client's work and its idle time are multiplied by these.
    Scaled { work: f64, idle: f64 },
    /// Each is to make `traffic` times its requests. It takes the `haste` off its pause besides,
    /// since it also waits longer.
    Hurried { traffic: f64, haste: f64 },
}

/// The sums of one client's times.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Budget {
    visits: f64,
    work: f64,
    idle: f64,
    /// By mode.
    holds: [f64; 4],
}

impl Budget {
    pub(super) fn of<'a>(visits: impl Iterator<Item = &'a Visit>) -> Self {
        let mut sums = Self::default();
        for visit in visits {
            sums.visits += 1.0;
            sums.work += visit.work;
            sums.idle += visit.idle;
            visit
                .holds()
                .for_each(|(mode, hold)| sums.holds[mode as usize] += hold);
        }
        sums
    }

    /// What the work and the idle time are multiplied by. The idle time goes first, and the work
    /// shrinks by no more than the traffic grows.
    pub(super) fn factors(&self, pace: Pace, stage: Stage<'_>) -> [f64; 2] {
        let (traffic, haste) = match pace {
            Pace::Scaled { work, idle } => return [work, idle],
            Pace::Hurried { traffic, haste } => (traffic, haste),
        };
        let cycles = self.work + self.idle + self.holds.iter().sum::<f64>();
        let holds: f64 = Mode::ALL
            .into_iter()
            .zip(self.holds)
            .map(|it| stage.hold(it))
            .sum();
        let pauses = cycles / traffic - holds - haste * self.visits;
        let share = |part: f64, whole: f64| if whole > 0.0 { part / whole } else { 1.0 };
        match pauses >= self.work && self.idle > 0.0 {
            true => [1.0, share(pauses - self.work, self.idle)],
            false => [share(pauses, self.work).max(traffic.recip().min(1.0)), 0.0],
        }
    }
}
