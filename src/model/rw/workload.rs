//! What is asked of a reader/writer lock.

use crate::model::{ModelError, Probability, Rate, Time, TimeDistribution};

/// The requests that a reader/writer lock gets, and how long they hold it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Workload {
    /// Where requests come from.
    pub arrivals: Arrivals,
    /// How long a reader holds the lock.
    pub read_hold: TimeDistribution,
    /// How long a writer holds the lock.
    pub write_hold: TimeDistribution,
    /// The time from a release until a request that had to queue is running. Zero unless set.
    pub handoff: Time,
}

/// Where requests come from.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Arrivals {
    /// Poisson streams, which do not slow down when the lock does.
    Open {
        /// The rate of reads.
        read_rate: Rate,
        /// The rate of writes.
        write_rate: Rate,
    },
    /// A fixed number of threads or tasks, each with one request at a time.
    Closed {
        /// How many there are.
        clients: u32,
        /// The mean of the exponential time from a client's release to its next request.
        think: Time,
        /// The share of requests that are writes.
        write_share: Probability,
    },
}

impl Workload {
    /// Poisson streams of reads and writes.
    #[must_use]
    pub fn open(
        read_rate: Rate,
        write_rate: Rate,
        read_hold: TimeDistribution,
        write_hold: TimeDistribution,
    ) -> Self {
        let arrivals = Arrivals::Open {
            read_rate,
            write_rate,
        };
        Self::new(arrivals, read_hold, write_hold)
    }

    /// A fixed number of clients that think, take the lock, release it, and start again.
    pub fn closed(
        clients: u32,
        think: impl Into<Time>,
        write_share: Probability,
        read_hold: TimeDistribution,
        write_hold: TimeDistribution,
    ) -> Self {
        let arrivals = Arrivals::Closed {
            clients,
            think: think.into(),
            write_share,
        };
        Self::new(arrivals, read_hold, write_hold)
    }

    fn new(arrivals: Arrivals, read_hold: TimeDistribution, write_hold: TimeDistribution) -> Self {
        Self {
            arrivals,
            read_hold,
            write_hold,
            handoff: Time::ZERO,
        }
    }

    /// Sets the [hand-off time](Self::handoff).
    #[must_use]
    pub fn with_handoff(mut self, handoff: impl Into<Time>) -> Self {
        self.handoff = handoff.into();
        self
    }

    /// The share of requests that are writes.
    #[must_use]
    pub fn write_share(&self) -> Probability {
        let (reads, writes) = self.mix();
        Probability::of(writes / (reads + writes).max(f64::MIN_POSITIVE))
    }

    /// Numbers in the proportion of reads to writes: for open arrivals, their rates.
    pub(crate) fn mix(&self) -> (f64, f64) {
        match self.arrivals {
            Arrivals::Open {
                read_rate,
                write_rate,
            } => (read_rate.as_per_second(), write_rate.as_per_second()),
            Arrivals::Closed { write_share, .. } => (1.0 - write_share.get(), write_share.get()),
        }
    }

    /// The same holds, with Poisson arrivals at these rates.
    pub(crate) fn at_rates(&self, reads: f64, writes: f64) -> Self {
        let arrivals = Arrivals::Open {
            read_rate: Rate::of(reads),
            write_rate: Rate::of(writes),
        };
        Self { arrivals, ..*self }
    }

    pub(crate) fn check(&self) -> Result<(), ModelError> {
        let (reads, writes) = self.mix();
        match self.arrivals {
            Arrivals::Open { .. } => {
                ModelError::check_positive("the read rate or the write rate", reads + writes)
            }
            Arrivals::Closed { clients, think, .. } => {
                ModelError::check_count("clients", clients.into(), u64::MAX)?;
                let hold = reads * self.read_hold.seconds() + writes * self.write_hold.seconds();
                ModelError::check_positive("the think time or a hold", think.as_secs_f64() + hold)
            }
        }
    }
}
