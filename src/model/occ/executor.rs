//! The hazard that the transactions are to each other at an arrival rate, and so the load.
//!
//! With arrival rate λ and conflict probability b, the hazard is b λ times three factors:
//!
//! - While a transaction holds a worker, the others commit less if they need that worker. To first
//!   order in b the factor is E[m (m − 1)] / E[m]² for m busy workers, which is 1 − C / E[m] with
//!   Erlang's C.
//! - Each commit puts off others, so commits are evenly spaced and fewer runs fit between them.
//!   This evenness is taken from the exact capacity for constant runs. It takes one other
//!   transaction to put a commit off, so it is of first order in the traffic.
//! - Long runs fit into the pauses that come when their rivals are long or clogged. This relief is
//!   what the capacity leaves unexplained. It is taken to be of second order in the load.
//!
//! The last two interpolate between an idle executor and a saturated one.

use super::capacity::capacity;
use super::reruns::{Fate, Reruns};
use crate::model::numeric::find_root;

/// Fewer conflicts than this among the workers are lost in the rounding.
const NEGLIGIBLE: f64 = 1e-9;

/// The workers and their conflicts, which do not depend on the arrival rate.
#[derive(Clone)]
pub(super) struct Executor {
    pub(super) workers: usize,
    /// It is zero if there is nobody to conflict with.
    pub(super) conflict: f64,
    pub(super) reruns: Reruns,
    /// Commits per mean run length with every worker busy.
    pub(super) capacity: f64,
    /// The second and third factors of the hazard, with every worker busy.
    evenness: f64,
    relief: f64,
}

/// An executor at one arrival rate.
#[derive(Clone, Copy)]
pub(super) struct Traffic {
    pub(super) rate: f64,
    pub(super) load: f64,
    pub(super) fate: Fate,
}

impl Executor {
    pub(super) fn new(workers: usize, conflict: f64, reruns: Reruns) -> Self {
        let n = workers as f64;
        let saturated = |reruns: &Reruns| {
            let capacity = capacity(workers, conflict, reruns);
            let first_order = conflict * capacity * (n - 1.0) / n;
            (capacity, reruns.hazard_for(n / capacity) / first_order)
        };
        let (conflict, capacity, evenness, relief) = if conflict * (n - 1.0) < NEGLIGIBLE {
            (0.0, n, 1.0, 1.0)
        } else {
            let (_, evenness) = saturated(&Reruns::new(0.0, None));
            let (capacity, both) = saturated(&reruns);
            (conflict, capacity, evenness, both / evenness)
        };
        Self {
            workers,
            conflict,
            reruns,
            capacity,
            evenness,
            relief,
        }
    }

    /// The executor whose mean service at `load` is `service`, or as near as conflicts can make it.
    pub(super) fn with_service(workers: usize, reruns: &Reruns, load: f64, service: f64) -> Self {
        let with = |conflict| Self::new(workers, conflict, reruns.clone());
        if service < 1.0 + 1e-9 {
            return with(0.0);
        }
        let (rate, hazard) = (load * workers as f64 / service, reruns.hazard_for(service));
        with(find_root(0.0, 1.0, |conflict| match with(conflict) {
            executor if rate < executor.capacity => executor.hazard(rate, load) - hazard,
            _ => f64::INFINITY,
        }))
    }

    /// The steady state at a `rate` below the capacity.
    pub(super) fn at_rate(&self, rate: f64) -> Traffic {
        let least = rate / self.workers as f64;
        let load = find_root(least, 1.0, |load| self.excess_load(rate, load));
        self.traffic(rate, load)
    }

    /// The steady state in which the workers are busy for this share of the time.
    pub(super) fn at_load(&self, load: f64) -> Traffic {
        let most = self.capacity.min(load * self.workers as f64);
        let rate = find_root(0.0, most, |rate| self.excess_load(rate, load));
        self.traffic(rate, load)
    }

    /// The hazard to a transaction that has held its worker for long.
    ///
    /// It has not invalidated the others for a while, so they commit as an executor of their own
    /// does. That lasts until they clog each other. The weight is 1 / service for each pair of
    /// them, which interpolates between a lone other worker and many.
    pub(super) fn lasting_hazard(&self, traffic: Traffic) -> f64 {
        let Fate {
            hazard, service, ..
        } = traffic.fate;
        if self.conflict == 0.0 {
            return 0.0;
        }
        let others = Self::new(self.workers - 1, self.conflict, self.reruns.clone());
        let alone = self.conflict * traffic.rate.min(others.capacity);
        let pairs = others.workers * (others.workers - 1) / 2;
        hazard + (alone - hazard).max(0.0) * service.powi(-(pairs as i32))
    }

    fn excess_load(&self, rate: f64, load: f64) -> f64 {
        rate * self.traffic(rate, load).fate.service / self.workers as f64 - load
    }

    fn traffic(&self, rate: f64, load: f64) -> Traffic {
        let fate = self.reruns.at(self.hazard(rate, load));
        Traffic { rate, load, fate }
    }

    fn hazard(&self, rate: f64, load: f64) -> f64 {
        if self.conflict == 0.0 {
            return 0.0;
        }
        let seen = 1.0 - crowding(self.workers, load) / self.workers as f64;
        let evenness = self.evenness.powf(rate / self.capacity);
        let relief = 1.0 - load * load * (1.0 - self.relief);
        self.conflict * rate * seen * evenness * relief
    }
}

/// Erlang's C over the load: the chance that every worker is busy, given that a certain one is.
pub(super) fn crowding(workers: usize, load: f64) -> f64 {
    let busy = load * workers as f64;
    let lost = (1..workers).fold(1.0, |lost, n| busy * lost / (n as f64 + busy * lost));
    lost / (1.0 - load + load * lost)
}
