//! A consumer's side of the queue: its request, and its loan.

use std::iter;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;
use tokio::sync::oneshot;
use tokio::task::coop;
use tokio::time::Instant;

use super::buffer::Buffer;
use super::probing::Destination;
use super::request::{Loan, Origin, Probe, Reply, ReplyTo, Requester};
use super::slot::Locked;
use super::topology::Topology;
use super::{DRAINED, Queue};
use crate::meter::ConsumerStats;
use crate::queue::TryRecvError;
use crate::queue::protocol::Request;

/// A consumer that finds a producer's lock taken draws another producer, and stays with that one for
/// this many requests or until it is empty. Consumers that are fast enough to collide would
/// otherwise spend their time passing cache lines to and fro.
const STAY: u32 = 64;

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

    /// Takes an item from the producer that made the loan.
    #[inline]
    fn redeem(&mut self) -> Option<T> {
        let Loan { slot, producer, .. } = self.loan;
        let mut state = self.queue.slots[slot].lock();
        let item = state.buffer_of(producer).and_then(take_borrowed);
        self.queue.settle_taken(slot, state);
        self.loan.items = item.as_ref().map_or(0, |_| self.loan.items - 1);
        if item.is_some() {
            self.requester.meter.count_items(1);
            if self.search.is_some() {
                self.end_search(0);
            }
        }
        item
    }

    #[inline]
    fn end_search(&mut self, hops: u32) {
        let search = self.search.take().unwrap_or_default();
        let hops = search.hops + u64::from(hops);
        self.requester.meter.count_request(hops, search.since);
    }

    /// Makes the hops that end in an item or in another hop, which need no probe that others can
    /// see. The hop that would park is left to one.
    #[inline]
    fn walk(&mut self, epoch: u64) -> Option<T> {
        let queue = &self.queue;
        let (mut hops, mut has_collided) = (0, false);
        let mut stay = std::mem::take(&mut self.stay);
        let last = loop {
            let drawn = || queue.draw(self.requester.id, &mut self.random);
            let Some(slot) = (stay > 0).then_some(self.loan.slot).or_else(drawn) else {
                break Destination::Nowhere;
            };
            let mut state = match queue.slots[slot].try_lock() {
                Some(state) => state,
                None if has_collided || queue.config.restricted => queue.slots[slot].lock(),
                None => {
                    (has_collided, stay) = (true, 0);
                    continue;
                }
            };
            let Some(buffer) = state.buffer.as_mut().filter(|_| queue.epoch() == epoch) else {
                break Destination::Producer(slot);
            };
            buffer.catch_up();
            if buffer.would_park(hops) {
                break Destination::Producer(slot);
            }
            hops += 1;
            if buffer.buffered() == 0 {
                buffer.count_probe();
                stay = 0;
                continue;
            }
            let item = borrow(queue, slot, state, &mut self.loan);
            self.misses = hops - 1;
            self.stay = if has_collided {
                STAY
            } else {
                stay.saturating_sub(1)
            };
            self.requester.meter.count_items(1);
            self.end_search(hops);
            return item;
        };
        self.rescue_at_once(hops, last).or_else(|| {
            self.open_request(epoch, hops, Some(last));
            None
        })
    }

    /// A probe that parks while another producer has items is rescued on the spot. This does the
    /// same, and counts the same, with nobody else involved.
    #[inline(never)]
    fn rescue_at_once(&mut self, hops: u32, last: Destination) -> Option<T> {
        let Destination::Producer(slot) = last else {
            return None;
        };
        let config = &self.queue.config;
        if !config.settings.rescue || config.restricted || self.queue.listings.stocked.is_empty() {
            return None;
        }
        let item = self.look_everywhere(hops + 1, false)?;
        if let Some(buffer) = &mut self.queue.slots[slot].lock().buffer {
            buffer.count_passing_park();
        }
        self.requester.meter.count_park();
        self.misses = hops + 1;
        Some(item)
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
        std::mem::take(&mut self.was_cut_short).then(|| self.look_everywhere(0, false))?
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
            _ => self.requester.poll_reply(waker),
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
        // Left open by a stream.
        self.close_request();
        if self.loan.items > 0
            && let Some(item) = self.redeem()
        {
            return Ok(item);
        }
        self.give_up_search();
        self.look_everywhere(0, true)
            .ok_or_else(|| match self.queue.epoch() {
                DRAINED => TryRecvError::Closed,
                _ => TryRecvError::Empty,
            })
    }

    /// Takes an item from any producer within reach, starting with one that is drawn. It takes one
    /// that is lent to another consumer only if it `may_steal`, and there is no other.
    fn look_everywhere(&mut self, hops: u32, may_steal: bool) -> Option<T> {
        let (queue, id) = (&self.queue, self.requester.id);
        let first = queue.draw(id, &mut self.random)?;
        let limits = queue.limits(id as usize);
        let stocked = queue.listings.stocked.iter_from(first);
        let holding = may_steal.then(|| queue.listings.holding.iter_from(first));
        let holding = holding.into_iter().flatten().map(|slot| (slot, true));
        let mut slots = stocked.map(|slot| (slot, false)).chain(holding);
        let item = slots.find_map(|(slot, steals)| {
            let mut state = lock_within_reach(queue, limits.as_deref(), id, slot)?;
            if queue.listings.check_stock(slot, &mut state) {
                return borrow(queue, slot, state, &mut self.loan);
            }
            let item = state.buffer.as_mut().filter(|_| steals)?.steal();
            queue.settle_taken(slot, state);
            item
        })?;
        drop(slots);
        self.requester.meter.count_items(1);
        self.end_search(hops + 1);
        Some(item)
    }

    /// After an item, takes up to `limit` more that need no wait: the rest of its producer's, and
    /// then those of others. Gives how many.
    pub(in crate::queue) fn take_more(&mut self, into: &mut Vec<T>, limit: usize) -> usize {
        let (queue, meter) = (&self.queue, &self.requester.meter);
        let (start, Loan { slot, producer, .. }) = (into.len(), self.loan);
        let mut state = queue.slots[slot].lock();
        if let Some(buffer) = state.buffer_of(producer) {
            let borrowed = self.loan.items.min(buffer.lent()).min(limit);
            self.loan.items -= borrowed;
            buffer.catch_up();
            let count = borrowed + buffer.lend(limit - borrowed);
            take_into(buffer, count, into);
        }
        queue.settle_taken(slot, state);

        let id = self.requester.id;
        let limits = queue.limits(id as usize);
        let mut others = (queue.listings.stocked.iter_from(slot + 1)).filter(|&it| it != slot);
        while let wanted @ 1.. = limit - (into.len() - start)
            && let Some(slot) = others.next()
        {
            if let Some(mut state) = lock_within_reach(queue, limits.as_deref(), id, slot)
                && queue.listings.check_stock(slot, &mut state)
            {
                let buffer = state.own_buffer();
                buffer.count_probe();
                let count = buffer.lend(wanted);
                take_into(buffer, count, into);
                queue.settle_taken(slot, state);
                meter.count_request(1, None);
            }
        }
        meter.count_items(into.len() - start);
        into.len() - start
    }
}

impl<T: Send + 'static> Drop for Inlet<T> {
    fn drop(&mut self) {
        self.cancel();
        self.queue.remove_consumer(&self.requester);
    }
}

/// An item for a consumer that was lent one. If the loan was recalled and the item is still there,
/// it is as good as before.
#[inline]
fn take_borrowed<T>(buffer: &mut Buffer<T>) -> Option<T> {
    if buffer.lent() == 0 {
        buffer.lend(1);
    }
    buffer.take_lent()
}

fn take_into<T>(buffer: &mut Buffer<T>, count: usize, into: &mut Vec<T>) {
    into.reserve(count);
    into.extend(iter::from_fn(|| buffer.take_lent()).take(count));
}

/// Probes a slot that has items to lend. Gives the first of a batch, and `loan` becomes the rest.
#[inline(always)]
fn borrow<T: Send + 'static>(
    queue: &Arc<Queue<T>>,
    slot: usize,
    mut state: Locked<'_, T>,
    loan: &mut Loan,
) -> Option<T> {
    let buffer = state.own_buffer();
    buffer.count_probe();
    *loan = Loan {
        slot,
        producer: buffer.producer,
        items: buffer.lend(queue.config.settings.batch) - 1,
    };
    let item = buffer.take_lent();
    queue.settle_taken(slot, state);
    item
}

fn lock_within_reach<'a, T>(
    queue: &'a Queue<T>,
    limits: Option<&Topology>,
    consumer: u64,
    slot: usize,
) -> Option<Locked<'a, T>> {
    let state = queue.slots[slot].lock();
    let producer = state.buffer.as_ref()?.producer;
    let reaches = limits.is_none_or(|limits| limits.reaches(&queue.config, consumer, producer));
    reaches.then_some(state)
}
