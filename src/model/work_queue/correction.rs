//! Carries what a better model shows about one workload over to a similar one.

use super::{Metrics, Workload};
use crate::model::{Probability, Rate, Time};

/// Keeps the ratio of two figures that are next to zero from meaning anything.
const NEGLIGIBLE: f64 = 1e-9;

/// The figures for some workload by a `better` model, and by a `rougher` one.
pub(super) struct Correction {
    pub(super) better: Metrics,
    pub(super) rougher: Metrics,
    /// That workload's mean number of buffers.
    pub(super) buffers: f64,
    /// How much of the difference applies. A negative share widens it.
    pub(super) share: f64,
    /// How much of that applies to what the probes meet, as against the wait.
    pub(super) felt: f64,
}

impl Correction {
    /// Corrects `base`, which is what the rougher model gives for `workload`.
    pub(super) fn apply(&self, workload: &Workload, base: &Metrics) -> Metrics {
        let factor = |of: fn(&Metrics) -> f64, least: f64| {
            let ratio = (of(&self.better) + least) / (of(&self.rougher) + least);
            1.0 + self.share * (ratio - 1.0)
        };
        let shift = |of: fn(&Metrics) -> f64| {
            self.share * self.felt * (of(&self.better) - of(&self.rougher))
        };
        let most_probes = f64::from(workload.max_hops + u32::from(workload.rescue));
        let items = base.items_per_reply * factor(|m| m.items_per_reply, 0.0);
        let items = items.clamp(1.0, workload.batch.into());
        let more_parks = self.felt * (factor(|m| m.p_park.get(), NEGLIGIBLE) - 1.0);
        let p_park = (base.p_park.get() + NEGLIGIBLE) * (1.0 + more_parks);
        let longer = self
            .rougher
            .wait
            .as_secs_f64()
            .max(self.better.wait.as_secs_f64());
        let least = (NEGLIGIBLE * longer).max(f64::MIN_POSITIVE);
        let wait = base.wait.as_secs_f64() * factor(|m| m.wait.as_secs_f64(), least);
        let buffers = workload.mean_buffers();
        let fuller = shift(|m| m.occupancy.unwrap_or(0.0)) * buffers / self.buffers;
        let corrected = Metrics {
            probes: (base.probes + shift(|m| m.probes)).clamp(1.0, most_probes),
            wait: Time::of(wait),
            p_park: Probability::of((p_park - NEGLIGIBLE).max(0.0)),
            items_per_reply: items,
            occupancy: base
                .occupancy
                .map(|stock| (stock + fuller).clamp(0.0, buffers)),
            ..*base
        };
        corrected.consistent(workload)
    }
}

impl Metrics {
    /// The mean time spent on an item, over the items of all consumers.
    pub(super) fn consume_time(&self, workload: &Workload) -> f64 {
        let working = self.consumer_utilization.get() * workload.consumer_count() as f64;
        working / self.throughput.as_per_second()
    }

    /// A shorter wait would outrun the messages, the producers or the fastest consumers.
    pub(super) fn least_wait(&self, workload: &Workload) -> f64 {
        let most = workload.supply() * workload.load().min(1.0);
        let cycle = workload.consumer_count() as f64 / most;
        let forced = self.items_per_reply * (cycle - self.consume_time(workload));
        // What is left when the two times cancel is rounding.
        let forced = if forced > NEGLIGIBLE * cycle {
            forced
        } else {
            0.0
        };
        forced.max(2.0 * workload.transit.seconds())
    }

    /// With a wait that is possible, and the throughput that follows from it.
    pub(super) fn consistent(self, workload: &Workload) -> Self {
        let wait = self.wait.as_secs_f64().max(self.least_wait(workload));
        let consume = self.consume_time(workload);
        let cycle = consume + wait / self.items_per_reply;
        let throughput = workload.consumer_count() as f64 / cycle;
        let change = throughput / self.throughput.as_per_second();
        Self {
            wait: Time::of(wait),
            throughput: Rate::of(throughput),
            producer_utilization: Probability::of(self.producer_utilization.get() * change),
            consumer_utilization: Probability::of(consume / cycle),
            ..self
        }
    }
}
