//! The sends that wait for room in one buffer, first come, first served.
//!
//! With room for `n` items, the first `n` in line are woken. Each keeps its place until it sends
//! or gives up, so a newcomer cannot take its room.

use std::collections::VecDeque;
use std::task::Waker;
use std::time::Duration;

use tokio::time::Instant;

/// A place in line.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket(u64);

struct Waiter {
    ticket: Ticket,
    since: Instant,
    /// `None` once it has been woken.
    waker: Option<Waker>,
}

#[derive(Default)]
pub(super) struct BlockedSends {
    /// Oldest first, and so sorted by ticket.
    line: VecDeque<Waiter>,
    issued: u64,
    /// So many at the front are known to have been woken.
    awake: usize,
}

impl BlockedSends {
    fn position(&self, ticket: Option<Ticket>) -> Option<usize> {
        let found = (self.line).binary_search_by_key(&ticket?, |waiter| waiter.ticket);
        found.ok()
    }

    /// The ticket of the first in line.
    pub(super) fn first(&self) -> Option<Ticket> {
        self.line.front().map(|waiter| waiter.ticket)
    }

    /// How much of `room` is for the holder of `ticket`, or for a newcomer.
    pub(super) fn share(&self, ticket: Option<Ticket>, room: usize) -> usize {
        let spare = room.saturating_sub(self.line.len());
        match self.position(ticket) {
            Some(position) if position < room => spare + 1,
            _ => spare,
        }
    }

    /// Joins the line, or stays in it. Also gives a waker to drop once the lock is released.
    pub(super) fn wait(&mut self, ticket: Option<Ticket>, waker: Waker) -> (Ticket, Option<Waker>) {
        let position = self.position(ticket).unwrap_or_else(|| {
            self.issued += 1;
            self.line.push_back(Waiter {
                ticket: Ticket(self.issued),
                since: Instant::now(),
                waker: None,
            });
            self.line.len() - 1
        });
        let waiter = &mut self.line[position];
        let replaced = waiter.waker.replace(waker);
        self.awake = self.awake.min(position);
        (waiter.ticket, replaced)
    }

    /// Gives how long it waited, and a waker to drop once the lock is released.
    pub(super) fn leave(&mut self, ticket: Option<Ticket>) -> Option<(Duration, Option<Waker>)> {
        let position = self.position(ticket)?;
        let waiter = self.line.remove(position)?;
        self.awake -= usize::from(position < self.awake);
        Some((waiter.since.elapsed(), waiter.waker))
    }

    #[inline]
    pub(super) fn has_sleepers(&self) -> bool {
        self.awake < self.line.len()
    }

    /// The wakers of the sleepers that `room` is enough for.
    pub(super) fn admit(&mut self, room: usize) -> Vec<Waker> {
        let end = room.clamp(self.awake, self.line.len());
        let admitted = self
            .line
            .range_mut(std::mem::replace(&mut self.awake, end)..end);
        admitted.filter_map(|waiter| waiter.waker.take()).collect()
    }

    /// When the oldest wait began.
    pub(super) fn since(&self) -> Option<Instant> {
        self.line.front().map(|waiter| waiter.since)
    }

    /// How long they have all waited so far.
    pub(super) fn total_wait(&self) -> Duration {
        self.line.iter().map(|waiter| waiter.since.elapsed()).sum()
    }
}
