//! The sums behind a work queue's metrics, simulated or measured.

use crate::model::work_queue::Metrics;
use crate::model::{Probability, Rate, Time};
use crate::sim::{Samples, Tally};

/// Times are in seconds.
#[derive(Clone, Debug, Default)]
pub(crate) struct QueueTally {
    pub(crate) producers: usize,
    pub(crate) consumers: usize,
    pub(crate) elapsed: f64,
    /// One for each request that was answered.
    pub(crate) waits: Samples,
    pub(crate) probes: f64,
    pub(crate) parks: f64,
    pub(crate) items: u64,
    /// The time that all producers together spent making items.
    pub(crate) producing: f64,
    /// The time that all consumers together spent on items.
    pub(crate) consuming: f64,
    /// The time that all items together spent in buffers, if it is known.
    pub(crate) stocked: Option<f64>,
}

impl Tally for QueueTally {
    type Metrics = Metrics;

    fn merge(&mut self, other: &Self) {
        self.elapsed += other.elapsed;
        self.waits.merge(&other.waits);
        self.probes += other.probes;
        self.parks += other.parks;
        self.items += other.items;
        self.producing += other.producing;
        self.consuming += other.consuming;
        self.stocked = self.stocked.zip(other.stocked).map(|(a, b)| a + b);
    }

    fn times(&self) -> Vec<(&'static str, &Samples)> {
        vec![("wait", &self.waits)]
    }

    fn metrics(&self) -> Metrics {
        let requests = self.waits.count().max(1) as f64;
        let per_second = |sum: f64, among: usize| match self.elapsed {
            0.0 => 0.0,
            elapsed => sum / elapsed / among as f64,
        };
        Metrics {
            probes: self.probes / requests,
            wait: Time::of(self.waits.mean()),
            wait_p99: Some(Time::of(self.waits.percentile(99.0))),
            throughput: Rate::of(per_second(self.items as f64, 1)),
            p_park: Probability::of(self.parks / requests),
            items_per_reply: self.items as f64 / requests,
            producer_utilization: Probability::of(per_second(self.producing, self.producers)),
            consumer_utilization: Probability::of(per_second(self.consuming, self.consumers)),
            occupancy: self.stocked.map(|sum| per_second(sum, self.producers)),
        }
    }
}
