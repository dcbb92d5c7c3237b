//! The sending end.

use std::fmt;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use super::budget::Budget;
use super::local::{Hub, Room, Station};
use super::{SendError, SendTimeoutError, TrySendError};
use crate::blocking;
use crate::events::emit;
use crate::meter::ProducerStats;

/// Sends items into a buffer of its own, from which consumers fetch them.
///
/// The buffer is served whatever the owner is doing, and after the producer is dropped. Get more
/// producers from the [`WorkQueue`](super::WorkQueue).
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
    hub: Arc<Hub<T>>,
    station: Arc<Station<T>>,
    budget: Budget,
}

/// A wait for room, which ends in the statistics even if it is given up.
struct Blocked<'a, T: Send + 'static> {
    producer: &'a Producer<T>,
    waiting: bool,
}

impl<T: Send + 'static> Blocked<'_, T> {
    fn poll(&mut self, waker: &Waker) -> Poll<Result<(), SendError<()>>> {
        let Producer { hub, station, .. } = self.producer;
        let room = station.poll_room(waker);
        if room.is_pending() && !self.waiting {
            emit!(
                TRACE,
                "waitline::queue",
                "producer blocked",
                queue = hub.config.name.clone(),
                producer = station.id
            );
        }
        self.waiting = room.is_pending();
        room
    }
}

impl<T: Send + 'static> Drop for Blocked<'_, T> {
    fn drop(&mut self) {
        if self.waiting {
            self.producer.station.stop_waiting();
        }
    }
}

impl<T: Send + 'static> Producer<T> {
    pub(super) fn join(hub: &Arc<Hub<T>>, buffers: usize) -> Self {
        Self {
            station: hub.add_producer(buffers),
            hub: Arc::clone(hub),
            budget: Budget::default(),
        }
    }

    fn blocked(&self) -> Blocked<'_, T> {
        Blocked {
            producer: self,
            waiting: false,
        }
    }

    async fn room(&self) -> Result<(), SendError<()>> {
        let mut blocked = self.blocked();
        poll_fn(|cx| blocked.poll(cx.waker())).await
    }

    /// Sends after a wait for room. If that wait failed, the queue is closed and so does this.
    fn send_reserved(&self, item: T) -> Result<(), SendError<T>> {
        let sent = self.hub.send(&self.station, item, Room::Reserved);
        sent.map_err(|error| SendError(error.into_inner()))
    }

    /// Sends an item, waiting while this producer's buffer is full.
    ///
    /// # Errors
    ///
    /// Returns the item if no consumer is left and none can join.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it completes, the item was not sent and is dropped with it.
    /// To keep the item, [`reserve`](Self::reserve) first.
    pub async fn send(&mut self, item: T) -> Result<(), SendError<T>> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        let Err(refused) = self.try_send(item) else {
            return Ok(());
        };
        _ = self.room().await;
        self.send_reserved(refused.into_inner())
    }

    /// Sends an item if there is room now.
    ///
    /// # Errors
    ///
    /// Returns the item if the buffer is full, or if no consumer is left and none can join.
    #[inline]
    pub fn try_send(&mut self, item: T) -> Result<(), TrySendError<T>> {
        self.hub.send(&self.station, item, Room::Unchecked)
    }

    /// Sends an item, waiting at most `timeout` for room.
    ///
    /// # Errors
    ///
    /// Returns the item if the time runs out, or if no consumer is left and none can join.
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
        let in_time = tokio::time::timeout(timeout, self.room()).await.is_ok();
        self.send_if(in_time, item)
    }

    fn send_if(&self, in_time: bool, item: T) -> Result<(), SendTimeoutError<T>> {
        if !in_time {
            return Err(SendTimeoutError::Timeout(item));
        }
        self.send_reserved(item)
            .map_err(|SendError(item)| SendTimeoutError::Closed(item))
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
    /// If no consumer is left and none can join.
    ///
    /// # Cancel safety
    ///
    /// Cancelling loses nothing.
    pub async fn reserve(&mut self) -> Result<Permit<'_, T>, SendError<()>> {
        poll_fn(|cx| self.budget.poll_charge(cx)).await;
        self.room().await?;
        Ok(Permit(self))
    }

    /// [`send`](Self::send) for a plain thread. In async code it would stall the runtime's worker.
    ///
    /// # Errors
    ///
    /// Returns the item if no consumer is left and none can join.
    pub fn blocking_send(&mut self, item: T) -> Result<(), SendError<T>> {
        let Err(refused) = self.try_send(item) else {
            return Ok(());
        };
        _ = self.blocking_reserve();
        self.send_reserved(refused.into_inner())
    }

    /// [`send_timeout`](Self::send_timeout) for a plain thread. It needs no runtime.
    ///
    /// # Errors
    ///
    /// Returns the item if the time runs out, or if no consumer is left and none can join.
    pub fn blocking_send_timeout(
        &mut self,
        item: T,
        timeout: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        let mut blocked = self.blocked();
        let in_time = blocking::wait_for(timeout, move |waker| blocked.poll(waker)).is_some();
        self.send_if(in_time, item)
    }

    /// [`reserve`](Self::reserve) for a plain thread.
    ///
    /// # Errors
    ///
    /// If no consumer is left and none can join.
    pub fn blocking_reserve(&mut self) -> Result<Permit<'_, T>, SendError<()>> {
        let mut blocked = self.blocked();
        blocking::wait(move |waker| blocked.poll(waker))?;
        Ok(Permit(self))
    }

    /// Takes back the items that no consumer has fetched, oldest first.
    ///
    /// After a send has failed, these are the items that would otherwise never be received.
    #[must_use]
    pub fn take_buffered(&mut self) -> Vec<T> {
        self.station.lock().machine.take_buffered()
    }

    /// This producer's number, counted from 0 in the order of joining.
    #[must_use]
    pub fn id(&self) -> u64 {
        self.station.id
    }

    /// What this producer has done since it joined.
    #[must_use]
    pub fn stats(&self) -> ProducerStats {
        self.station.stats()
    }
}

impl<T: Send + 'static> Drop for Producer<T> {
    fn drop(&mut self) {
        self.hub.end_producer(&self.station);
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
    /// Returns the item if the last consumer has left since, and none can join.
    pub fn send(self, item: T) -> Result<(), SendError<T>> {
        self.0.send_reserved(item)
    }
}

impl<T: Send + 'static> fmt::Debug for Permit<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Permit").field(&self.0).finish()
    }
}
