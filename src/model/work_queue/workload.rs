//! What a work queue is made of, and what is asked of it.

use crate::model::{ModelError, TimeDistribution};

/// The most producers, and the most consumers, that a workload may have.
pub const MAX_ENDPOINTS: u32 = 1_000_000;
/// The most classes of producers, and of consumers, that a workload may have.
pub const MAX_CLASSES: usize = 1_000;
/// The most buffers that a producer may have, and the largest batch.
pub const MAX_BUFFERS: u32 = 65_536;
/// The highest `max_hops` that a workload may have.
pub const MAX_HOPS: u32 = 1_000;

/// A class of producers that are all alike.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Producers {
    /// How many there are.
    pub count: u32,
    /// The time that one takes to make an item. It starts only when it has a free buffer.
    pub produce_time: TimeDistribution,
    /// How many items each can keep.
    pub buffers: u32,
    /// How often each is probed, relative to a producer of weight 1.
    pub weight: f64,
}

impl Producers {
    /// Producers with the paper's 5 buffers and a weight of 1.
    #[must_use]
    pub fn new(count: u32, produce_time: TimeDistribution) -> Self {
        Self {
            count,
            produce_time,
            buffers: 5,
            weight: 1.0,
        }
    }
}

/// A class of consumers that are all alike.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Consumers {
    /// How many there are.
    pub count: u32,
    /// The time that one spends on an item before it asks for the next.
    pub consume_time: TimeDistribution,
    /// Their own access weights: one for each class of producers, in place of that class's
    /// [`weight`](Producers::weight). They never probe a class of weight zero.
    pub weights: Option<Vec<f64>>,
}

impl Consumers {
    /// Consumers that go by the producers' weights.
    #[must_use]
    pub fn new(count: u32, consume_time: TimeDistribution) -> Self {
        Self {
            count,
            consume_time,
            weights: None,
        }
    }
}

/// A work queue with its producers and consumers, each of which works whenever it can.
///
/// Classes of one describe every endpoint separately.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Workload {
    /// The classes of producers: at least one.
    pub producers: Vec<Producers>,
    /// The classes of consumers: at least one.
    pub consumers: Vec<Consumers>,
    /// The time that a probe or a reply takes to arrive.
    pub transit: TimeDistribution,
    /// How many producers a request visits before it parks.
    pub max_hops: u32,
    /// How many producers each consumer can reach, or `None` for all.
    ///
    /// As in the real queue, the producers stand in a ring and each consumer reaches a stretch of
    /// it, widened if some producer would be left out. Each class is spread evenly round the ring.
    pub connectivity: Option<u32>,
    /// The most items that one reply carries.
    pub batch: u32,
    /// Whether the weights are multiplied by the producers' rates, which the queue learns.
    pub adaptive: bool,
    /// Whether a parked request moves to a producer that has items, which the paper's do not.
    pub rescue: bool,
}

impl Workload {
    /// One class of each, under the paper's protocol: 3 hops, full connectivity, no batches, fixed
    /// weights and no rescue.
    #[must_use]
    pub fn new(producers: Producers, consumers: Consumers, transit: TimeDistribution) -> Self {
        Self {
            producers: vec![producers],
            consumers: vec![consumers],
            transit,
            max_hops: 3,
            connectivity: None,
            batch: 1,
            adaptive: false,
            rescue: false,
        }
    }

    /// What the consumers could take over what the producers could make: the paper's load.
    ///
    /// Any load is stable, since whichever side is faster waits for the other.
    #[must_use]
    pub fn load(&self) -> f64 {
        let demand = |class: &Consumers| f64::from(class.count) / class.consume_time.seconds();
        self.consumers.iter().map(demand).sum::<f64>() / self.supply()
    }

    /// Items a second, if no producer ever blocked.
    pub(crate) fn supply(&self) -> f64 {
        let supply = |class: &Producers| f64::from(class.count) / class.produce_time.seconds();
        self.producers.iter().map(supply).sum()
    }

    /// The time that an item takes at a producer of the mean rate.
    pub(super) fn mean_produce_time(&self) -> f64 {
        self.producer_count() as f64 / self.supply()
    }

    pub(super) fn mean_buffers(&self) -> f64 {
        self.mean_of_producers(|class| class.buffers.into())
    }

    pub(super) fn mean_of_producers(&self, of: impl Fn(&Producers) -> f64) -> f64 {
        let parts = self.producers.iter().map(|c| f64::from(c.count) * of(c));
        parts.sum::<f64>() / self.producer_count() as f64
    }

    pub(crate) fn producer_count(&self) -> usize {
        self.producers.iter().map(|c| c.count as usize).sum()
    }

    pub(crate) fn consumer_count(&self) -> usize {
        self.consumers.iter().map(|c| c.count as usize).sum()
    }

    /// The fixed weight that a consumer of one class gives to a producer of another.
    pub(crate) fn weight(&self, consumers: usize, producers: usize) -> f64 {
        match &self.consumers[consumers].weights {
            Some(weights) => weights[producers],
            None => self.producers[producers].weight,
        }
    }

    /// Checks everything but who reaches whom.
    pub(super) fn check(&self) -> Result<(), ModelError> {
        let count = |name, count: u32, limit: u32| {
            ModelError::check_count(name, count.into(), limit.into())
        };
        let (classes, endpoints) = (MAX_CLASSES as u64, MAX_ENDPOINTS.into());
        ModelError::check_count("producer classes", self.producers.len() as u64, classes)?;
        ModelError::check_count("consumer classes", self.consumers.len() as u64, classes)?;
        for class in &self.producers {
            count("producers", class.count, MAX_ENDPOINTS)?;
            count("buffers", class.buffers, MAX_BUFFERS)?;
            ModelError::check_positive("the produce time", class.produce_time.seconds())?;
            check_weight(class.weight)?;
        }
        for class in &self.consumers {
            count("consumers", class.count, MAX_ENDPOINTS)?;
            ModelError::check_positive("the consume time", class.consume_time.seconds())?;
            let Some(weights) = &class.weights else {
                continue;
            };
            if weights.len() != self.producers.len() {
                let (needed, given) = (self.producers.len(), weights.len());
                let problem = format!("must be one for each producer class: {needed}, not {given}");
                return Err(ModelError::invalid("a consumer's weights", problem));
            }
            weights.iter().copied().try_for_each(check_weight)?;
        }
        ModelError::check_limit("producers", self.producer_count() as u64, endpoints)?;
        ModelError::check_limit("consumers", self.consumer_count() as u64, endpoints)?;
        count("hops", self.max_hops, MAX_HOPS)?;
        count("items in a batch", self.batch, MAX_BUFFERS)?;
        count("connectivity", self.connectivity.unwrap_or(1), u32::MAX)
    }
}

fn check_weight(weight: f64) -> Result<(), ModelError> {
    if weight == 0.0 || (1e-15..=1e15).contains(&weight) {
        return Ok(());
    }
    let problem = "must be zero, or from 1e-15 to 1e15";
    Err(ModelError::invalid("a weight", problem))
}
