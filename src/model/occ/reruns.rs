//! What a transaction goes through when its runs are invalidated at a steady rate, the hazard.
//!
//! A run of length x commits with probability exp(−hazard × x), so under pure optimism the mean
//! service is E[x exp(hazard × x)].
//!
//! With a rerun limit, the guaranteed runs that are in a transaction's way are a Poisson number.
//! Its mean is the hazard times the guaranteed running time per transaction. One that finds any
//! waits out the rest of a guaranteed run, and then runs again.

use super::lengths::Lengths;
use super::powers::{mixed_powers, power};
use crate::model::numeric::find_root;

/// The transactions, and the rule by which they run again.
#[derive(Clone)]
pub(super) struct Reruns {
    pub(super) lengths: Lengths,
    limit: Option<f64>,
}

/// How the transactions fare at one hazard.
#[derive(Clone, Copy)]
pub(super) struct Fate {
    pub(super) hazard: f64,
    /// The most optimistic runs.
    pub(super) limit: f64,
    /// The mean number of guaranteed runs in a transaction's way.
    obstacles: f64,
    /// The mean wait for one of them.
    hold_up: f64,
    pub(super) runs: f64,
    pub(super) service: f64,
    /// The part of the service that is spent waiting for guaranteed runs.
    pub(super) held_up: f64,
}

/// Time that is lost to reruns, or waiting for guaranteed runs.
pub(super) struct Loss {
    /// How long it goes on, seen from a random moment in it.
    pub(super) duration: f64,
    /// Its part of the mean service.
    pub(super) time: f64,
}

impl Reruns {
    pub(super) fn new(scv: f64, limit: Option<u32>) -> Self {
        Self {
            lengths: Lengths::new(scv),
            limit: limit.map(f64::from),
        }
    }

    pub(super) fn with_constant_lengths(&self) -> Self {
        Self {
            lengths: Lengths::new(0.0),
            limit: self.limit,
        }
    }

    pub(super) fn without_limit(&self) -> Self {
        Self {
            lengths: self.lengths.clone(),
            limit: None,
        }
    }

    pub(super) fn is_limited(&self) -> bool {
        self.limit.is_some()
    }

    /// The hazard at which the mean service is `service`.
    pub(super) fn hazard_for(&self, service: f64) -> f64 {
        let mut most = self.lengths.critical_hazard().min(1.0);
        while self.at(most).service < service {
            most *= 2.0;
        }
        find_root(0.0, most, |hazard| self.at(hazard).service - service)
    }

    pub(super) fn at(&self, hazard: f64) -> Fate {
        let mut fate = Fate {
            hazard,
            limit: self.limit.unwrap_or(f64::INFINITY),
            obstacles: 0.0,
            hold_up: 0.0,
            runs: 1.0 + self.lengths.reruns(hazard),
            service: self.lengths.service(hazard),
            held_up: 0.0,
        };
        if self.limit.is_none() || hazard == 0.0 {
            return fate;
        }
        let points = self.lengths.by_count(&[]);
        let mean = |f: &dyn Fn(f64) -> f64| points.iter().map(|&(x, p)| p * f(x)).sum::<f64>();
        fate.obstacles = find_root(0.0, hazard, |obstacles| {
            let fate = Fate { obstacles, ..fate };
            hazard * mean(&|x| x * fate.guaranteed(x)) - obstacles
        });
        let guaranteed = mean(&|x| x * fate.guaranteed(x)).max(f64::MIN_POSITIVE);
        fate.hold_up = mean(&|x| x * x * fate.guaranteed(x)) / (2.0 * guaranteed);
        fate.runs = 1.0 + mean(&|x| fate.failures(x));
        fate.held_up = mean(&|x| fate.held_up_for(x));
        fate.service = 1.0 + mean(&|x| x * fate.failures(x)) + fate.held_up;
        fate
    }

    /// The service beyond the first run, by the length of the transactions that lose it.
    ///
    /// Those that keep failing meet the hazard `lasting`.
    pub(super) fn losses(&self, fate: Fate, lasting: f64) -> Vec<Loss> {
        if self.limit.is_none() {
            let loss = |(length, time): (f64, f64)| Loss {
                duration: length * (lasting * length).exp(),
                time: time * fate.ln_failure(length).exp(),
            };
            let points = self.lengths.by_time(fate.hazard);
            return points.into_iter().map(loss).collect();
        }
        let points = self.lengths.by_count(&[]);
        let holding =
            |&(length, share): &(f64, f64)| share * length * length * fate.guaranteed(length);
        let all_holding = points
            .iter()
            .map(holding)
            .sum::<f64>()
            .max(f64::MIN_POSITIVE);
        let losses = |point @ &(length, share): &(f64, f64)| {
            let rerunning = Loss {
                duration: length
                    * Fate {
                        hazard: lasting,
                        ..fate
                    }
                    .failures_ahead(length),
                time: share * length * fate.failures(length),
            };
            // A guaranteed run holds up others for hazard × length² / 2 in all. They are lost
            // together, and with the run itself, so they count as one long loss.
            let holding_up = Loss {
                duration: length * (4.0 / 3.0 + fate.hazard * length / 4.0),
                time: fate.held_up * holding(point) / all_holding,
            };
            [rerunning, holding_up]
        };
        points.iter().flat_map(losses).collect()
    }
}

impl Fate {
    /// The chance that an optimistic run of this length commits.
    pub(super) fn success(self, length: f64) -> f64 {
        (-self.hazard * length - self.obstacles).exp()
    }

    pub(super) fn ln_failure(self, length: f64) -> f64 {
        (-self.success(length)).ln_1p()
    }

    /// The chance of reaching the limit.
    pub(super) fn guaranteed(self, length: f64) -> f64 {
        power(self.ln_failure(length), self.limit)
    }

    /// The mean time lost by transactions whose lengths are exponential at this rate.
    pub(super) fn lost_by_exponential(self, rate: f64) -> f64 {
        if self.limit.is_infinite() {
            return (-2.0 * (-self.hazard / rate).ln_1p()).exp_m1() / rate;
        }
        let points = Lengths::new(1.0).by_count(&[]);
        let lost = |length| length * self.failures(length) + self.held_up_for(length);
        points.iter().map(|&(x, p)| p * lost(x / rate)).sum()
    }

    /// The chance of being held up at all, if hold-ups come singly or in geometric numbers.
    pub(super) fn chance_of_hold_up(self) -> f64 {
        self.held_up / (self.held_up + self.hold_up).max(f64::MIN_POSITIVE)
    }

    fn optimistic_runs(self, length: f64) -> f64 {
        mixed_powers(self.ln_failure(length), 0.0, self.limit)
    }

    fn failures(self, length: f64) -> f64 {
        self.ln_failure(length).exp() * self.optimistic_runs(length)
    }

    /// The mean number of reruns to come, counting a random one that is under way.
    fn failures_ahead(self, length: f64) -> f64 {
        let success = self.success(length);
        if self.limit * success < 1e-4 {
            return (self.limit + 1.0) / 2.0;
        }
        (1.0 - self.limit * self.guaranteed(length) / self.optimistic_runs(length)) / success
    }

    fn held_up_for(self, length: f64) -> f64 {
        let at_commits = -(-self.obstacles).exp_m1() * self.optimistic_runs(length);
        self.hold_up * (at_commits + self.obstacles.exp_m1() * self.guaranteed(length))
    }
}
