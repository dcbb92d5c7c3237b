//! A queue of alike producers, and of alike consumers that reach them all.

use super::{Consumers, Metrics, Producers, Workload};
use crate::model::{Probability, Rate, Time, TimeDistribution};

const MOST_HOPS: i32 = 32;
/// No time is longer or shorter than an item's production by more than this factor.
const WIDEST: f64 = 1e6;

/// The unit of time is the mean that an item takes to make.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Plain {
    pub(super) producers: usize,
    pub(super) consumers: usize,
    pub(super) buffers: usize,
    pub(super) batch: usize,
    pub(super) hops: i32,
    pub(super) rescue: bool,
    pub(super) produce_scv: f64,
    pub(super) consume: f64,
    pub(super) consume_scv: f64,
    pub(super) transit: f64,
    pub(super) transit_scv: f64,
}

impl Plain {
    /// The workload's average endpoints, with its supply and its demand.
    pub(super) fn average(workload: &Workload) -> Self {
        let (producers, consumers) = (workload.producer_count(), workload.consumer_count());
        let buffers = workload.mean_buffers().round() as usize;
        let scvs = workload.consumers.iter();
        let scvs = scvs.map(|class| f64::from(class.count) * class.consume_time.scv());
        Self {
            producers,
            consumers,
            buffers,
            batch: buffers.min(workload.batch as usize),
            hops: workload.max_hops as i32,
            rescue: workload.rescue && producers > 1,
            produce_scv: workload.mean_of_producers(|class| class.produce_time.scv()),
            consume: consumers as f64 / producers as f64 / workload.load(),
            consume_scv: scvs.sum::<f64>() / consumers as f64,
            transit: workload.transit.seconds() / workload.mean_produce_time(),
            transit_scv: workload.transit.scv(),
        }
    }

    /// The nearest queue whose hops and times the Markov chains can take.
    pub(super) fn bounded(self) -> Self {
        let is_negligible = self.transit < WIDEST.powi(-2);
        Self {
            hops: self.hops.min(MOST_HOPS),
            consume: self.consume.clamp(WIDEST.recip(), WIDEST),
            transit: if is_negligible {
                0.0
            } else {
                self.transit.min(WIDEST)
            },
            ..self
        }
    }

    pub(super) fn workload(&self) -> Workload {
        let time = TimeDistribution::fitted;
        let mut producers = Producers::new(self.producers as u32, time(1.0, self.produce_scv));
        producers.buffers = self.buffers as u32;
        let consumers = Consumers::new(self.consumers as u32, time(self.consume, self.consume_scv));
        Workload {
            max_hops: self.hops as u32,
            batch: self.batch as u32,
            rescue: self.rescue,
            ..Workload::new(producers, consumers, time(self.transit, self.transit_scv))
        }
    }
}

/// Means over a steady state: rates up to `moves`, and counts from there on.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub(super) requests: f64,
    pub(super) items: f64,
    pub(super) probes: f64,
    pub(super) parks: f64,
    /// Rescues, which count as probes but take no time.
    pub(super) moves: f64,
    pub(super) parked: f64,
    pub(super) stock: f64,
    pub(super) full: f64,
}

impl Totals {
    /// By Little's law.
    pub(super) fn wait(&self, plain: &Plain) -> f64 {
        plain.transit + (self.probes * plain.transit + self.parked) / self.requests
    }

    /// The metrics, if an item takes `unit` seconds to make.
    pub(super) fn metrics(&self, plain: &Plain, unit: f64) -> Metrics {
        let (producers, consumers) = (plain.producers as f64, plain.consumers as f64);
        let most_probes = f64::from(plain.hops);
        let wait = self.wait(plain).max(2.0 * plain.transit);
        let items_per_reply = (self.items / self.requests).max(1.0);
        let throughput = producers.min(consumers / (plain.consume + wait / items_per_reply));
        Metrics {
            probes: (self.probes / self.requests).clamp(1.0, most_probes)
                + (self.moves / self.requests).min(1.0),
            wait: Time::of(wait * unit),
            wait_p99: None,
            throughput: Rate::of(throughput / unit),
            p_park: Probability::of(self.parks / self.requests),
            items_per_reply,
            producer_utilization: Probability::of(1.0 - self.full / producers),
            consumer_utilization: Probability::of(throughput * plain.consume / consumers),
            occupancy: Some(self.stock / producers),
        }
    }
}
