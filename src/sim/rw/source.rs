//! Random requests, for the simulators and the experiments alike.

use super::{Ask, Request};
use crate::model::{ruw, rw};
use crate::sim::{Random, Sampler};

/// A Poisson stream of requests.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    now: f64,
    mean_gap: f64,
    /// The share of requests that are not plain reads.
    other_share: f64,
    read_hold: Sampler,
    write_hold: Sampler,
    /// Without it, the other requests are writes.
    upgradable: Option<Upgradable>,
}

#[derive(Clone, Debug)]
struct Upgradable {
    upgrade_share: f64,
    hold: Sampler,
    hold_before_upgrade: Sampler,
}

impl Source {
    /// For a closed workload, only [`at`](Self::at) has a meaning.
    pub(crate) fn rw(workload: &rw::Workload) -> Self {
        let (reads, writes) = workload.mix();
        Self {
            now: 0.0,
            mean_gap: 1.0 / (reads + writes),
            other_share: workload.write_share().get(),
            read_hold: Sampler::new(workload.read_hold),
            write_hold: Sampler::new(workload.write_hold),
            upgradable: None,
        }
    }

    pub(crate) fn ruw(workload: &ruw::Workload) -> Self {
        let (reads, upgradables) = workload.rates();
        Self {
            now: 0.0,
            mean_gap: 1.0 / (reads + upgradables),
            other_share: upgradables / (reads + upgradables),
            read_hold: Sampler::new(workload.read_hold),
            write_hold: Sampler::new(workload.write_hold),
            upgradable: Some(Upgradable {
                upgrade_share: workload.upgrade_share.get(),
                hold: Sampler::new(workload.upgradable_hold),
                hold_before_upgrade: Sampler::new(workload.hold_before_upgrade),
            }),
        }
    }

    /// The arrival of the last request.
    pub(crate) fn now(&self) -> f64 {
        self.now
    }

    /// The next request of the stream. Its arrival is infinite if the rate is zero.
    #[inline]
    pub(crate) fn next(&mut self, random: &mut Random) -> Request {
        let gap = self.mean_gap * (random.exponential() + f64::MIN_POSITIVE);
        self.at(self.now + gap, random)
    }

    /// A request of the stream's mix that arrives at the given time.
    #[inline]
    pub(crate) fn at(&mut self, arrival: f64, random: &mut Random) -> Request {
        self.now = arrival;
        let (ask, hold) = match &self.upgradable {
            _ if !random.chance(self.other_share) => (Ask::Read, &self.read_hold),
            None => (Ask::Write, &self.write_hold),
            Some(upgradable) if random.chance(upgradable.upgrade_share) => {
                let write_hold = self.write_hold.sample(random);
                (
                    Ask::Upgrading { write_hold },
                    &upgradable.hold_before_upgrade,
                )
            }
            Some(upgradable) => (Ask::Upgradable, &upgradable.hold),
        };
        let hold = hold.sample(random);
        Request { arrival, ask, hold }
    }
}
