//! The handle through which producers and consumers join.

use std::fmt;
use std::sync::Arc;

use super::builder::check_count;
use super::local::Queue;
use super::{BuildError, Builder, Consumer, Producer, Sender};
use crate::meter::QueueStats;

/// A work queue in which each producer keeps its own buffer. See the [module](super) for how it
/// works.
///
/// This handle only lets endpoints join. Drop it, and all its clones, when no more will: until
/// then the queue ends only if it is [closed](Self::close).
///
/// ```
/// use waitline::queue::WorkQueue;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let queue = WorkQueue::<u64>::builder().buffers(5).max_hops(3).batch(1).build()?;
/// let mut producer = queue.producer();
/// let mut consumer = queue.consumer();
/// drop(queue);
///
/// producer.send(7).await?;
/// drop(producer);
/// assert_eq!(consumer.recv().await, Some(7));
/// assert_eq!(consumer.recv().await, None);
/// # Ok(())
/// # }
/// ```
///
/// Items cross threads, so they must be `Send`:
///
/// ```
/// # use waitline::queue::{Consumer, WorkQueue};
/// fn hand_over(consumer: Consumer<std::sync::Arc<u8>>) {
///     std::thread::spawn(move || drop(consumer));
/// }
/// ```
///
/// ```compile_fail,E0277
/// # use waitline::queue::{Consumer, WorkQueue};
/// fn hand_over(consumer: Consumer<std::rc::Rc<u8>>) {
///     std::thread::spawn(move || drop(consumer));
/// }
/// ```
pub struct WorkQueue<T: Send + 'static>(Arc<Door<T>>);

/// Seals the queue when the last handle to it goes.
struct Door<T: Send + 'static>(Arc<Queue<T>>);

impl<T: Send + 'static> Drop for Door<T> {
    fn drop(&mut self) {
        self.0.seal();
    }
}

impl<T: Send + 'static> WorkQueue<T> {
    /// Starts from the default settings.
    pub fn builder() -> Builder<T> {
        Builder::new()
    }

    pub(super) fn new(queue: Arc<Queue<T>>) -> Self {
        Self(Arc::new(Door(queue)))
    }

    fn shared(&self) -> &Arc<Queue<T>> {
        &self.0.0
    }

    /// Adds a producer.
    #[must_use]
    pub fn producer(&self) -> Producer<T> {
        Producer::join(self.shared(), self.shared().config.settings.buffers)
    }

    /// Adds a producer with a buffer of its own size.
    ///
    /// # Errors
    ///
    /// If `buffers` is zero.
    pub fn producer_with_buffers(&self, buffers: usize) -> Result<Producer<T>, BuildError> {
        check_count("buffers", buffers, usize::MAX)?;
        Ok(Producer::join(self.shared(), buffers))
    }

    /// Adds a producer that can be cloned and shared. For a buffer of another size, call
    /// [`into_sender`](Producer::into_sender) on a [producer of that size](Self::producer_with_buffers).
    #[must_use]
    pub fn sender(&self) -> Sender<T> {
        self.producer().into_sender()
    }

    /// Adds a consumer.
    #[must_use]
    pub fn consumer(&self) -> Consumer<T> {
        Consumer::join(self.shared())
    }

    /// Makes every send fail from now on, those that wait and those of later producers too.
    /// Consumers receive what was sent, and then `None`, whatever handles are still alive.
    ///
    /// ```
    /// use waitline::queue::{TrySendError, WorkQueue};
    ///
    /// let queue = WorkQueue::builder().build()?;
    /// let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    /// producer.try_send(1)?;
    /// queue.close();
    /// assert_eq!(producer.try_send(2), Err(TrySendError::Closed(2)));
    /// assert_eq!((consumer.blocking_recv(), consumer.blocking_recv()), (Some(1), None));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn close(&self) {
        self.shared().close();
    }

    /// Whether it has been [closed](Self::close).
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.shared().is_closed()
    }

    /// For loom, which has no clock: a call that ticks the timer if it is set, and says if it was.
    #[cfg(waitline_loom)]
    #[doc(hidden)]
    pub fn timer(&self) -> impl Fn() -> bool + Clone + Send + use<T> {
        let queue = Arc::clone(self.shared());
        move || queue.tick_if_due()
    }

    /// What the queue has done since it was built.
    #[must_use]
    pub fn stats(&self) -> QueueStats {
        self.shared().stats()
    }

    /// A way to read the statistics that does not keep the queue open.
    #[must_use]
    pub fn monitor(&self) -> Monitor {
        let queue = Arc::clone(self.shared());
        Monitor::new(move || queue.stats())
    }
}

impl<T: Send + 'static> Clone for WorkQueue<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: Send + 'static> fmt::Debug for WorkQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let config = &self.shared().config;
        f.debug_struct("WorkQueue")
            .field("name", &config.name)
            .field("settings", &config.settings)
            .finish_non_exhaustive()
    }
}

/// Reads a queue's statistics, during its life and after it has closed.
///
/// ```
/// use waitline::queue::WorkQueue;
///
/// let queue = WorkQueue::builder().build()?;
/// let (mut producer, mut consumer, monitor) = (queue.producer(), queue.consumer(), queue.monitor());
/// producer.try_send("item")?;
/// drop((queue, producer));
/// while consumer.blocking_recv().is_some() {}
/// assert_eq!(monitor.stats().consumers.received, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Monitor(Arc<dyn Fn() -> QueueStats + Send + Sync>);

impl Monitor {
    pub(super) fn new(read: impl Fn() -> QueueStats + Send + Sync + 'static) -> Self {
        Self(Arc::new(read))
    }

    /// What the queue has done since it was built.
    #[must_use]
    pub fn stats(&self) -> QueueStats {
        (self.0)()
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}
