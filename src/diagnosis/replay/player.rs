//! Plays a replay under a change, and finds the traffic at which it saturates.

use super::script::{Pace, Script};
use super::tally::Tally;
use super::{Replay, stage};
use crate::diagnosis::evidence::ratio;
use crate::diagnosis::{Figures, Refusal, WhatIf};
use crate::model::rw::MAX_CLIENTS;
use crate::model::{ModelError, Probability, Rate};
use crate::sim::Random;
use crate::sim::replay::{Arrivals, Served, Server, Stage, play};

/// A short record is played again, differently, until there have been about so many visits.
const ENOUGH_VISITS: usize = 30_000;
const MOST_ROUNDS: usize = 12;
/// A trial, which only has to find a rate, plays about so many.
const TRIAL_VISITS: usize = 12_000;
/// The search for the clients' pace ends when the traffic is within this share of what was asked.
const NEAR: f64 = 0.01;
const MOST_TRIALS: usize = 8;
/// The relative error of the replay's picture of the scheduler.
const DOUBT: f64 = 0.15;
/// About what it takes to time a hold, and to fetch a lock from another core.
const UNTIMED: f64 = 200e-9;

/// What a replay gave.
pub(in crate::diagnosis) struct Played {
    pub(in crate::diagnosis) figures: Figures,
    /// The standard error of each, as a share of it.
    errors: Vec<(&'static str, f64)>,
    /// As a multiple of today's.
    pub(in crate::diagnosis) traffic: f64,
    /// The multiples of the traffic that was asked for at which it saturates, and the CPU runs out.
    pub(in crate::diagnosis) headroom: Option<f64>,
    pub(in crate::diagnosis) cpu_headroom: Option<f64>,
    /// The relative error of a wait that no sample shows, since it lies in the machine or the meter.
    bias: f64,
    /// Whether the traffic is an outcome, and not what was asked for.
    is_rate_free: bool,
    /// The part of a mean wait that ten waits more or less would make.
    pub(in crate::diagnosis) floor: f64,
}

impl Played {
    pub(in crate::diagnosis) fn error(&self, name: &str) -> f64 {
        let error = self.errors.iter().find(|it| it.0 == name);
        error.map_or(0.0, |it| it.1)
    }

    /// The errors of a figure by chance, and from the [`bias`](Self::bias).
    pub(in crate::diagnosis) fn doubts(&self, name: &str) -> [f64; 2] {
        let is_doubtful = name.contains("wait") || name == "throughput" && self.is_rate_free;
        [self.error(name), f64::from(is_doubtful) * self.bias]
    }
}

/// How the requests are made.
#[derive(Clone, Copy)]
enum Cast {
    Returning { pace: Option<Pace> },
    Scheduled { traffic: f64 },
}

struct Player<'a> {
    replay: &'a Replay,
    stage: Stage<'a>,
    /// What the number of clients is multiplied by.
    crowd: f64,
}

impl Replay {
    /// Unless it is to be `thorough`, a long record is played only in part.
    pub(in crate::diagnosis) fn play(
        &self,
        change: &WhatIf,
        thorough: bool,
    ) -> Result<Played, Refusal> {
        let today = Player {
            replay: self,
            stage: stage(&self.setting, &self.scripts, &self.costs),
            crowd: 1.0,
        };
        let player = today.changed(change)?;
        let (rhythm, wanted) = (self.rhythm, change.traffic);
        let recorded = self.recorded_rate();
        let pace = Pace {
            traffic: self.slowed(),
            haste: 0.0,
        };
        let as_today = Cast::Returning {
            pace: (pace.traffic > 1.0).then_some(pace),
        };
        // Against the replay's own rate, so that its error today is not taken for a change.
        let base = rhythm.clients.map_or(recorded, |_| today.trial(as_today));
        let most = player.most_traffic(if rhythm.is_returning { base } else { recorded });
        let on_cores = player.most_traffic_on_cores();
        let is_returning = rhythm.is_returning
            || player.crowd != 1.0
            // Threads that are all taken hold back whatever feeds them.
            || rhythm.clients.is_some() && most.is_some_and(|most| most <= wanted);
        let cast = match most {
            _ if is_returning && wanted == 1.0 => match on_cores.map(|most| most.max(1.0)) {
                // More clients also need cores for whatever they do out of the replay's sight.
                Some(most) if player.crowd > 1.0 && player.trial(as_today) > most * base => {
                    player.hurried(most, base)
                }
                _ => as_today,
            },
            _ if is_returning => player.hurried(wanted, base),
            Some(most) if most <= wanted => {
                return Err(Refusal::Unstable {
                    load: wanted / most.max(1e-100),
                    highest: most,
                });
            }
            _ => Cast::Scheduled { traffic: wanted },
        };

        let (mut tally, mut random) = (
            Tally::new(player.stage.server, self.setting.deadline),
            Random::new(1),
        );
        let rate = player.perform(cast, thorough, &mut tally, &mut random);
        let traffic = match is_returning {
            true if *change == WhatIf::new() => 1.0,
            true => ratio(rate, base),
            false => wanted,
        };
        let mut figures = tally.figures();
        let throughput = traffic * self.setting.rate;
        figures.throughput = Some(Rate::of(throughput));
        if let (Server::Executor { workers, .. }, Some(service)) =
            (player.stage.server, figures.service)
        {
            let busy = throughput * service.as_secs_f64();
            figures.load = Some(Probability::of(busy / f64::from(workers)));
        }
        let asked = if wanted == 1.0 { traffic } else { wanted };
        let most = most.map(|most| {
            if is_returning {
                most.max(traffic)
            } else {
                most
            }
        });
        Ok(Played {
            figures,
            errors: tally.errors(&mut random),
            traffic,
            headroom: most.map(|most| ratio(most, asked)),
            cpu_headroom: on_cores.map(|most| ratio(most, asked)),
            bias: self.bias().hypot(DOUBT * player.crowd.ln()),
            is_rate_free: (traffic - wanted).abs() > 3.0 * NEAR * wanted,
            floor: 10.0 * self.holds().mean / self.visits() as f64,
        })
    }

    fn visits(&self) -> usize {
        self.scripts.iter().map(|it| it.visits.len()).sum()
    }

    /// The weighted mean, over the visits, of what `sum` adds up for a script.
    fn mean(&self, mut sum: impl FnMut(&Script) -> f64) -> f64 {
        let total = self.scripts.iter().map(|it| it.weight * sum(it)).sum();
        ratio(
            total,
            self.scripts
                .iter()
                .map(|it| it.weight * it.visits.len() as f64)
                .sum(),
        )
    }

    fn bias(&self) -> f64 {
        let holds = self.holds();
        // Who has a core when is a rough guess, and so is the part of a hold that is not timed.
        let scheduler = f64::from(holds.are_computing) * DOUBT;
        let unseen = UNTIMED / (UNTIMED + holds.mean);
        scheduler.hypot(unseen)
    }

    /// How many times as fast its clients are outside a window. Timing every request slows a tight
    /// loop down.
    fn slowed(&self) -> f64 {
        match self.rhythm.never_idle {
            true => ratio(self.setting.rate, self.recorded_rate()).clamp(1.0, 16.0),
            false => 1.0,
        }
    }

    fn recorded_rate(&self) -> f64 {
        ratio(1.0, self.mean(Script::span))
    }
}

impl<'a> Player<'a> {
    fn changed(&self, change: &WhatIf) -> Result<Self, ModelError> {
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
            }
        }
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
        match cast {
            Cast::Returning { pace } => Arrivals::Returning {
                clients: script.returning(self.stage, pace, self.crowd, round > 0, random),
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
        let stride = (self.replay.visits() / most).max(1);
        let scripts = || self.replay.scripts.iter().rev().step_by(stride);
        let all: usize = scripts().map(|it| it.visits.len()).sum();
        let (mut before, mut recorded, mut played) = (0, 0.0, 0.0);
        for script in scripts() {
            let arrivals = self.arrivals(script, cast, round, random);
            // Denser bursts make more visits than there were.
            let weight =
                script.weight * ratio(script.visits.len() as f64, arrivals.visits() as f64);
            let took = play(self.stage, &script.visits, &arrivals, random, |one| {
                served(one, weight, (before + one.visit) as f64 / all as f64);
            });
            before += script.visits.len();
            recorded += script.weight * script.span();
            played += weight * took;
        }
        ratio(recorded, played) * self.replay.recorded_rate()
    }

    fn perform(&self, cast: Cast, thorough: bool, tally: &mut Tally, random: &mut Random) -> f64 {
        let most = if thorough { usize::MAX } else { TRIAL_VISITS };
        let rounds = (ENOUGH_VISITS.min(most).div_ceil(self.replay.visits())).min(MOST_ROUNDS);
        let rate = |round| {
            self.round(cast, round, most, random, |served, weight, place| {
                tally.add(served, weight, (round == 0).then_some(place));
            })
        };
        (0..rounds).map(rate).sum::<f64>() / rounds as f64
    }

    fn trial(&self, cast: Cast) -> f64 {
        self.round(cast, 0, TRIAL_VISITS, &mut Random::new(2), |_, _, _| {})
    }

    /// The pace at which the clients make `traffic` times the `base` rate, or else their utmost.
    fn hurried(&self, traffic: f64, base: f64) -> Cast {
        let each = traffic * self.replay.slowed() / self.crowd;
        let at = |haste| Cast::Returning {
            pace: Some(Pace {
                traffic: each,
                haste,
            }),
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
            slope = ((now.1 - next.1) / (next.0 - now.0)).max(0.25).min(2.0);
            now = next;
            if now.1.abs() < best.1.abs() {
                best = now;
            }
        }
        at(best.0)
    }

    /// The multiple of the `base` rate that is served when nobody idles, if anybody can wait.
    fn most_traffic(&self, base: f64) -> Option<f64> {
        let cast = match self.replay.rhythm.clients {
            Some(_) => Cast::Returning {
                pace: Some(Pace {
                    traffic: self.replay.slowed(),
                    haste: f64::INFINITY,
                }),
            },
            None => Cast::Scheduled { traffic: 1e12 },
        };
        let can_wait = self.replay.holds().exclusive > 0;
        can_wait.then(|| ratio(self.trial(cast), base))
    }

    /// The multiple of today's traffic that uses up the cores.
    fn most_traffic_on_cores(&self) -> Option<f64> {
        let added = self.replay.mean(|script| {
            let computing = script.visits.iter().filter(|it| it.is_computing);
            let holds = computing.flat_map(|it| &it.holds);
            holds.map(|&hold| self.stage.hold(hold) - hold.1).sum()
        });
        (self.replay.setting.cpu?).headroom(added * self.replay.setting.rate)
    }
}
