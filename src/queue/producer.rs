//! The sending end.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use super::budget::Budget;
use super::local::{Outlet, Queue, Sending, Writer};
use super::{SendError, SendTimeoutError, Sender, TrySendError};
use crate::meter::ProducerStats;

/// Sends items into a buffer of its own, from which consumers fetch them.
///
/// The buffer is served whatever the owner is doing, and after the producer is dropped. Get more
/// producers from the [`WorkQueue`](super::WorkQueue), or share one as a [`Sender`].
///
/// ```
/// use waitline::queue::{TrySendError, WorkQueue};
///
/// let queue = WorkQueue::builder().buffers(1).build()?;
/// let mut producer = queue.producer();
/// producer.try_send('a')?;
/// assert_eq!(producer.try_send('b'), Err(TrySendError::Full('b')));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Producer<T: Send + 'static> {
    outlet: Outlet<T>,
    writer: Writer<T>,
    budget: Budget,
}

impl<T: Send + 'static> Producer<T> {
    pub(super) fn join(queue: &Arc<Queue<T>>, buffers: usize) -> Self {
        let (outlet, writer) = Outlet::join(queue, buffers);
        Self {
            outlet,
            writer,
            budget: Budget::default(),
        }
    }

    #[inline]
    fn sending(&mut self) -> Sending<'_, T> {
        self.outlet.sending(Some(&mut self.writer))
    }

    /// Sends an item, waiting while this producer's buffer is full.
    ///
    /// # Errors
    ///
    /// Returns the item if the queue [is closed](Self::is_closed).
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the item was not sent and is dropped with it.
    /// To keep the item, [`reserve`](Self::reserve) first.
    pub async fn send(&mut self, item: T) -> Result<(), SendError<T>> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        match self.writer.try_push(item) {
            Ok(()) => Ok(()),
            Err(item) => self.sending().send(item).await,
        }
    }

    /// Sends an item if there is room now.
    ///
    /// # Errors
    ///
    /// Returns the item if the buffer is full, or if the queue is closed.
    #[inline]
    pub fn try_send(&mut self, item: T) -> Result<(), TrySendError<T>> {
        (self.writer.try_push(item)).or_else(|item| self.sending().try_send(item))
    }

    /// Sends an item, waiting at most `timeout` for room.
    ///
    /// # Errors
    ///
    /// Returns the item if the time runs out, or if the queue is closed.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has timers enabled.
    ///
    /// # Cancel safety
    ///
    /// As for [`send`](Self::send).
    pub async fn send_timeout(
        &mut self,
        item: T,
        timeout: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        self.sending().send_timeout(item, timeout).await
    }

    /// Sends all of `items` in order, as many at a time as there is room for, and leaves the vector
    /// empty.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let queue = waitline::queue::WorkQueue::builder().build()?;
    /// let (mut producer, mut consumer) = (queue.producer(), queue.consumer());
    /// let mut items = vec![1, 2, 3];
    /// producer.send_many(&mut items).await?;
    /// assert_eq!(consumer.recv_many(&mut items, 2).await, 2);
    /// assert_eq!(items, [1, 2]);
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the queue is closed. The items that were not sent are still in `items`.
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing: the items that were not sent are still in `items`.
    pub async fn send_many(&mut self, items: &mut Vec<T>) -> Result<(), SendError<()>> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        self.budget.owe_for_items(items.len());
        self.sending().send_many(items).await
    }

    /// Waits for room for one item, which can then be sent without waiting.
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let queue = waitline::queue::WorkQueue::builder().build()?;
    /// # let mut producer = queue.producer();
    /// let permit = producer.reserve().await?;
    /// permit.send("made only once there is room")?;
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If the queue is closed.
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing.
    pub async fn reserve(&mut self) -> Result<Permit<'_, T>, SendError<()>> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        self.sending().reserve().await?;
        Ok(Permit(self))
    }

    /// [`send`](Self::send) for a plain thread. In async code it would stall the runtime's worker.
    ///
    /// # Errors
    ///
    /// Returns the item if the queue is closed.
    pub fn blocking_send(&mut self, item: T) -> Result<(), SendError<T>> {
        (self.writer.try_push(item)).or_else(|item| self.sending().blocking_send(item))
    }

    /// [`send_many`](Self::send_many) for a plain thread.
    ///
    /// # Errors
    ///
    /// If the queue is closed. The items that were not sent are still in `items`.
    pub fn blocking_send_many(&mut self, items: &mut Vec<T>) -> Result<(), SendError<()>> {
        self.sending().blocking_send_many(items)
    }

    /// [`send_timeout`](Self::send_timeout) for a plain thread. It needs no runtime.
    ///
    /// # Errors
    ///
    /// Returns the item if the time runs out, or if the queue is closed.
    pub fn blocking_send_timeout(
        &mut self,
        item: T,
        timeout: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        self.sending().blocking_send_timeout(item, timeout)
    }

    /// [`reserve`](Self::reserve) for a plain thread.
    ///
    /// # Errors
    ///
    /// If the queue is closed.
    pub fn blocking_reserve(&mut self) -> Result<Permit<'_, T>, SendError<()>> {
        self.sending().blocking_reserve()?;
        Ok(Permit(self))
    }

    /// Takes back the items that are neither received nor lent to a consumer, oldest first.
    ///
    /// After a send has failed, these are the items that would otherwise never be received.
    #[must_use]
    pub fn take_buffered(&mut self) -> Vec<T> {
        self.outlet.take_buffered(Some(&mut self.writer))
    }

    /// Makes it a handle that can be cloned and shared. It keeps its buffer and its number.
    #[must_use]
    pub fn into_sender(self) -> Sender<T> {
        self.outlet.share(self.writer);
        Sender::new(self.outlet)
    }

    /// Closes the whole queue, as [`WorkQueue::close`](super::WorkQueue::close) does. To end only
    /// this producer, drop it.
    pub fn close(&self) {
        self.outlet.queue.close();
    }

    /// Whether sends fail: the queue was closed, or no consumer is left and none can join.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.outlet.is_closed()
    }

    /// Waits until [sends fail](Self::is_closed).
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// let queue = waitline::queue::WorkQueue::builder().build()?;
    /// let (mut producer, consumer) = (queue.producer(), queue.consumer());
    /// producer.send("never received").await?;
    /// drop((queue, consumer));
    /// producer.closed().await;
    /// assert_eq!(producer.take_buffered(), ["never received"]);
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing.
    pub async fn closed(&self) {
        self.outlet.queue.closed().await;
    }

    /// This producer's number, counted from 0 in the order of joining.
    #[must_use]
    pub fn id(&self) -> u64 {
        self.outlet.id
    }

    /// What this producer has done since it joined.
    #[must_use]
    pub fn stats(&self) -> ProducerStats {
        self.outlet.stats()
    }
}

impl<T: Send + 'static> fmt::Debug for Producer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Producer")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}

/// Room for one item in a producer's buffer, from [`Producer::reserve`]. Dropping it is free.
#[must_use = "a permit does nothing until it is used to send"]
pub struct Permit<'a, T: Send + 'static>(&'a mut Producer<T>);

impl<T: Send + 'static> Permit<'_, T> {
    /// Sends an item without waiting.
    ///
    /// # Errors
    ///
    /// Returns the item if the queue has closed since.
    pub fn send(self, item: T) -> Result<(), SendError<T>> {
        self.0.sending().send_reserved(item)
    }
}

impl<T: Send + 'static> fmt::Debug for Permit<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Permit").field(&self.0).finish()
    }
}
