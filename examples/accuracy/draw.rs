//! The random choices that workloads are made of.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use waitline::model::{Probability, Rate, Time, TimeDistribution};

pub(crate) struct Draw(Xoshiro256PlusPlus);

impl Draw {
    pub(crate) fn new(seed: u64, index: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(
            seed.rotate_left(32) ^ index,
        ))
    }

    pub(crate) fn seed(&mut self) -> u64 {
        self.0.random()
    }

    pub(crate) fn chance(&mut self, share: f64) -> bool {
        self.0.random_bool(share)
    }

    pub(crate) fn uniform(&mut self, low: f64, high: f64) -> f64 {
        self.0.random_range(low..high)
    }

    /// Each decade is as likely as another.
    pub(crate) fn spread(&mut self, low: f64, high: f64) -> f64 {
        self.uniform(low.ln(), high.ln()).exp()
    }

    pub(crate) fn count(&mut self, low: u32, high: u32) -> u32 {
        self.spread(low.into(), f64::from(high) + 1.0) as u32
    }

    /// A share of the capacity.
    pub(crate) fn load(&mut self) -> f64 {
        self.uniform(0.05, 0.9)
    }

    pub(crate) fn share(&mut self, low: f64) -> Probability {
        Probability::new(self.spread(low, 1.0)).expect("it is at most 1")
    }

    /// Constant, steadier than exponential, exponential or more variable, with equal chances.
    pub(crate) fn time(&mut self, mean: f64, most_scv: f64) -> TimeDistribution {
        let scv = match self.0.random_range(0..4) {
            0 => 0.0,
            1 => self.uniform(0.05, 1.0),
            2 => 1.0,
            _ => self.spread(1.0, most_scv),
        };
        TimeDistribution::new(seconds(mean), scv).expect("the scv is in range")
    }

    /// A lock's hold, of 0.1 to 10 ms.
    pub(crate) fn hold(&mut self) -> TimeDistribution {
        let mean = self.spread(1e-4, 1e-2);
        self.time(mean, 10.0)
    }
}

pub(crate) fn seconds(seconds: f64) -> Time {
    Time::from_secs_f64(seconds).expect("the grid's times are in range")
}

pub(crate) fn rate(per_second: f64) -> Rate {
    Rate::per_second(per_second).expect("the grid's rates are in range")
}
