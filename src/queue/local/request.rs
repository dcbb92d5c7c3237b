//! Where a consumer's probe and its reply meet its owner.
//!
//! A consumer has at most one probe out. Whoever takes that probe out of circulation either
//! [`answers`](Requester::answer) it or is the consumer itself.

use std::mem;
use std::sync::Arc;
use std::task::Waker;

use rand_xoshiro::SplitMix64;
use tokio::sync::oneshot;

use super::meter::ConsumerMeter;
use super::waking;
use crate::queue::protocol::{self, Place};
use crate::sync::{Mutex, MutexGuard};

pub(super) type Probe = protocol::Probe<Origin>;

/// What a probe knows of its consumer.
#[derive(Clone)]
pub(super) struct Origin {
    pub(super) requester: Arc<Requester>,
    /// Draws the producers that it is forwarded to.
    pub(super) random: SplitMix64,
    /// The queue's epoch when it was sent.
    pub(super) epoch: u64,
    /// Counts the parks in the slot where it is parked.
    pub(super) park_number: u64,
}

/// The right to take some items from a producer's buffer, where they stay until then.
#[derive(Clone, Copy, Default)]
pub(super) struct Loan {
    pub(super) slot: usize,
    pub(super) producer: u64,
    pub(super) items: usize,
}

/// A loan of no items means "ask again".
#[derive(Clone, Copy)]
pub(super) struct Reply {
    pub(super) loan: Loan,
    pub(super) hops: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Park {
    pub(super) slot: usize,
    pub(super) number: u64,
    /// The producer and the place in its line, unless it had ended already.
    pub(super) place: Option<(u64, Place)>,
}

/// What becomes of the reply.
#[derive(Default)]
pub(super) enum ReplyTo {
    /// No request is open.
    #[default]
    Nobody,
    /// It is kept, and the owner is woken if it has gone to sleep.
    Owner(Option<Waker>),
    Kept(Reply),
    Channel(oneshot::Sender<Reply>),
}

#[derive(Default)]
pub(super) struct RequestState {
    is_probe_out: bool,
    reply_to: ReplyTo,
    park: Option<Park>,
}

impl RequestState {
    /// Whether the probe is to go on. If its request was cancelled, it ends here.
    pub(super) fn keep_if_wanted(&mut self) -> bool {
        self.is_probe_out = !matches!(self.reply_to, ReplyTo::Nobody);
        self.is_probe_out
    }

    pub(super) fn note_park(&mut self, park: Park) {
        self.park = Some(park);
    }
}

/// One consumer, as the queue sees it.
pub(super) struct Requester {
    pub(super) id: u64,
    pub(super) meter: ConsumerMeter,
    state: Mutex<RequestState>,
}

impl Requester {
    pub(super) fn new(id: u64) -> Self {
        Self {
            id,
            meter: ConsumerMeter::new(),
            state: Mutex::default(),
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, RequestState> {
        self.state.lock()
    }

    /// Opens a request. Says whether it needs a probe, or takes over that of a cancelled one.
    #[must_use]
    pub(super) fn open(&self, reply_to: ReplyTo) -> bool {
        let mut state = self.lock();
        state.reply_to = reply_to;
        !mem::replace(&mut state.is_probe_out, true)
    }

    /// Ends the probe. False if nobody wants the reply.
    #[must_use]
    pub(super) fn answer(&self, reply: Reply) -> bool {
        let mut state = self.lock();
        (state.is_probe_out, state.park) = (false, None);
        match mem::take(&mut state.reply_to) {
            ReplyTo::Nobody => false,
            ReplyTo::Channel(channel) => {
                drop(state);
                waking(|| channel.send(reply).is_ok()).unwrap_or(true)
            }
            ReplyTo::Owner(waker) => {
                state.reply_to = ReplyTo::Kept(reply);
                drop(state);
                waking(|| waker.map(Waker::wake));
                true
            }
            ReplyTo::Kept(_) => unreachable!("a probe is answered once"),
        }
    }

    /// The reply that was kept, which closes the request. Without one, `waker` waits for it.
    pub(super) fn poll_reply(&self, waker: Option<Waker>) -> Option<Reply> {
        let mut state = self.lock();
        let (next, reply) = match state.reply_to {
            ReplyTo::Kept(reply) => (ReplyTo::Nobody, Some(reply)),
            _ if waker.is_none() => return None,
            _ => (ReplyTo::Owner(waker), None),
        };
        let replaced = mem::replace(&mut state.reply_to, next);
        drop(state);
        drop(replaced);
        reply
    }

    /// Closes the request. Gives a reply that was kept, and a park to withdraw.
    pub(super) fn close(&self) -> (Option<Reply>, Option<Park>) {
        let mut state = self.lock();
        let (reply_to, park) = (mem::take(&mut state.reply_to), state.park.take());
        drop(state);
        match reply_to {
            ReplyTo::Kept(reply) => (Some(reply), park),
            _ => (None, park),
        }
    }

    /// The owner took its parked probe back.
    pub(super) fn note_withdrawn(&self) {
        self.lock().is_probe_out = false;
    }
}
