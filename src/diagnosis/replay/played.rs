//! Answers a what-if from a replay: who makes the requests then, what they meet, and how much more
//! they could ask.

use super::Replay;
use super::player::{Cast, NEAR, Player};
use super::tally::Tally;
use crate::diagnosis::evidence::ratio;
use crate::diagnosis::{Figures, Refusal, WhatIf};
use crate::model::{Probability, Rate};
use crate::sim::Random;
use crate::sim::replay::Server;

/// The relative error of the replay's picture of the scheduler.
const SCHEDULER_DOUBT: f64 = 0.15;
/// More clients may bring no more traffic, if they share a limit that is out of sight.
const CROWD_DOUBT: f64 = 0.3;
/// About what it takes to time a hold, and to fetch a lock from another core.
const UNTIMED: f64 = 200e-9;

/// What a replay gave.
pub(in crate::diagnosis) struct Played {
    pub(in crate::diagnosis) figures: Figures,
    /// As a multiple of today's.
    pub(in crate::diagnosis) traffic: f64,
    /// The multiples of the traffic that was asked for at which it saturates, and the CPU runs out.
    pub(in crate::diagnosis) headroom: Option<f64>,
    pub(in crate::diagnosis) cpu_headroom: Option<f64>,
    /// The part of a mean wait that ten waits more or less would make.
    pub(in crate::diagnosis) floor: f64,
    /// The standard error of each figure, as a share of it.
    errors: Vec<(&'static str, f64)>,
    /// The relative error that no sample shows, since it lies in the machine or the meter.
    bias: f64,
    /// Whether the traffic is an outcome, and not what was asked for.
    is_rate_free: bool,
}

impl Played {
    pub(in crate::diagnosis) fn error(&self, name: &str) -> f64 {
        let error = self.errors.iter().find(|it| it.0 == name);
        error.map_or(0.0, |it| it.1)
    }

    /// The relative errors of a figure by chance, and by bias.
    pub(in crate::diagnosis) fn doubts(&self, name: &str) -> [f64; 2] {
        let is_time = name.contains("wait") || name.contains("response");
        let is_biased = is_time || name == "throughput" && self.is_rate_free;
        [self.error(name), f64::from(is_biased) * self.bias]
    }
}

impl Replay {
    /// Unless it is to be `thorough`, a long record is played only in part.
    pub(in crate::diagnosis) fn play(
        &self,
        change: &WhatIf,
        thorough: bool,
    ) -> Result<Played, Refusal> {
        let (today, wanted) = (Player::new(self), change.traffic);
        let player = today.changed(change)?;
        // Changes are set against the replay's own rate, so that its error today is none of them.
        let (own_rate, capacity) = *self
            .rates
            .get_or_init(|| (today.own_rate(), today.capacity()));
        let capacity = match change.traffic(1.0) == WhatIf::new() {
            true => capacity,
            false => player.capacity(),
        };
        let base = match capacity {
            _ if self.rhythm.is_returning => own_rate,
            // Windows may have seen only the bursts, which the lulls leave time to serve.
            Some(capacity) if capacity > 1.1 * self.setting.rate => {
                self.recorded_rate().min(self.setting.rate)
            }
            _ => self.recorded_rate(),
        };
        let (most, on_cores) = (capacity.map(|it| ratio(it, base)), player.most_on_cores());
        let overload = most.filter(|&most| most <= wanted);

        // Threads that are all taken hold back whatever feeds them.
        let is_returning = self.rhythm.is_returning
            || player.crowd != 1.0
            || self.rhythm.clients.is_some() && overload.is_some();
        let cast = match (is_returning, overload) {
            (true, _) if wanted == 1.0 => player.unhurried(own_rate, on_cores),
            (true, _) => player.hurried(wanted, own_rate),
            (false, None) => Cast::Scheduled { traffic: wanted },
            (false, Some(highest)) => {
                let load = wanted / highest.max(1e-100);
                return Err(Refusal::Unstable { load, highest });
            }
        };
        let (mut tally, mut random) = (
            Tally::new(player.stage.server, self.setting.deadline),
            Random::new(1),
        );
        player.perform(cast, thorough, &mut tally, &mut random);
        let traffic = match is_returning && *change != WhatIf::new() {
            true => ratio(player.trial(cast), own_rate),
            false => wanted,
        };

        let asked = if wanted == 1.0 { traffic } else { wanted };
        Ok(Played {
            figures: self.figures(&tally, player.stage.server, traffic),
            traffic,
            headroom: most.map(|most| ratio(most.max(traffic), asked)),
            cpu_headroom: on_cores.map(|most| ratio(most, asked)),
            floor: 10.0 * self.holds.mean / self.holds.count as f64,
            errors: tally.errors(&mut random),
            bias: self.bias(player.crowd),
            is_rate_free: (traffic - wanted).abs() > 3.0 * NEAR * wanted,
        })
    }

    fn figures(&self, tally: &Tally, server: Server, traffic: f64) -> Figures {
        let (mut figures, throughput) = (tally.figures(), traffic * self.setting.rate);
        figures.throughput = Some(Rate::of(throughput));
        if let (Server::Executor { workers, .. }, Some(service)) = (server, figures.service) {
            let busy = throughput * service.as_secs_f64();
            figures.load = Some(Probability::of(busy / f64::from(workers)));
        }
        figures
    }

    /// Who has a core when is a rough guess, and so is the part of a hold that is not timed.
    fn bias(&self, crowd: f64) -> f64 {
        let scheduler = f64::from(self.holds.are_computing)
            * SCHEDULER_DOUBT
            * (1.0 + self.rhythm.core_sharing);
        let unseen = UNTIMED / (UNTIMED + self.holds.mean);
        scheduler.hypot(unseen).hypot(CROWD_DOUBT * crowd.ln())
    }
}
