//! The statistics of a work queue.

use std::collections::BTreeMap;
use std::ops::Sub;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Distribution, seconds};

fn ratio(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

/// What a work queue has done, in total and at each endpoint.
///
/// Counts are exact. The endpoints are read one after another, so on a busy queue two counts can
/// be a moment apart. Subtract an earlier value to get the interval between the two.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QueueStats {
    /// The queue's name, if it has one.
    pub name: Option<String>,
    /// Tells it from others of its name in the snapshots of one process. Set by the registry.
    #[serde(default)]
    pub(crate) id: u64,
    /// The time that these statistics cover.
    #[serde(with = "seconds")]
    pub elapsed: Duration,
    /// How the queue is set up.
    pub settings: QueueSettings,
    /// All producers together, including those that have left.
    pub producers: ProducerStats,
    /// All consumers together, including those that have left.
    pub consumers: ConsumerStats,
    /// Each producer that is alive or still has items, by its id.
    pub per_producer: BTreeMap<u64, ProducerStats>,
    /// Each consumer that is alive, by its id.
    pub per_consumer: BTreeMap<u64, ConsumerStats>,
    /// Items offered again because they were not acknowledged. Always zero within one process.
    pub redeliveries: u64,
    /// Messages ignored because they could not be read. Always zero within one process.
    pub malformed: u64,
    /// How long a message has lately taken to arrive. Always zero within one process.
    #[serde(default, with = "seconds", skip_serializing_if = "Duration::is_zero")]
    pub transit: Duration,
}

/// The settings of a work queue that bear on its waits.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QueueSettings {
    /// The size of a producer's buffer, unless it chose its own.
    pub buffers: usize,
    /// The producers that a request visits before it parks.
    pub max_hops: usize,
    /// The most items in one reply.
    pub batch: usize,
    /// Whether parked consumers move to producers that have items.
    pub rescue: bool,
    /// Whether access weights were given.
    pub weighted: bool,
    /// Whether access weights follow the producers' rates.
    pub adaptive: bool,
    /// How many producers each consumer reaches, if that is limited.
    pub connectivity: Option<usize>,
}

/// What one producer has done, or several together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProducerStats {
    /// The time from joining until now, or until the handle was dropped.
    #[serde(with = "seconds")]
    pub present: Duration,
    /// Items sent.
    pub sent: u64,
    /// The waits for room in the buffer. A send that found room at once has no sample.
    pub blocked: Distribution,
    /// Probes that arrived.
    pub probes: u64,
    /// Probes that found the buffer empty.
    pub empty_probes: u64,
    /// Probes that were parked.
    pub parks: u64,
    /// The number of buffered items that each probe found, summed.
    pub items_seen: u64,
    /// Items that came back from a consumer that cancelled, stalled or left.
    pub returned: u64,
    /// The size of the buffer.
    pub buffers: u64,
    /// Items in the buffer now, other than those that are lent to a consumer.
    pub buffered: u64,
    /// Probes parked now.
    pub parked: u64,
    /// How long the waits for room that have not ended have lasted, and had at an interval's start.
    #[serde(default, with = "seconds")]
    pub(crate) unfinished: Duration,
    #[serde(default, with = "seconds")]
    pub(crate) unfinished_before: Duration,
}

/// What one consumer has done, or several together.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ConsumerStats {
    /// The time from joining until now, or until the handle was dropped.
    #[serde(with = "seconds")]
    pub present: Duration,
    /// Items received.
    pub received: u64,
    /// Requests that were answered. One answer can carry several items.
    pub requests: u64,
    /// The probes that those requests made.
    pub probes: u64,
    /// How often a request was parked.
    pub parks: u64,
    /// Requests that were given up.
    pub cancelled: u64,
    /// The time from a request to its first item. One that never had to sleep counts as zero.
    pub wait: Distribution,
}

impl QueueStats {
    /// Items received a second.
    #[must_use]
    pub fn throughput(&self) -> f64 {
        if self.elapsed.is_zero() {
            return 0.0;
        }
        self.consumers.received as f64 / self.elapsed.as_secs_f64()
    }

    /// What happened after `earlier`, an older value from the same queue.
    ///
    /// Settings, and figures that describe the present, are kept as they are.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            name: self.name.clone(),
            id: self.id,
            elapsed: self.elapsed.saturating_sub(earlier.elapsed),
            settings: self.settings.clone(),
            producers: self.producers.since(&earlier.producers),
            consumers: self.consumers.since(&earlier.consumers),
            per_producer: each_since(
                &self.per_producer,
                &earlier.per_producer,
                ProducerStats::since,
            ),
            per_consumer: each_since(
                &self.per_consumer,
                &earlier.per_consumer,
                ConsumerStats::since,
            ),
            redeliveries: self.redeliveries.saturating_sub(earlier.redeliveries),
            malformed: self.malformed.saturating_sub(earlier.malformed),
            transit: self.transit,
        }
    }
}

fn each_since<S: Clone>(
    later: &BTreeMap<u64, S>,
    earlier: &BTreeMap<u64, S>,
    since: fn(&S, &S) -> S,
) -> BTreeMap<u64, S> {
    let interval = |id, now: &S| {
        earlier
            .get(id)
            .map_or_else(|| now.clone(), |then| since(now, then))
    };
    later
        .iter()
        .map(|(id, now)| (*id, interval(id, now)))
        .collect()
}

impl Sub for &QueueStats {
    type Output = QueueStats;

    fn sub(self, earlier: Self) -> QueueStats {
        self.since(earlier)
    }
}

impl ProducerStats {
    /// The mean number of items in one buffer, as arriving probes found it.
    #[must_use]
    pub fn occupancy(&self) -> f64 {
        ratio(self.items_seen, self.probes)
    }

    /// What happened after `earlier`, an older value from the same source.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            present: self.present.saturating_sub(earlier.present),
            sent: self.sent.saturating_sub(earlier.sent),
            blocked: self.blocked.since(&earlier.blocked),
            probes: self.probes.saturating_sub(earlier.probes),
            empty_probes: self.empty_probes.saturating_sub(earlier.empty_probes),
            parks: self.parks.saturating_sub(earlier.parks),
            items_seen: self.items_seen.saturating_sub(earlier.items_seen),
            returned: self.returned.saturating_sub(earlier.returned),
            unfinished_before: earlier.unfinished,
            ..*self
        }
    }

    #[cfg(feature = "queue")]
    pub(crate) fn merge(&mut self, other: &Self) {
        self.present = self.present.saturating_add(other.present);
        self.sent += other.sent;
        self.blocked.merge(&other.blocked);
        self.probes += other.probes;
        self.empty_probes += other.empty_probes;
        self.parks += other.parks;
        self.items_seen = self.items_seen.saturating_add(other.items_seen);
        self.returned += other.returned;
        self.buffers = self.buffers.saturating_add(other.buffers);
        self.buffered += other.buffered;
        self.parked += other.parked;
        self.unfinished = self.unfinished.saturating_add(other.unfinished);
    }
}

impl ConsumerStats {
    /// The mean number of producers that an answered request visited.
    #[must_use]
    pub fn probes_per_request(&self) -> f64 {
        ratio(self.probes, self.requests)
    }

    /// What happened after `earlier`, an older value from the same source.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            present: self.present.saturating_sub(earlier.present),
            received: self.received.saturating_sub(earlier.received),
            requests: self.requests.saturating_sub(earlier.requests),
            probes: self.probes.saturating_sub(earlier.probes),
            parks: self.parks.saturating_sub(earlier.parks),
            cancelled: self.cancelled.saturating_sub(earlier.cancelled),
            wait: self.wait.since(&earlier.wait),
        }
    }

    #[cfg(feature = "queue")]
    pub(crate) fn merge(&mut self, other: &Self) {
        self.present = self.present.saturating_add(other.present);
        self.received += other.received;
        self.requests += other.requests;
        self.probes += other.probes;
        self.parks += other.parks;
        self.cancelled += other.cancelled;
        self.wait.merge(&other.wait);
    }
}
