//! The receiving end.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use futures_core::Stream;

use super::budget::Budget;
use super::local::{Hub, Seat, SeatProbe};
use super::protocol::{Probe, Request};
use super::{RecvTimeoutError, TryRecvError};
use crate::blocking;
use crate::meter::ConsumerStats;

/// Fetches items from the producers' buffers. It is also a [`Stream`] of them.
///
/// Each item goes to exactly one consumer. Items that were on their way to a dropped consumer go
/// to another. Get more consumers from the [`WorkQueue`](super::WorkQueue).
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
    hub: Arc<Hub<T>>,
    seat: Arc<Seat<T>>,
    /// Reused for every request, which saves counting a reference to the seat each time.
    probe: SeatProbe<T>,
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
            self.consumer.hub.cancel(&self.consumer.seat);
        }
    }
}

pub(super) fn timed<T>(outcome: Option<Option<T>>) -> Result<T, RecvTimeoutError> {
    outcome
        .ok_or(RecvTimeoutError::Timeout)?
        .ok_or(RecvTimeoutError::Closed)
}

impl<T: Send + 'static> Consumer<T> {
    pub(super) fn join(hub: &Arc<Hub<T>>) -> Self {
        let seat = hub.add_consumer();
        Self {
            hub: Arc::clone(hub),
            budget: Budget::default(),
            probe: Probe {
                consumer: Arc::clone(&seat),
                request: Request::default(),
            },
            seat,
        }
    }

    #[inline]
    fn poll_item(&mut self, waker: &Waker) -> Poll<Option<T>> {
        let item = self.hub.poll_recv(&self.seat, &mut self.probe, waker);
        let hops = std::mem::take(&mut self.probe.request.hops);
        if hops > 1 && item.is_ready() {
            self.budget.owe_for(hops - 1);
        }
        item
    }

    fn waiting(&mut self) -> Waiting<'_, T> {
        Waiting {
            consumer: self,
            requested: false,
        }
    }

    /// Waits for an item. Gives `None` once the queue and all producers are dropped and drained.
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing. The request is withdrawn, and an item that had just arrived goes
    /// back to its producer, for this consumer or another.
    pub async fn recv(&mut self) -> Option<T> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        self.next_item().await
    }

    fn next_item(&mut self) -> impl Future<Output = Option<T>> {
        let mut waiting = self.waiting();
        poll_fn(move |cx| waiting.poll(cx.waker()))
    }

    /// Takes an item if any producer within reach has one now. It may look at all of them.
    ///
    /// # Errors
    ///
    /// If there is no item, saying whether there can still be one.
    pub fn try_recv(&mut self) -> Result<T, TryRecvError> {
        self.hub.try_recv(&self.seat, &mut self.probe)
    }

    /// Waits at most `timeout` for an item.
    ///
    /// # Errors
    ///
    /// If the time runs out, or the queue and all producers are dropped and drained.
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
        timed(tokio::time::timeout(timeout, self.next_item()).await.ok())
    }

    /// [`recv`](Self::recv) for a plain thread. In async code it would stall the runtime's worker.
    pub fn blocking_recv(&mut self) -> Option<T> {
        blocking::wait(|waker| self.poll_item(waker))
    }

    /// [`recv_timeout`](Self::recv_timeout) for a plain thread. It needs no runtime.
    ///
    /// # Errors
    ///
    /// If the time runs out, or the queue and all producers are dropped and drained.
    pub fn blocking_recv_timeout(&mut self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let mut waiting = self.waiting();
        timed(blocking::wait_for(timeout, |waker| waiting.poll(waker)))
    }

    /// This consumer's number, counted from 0 in the order of joining.
    #[must_use]
    pub fn id(&self) -> u64 {
        self.seat.id
    }

    /// What this consumer has done since it joined.
    #[must_use]
    pub fn stats(&self) -> ConsumerStats {
        self.seat.stats()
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

impl<T: Send + 'static> Drop for Consumer<T> {
    fn drop(&mut self) {
        self.hub.remove_consumer(&self.seat);
    }
}

impl<T: Send + 'static> fmt::Debug for Consumer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Consumer")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
