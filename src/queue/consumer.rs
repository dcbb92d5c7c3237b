//! The receiving end.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use futures_core::Stream;

use super::budget::Budget;
use super::local::{Inlet, Queue};
use super::{RecvTimeoutError, TryRecvError};
use crate::blocking;
use crate::meter::ConsumerStats;

/// Fetches items from the producers' buffers. It is also a [`Stream`] of them.
///
/// Each item goes to exactly one consumer. It stays in its producer's buffer until it is
/// received, so a consumer that is dropped takes none with it.
/// Get more consumers from the [`WorkQueue`](super::WorkQueue).
///
/// ```
/// use futures::StreamExt;
/// use waitline::queue::WorkQueue;
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let queue = WorkQueue::builder().build()?;
/// let (mut producer, consumer) = (queue.producer(), queue.consumer());
/// producer.send(1).await?;
/// producer.send(2).await?;
/// drop((queue, producer));
/// assert_eq!(consumer.collect::<Vec<u8>>().await, [1, 2]);
/// # Ok(())
/// # }
/// ```
pub struct Consumer<T: Send + 'static> {
    inlet: Inlet<T>,
    budget: Budget,
}

/// A wait for an item, which withdraws its request if it is given up.
struct Waiting<'a, T: Send + 'static> {
    consumer: &'a mut Consumer<T>,
    requested: bool,
}

impl<T: Send + 'static> Waiting<'_, T> {
    #[inline]
    fn poll(&mut self, waker: &Waker) -> Poll<Option<T>> {
        let item = self.consumer.poll_item(waker);
        self.requested = item.is_pending();
        item
    }
}

impl<T: Send + 'static> Drop for Waiting<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.requested {
            self.consumer.inlet.cancel();
        }
    }
}

pub(super) fn timed<T>(outcome: Option<Option<T>>) -> Result<T, RecvTimeoutError> {
    outcome
        .ok_or(RecvTimeoutError::Timeout)?
        .ok_or(RecvTimeoutError::Closed)
}

impl<T: Send + 'static> Consumer<T> {
    pub(super) fn join(queue: &Arc<Queue<T>>) -> Self {
        Self {
            inlet: Inlet::join(queue),
            budget: Budget::default(),
        }
    }

    #[inline]
    fn poll_item(&mut self, waker: &Waker) -> Poll<Option<T>> {
        let item = self.inlet.poll(waker);
        if self.inlet.misses > 0 {
            self.budget.owe_for(std::mem::take(&mut self.inlet.misses));
        }
        item
    }

    fn waiting(&mut self) -> Waiting<'_, T> {
        Waiting {
            consumer: self,
            requested: false,
        }
    }

    /// Waits for an item. Gives `None`, for good, once the queue is drained: it is
    /// [closed](Self::close), or dropped with all its producers, and every item has been received.
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing. The request is withdrawn, and an item that had just been
    /// promised to it is there for this consumer or another.
    pub async fn recv(&mut self) -> Option<T> {
        let mut waiting = self.waiting();
        poll_fn(move |cx| {
            if !waiting.requested {
                ready!(waiting.consumer.budget.poll_charge(cx));
            }
            waiting.poll(cx.waker())
        })
        .await
    }

    fn next_item(&mut self) -> impl Future<Output = Option<T>> {
        let mut waiting = self.waiting();
        poll_fn(move |cx| waiting.poll(cx.waker()))
    }

    /// Waits for an item, and appends it to `buffer` with the others within reach that are not lent
    /// to another consumer, up to `limit` in all. Gives how many it added, which is 0 only if the
    /// queue is drained or `limit` is 0.
    ///
    /// The queue's [`batch`](super::Builder::batch) does not limit it.
    ///
    /// # Cancel safety
    ///
    /// As for [`recv`](Self::recv). If it is cancelled, it has added nothing.
    pub async fn recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize {
        if limit == 0 {
            return 0;
        }
        let first = self.recv().await;
        let count = self.add_to(buffer, first, limit);
        self.budget.owe_for_items(count);
        count
    }

    fn add_to(&mut self, buffer: &mut Vec<T>, first: Option<T>, limit: usize) -> usize {
        first.map_or(0, |first| {
            buffer.push(first);
            1 + self.inlet.take_more(buffer, limit - 1)
        })
    }

    /// Takes an item if any producer within reach has one now, even from the batch of another
    /// consumer.
    ///
    /// # Errors
    ///
    /// If there is no item, saying whether there can still be one.
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        self.inlet.try_recv()
    }

    /// Waits at most `timeout` for an item.
    ///
    /// # Errors
    ///
    /// If the time runs out, or the queue is drained.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has timers enabled.
    ///
    /// # Cancel safety
    ///
    /// As for [`recv`](Self::recv).
    pub async fn recv_timeout(&mut self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        let outcome = tokio::time::timeout(timeout, self.next_item()).await.ok();
        self.after_timeout(outcome)
    }

    fn after_timeout(&mut self, outcome: Option<Option<T>>) -> Result<T, RecvTimeoutError> {
        timed(outcome.or_else(|| self.inlet.look_if_cut_short().map(Some)))
    }

    /// [`recv`](Self::recv) for a plain thread. In async code it would stall the runtime's worker.
    pub fn blocking_recv(&mut self) -> Option<T> {
        blocking::wait(|waker| self.poll_item(waker))
    }

    /// [`recv_many`](Self::recv_many) for a plain thread.
    pub fn blocking_recv_many(&mut self, buffer: &mut Vec<T>, limit: usize) -> usize {
        if limit == 0 {
            return 0;
        }
        let first = self.blocking_recv();
        self.add_to(buffer, first, limit)
    }

    /// [`recv_timeout`](Self::recv_timeout) for a plain thread. It needs no runtime.
    ///
    /// # Errors
    ///
    /// If the time runs out, or the queue is drained.
    pub fn blocking_recv_timeout(&mut self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let mut waiting = self.waiting();
        let outcome = blocking::wait_for(timeout, move |waker| waiting.poll(waker));
        self.after_timeout(outcome)
    }

    /// Closes the whole queue, as [`WorkQueue::close`](super::WorkQueue::close) does. This consumer
    /// and the others can still receive what was sent.
    pub fn close(&self) {
        self.inlet.queue.close();
    }

    /// Whether no more items can be sent: the queue was closed, or dropped with all its producers.
    /// There may still be items to receive.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.inlet.queue.has_ended()
    }

    /// This consumer's number, counted from 0 in the order of joining.
    #[must_use]
    pub fn id(&self) -> u64 {
        self.inlet.id()
    }

    /// What this consumer has done since it joined.
    #[must_use]
    pub fn stats(&self) -> ConsumerStats {
        self.inlet.stats()
    }
}

/// A stream cannot tell when its caller stops waiting, so its request stays open. An item that
/// then arrives is kept for the next poll, or [goes to another consumer](super::Builder::rescue).
impl<T: Send + 'static> Stream for Consumer<T> {
    type Item = T;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<T>> {
        ready!(self.budget.poll_charge(cx));
        self.poll_item(cx.waker())
    }
}

impl<T: Send + 'static> fmt::Debug for Consumer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Consumer")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
