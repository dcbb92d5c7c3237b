//! The receiving end.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_core::Stream;

use super::codec::Codec;
use super::endpoint::Endpoint;
use super::link::{ECHO_TIMEOUT, Link};
use super::node::{Fetcher, Node, Ticket};
use super::{ConnectError, Delivery, Lease};
use crate::blocking;
use crate::events::emit;
use crate::meter::ConsumerStats;
use crate::queue::RecvTimeoutError;
use crate::queue::budget::Budget;
use crate::queue::consumer::timed;

/// Fetches items from producers anywhere. It is also a [`Stream`] of them.
///
/// An item that cannot be decoded as a `T` is counted as malformed and skipped. That is a failed
/// attempt, with the decoder's message as its reason.
///
/// ```no_run
/// # async fn work(queue: waitline::queue::nats::WorkQueue<u64>) {
/// let mut consumer = queue.consumer();
/// while let Some(order) = consumer.recv().await {
///     println!("order {}, attempt {}", *order, order.attempt());
///     order.ack();
/// }
/// # }
/// ```
pub struct Consumer<T> {
    link: Arc<Link>,
    endpoint: Arc<Endpoint<Fetcher>>,
    codec: Codec<T>,
    budget: Budget,
}

/// A wait for an item, which tells the node if it is given up.
struct Waiting<'a, T> {
    consumer: &'a Consumer<T>,
    pending: bool,
}

impl<T> Waiting<'_, T> {
    fn poll(&mut self, waker: &Waker) -> Poll<Option<Delivery<T>>> {
        let item = self.consumer.poll_item(waker);
        self.pending = item.is_pending();
        item
    }
}

impl<T> Drop for Waiting<'_, T> {
    fn drop(&mut self) {
        if self.pending {
            self.consumer.endpoint.lock().node.stop_waiting();
        }
    }
}

impl<T> Consumer<T> {
    pub(super) fn join(link: &Arc<Link>, codec: Codec<T>) -> Self {
        Self {
            endpoint: link.start(|address| Fetcher::new(address, &link.settings, Instant::now())),
            link: Arc::clone(link),
            codec,
            budget: Budget::default(),
        }
    }

    fn open(&self, (ticket, payload): (Ticket, Bytes)) -> Option<Delivery<T>> {
        // Made first, so that the attempt fails even if decoding panics.
        let lease = Lease::new(&self.endpoint, ticket);
        let reason = match (self.codec.decode)(payload) {
            Ok(item) => return Some(Delivery::new(item, lease)),
            Err(reason) => reason,
        };
        let mut state = self.endpoint.lock();
        state.malformed += 1;
        state.node.uncount();
        drop(state);
        emit!(
            WARN,
            "waitline::queue",
            "cannot decode an item",
            queue = self.link.name.clone(),
            id = tracing::field::display(lease.id()),
            reason = reason.clone()
        );
        lease.fail(format_args!("cannot decode the item: {reason}"));
        None
    }

    fn poll_item(&self, waker: &Waker) -> Poll<Option<Delivery<T>>> {
        loop {
            let now = Instant::now();
            let taken = ready!(self.endpoint.update(|state| {
                if state.stopped {
                    return Poll::Ready(None);
                }
                let taken = state.node.take_or_request(now);
                if taken.is_none() {
                    state.wait(waker);
                    return Poll::Pending;
                }
                Poll::Ready(taken)
            }));
            match taken.map(|taken| self.open(taken)) {
                Some(None) => {}
                delivery => return Poll::Ready(delivery.flatten()),
            }
        }
    }

    fn waiting(&self) -> Waiting<'_, T> {
        Waiting {
            consumer: self,
            pending: false,
        }
    }

    /// Waits for an item, through outages and while there is no producer.
    ///
    /// Gives `None` only if the client was closed, or its runtime has shut down.
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing. The request stays open for up to 2 s, and what it brings is kept
    /// for the next call for 100 ms before it goes back to its producer.
    pub async fn recv(&mut self) -> Option<Delivery<T>> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        self.next_item().await
    }

    fn next_item(&self) -> impl Future<Output = Option<Delivery<T>>> {
        let mut waiting = self.waiting();
        poll_fn(move |cx| waiting.poll(cx.waker()))
    }

    /// Waits at most `timeout` for an item.
    ///
    /// # Errors
    ///
    /// If the time runs out, or the connection is closed for good.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has timers enabled.
    ///
    /// # Cancel safety
    ///
    /// As for [`recv`](Self::recv).
    pub async fn recv_timeout(
        &mut self,
        timeout: Duration,
    ) -> Result<Delivery<T>, RecvTimeoutError> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        timed(tokio::time::timeout(timeout, self.next_item()).await.ok())
    }

    /// The next item of the batch that [`recv`](Self::recv) began, if any is left.
    ///
    /// It asks no producer. There is no `try_recv`, as asking always takes a wait.
    pub fn next_at_hand(&mut self) -> Option<Delivery<T>> {
        loop {
            let taken = self.endpoint.lock().node.take()?;
            if let Some(delivery) = self.open(taken) {
                return Some(delivery);
            }
        }
    }

    /// [`recv`](Self::recv) for a plain thread. In async code it would stall the runtime's worker.
    pub fn blocking_recv(&mut self) -> Option<Delivery<T>> {
        blocking::wait(|waker| self.poll_item(waker))
    }

    /// [`recv_timeout`](Self::recv_timeout) for a plain thread.
    ///
    /// # Errors
    ///
    /// If the time runs out, or the connection is closed for good.
    pub fn blocking_recv_timeout(
        &mut self,
        timeout: Duration,
    ) -> Result<Delivery<T>, RecvTimeoutError> {
        let mut waiting = self.waiting();
        timed(blocking::wait_for(timeout, |waker| waiting.poll(waker)))
    }

    /// Hands back the items at hand, and waits until the server has every acknowledgement so far.
    ///
    /// Dropping a consumer does the same in the background. Call this before the process exits, or
    /// the last items may be delivered again.
    ///
    /// # Errors
    ///
    /// If the server does not confirm it within seconds.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has timers enabled.
    ///
    /// # Cancel safety
    ///
    /// Cancelling is the same as dropping the consumer.
    pub async fn close(self) -> Result<(), ConnectError> {
        let in_flight = self.endpoint.update(|state| {
            state.flushing = true;
            state.node.end(Instant::now())
        });
        if let Some(patience) = in_flight {
            tokio::time::sleep(patience).await;
        }
        let sent = poll_fn(|cx| {
            self.endpoint.update(|state| {
                let is_sent = !state.sending && state.node.outbox().is_empty();
                if is_sent || state.stopped {
                    return Poll::Ready(is_sent);
                }
                state.wait(cx.waker());
                Poll::Pending
            })
        });
        if tokio::time::timeout(ECHO_TIMEOUT, sent).await != Ok(true) {
            return Err(self.link.no_answer());
        }
        self.link.echo().await.map(drop)
    }

    /// This consumer's number, drawn at random.
    #[must_use]
    pub fn id(&self) -> u64 {
        self.endpoint.address
    }

    /// What this consumer has done since it joined. An item counts each time it is received.
    #[must_use]
    pub fn stats(&self) -> ConsumerStats {
        self.endpoint.lock().node.stats(Instant::now())
    }
}

impl<T> Stream for Consumer<T> {
    type Item = Delivery<T>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Delivery<T>>> {
        ready!(self.budget.poll_charge(cx));
        self.poll_item(cx.waker())
    }
}

impl<T> Drop for Consumer<T> {
    fn drop(&mut self) {
        self.endpoint.update(|state| state.node.end(Instant::now()));
    }
}

impl<T> fmt::Debug for Consumer<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Consumer")
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}
