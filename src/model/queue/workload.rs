//! The inputs of a classic queue.

use crate::model::{ModelError, Rate, Time, TimeDistribution};

/// A utilization this near 1 is a rounding error away from it.
const SATURATED: f64 = 1.0 - 1e-12;

/// Where requests come from.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Arrivals {
    /// A Poisson process, which does not slow down when the queue is long.
    Open(Rate),
    /// A fixed number of clients, each with one request at a time.
    Closed {
        /// How many there are.
        clients: u32,
        /// The mean of the exponential time from a client's reply, or refusal, to its next request.
        think: Time,
    },
}

/// A classic queue and its load.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Workload {
    /// Where requests come from.
    pub arrivals: Arrivals,
    /// How long a server takes over one request.
    pub service: TimeDistribution,
    /// The number of servers.
    pub servers: u32,
    /// The most requests in the system, those in service included. More are turned away.
    pub capacity: Option<u32>,
}

impl Workload {
    /// The most servers.
    pub const MAX_SERVERS: u32 = 100_000;
    /// The highest capacity, and the most clients.
    pub const MAX_IN_SYSTEM: u32 = 1_000_000;

    /// Poisson arrivals at one server, with no limit to the line.
    #[must_use]
    pub fn open(arrival_rate: Rate, service: TimeDistribution) -> Self {
        Self::new(Arrivals::Open(arrival_rate), service)
    }

    /// A fixed number of clients at one server, with no limit to the line.
    pub fn closed(clients: u32, think: impl Into<Time>, service: TimeDistribution) -> Self {
        let think = think.into();
        Self::new(Arrivals::Closed { clients, think }, service)
    }

    fn new(arrivals: Arrivals, service: TimeDistribution) -> Self {
        Self {
            arrivals,
            service,
            servers: 1,
            capacity: None,
        }
    }

    /// Sets the number of servers.
    #[must_use]
    pub fn servers(mut self, servers: u32) -> Self {
        self.servers = servers;
        self
    }

    /// Sets the most requests in the system, those in service included.
    #[must_use]
    pub fn capacity(mut self, capacity: u32) -> Self {
        self.capacity = Some(capacity);
        self
    }

    /// The bound that the capacity or the number of clients sets.
    pub(crate) fn most_in_system(&self) -> Option<u32> {
        match self.arrivals {
            Arrivals::Open(_) => self.capacity,
            Arrivals::Closed { clients, .. } => Some(self.capacity.unwrap_or(clients).min(clients)),
        }
    }

    /// Whether there can be more requests in the system than servers.
    pub(super) fn can_wait(&self) -> bool {
        self.most_in_system().is_none_or(|most| most > self.servers)
    }

    /// The arrival rate, if nothing bounds the line.
    pub(super) fn unbounded_rate(&self) -> Option<f64> {
        self.capacity.is_none().then_some(())?;
        matches!(self.arrivals, Arrivals::Open(_)).then(|| self.arrival_rate(0))
    }

    /// The arrival rate while so many requests are in the system.
    pub(crate) fn arrival_rate(&self, in_system: u32) -> f64 {
        match self.arrivals {
            Arrivals::Open(rate) => rate.as_per_second(),
            Arrivals::Closed { clients, think } => {
                f64::from(clients.saturating_sub(in_system)) / think.as_secs_f64()
            }
        }
    }

    /// The throughput when every server is busy.
    pub(crate) fn full_rate(&self) -> f64 {
        f64::from(self.servers) / self.service.seconds()
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        ModelError::check_positive("the service time", self.service.seconds())?;
        ModelError::check_count("servers", self.servers.into(), Self::MAX_SERVERS.into())?;
        if let Arrivals::Closed { clients, think } = self.arrivals {
            ModelError::check_count("clients", clients.into(), Self::MAX_IN_SYSTEM.into())?;
            ModelError::check_positive("the think time", think.as_secs_f64())?;
        }
        if let Some(capacity) = self.capacity {
            let limit = Self::MAX_IN_SYSTEM.into();
            ModelError::check_limit("places (the capacity)", capacity.into(), limit)?;
            if capacity < self.servers {
                let problem = "counts requests in service too, so it cannot be below the servers";
                return Err(ModelError::invalid("the capacity", problem));
            }
        }
        let load = self.unbounded_rate().unwrap_or(0.0) / self.full_rate();
        if load >= SATURATED {
            let highest = [("arrival rate", self.full_rate())];
            return Err(ModelError::unstable(load.max(1.0), &highest));
        }
        Ok(())
    }
}
