//! A consumer's side of the queue: its request, and its loan.

mod taking;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;
use tokio::sync::oneshot;
use tokio::task::coop;
use tokio::time::Instant;

use super::probing::Destination;
use super::request::{Loan, Origin, Probe, Reply, ReplyTo, Requester};
use super::{DRAINED, Queue};
use crate::meter::ConsumerStats;
use crate::queue::TryRecvError;
use crate::queue::protocol::Request;

/// How the reply to an open request will come.
enum Awaited {
    Kept,
    Channel(oneshot::Receiver<Reply>),
}

/// The way to the next item, through any number of probes.
#[derive(Default)]
struct Search {
    /// Those of the probes that have ended.
    hops: u64,
    /// When the owner first had to sleep.
    since: Option<Instant>,
}

pub(in crate::queue) struct Inlet<T: Send + 'static> {
    pub(in crate::queue) queue: Arc<Queue<T>>,
    requester: Arc<Requester>,
    random: SplitMix64,
    /// From the producer of the last item, even when none of it is left.
    loan: Loan,
    /// How many more requests go first to the producer of the last one.
    stay: u32,
    awaited: Option<Awaited>,
    search: Option<Search>,
    /// The last request was given up before its messages had had time to find anything.
    was_cut_short: bool,
    /// The empty buffers that it met on the way to an item that it did not have to wait for.
    pub(in crate::queue) misses: u32,
}

impl<T: Send + 'static> Inlet<T> {
    pub(in crate::queue) fn join(queue: &Arc<Queue<T>>) -> Self {
        let requester = queue.add_consumer();
        // Spreads the ids, so that the consumers of nearby seeds share no stream.
        let seed = queue.config.seed ^ requester.id.wrapping_mul(0xd134_2543_de82_ef95);
        Self {
            queue: Arc::clone(queue),
            requester,
            random: SplitMix64::seed_from_u64(seed),
            loan: Loan::default(),
            awaited: None,
            search: None,
            was_cut_short: false,
            misses: 0,
            stay: 0,
        }
    }

    pub(in crate::queue) fn id(&self) -> u64 {
        self.requester.id
    }

    pub(in crate::queue) fn stats(&self) -> ConsumerStats {
        self.requester.meter.stats()
    }

    /// The next item, or `None` once the queue is drained.
    #[inline]
    pub(in crate::queue) fn poll(&mut self, waker: &Waker) -> Poll<Option<T>> {
        loop {
            if self.awaited.is_some() && !self.poll_reply(waker) {
                return Poll::Pending;
            }
            if self.loan.items > 0
                && let Some(item) = self.redeem()
            {
                return Poll::Ready(Some(item));
            }
            let epoch = self.queue.epoch();
            if epoch == DRAINED {
                self.search = None;
                return Poll::Ready(None);
            }
            let item = if self.queue.config.has_messages() {
                self.ask_by_message(epoch)
            } else {
                self.walk(epoch)
            };
            if item.is_some() {
                return Poll::Ready(item);
            }
        }
    }

    #[inline]
    fn end_search(&mut self, hops: u32) {
        let search = self.search.take().unwrap_or_default();
        let hops = search.hops + u64::from(hops);
        self.requester.meter.count_request(hops, search.since);
    }

    #[inline(never)]
    fn ask_by_message(&mut self, epoch: u64) -> Option<T> {
        self.look_if_cut_short().or_else(|| {
            self.open_request(epoch, 0, None);
            None
        })
    }

    /// An owner that always gives up before a message can be answered would otherwise starve.
    pub(in crate::queue) fn look_if_cut_short(&mut self) -> Option<T> {
        std::mem::take(&mut self.was_cut_short).then(|| self.look_everywhere(0, true))?
    }

    #[inline(never)]
    fn open_request(&mut self, epoch: u64, hops: u32, first: Option<Destination>) {
        let (reply_to, awaited) = if self.queue.config.runtime.is_some() {
            let (sender, receiver) = oneshot::channel();
            (ReplyTo::Channel(sender), Awaited::Channel(receiver))
        } else {
            (ReplyTo::Owner(None), Awaited::Kept)
        };
        self.awaited = Some(awaited);
        if !self.requester.open(reply_to) {
            return;
        }
        let consumer = Origin {
            requester: Arc::clone(&self.requester),
            random: SplitMix64::seed_from_u64(self.random.next_u64()),
            epoch,
            park_number: 0,
        };
        let request = Request {
            hops,
            batch: (self.queue.config.settings.batch.try_into()).unwrap_or(u32::MAX),
            ..Request::default()
        };
        self.queue.send_probe(Probe { consumer, request }, first);
    }

    /// Whether the open request has been answered.
    #[inline(never)]
    fn poll_reply(&mut self, waker: &Waker) -> bool {
        let reply = match &mut self.awaited {
            Some(Awaited::Channel(channel)) => {
                // The consumer has a budget of its own, and its blocking forms must have none.
                let mut reply = coop::unconstrained(channel);
                match Pin::new(&mut reply).poll(&mut Context::from_waker(waker)) {
                    Poll::Ready(reply) => Some(reply.expect("only its owner closes a request")),
                    Poll::Pending => None,
                }
            }
            _ => (self.requester.poll_reply(None))
                .or_else(|| self.requester.poll_reply(Some(waker.clone()))),
        };
        match reply {
            Some(reply) => self.accept(reply),
            None => {
                _ = (self.search.get_or_insert_default().since).get_or_insert_with(Instant::now)
            }
        }
        reply.is_some()
    }

    fn accept(&mut self, reply: Reply) {
        self.awaited = None;
        self.loan = reply.loan;
        self.search.get_or_insert_default().hops += u64::from(reply.hops);
    }

    /// Closes the open request, and keeps a reply that has come. Says whether it had parked.
    fn close_request(&mut self) -> bool {
        let Some(awaited) = self.awaited.take() else {
            return false;
        };
        let sent = match awaited {
            Awaited::Kept => None,
            Awaited::Channel(mut channel) => {
                channel.close();
                channel.try_recv().ok()
            }
        };
        let (kept, park) = self.requester.close();
        if park.is_some_and(|park| self.queue.withdraw(park)) {
            self.requester.note_withdrawn();
        }
        if let Some(reply) = sent.or(kept) {
            self.accept(reply);
        }
        park.is_some()
    }

    /// Withdraws the open request, and gives back what was lent.
    #[inline(never)]
    pub(in crate::queue) fn cancel(&mut self) {
        self.was_cut_short = !self.close_request() && self.queue.config.has_messages();
        self.give_up_search();
        self.queue.give_back(std::mem::take(&mut self.loan));
    }

    fn give_up_search(&mut self) {
        if self.search.take().is_some_and(|it| it.since.is_some()) {
            self.requester.meter.count_cancelled();
        }
    }

    pub(in crate::queue) fn try_recv(&mut self) -> Result<T, TryRecvError> {
        let reply = match &mut self.awaited {
            Some(Awaited::Channel(channel)) => channel.try_recv().ok(),
            Some(Awaited::Kept) => self.requester.poll_reply(None),
            None => None,
        };
        reply.into_iter().for_each(|reply| self.accept(reply));
        if self.loan.items > 0
            && let Some(item) = self.redeem()
        {
            return Ok(item);
        }
        let Some(item) = self.look_everywhere(0, true) else {
            // A request that a stream left open stays so, since its task may be waiting for it.
            if self.awaited.is_none() {
                self.give_up_search();
            }
            return Err(match self.queue.epoch() {
                DRAINED => TryRecvError::Closed,
                _ => TryRecvError::Empty,
            });
        };
        if self.awaited.is_some() {
            let loan = std::mem::take(&mut self.loan);
            self.cancel();
            (self.loan, self.was_cut_short) = (loan, false);
        }
        Ok(item)
    }
}

impl<T: Send + 'static> Drop for Inlet<T> {
    fn drop(&mut self) {
        self.cancel();
        self.queue.remove_consumer(&self.requester);
    }
}
