//! Setting up a work queue.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::marker::PhantomData;

use tokio::runtime::Handle;

use super::access::AccessTable;
use super::local::{Config, Queue, Transit};
use super::{BuildError, WorkQueue};
use crate::meter::QueueSettings;

/// Settings for a [`WorkQueue`]. The defaults are the paper's: 5 buffers, 3 hops, no batching.
///
/// ```
/// use waitline::queue::WorkQueue;
///
/// let queue = WorkQueue::<String>::builder().name("lines").buffers(256).batch(64).build()?;
/// assert_eq!(queue.stats().settings.max_hops, 3);
/// # Ok::<(), waitline::queue::BuildError>(())
/// ```
#[must_use]
pub struct Builder<T> {
    name: Option<String>,
    settings: QueueSettings,
    weights: Option<Vec<Vec<f64>>>,
    seed: Option<u64>,
    is_over_channels: bool,
    drop_when_closed: bool,
    transit: Option<Transit>,
    item: PhantomData<fn() -> T>,
}

pub(super) fn check_count(
    setting: &'static str,
    count: usize,
    limit: usize,
) -> Result<(), BuildError> {
    match count {
        0 => Err(BuildError::Zero { setting }),
        _ if count > limit => Err(BuildError::TooLarge { setting, limit }),
        _ => Ok(()),
    }
}

impl<T: Send + 'static> Builder<T> {
    const MOST_HOPS: usize = 10_000;

    pub(super) fn new() -> Self {
        Self {
            name: None,
            settings: QueueSettings {
                buffers: 5,
                max_hops: 3,
                batch: 1,
                rescue: true,
                ..QueueSettings::default()
            },
            weights: None,
            seed: None,
            is_over_channels: false,
            drop_when_closed: false,
            transit: None,
            item: PhantomData,
        }
    }

    /// Names the queue in `tracing` events, and lists it in [`meter::snapshot`](crate::meter::snapshot).
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// How many items each producer buffers before `send` waits. Memory is taken as it is needed.
    ///
    /// [`WorkQueue::producer_with_buffers`] sets it for one producer.
    pub fn buffers(mut self, buffers: usize) -> Self {
        self.settings.buffers = buffers;
        self
    }

    /// How many producers a request visits before it parks at the last one. At most 10,000.
    pub fn max_hops(mut self, max_hops: usize) -> Self {
        self.settings.max_hops = max_hops;
        self
    }

    /// How many items one reply may carry. A reply takes what is there and never waits to fill.
    ///
    /// `recv` still gives one item at a time, and the rest are kept for that consumer.
    pub fn batch(mut self, batch: usize) -> Self {
        self.settings.batch = batch;
        self
    }

    /// Whether items are kept from sitting while a consumer that can reach them waits. On by
    /// default.
    ///
    /// A parked consumer is then served as soon as another producer has an item, and items that a
    /// consumer has not taken within a few milliseconds go to one that waits. Turn it off for the
    /// paper's exact behaviour: a consumer stays parked until that producer sends or is dropped.
    pub fn rescue(mut self, rescue: bool) -> Self {
        self.settings.rescue = rescue;
        self
    }

    /// How often each consumer probes each producer: a row for each consumer, a column for each
    /// producer.
    ///
    /// Endpoints take the rows and columns in the order they join, and start over when those run
    /// out, so a single row serves every consumer. A weight of zero puts a producer out of a
    /// consumer's reach. If all the consumers that reach a producer have left, or can no longer
    /// join, the others adopt it.
    ///
    /// ```
    /// # use waitline::queue::WorkQueue;
    /// // The first of three producers makes half of the items.
    /// let queue = WorkQueue::<u64>::builder().weights([[2.0, 1.0, 1.0]]).build()?;
    /// # Ok::<(), waitline::queue::BuildError>(())
    /// ```
    pub fn weights(
        mut self,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = f64>>,
    ) -> Self {
        self.weights = Some(rows.into_iter().map(Vec::from_iter).collect());
        self.settings.weighted = true;
        self
    }

    /// Whether to learn the producers' rates and probe each in proportion. Off by default.
    ///
    /// It costs a clock reading for each item. Given [`weights`](Self::weights) are multiplied by
    /// the learned ones.
    pub fn adaptive(mut self, adaptive: bool) -> Self {
        self.settings.adaptive = adaptive;
        self
    }

    /// Limits each consumer to this many producers.
    ///
    /// The producers are shared out evenly, and again whenever an endpoint joins or leaves. A
    /// consumer gets more only if some producer would otherwise be unreachable.
    pub fn connectivity(mut self, producers: usize) -> Self {
        self.settings.connectivity = Some(producers);
        self
    }

    /// Makes each consumer's choice of producers repeatable. By default the seed is random.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = Some(seed);
        self
    }

    /// Gives each producer a task, and sends probes and replies as messages on tokio's channels.
    ///
    /// This is the paper's system. By default a probe is a call over shared memory, which is many
    /// times faster and needs no runtime. The endpoints, statistics and guarantees are the same.
    ///
    /// The tasks run on the runtime in which the queue is [built](Self::build). A `recv` needs them
    /// to get their turn, even to learn of a close, and so is seldom ready at its first poll. If
    /// that runtime shuts down, the queue goes on with calls.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let queue = waitline::queue::WorkQueue::builder().over_channels().build()?;
    /// let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    /// producer.send(7).await?;
    /// assert_eq!(consumer.recv().await, Some(7));
    /// # Ok(())
    /// # }
    /// ```
    pub fn over_channels(mut self) -> Self {
        self.is_over_channels = true;
        self
    }

    /// Whether to drop the buffered items once no consumer can take them. Off by default.
    ///
    /// That is when no consumer is left, and the [`WorkQueue`] is dropped or closed. The call that
    /// brings this about runs their destructors. Turn it on if someone waits on what an item holds,
    /// such as a `oneshot::Sender`. With it off, the items stay for
    /// [`take_buffered`](super::Producer::take_buffered) until every handle is gone.
    pub fn drop_when_closed(mut self, drop_when_closed: bool) -> Self {
        self.drop_when_closed = drop_when_closed;
        self
    }

    /// Gives every probe and reply to `transit`, to be delivered after a delay.
    #[cfg(feature = "cli")]
    pub(crate) fn transit(mut self, transit: Transit) -> Self {
        self.transit = Some(transit);
        self
    }

    /// Makes the queue.
    ///
    /// # Errors
    ///
    /// If a count is zero or past its limit, or if the weights are negative, not finite, uneven,
    /// or leave a producer unreachable or a consumer with no producer. Also if it is
    /// [over channels](Self::over_channels) and this is called outside a tokio runtime.
    pub fn build(self) -> Result<WorkQueue<T>, BuildError> {
        let settings = self.settings;
        check_count("buffers", settings.buffers, usize::MAX)?;
        check_count("max_hops", settings.max_hops, Self::MOST_HOPS)?;
        check_count("batch", settings.batch, usize::MAX)?;
        check_count(
            "connectivity",
            settings.connectivity.unwrap_or(1),
            usize::MAX,
        )?;
        let table = self.weights.map(AccessTable::new).transpose()?;
        let has_zeros = table.as_ref().is_some_and(AccessTable::has_zeros);
        if has_zeros && settings.connectivity.is_some() {
            return Err(BuildError::ConflictingReach);
        }
        let runtime = self.is_over_channels.then(Handle::try_current).transpose();
        Ok(WorkQueue::new(Queue::new(Config {
            name: self.name,
            restricted: has_zeros || settings.connectivity.is_some(),
            settings,
            table,
            seed: self.seed.unwrap_or_else(|| RandomState::new().hash_one(())),
            drop_when_closed: self.drop_when_closed,
            runtime: runtime.map_err(|_| BuildError::NoRuntime)?,
            transit: self.transit,
        })))
    }
}

impl<T> Clone for Builder<T> {
    fn clone(&self) -> Self {
        Self {
            name: self.name.clone(),
            settings: self.settings.clone(),
            weights: self.weights.clone(),
            transit: self.transit.clone(),
            ..*self
        }
    }
}

impl<T> fmt::Debug for Builder<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("name", &self.name)
            .field("settings", &self.settings)
            .field("weights", &self.weights)
            .field("seed", &self.seed)
            .field("over_channels", &self.is_over_channels)
            .field("drop_when_closed", &self.drop_when_closed)
            .finish_non_exhaustive()
    }
}
