//! A sending end that tasks can share.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::coop;

use super::local::Outlet;
use super::{SendError, SendTimeoutError, TrySendError};
use crate::meter::ProducerStats;

/// One producer that can be cloned, and that sends through `&self`.
///
/// Its clones share one buffer, and count as one producer, which ends with the last of them. Sends
/// that wait for room get it in the order they came. Each send takes the buffer's lock, so a task
/// that sends all the time is better off with a [`Producer`](super::Producer) of its own.
///
/// ```
/// use waitline::queue::WorkQueue;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let queue = WorkQueue::builder().buffers(64).build()?;
/// let (sender, mut consumer) = (queue.sender(), queue.consumer());
/// for request in 0..10 {
///     let sender = sender.clone();
///     tokio::spawn(async move { sender.send(request).await });
/// }
/// drop((queue, sender));
///
/// let mut sum = 0;
/// while let Some(request) = consumer.recv().await {
///     sum += request;
/// }
/// assert_eq!(sum, 45);
/// # Ok(())
/// # }
/// ```
pub struct Sender<T: Send + 'static>(Arc<Outlet<T>>);

impl<T: Send + 'static> Sender<T> {
    pub(super) fn new(outlet: Outlet<T>) -> Self {
        Self(Arc::new(outlet))
    }

    /// Sends an item, waiting while the buffer is full.
    ///
    /// # Errors
    ///
    /// Returns the item if the queue [is closed](Self::is_closed).
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the item was not sent and is dropped with it.
    /// To keep the item, send it in a vector with [`send_many`](Self::send_many).
    pub async fn send(&self, item: T) -> Result<(), SendError<T>> {
        coop::consume_budget().await;
        self.0.sending(None).send(item).await
    }

    /// Sends an item if there is room now that no earlier send waits for.
    ///
    /// # Errors
    ///
    /// Returns the item if the buffer is full, or if the queue is closed.
    pub fn try_send(&self, item: T) -> Result<(), TrySendError<T>> {
        self.0.sending(None).try_send(item)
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
        &self,
        item: T,
        timeout: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        coop::consume_budget().await;
        self.0.sending(None).send_timeout(item, timeout).await
    }

    /// As [`Producer::send_many`](super::Producer::send_many). The items of other sends may come
    /// between these.
    ///
    /// # Errors
    ///
    /// If the queue is closed. The items that were not sent are still in `items`.
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing: the items that were not sent are still in `items`.
    pub async fn send_many(&self, items: &mut Vec<T>) -> Result<(), SendError<()>> {
        coop::consume_budget().await;
        self.0.sending(None).send_many(items).await
    }

    /// [`send`](Self::send) for a plain thread. In async code it would stall the runtime's worker.
    ///
    /// # Errors
    ///
    /// Returns the item if the queue is closed.
    pub fn blocking_send(&self, item: T) -> Result<(), SendError<T>> {
        self.0.sending(None).blocking_send(item)
    }

    /// [`send_timeout`](Self::send_timeout) for a plain thread. It needs no runtime.
    ///
    /// # Errors
    ///
    /// Returns the item if the time runs out, or if the queue is closed.
    pub fn blocking_send_timeout(
        &self,
        item: T,
        timeout: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        self.0.sending(None).blocking_send_timeout(item, timeout)
    }

    /// [`send_many`](Self::send_many) for a plain thread.
    ///
    /// # Errors
    ///
    /// If the queue is closed. The items that were not sent are still in `items`.
    pub fn blocking_send_many(&self, items: &mut Vec<T>) -> Result<(), SendError<()>> {
        self.0.sending(None).blocking_send_many(items)
    }

    /// As [`Producer::take_buffered`](super::Producer::take_buffered), whichever clone sent them.
    #[must_use]
    pub fn take_buffered(&self) -> Vec<T> {
        self.0.take_buffered(None)
    }

    /// Closes the whole queue, as [`WorkQueue::close`](super::WorkQueue::close) does.
    pub fn close(&self) {
        self.0.queue.close();
    }

    /// Whether sends fail: the queue was closed, or no consumer is left and none can join.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// Waits until [sends fail](Self::is_closed). Cancelling loses nothing.
    pub async fn closed(&self) {
        self.0.queue.closed().await;
    }

    /// The producer's number, which its clones share.
    #[must_use]
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// What the producer has done since it joined, through any of its clones.
    #[must_use]
    pub fn stats(&self) -> ProducerStats {
        self.0.stats()
    }
}

impl<T: Send + 'static> Clone for Sender<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: Send + 'static> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
