//! The ways to wait for room, which a [`Producer`](super::Producer) and a [`Sender`](super::Sender)
//! have in common.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::mem;
use std::task::{Poll, Waker, ready};
use std::time::Duration;

use super::local::{IfFull, Sending};
use super::{SendError, SendTimeoutError, TrySendError};
use crate::blocking;

type Sent = Result<(), SendError<()>>;

/// The outcome of sending `item`, which is still there unless it was sent.
fn outcome<T>(item: Option<T>) -> Result<(), SendError<T>> {
    item.map(SendError).map_or(Ok(()), Err)
}

/// The same, where `sent` is `None` if the time ran out.
fn timed_outcome<T>(item: Option<T>, sent: Option<Sent>) -> Result<(), SendTimeoutError<T>> {
    outcome(item).map_err(|SendError(item)| match sent {
        Some(_) => SendTimeoutError::Closed(item),
        None => SendTimeoutError::Timeout(item),
    })
}

/// A vector's items, to be taken from the front. What is left goes back into it.
struct Unsent<'a, T> {
    items: VecDeque<T>,
    home: &'a mut Vec<T>,
}

impl<'a, T> Unsent<'a, T> {
    fn new(home: &'a mut Vec<T>) -> Self {
        let items = mem::take(home).into();
        Self { items, home }
    }
}

impl<T> Drop for Unsent<'_, T> {
    fn drop(&mut self) {
        *self.home = mem::take(&mut self.items).into();
    }
}

impl<T: Send + 'static> Sending<'_, T> {
    /// Clones the waker only if it has to wait, and not under the lock.
    fn poll_waiting(&mut self, waker: &Waker, mut items: impl FnMut() -> Option<T>) -> Poll<Sent> {
        match self.poll(IfFull::GiveUp, &mut items) {
            Poll::Pending => self.poll(IfFull::Wait(waker.clone()), &mut items),
            sent => sent,
        }
    }

    fn poll_one(&mut self, waker: &Waker, item: &mut Option<T>) -> Poll<Sent> {
        self.poll_waiting(waker, || item.take())
    }

    fn poll_many(&mut self, waker: &Waker, unsent: &mut Unsent<'_, T>) -> Poll<Sent> {
        while !unsent.items.is_empty() {
            ready!(self.poll_waiting(waker, || unsent.items.pop_front()))?;
        }
        Poll::Ready(Ok(()))
    }

    #[inline(never)]
    pub(super) fn try_send(mut self, item: T) -> Result<(), TrySendError<T>> {
        let mut item = Some(item);
        let sent = self.poll(IfFull::GiveUp, || item.take());
        outcome(item).map_err(|SendError(item)| match sent {
            Poll::Ready(_) => TrySendError::Closed(item),
            Poll::Pending => TrySendError::Full(item),
        })
    }

    pub(super) fn send_reserved(mut self, item: T) -> Result<(), SendError<T>> {
        let mut item = Some(item);
        _ = self.poll(IfFull::Overfill, || item.take());
        outcome(item)
    }

    pub(super) async fn reserve(mut self) -> Sent {
        poll_fn(|cx| self.poll_one(cx.waker(), &mut None)).await
    }

    pub(super) fn blocking_reserve(mut self) -> Sent {
        blocking::wait(|waker| self.poll_one(waker, &mut None))
    }

    pub(super) async fn send(mut self, item: T) -> Result<(), SendError<T>> {
        let mut item = Some(item);
        _ = poll_fn(|cx| self.poll_one(cx.waker(), &mut item)).await;
        outcome(item)
    }

    pub(super) fn blocking_send(mut self, item: T) -> Result<(), SendError<T>> {
        let mut item = Some(item);
        _ = blocking::wait(|waker| self.poll_one(waker, &mut item));
        outcome(item)
    }

    pub(super) async fn send_timeout(
        mut self,
        item: T,
        timeout: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        let mut item = Some(item);
        let send = poll_fn(|cx| self.poll_one(cx.waker(), &mut item));
        let sent = tokio::time::timeout(timeout, send).await.ok();
        timed_outcome(item, sent)
    }

    pub(super) fn blocking_send_timeout(
        mut self,
        item: T,
        timeout: Duration,
    ) -> Result<(), SendTimeoutError<T>> {
        let mut item = Some(item);
        let sent = blocking::wait_for(timeout, |waker| self.poll_one(waker, &mut item));
        timed_outcome(item, sent)
    }

    pub(super) async fn send_many(mut self, items: &mut Vec<T>) -> Sent {
        let mut unsent = Unsent::new(items);
        poll_fn(|cx| self.poll_many(cx.waker(), &mut unsent)).await
    }

    pub(super) fn blocking_send_many(mut self, items: &mut Vec<T>) -> Sent {
        let mut unsent = Unsent::new(items);
        blocking::wait(|waker| self.poll_many(waker, &mut unsent))
    }
}
