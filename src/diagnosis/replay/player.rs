//! Plays a replay's scripts on one stage, and finds the rates that they come to.

use super::pace::Pace;
use super::script::{Script, Start};
use super::tally::Tally;
use super::{Replay, stage};
use crate::diagnosis::WhatIf;
use crate::diagnosis::evidence::ratio;
use crate::model::ModelError;
use crate::model::rw::MAX_CLIENTS;
use crate::sim::Random;
use crate::sim::replay::{Arrivals, Served, Server, Stage, play};

/// A short record is played again, differently, until there have been about so many visits.
const ENOUGH_VISITS: usize = 30_000;
const MOST_ROUNDS: usize = 12;
/// A trial, which only has to find a rate, plays about so many.
const TRIAL_VISITS: usize = 8_000;
/// The search for the clients' pace ends when the traffic is within this share of what was asked.
pub(super) const NEAR: f64 = 0.01;
const MOST_TRIALS: usize = 8;
/// After a hold shorter than this, the lock has a thread step aside.
const SHORT_HOLD: f64 = crate::lock::LONG_HOLD.as_secs_f64();
/// The most clients in all the scripts of one round.
const MOST_PARTS: f64 = 200_000.0;

/// How the requests are made.
#[derive(Clone, Copy)]
pub(super) enum Cast {
    Returning(Pace),
    Scheduled { traffic: f64 },
}

pub(super) struct Player<'a> {
    replay: &'a Replay,
    pub(super) stage: Stage<'a>,
    /// What the number of clients is multiplied by.
    pub(super) crowd: f64,
}

impl<'a> Player<'a> {
    pub(super) fn new(replay: &'a Replay) -> Self {
        Self {
            replay,
            stage: Stage {
                core_sharing: replay.rhythm.core_sharing,
                steps_aside: replay.rhythm.never_idle && replay.holds.mean < SHORT_HOLD,
                ..stage(&replay.setting, replay.holds, &replay.costs)
            },
            crowd: 1.0,
        }
    }

    pub(super) fn changed(&self, change: &WhatIf) -> Result<Self, ModelError> {
        let (mut stage, mut crowd) = (self.stage, 1.0);
        (stage.read_factor, stage.write_factor) = (change.hold, change.hold);
        if let Server::Executor { workers, .. } = &mut stage.server {
            *workers = change.workers_from(*workers);
        } else {
            stage.read_factor *= change.read_hold;
            stage.write_factor *= change.write_hold;
            if let Some(today) = self
                .replay
                .rhythm
                .clients
                .filter(|_| change.changes_workers())
            {
                let clients = change.workers_from(today);
                ModelError::check_count("clients", clients.into(), MAX_CLIENTS.max(today).into())?;
                crowd = f64::from(clients) / f64::from(today);
                // Short-lived clients are far more than are there at once.
                let parts = self
                    .replay
                    .scripts
                    .iter()
                    .map(|it| it.parts.len())
                    .sum::<usize>();
                if crowd > 1.0 && crowd * parts as f64 > MOST_PARTS {
                    let most = (MOST_PARTS / parts as f64).max(1.0) * f64::from(today);
                    let problem = format!(
                        "must be at most {}, since they are short-lived",
                        most as u32
                    );
                    return Err(ModelError::invalid("clients", problem));
                }
            }
        }
        // The scheduler spreads threads out as they get busier.
        stage.core_sharing = stage.core_sharing.powf((change.traffic * crowd).max(1.0));
        let replay = self.replay;
        Ok(Self {
            replay,
            stage,
            crowd,
        })
    }

    fn arrivals(
        &self,
        script: &'a Script,
        cast: Cast,
        round: usize,
        random: &mut Random,
    ) -> Arrivals<'a> {
        let start = if round == 0 {
            Start::AsRecorded
        } else {
            Start::Shifted
        };
        match cast {
            Cast::Returning(pace) => Arrivals::Returning {
                clients: script.returning(self.stage, pace, self.crowd, start, random),
                visits: script.visits.len(),
            },
            Cast::Scheduled { traffic } => {
                script.scheduled(traffic, self.replay.rhythm.threads(), round)
            }
        }
    }

    /// Plays the scripts, or an even choice of them with about `most` visits, and gives the visits a
    /// second. `served` is also told its weight, and how far into the record it is.
    fn round(
        &self,
        cast: Cast,
        round: usize,
        most: usize,
        random: &mut Random,
        mut served: impl FnMut(Served, f64, f64),
    ) -> f64 {
        let stride = (self.replay.holds.count / most).max(1);
        let scripts = || self.replay.scripts.iter().rev().step_by(stride);
        let all: usize = scripts().map(|it| it.visits.len()).sum();
        let heaviest = scripts().map(|it| it.weight).fold(1.0, f64::max);
        let (mut before, mut recorded, mut played) = (0, 0.0, 0.0);
        for script in scripts() {
            let arrivals = self.arrivals(script, cast, round, random);
            // Denser bursts make more visits than there were.
            let weight =
                script.weight * ratio(script.visits.len() as f64, arrivals.visits() as f64);
            let took = play(self.stage, &script.visits, &arrivals, random, |one| {
                served(
                    one,
                    weight / heaviest,
                    (before + one.visit) as f64 / all as f64,
                );
            });
            before += script.visits.len();
            recorded += script.weight * script.span();
            played += weight * took;
        }
        ratio(recorded, played) * self.replay.recorded_rate()
    }

    pub(super) fn perform(
        &self,
        cast: Cast,
        thorough: bool,
        tally: &mut Tally,
        random: &mut Random,
    ) {
        let most = if thorough { usize::MAX } else { TRIAL_VISITS };
        let rounds = ENOUGH_VISITS.min(most).div_ceil(self.replay.holds.count);
        for round in 0..rounds.min(MOST_ROUNDS) {
            self.round(cast, round, most, random, |served, weight, place| {
                tally.add(served, weight, (round == 0).then_some(place));
            });
        }
    }

    /// The visits a second, always from the same choice of scripts.
    pub(super) fn trial(&self, cast: Cast) -> f64 {
        self.round(cast, 0, TRIAL_VISITS, &mut Random::new(2), |_, _, _| {})
    }

    /// How many times as fast the clients are outside a window. Timing every request slows a tight
    /// loop down.
    fn slowed(&self) -> f64 {
        match self.replay.rhythm.never_idle {
            true => ratio(self.replay.setting.rate, self.replay.recorded_rate()).clamp(1.0, 16.0),
            false => 1.0,
        }
    }

    fn idling(&self, idle: f64) -> Cast {
        let work = self.slowed().recip();
        Cast::Returning(Pace::Scaled { work, idle })
    }

    /// The visits a second that clients make with their own pauses.
    pub(super) fn own_rate(&self) -> f64 {
        match self.replay.rhythm.clients {
            Some(_) => self.trial(self.idling(1.0)),
            None => self.replay.recorded_rate(),
        }
    }

    /// The clients with their own pauses. More of them also need cores for what they do out of the
    /// replay's sight, and so make `on_cores` times the `base` rate at most.
    pub(super) fn unhurried(&self, base: f64, on_cores: Option<f64>) -> Cast {
        match on_cores.map(|most| most.max(1.0)) {
            Some(most)
                if self.crowd > 1.0
                    && !self.replay.rhythm.never_idle
                    && self.own_rate() > most * base =>
            {
                self.hurried(most, base)
            }
            _ => self.idling(1.0),
        }
    }

    /// The pace at which the clients make `traffic` times the `base` rate, or else their utmost.
    pub(super) fn hurried(&self, traffic: f64, base: f64) -> Cast {
        if self.replay.rhythm.never_idle {
            // What looks like idling is time without a core, so it cannot be what goes first.
            let (work, idle) = ((traffic * self.slowed()).recip(), traffic.recip());
            return Cast::Returning(Pace::Scaled { work, idle });
        }
        let each = traffic / self.crowd;
        let at = |haste| {
            Cast::Returning(Pace::Hurried {
                traffic: each,
                haste,
            })
        };
        let clients = f64::from(self.replay.rhythm.clients.unwrap_or(1)) * self.crowd;
        let cycle = ratio(clients, traffic * base);
        // A haste, and by how much it leaves a client's cycle too long.
        let attempt = |haste| (haste, ratio(clients, self.trial(at(haste))) - cycle);
        let mut now = attempt(0.0);
        let (mut best, mut slope) = (now, 1.0);
        for _ in 1..MOST_TRIALS {
            if now.1.abs() <= NEAR * cycle {
                break;
            }
            let next = attempt(now.0 + now.1 / slope);
            slope =
                ratio((now.1 - next.1) * now.1.signum(), (next.0 - now.0).abs()).clamp(0.25, 2.0);
            // No pause is left to shorten.
            if next.1 == now.1 {
                break;
            }
            now = next;
            if now.1.abs() < best.1.abs() {
                best = now;
            }
        }
        at(best.0)
    }

    /// The most visits a second, if anybody can wait. Clients that never idle may form a convoy, and
    /// be served more slowly than those that idle a little.
    pub(super) fn capacity(&self) -> Option<f64> {
        let rate = || match self.replay.rhythm.clients {
            Some(_) => [0.0, 0.1, 0.25]
                .map(|idle| self.trial(self.idling(idle)))
                .into_iter()
                .fold(0.0, f64::max),
            None => self.trial(Cast::Scheduled { traffic: 1e12 }),
        };
        (self.replay.holds.exclusive > 0).then(rate)
    }

    /// The multiple of today's traffic that uses up the cores.
    pub(super) fn most_on_cores(&self) -> Option<f64> {
        let added = self.replay.mean(|script| {
            let computing = script.visits.iter().filter(|it| it.is_computing);
            let holds = computing.flat_map(|it| it.holds());
            holds.map(|hold| self.stage.hold(hold) - hold.1).sum()
        });
        (self.replay.setting.cpu?).headroom(added * self.replay.setting.rate)
    }
}
