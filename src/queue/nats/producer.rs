//! The sending end.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::task::coop;

use super::codec::Codec;
use super::endpoint::Endpoint;
use super::link::Link;
use super::node::{Lender, Room};
use super::{CloseError, SendError, SendErrorKind, Undelivered};
use crate::blocking;
use crate::events::emit;
use crate::meter::ProducerStats;

/// Sends items into a buffer of its own, and keeps each until a consumer acknowledges it.
///
/// The items are in this process's memory and nowhere else, so **they are lost if it ends**.
/// [`close`](Self::close) waits until they are safe. A producer that is only dropped is still
/// served while its runtime runs, and keeps the connection open until then or until its items are
/// settled, but cannot hand back what fails.
///
/// ```no_run
/// # async fn send(queue: waitline::queue::nats::WorkQueue<u64>) -> Result<(), Box<dyn std::error::Error>> {
/// let mut producer = queue.producer();
/// for order in 0..1000 {
///     producer.send(order).await?;
/// }
/// if let Err(error) = producer.close().await {
///     for failed in error.into_inner() {
///         eprintln!("order {}: {}", failed.item, failed.explanation());
///     }
/// }
/// # Ok(())
/// # }
/// ```
pub struct Producer<T: Send + 'static> {
    link: Arc<Link>,
    endpoint: Arc<Endpoint<Lender<T>>>,
    codec: Codec<T>,
}

type Sent = Result<(), SendErrorKind>;

/// A wait for room, which ends in the statistics even if it is given up.
struct Blocked<'a, T: Send + 'static> {
    endpoint: &'a Endpoint<Lender<T>>,
    waiting: bool,
}

impl<T: Send + 'static> Blocked<'_, T> {
    fn poll(&mut self, waker: &Waker) -> Poll<Sent> {
        let mut state = self.endpoint.lock();
        match state.node.room() {
            _ if state.stopped => Poll::Ready(Err(SendErrorKind::Closed)),
            Room::Free => Poll::Ready(Ok(())),
            Room::Clogged => Poll::Ready(Err(SendErrorKind::FailedItems)),
            Room::Full => {
                self.waiting = true;
                state.node.start_waiting(Instant::now());
                state.wait(waker);
                Poll::Pending
            }
        }
    }
}

impl<T: Send + 'static> Drop for Blocked<'_, T> {
    fn drop(&mut self) {
        if self.waiting {
            self.endpoint.lock().node.stop_waiting(Instant::now());
        }
    }
}

impl<T: Send + 'static> Producer<T> {
    pub(super) fn join(link: &Arc<Link>, codec: Codec<T>, buffers: usize) -> Self {
        let mut settings = link.settings.clone();
        settings.queue.buffers = buffers;
        let max_payload = link.max_payload();
        let lender = |address| Lender::new(address, settings, max_payload, Instant::now());
        Self {
            endpoint: link.start(lender),
            link: Arc::clone(link),
            codec,
        }
    }

    fn blocked(&self) -> Blocked<'_, T> {
        Blocked {
            endpoint: &self.endpoint,
            waiting: false,
        }
    }

    async fn room(&self) -> Sent {
        coop::consume_budget().await;
        let mut blocked = self.blocked();
        poll_fn(|cx| blocked.poll(cx.waker())).await
    }

    fn blocking_room(&self, timeout: Duration) -> Sent {
        let mut blocked = self.blocked();
        let room = blocking::wait_for(timeout, |waker| blocked.poll(waker));
        room.unwrap_or(Err(SendErrorKind::Timeout))
    }

    /// Done before any wait, so that an item that can never be sent is refused at once.
    fn encode(&self, item: T) -> Result<(T, Bytes), SendError<T>> {
        let limit = self.link.max_item_size();
        let kind = match (self.codec.encode)(&item) {
            Ok(payload) if payload.len() <= limit => return Ok((item, payload)),
            Ok(payload) => {
                let size = payload.len();
                SendErrorKind::TooLarge { size, limit }
            }
            Err(reason) => SendErrorKind::Serialize(reason),
        };
        Err(SendError { kind, item })
    }

    fn push(&self, room: Sent, (item, payload): (T, Bytes)) -> Result<(), SendError<T>> {
        let now = Instant::now();
        self.endpoint.update(|state| {
            let kind = match room {
                Ok(()) if state.stopped => SendErrorKind::Closed,
                Ok(()) => {
                    state.node.push(item, payload, now);
                    return Ok(());
                }
                Err(kind) => kind,
            };
            Err(SendError { kind, item })
        })
    }

    /// Buffers an item, waiting while there is no room. It needs no consumer and no server yet.
    ///
    /// # Errors
    ///
    /// Returns the item if it is too large or cannot be serialised, if failed items that were not
    /// [collected](Self::take_failed) take all the room, or if the connection is closed for good.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the item was not sent and is dropped with it.
    /// To keep the item, [`reserve`](Self::reserve) first.
    pub async fn send(&mut self, item: T) -> Result<(), SendError<T>> {
        let encoded = self.encode(item)?;
        self.push(self.room().await, encoded)
    }

    /// Buffers an item if there is room now.
    ///
    /// # Errors
    ///
    /// Returns the item if there is no room, and as for [`send`](Self::send).
    pub fn try_send(&mut self, item: T) -> Result<(), SendError<T>> {
        let encoded = self.encode(item)?;
        let state = self.endpoint.lock();
        let room = match state.node.room() {
            _ if state.stopped => Err(SendErrorKind::Closed),
            Room::Free => Ok(()),
            Room::Full => Err(SendErrorKind::Full),
            Room::Clogged => Err(SendErrorKind::FailedItems),
        };
        drop(state);
        self.push(room, encoded)
    }

    /// Buffers an item, waiting at most `timeout` for room.
    ///
    /// # Errors
    ///
    /// Returns the item if the time runs out, and as for [`send`](Self::send).
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime that has timers enabled.
    ///
    /// # Cancel safety
    ///
    /// As for [`send`](Self::send).
    pub async fn send_timeout(&mut self, item: T, timeout: Duration) -> Result<(), SendError<T>> {
        let encoded = self.encode(item)?;
        let room = tokio::time::timeout(timeout, self.room()).await;
        self.push(room.unwrap_or(Err(SendErrorKind::Timeout)), encoded)
    }

    /// Waits for room for one item, which can then be sent without waiting.
    ///
    /// # Errors
    ///
    /// If failed items take all the room, or the connection is closed for good.
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing.
    pub async fn reserve(&mut self) -> Result<Permit<'_, T>, SendError<()>> {
        let room = self.room().await;
        self.permit(room)
    }

    fn permit(&mut self, room: Sent) -> Result<Permit<'_, T>, SendError<()>> {
        room.map_err(|kind| SendError { kind, item: () })?;
        Ok(Permit(self))
    }

    /// [`send`](Self::send) for a plain thread. In async code it would stall the runtime's worker.
    ///
    /// # Errors
    ///
    /// As for [`send`](Self::send).
    pub fn blocking_send(&mut self, item: T) -> Result<(), SendError<T>> {
        self.blocking_send_timeout(item, Duration::MAX)
    }

    /// [`send_timeout`](Self::send_timeout) for a plain thread.
    ///
    /// # Errors
    ///
    /// As for [`send_timeout`](Self::send_timeout).
    pub fn blocking_send_timeout(
        &mut self,
        item: T,
        timeout: Duration,
    ) -> Result<(), SendError<T>> {
        let encoded = self.encode(item)?;
        self.push(self.blocking_room(timeout), encoded)
    }

    /// [`reserve`](Self::reserve) for a plain thread.
    ///
    /// # Errors
    ///
    /// As for [`reserve`](Self::reserve).
    pub fn blocking_reserve(&mut self) -> Result<Permit<'_, T>, SendError<()>> {
        let room = self.blocking_room(Duration::MAX);
        self.permit(room)
    }

    fn poll_settled(&self, waker: &Waker) -> Poll<()> {
        let mut state = self.endpoint.lock();
        if state.stopped || state.node.unsettled() == 0 {
            return Poll::Ready(());
        }
        state.wait(waker);
        Poll::Pending
    }

    fn hand_back(&mut self) -> Result<(), CloseError<T>> {
        let disconnected = self.endpoint.lock().node.unsettled() > 0;
        let items = self.take_unacknowledged();
        if items.is_empty() {
            return Ok(());
        }
        Err(CloseError {
            items,
            disconnected,
        })
    }

    /// Waits until every item so far is acknowledged or out of attempts, however long consumers
    /// take to come. The producer stays open.
    ///
    /// # Errors
    ///
    /// Returns the items that ran out of attempts and were not [collected](Self::take_failed). If
    /// the connection is closed for good, it returns all that are not acknowledged.
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing. To give up, follow it with
    /// [`take_unacknowledged`](Self::take_unacknowledged).
    pub async fn flush(&mut self) -> Result<(), CloseError<T>> {
        poll_fn(|cx| self.poll_settled(cx.waker())).await;
        self.hand_back()
    }

    /// [Flushes](Self::flush), and leaves the queue. `Ok` means that everything is acknowledged,
    /// but for items that were taken back.
    ///
    /// # Errors
    ///
    /// As for [`flush`](Self::flush).
    ///
    /// # Cancel safety
    ///
    /// Cancelling drops the producer. Put a timeout on `flush` instead.
    pub async fn close(mut self) -> Result<(), CloseError<T>> {
        self.flush().await
    }

    /// [`close`](Self::close) for a plain thread.
    ///
    /// # Errors
    ///
    /// As for [`flush`](Self::flush).
    pub fn blocking_close(mut self) -> Result<(), CloseError<T>> {
        blocking::wait(|waker| self.poll_settled(waker));
        self.hand_back()
    }

    /// Waits for an item that is out of [attempts](super::Builder::max_attempts) or rejected, and
    /// takes it back. Gives `None` when no item is left that could fail, or the connection is
    /// closed for good.
    ///
    /// ```no_run
    /// # async fn run(mut producer: waitline::queue::nats::Producer<u64>,
    /// #     mut orders: tokio::sync::mpsc::Receiver<u64>) -> Result<(), Box<dyn std::error::Error>> {
    /// loop {
    ///     tokio::select! {
    ///         Some(order) = orders.recv() => producer.send(order).await?,
    ///         Some(failed) = producer.next_failed() => eprintln!("{}", failed.explanation()),
    ///         else => return Ok(()),
    ///     }
    /// }
    /// # }
    /// ```
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing.
    pub async fn next_failed(&mut self) -> Option<Undelivered<T>> {
        poll_fn(|cx| {
            let mut state = self.endpoint.lock();
            let failed = state.node.next_failed();
            if failed.is_some() || state.stopped || state.node.unsettled() == 0 {
                return Poll::Ready(failed);
            }
            state.wait(cx.waker());
            Poll::Pending
        })
        .await
    }

    /// Takes back the items that are out of [attempts](super::Builder::max_attempts) or rejected.
    #[must_use]
    pub fn take_failed(&mut self) -> Vec<Undelivered<T>> {
        self.endpoint.lock().node.take_failed()
    }

    /// Takes back the items that no consumer has now and that have attempts left, oldest first.
    #[must_use]
    pub fn take_buffered(&mut self) -> Vec<T> {
        let taken = (self.endpoint).update(|state| state.node.take_back(false, Instant::now()));
        taken.into_iter().map(|taken| taken.item).collect()
    }

    /// Takes back every item that is not acknowledged, even those that consumers are working on.
    #[must_use]
    pub fn take_unacknowledged(&mut self) -> Vec<Undelivered<T>> {
        self.endpoint.update(|state| {
            let mut items = state.node.take_failed();
            items.extend(state.node.take_back(true, Instant::now()));
            items
        })
    }

    /// This producer's number, drawn at random. It is a part of each [`ItemId`](super::ItemId).
    #[must_use]
    pub fn id(&self) -> u64 {
        self.endpoint.address
    }

    /// What this producer has done since it joined.
    #[must_use]
    pub fn stats(&self) -> ProducerStats {
        self.endpoint.lock().node.stats(Instant::now())
    }
}

impl<T: Send + 'static> Drop for Producer<T> {
    fn drop(&mut self) {
        let unsettled = self.endpoint.update(|state| {
            state.node.end(Instant::now());
            state.node.unsettled()
        });
        let failed = self.take_failed().len();
        if unsettled + failed > 0 {
            emit!(
                WARN,
                "waitline::queue",
                "producer dropped without close",
                queue = self.link.name.clone(),
                unsettled = unsettled,
                failed = failed
            );
        }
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
    /// Buffers an item without waiting.
    ///
    /// # Errors
    ///
    /// Returns the item if it is too large or cannot be serialised, or if the connection is closed
    /// for good.
    pub fn send(self, item: T) -> Result<(), SendError<T>> {
        self.0.push(Ok(()), self.0.encode(item)?)
    }
}

impl<T: Send + 'static> fmt::Debug for Permit<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Permit").field(&self.0).finish()
    }
}
