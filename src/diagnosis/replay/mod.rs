//! Forecasts by putting a primitive's record through the [simulator](crate::sim::replay).
//!
//! The record becomes a [`history`], from which the [`stalls`] are cut. What is left is a
//! [`script`], played in its [`rhythm`] and added up in a [`tally`]. Times are in seconds.

mod bursts;
mod costs;
pub(crate) mod history;
mod independence;
mod pace;
mod played;
mod player;
mod rhythm;
mod script;
pub(crate) mod stalls;
mod tally;

use std::fmt;
use std::sync::OnceLock;

use self::history::{Request, Stretch};
pub(super) use self::played::Played;
pub(super) use self::rhythm::{Rhythm, Shape};
use self::script::Script;
use super::evidence::{LEAST_REQUESTS, ratio};
use super::machine::Cpu;
use crate::meter::Mode;
use crate::meter::record::Record;
use crate::sim::replay::{Costs, Server, Stage};

/// What is known of a primitive besides its record.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Setting {
    pub(super) server: Server,
    pub(super) cpu: Option<Cpu>,
    /// Requests a second.
    pub(super) rate: f64,
    /// The median hand-off, and the mean time that a transaction is allowed.
    pub(super) handoff: f64,
    pub(super) deadline: f64,
}

/// A record that is ready to be played.
#[derive(PartialEq)]
pub(super) struct Replay {
    setting: Setting,
    scripts: Vec<Script>,
    costs: Costs,
    /// The visits a second that it makes today, and at most. Found when it is first played.
    rates: OnceLock<(f64, Option<f64>)>,
    pub(super) holds: Holds,
    pub(super) rhythm: Rhythm,
}

/// The stalls in a record.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stalled {
    pub(super) count: usize,
    /// Their share of the time lost.
    pub(super) share: f64,
    /// The longest wait outside them.
    pub(super) longest_calm_wait: f64,
}

impl Replay {
    /// `None` if the record is too short.
    pub(super) fn new(record: &Record, setting: Setting) -> Option<(Self, Stalled)> {
        let servers = match setting.server {
            Server::Lock => 1,
            Server::Executor { workers, .. } => workers as usize,
        };
        let whole = history::stretches(record, servers);
        let episodes: Vec<_> = whole.iter().map(stalls::episodes).collect();
        let calm = whole
            .iter()
            .zip(&episodes)
            .map(|(it, cut)| stalls::without(it, cut));
        let calm: Vec<_> = calm.collect();
        let lost = |it: &Request| it.wait() + it.release;
        let [all_lost, calm_lost] = [&whole, &calm].map(|it| weighted_mean(it, lost));
        let calm_waits = calm.iter().flat_map(|it| &it.requests).map(Request::wait);
        let stalled = Stalled {
            count: episodes.iter().map(Vec::len).sum(),
            share: ratio((all_lost - calm_lost).max(0.0), all_lost),
            longest_calm_wait: calm_waits.fold(0.0, f64::max),
        };
        // A stall must not cost the forecast, even if it leaves too little that is calm.
        let replay = Self::of(&calm, setting).or_else(|| Self::of(&whole, setting))?;
        Some((replay, stalled))
    }

    fn of(stretches: &[Stretch], setting: Setting) -> Option<Self> {
        let mut scripts: Vec<_> = stretches.iter().filter_map(Script::new).collect();
        let holds = Holds::of(&scripts);
        if (holds.count as u64) < LEAST_REQUESTS / 2 {
            return None;
        }
        let costs = costs::of(stretches, setting.handoff);
        let mut rhythm = Rhythm::of(&scripts, holds, stage(&setting, holds, &costs));
        if let Some(threads) = rhythm.threads() {
            scripts
                .iter_mut()
                .for_each(|it| it.forget_small_bursts(threads));
        }
        rhythm.shape = Shape::of(&scripts);
        Some(Self {
            setting,
            scripts,
            costs,
            rates: OnceLock::new(),
            holds,
            rhythm,
        })
    }

    /// The weighted mean, over the visits, of what `sum` adds up for a script.
    fn mean(&self, sum: impl Fn(&Script) -> f64) -> f64 {
        let weighted =
            |of: &dyn Fn(&Script) -> f64| self.scripts.iter().map(|it| it.weight * of(it)).sum();
        ratio(weighted(&sum), weighted(&|it| it.visits.len() as f64))
    }

    fn recorded_rate(&self) -> f64 {
        ratio(1.0, self.mean(Script::span))
    }
}

/// The first holds of the visits.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Holds {
    pub(super) count: usize,
    /// Those that are not reads.
    pub(super) exclusive: u64,
    pub(super) mean: f64,
    pub(super) square: f64,
    /// Whether most need a core.
    pub(super) are_computing: bool,
}

impl Holds {
    fn of(scripts: &[Script]) -> Self {
        let (mut count, mut exclusive, mut computing, mut sums) = (0, 0, 0, [0.0; 2]);
        for visit in scripts.iter().flat_map(|it| &it.visits) {
            let (mode, hold) = visit.hold;
            count += 1;
            exclusive += u64::from(mode != Mode::Read);
            computing += usize::from(visit.is_computing);
            sums = [sums[0] + hold, sums[1] + hold * hold];
        }
        let [mean, square] = sums.map(|sum| ratio(sum, count as f64));
        Self {
            count,
            exclusive,
            mean,
            square,
            are_computing: 2 * computing > count,
        }
    }
}

/// The stage as it is today.
fn stage<'a>(setting: &Setting, holds: Holds, costs: &'a Costs) -> Stage<'a> {
    let needs_cores = setting.server == Server::Lock || holds.are_computing;
    Stage {
        server: setting.server,
        cores: (setting.cpu.filter(|_| needs_cores)).map_or(u32::MAX, |cpu| cpu.cores),
        core_sharing: 0.0,
        steps_aside: false,
        costs,
        read_factor: 1.0,
        write_factor: 1.0,
    }
}

fn weighted_mean(stretches: &[Stretch], of: impl Fn(&Request) -> f64) -> f64 {
    let sum = |of: &dyn Fn(&Request) -> f64| {
        let part = |it: &Stretch| it.weight * it.requests.iter().map(of).sum::<f64>();
        stretches.iter().map(part).sum()
    };
    ratio(sum(&of), sum(&|_| 1.0))
}

impl fmt::Debug for Replay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut replay = f.debug_struct("Replay");
        replay.field("rhythm", &self.rhythm).finish_non_exhaustive()
    }
}
