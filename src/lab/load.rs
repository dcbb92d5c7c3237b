//! One dial for the load of any workload, which plans and charts turn.

use super::Facts;
use crate::model::{ModelError, Prediction, Rate, Time, TimeDistribution};
use crate::model::{occ, queue, ruw, rw, work_queue};

/// A system's model.
pub type Predict<W, M> = fn(&W) -> Result<Prediction<M>, ModelError>;

/// How heavy a load is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Level {
    /// Requests a second, of all kinds together.
    Rate(f64),
    /// A fixed number of clients.
    Clients {
        /// How many there are.
        count: u32,
        /// The most that the model takes.
        limit: u32,
    },
    /// What consumers could take, over what producers could make.
    Demand(f64),
}

impl Level {
    /// The level as a plain number.
    #[must_use]
    pub fn get(self) -> f64 {
        match self {
            Self::Rate(level) | Self::Demand(level) => level,
            Self::Clients { count, .. } => count.into(),
        }
    }
}

/// A workload whose load can be turned up and down with its mix kept.
pub trait Load: Clone + Send + Sync + 'static {
    /// How heavy it is.
    fn level(&self) -> Level;
    /// The same workload at another [`level`](Self::level).
    #[must_use]
    fn at(&self, level: f64) -> Self;
    /// The inputs that [`at`](Self::at) changes.
    fn describe(&self) -> Facts;
}

impl Load for queue::Workload {
    fn level(&self) -> Level {
        match self.arrivals {
            queue::Arrivals::Open(rate) => Level::Rate(rate.as_per_second()),
            queue::Arrivals::Closed { clients, .. } => Level::Clients {
                count: clients,
                limit: Self::MAX_IN_SYSTEM,
            },
        }
    }

    fn at(&self, level: f64) -> Self {
        let mut workload = *self;
        match &mut workload.arrivals {
            queue::Arrivals::Open(rate) => *rate = Rate::of(level),
            queue::Arrivals::Closed { clients, .. } => *clients = level as u32,
        }
        workload
    }

    fn describe(&self) -> Facts {
        match self.arrivals {
            queue::Arrivals::Open(rate) => Facts::new().with("arrival_rate", rate),
            queue::Arrivals::Closed { clients, .. } => Facts::new().with("clients", clients),
        }
    }
}

impl Load for rw::Workload {
    fn level(&self) -> Level {
        match self.arrivals {
            rw::Arrivals::Open { .. } => Level::Rate(self.mix().0 + self.mix().1),
            rw::Arrivals::Closed { clients, .. } => Level::Clients {
                count: clients,
                limit: rw::MAX_CLIENTS,
            },
        }
    }

    fn at(&self, level: f64) -> Self {
        let mut workload = *self;
        match &mut workload.arrivals {
            rw::Arrivals::Open {
                read_rate,
                write_rate,
            } => share_out(level, [read_rate, write_rate]),
            rw::Arrivals::Closed { clients, .. } => *clients = level as u32,
        }
        workload
    }

    fn describe(&self) -> Facts {
        match self.arrivals {
            rw::Arrivals::Open {
                read_rate,
                write_rate,
            } => Facts::new()
                .with("read_rate", read_rate)
                .with("write_rate", write_rate),
            rw::Arrivals::Closed { clients, .. } => Facts::new().with("clients", clients),
        }
    }
}

impl Load for ruw::Workload {
    fn level(&self) -> Level {
        Level::Rate(self.read_rate.as_per_second() + self.upgradable_rate.as_per_second())
    }

    fn at(&self, level: f64) -> Self {
        let mut workload = *self;
        share_out(
            level,
            [&mut workload.read_rate, &mut workload.upgradable_rate],
        );
        workload
    }

    fn describe(&self) -> Facts {
        Facts::new()
            .with("read_rate", self.read_rate)
            .with("upgradable_rate", self.upgradable_rate)
    }
}

impl Load for occ::Workload {
    fn level(&self) -> Level {
        Level::Rate(self.arrival_rate.as_per_second())
    }

    fn at(&self, level: f64) -> Self {
        let mut workload = self.clone();
        workload.arrival_rate = Rate::of(level);
        workload
    }

    fn describe(&self) -> Facts {
        Facts::new().with("arrival_rate", self.arrival_rate)
    }
}

/// The load is turned up by making the consumers faster.
impl Load for work_queue::Workload {
    fn level(&self) -> Level {
        Level::Demand(self.load())
    }

    fn at(&self, level: f64) -> Self {
        let (mut workload, slowdown) = (self.clone(), self.load() / level);
        for class in &mut workload.consumers {
            let time = class.consume_time;
            let mean = Time::of(time.seconds() * slowdown);
            class.consume_time = TimeDistribution::new(mean, time.scv()).unwrap_or(time);
        }
        workload
    }

    fn describe(&self) -> Facts {
        Facts::new().with("load", self.load())
    }
}

/// Scales `rates` so that they add up to `total`.
fn share_out(total: f64, rates: [&mut Rate; 2]) {
    let sum = (rates[0].as_per_second() + rates[1].as_per_second()).max(f64::MIN_POSITIVE);
    for rate in rates {
        *rate = Rate::of(total * (rate.as_per_second() / sum));
    }
}
