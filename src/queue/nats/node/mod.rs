//! The protocol's machines, with what a network that fails needs around them: leases, retries and
//! expiry. There is no I/O here, and the time is always given.
//!
//! Nobody keeps a list of members. A message for a [`Group`] goes to one member, which the server
//! draws at random.
//!
//! # Rescue
//!
//! A consumer that is parked, or has had no answer, joins `Waiting` and sends a *seek* to `Stocked`.
//! A producer that gets items joins `Stocked` and sends an *offer* to `Waiting`. Each joins before
//! it sends, so one of the two finds the other, and the consumer then probes that producer. Groups
//! are left lazily: a member that no longer belongs leaves when it is next asked, and passes the
//! question on. So there are no more passes than there were joins, however large the queue is. Any
//! of this may be lost, so seeks and offers are repeated.

mod answering;
mod borrowers;
mod entry;
mod fetcher;
mod ledger;
mod lender;
mod outbox;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

pub(crate) use self::{
    fetcher::{Fetcher, Ticket},
    lender::{Lender, Room},
    outbox::{Outbox, Output},
};
use super::wire::{Address, Malformed, Message};
use crate::meter::{QueueSettings, QueueStats};

/// How long a consumer keeps items that its owner has not taken. Producers add it to every lease.
const HOLD: Duration = Duration::from_millis(100);
/// A consumer replaces its probe at least this often, since the producer that has it may be dead.
const RENEWAL: Duration = Duration::from_secs(2);
/// A producer forgets a probe after this long, since its consumer may be dead.
const PARK_LEASE: Duration = Duration::from_secs(3);
/// How often a seek or an offer is passed on by members that no longer belong in their group.
const PASSES: u8 = 16;
/// The longest lease, and the longest extension.
pub(crate) const LONGEST_LEASE: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) queue: QueueSettings,
    pub(crate) lease: Duration,
    pub(crate) max_attempts: u32,
    /// The back-off after the first failure, and the longest.
    pub(crate) backoff: (Duration, Duration),
    pub(crate) max_unacknowledged: usize,
    pub(crate) max_bytes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            queue: QueueSettings {
                buffers: 5,
                max_hops: 3,
                batch: 1,
                rescue: true,
                ..QueueSettings::default()
            },
            lease: Duration::from_secs(30),
            max_attempts: 5,
            backoff: (Duration::from_millis(200), Duration::from_secs(10)),
            max_unacknowledged: 65_536,
            max_bytes: 64 << 20,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Group {
    /// Every producer.
    Producers,
    /// Producers that have items, or had lately.
    Stocked,
    /// Consumers that are waiting, or were lately.
    Waiting,
    /// Consumers that are working or waiting and whose last job did not fail, or that were lately.
    Sound,
}

impl Group {
    pub(crate) const COUNT: usize = 4;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Endpoint(Address),
    AnyOf(Group),
}

/// A producer or a consumer, as its transport sees it.
pub(crate) trait Node: Send + 'static {
    fn on_message(&mut self, message: Message, now: Instant) -> Result<(), Malformed>;

    /// The server found nobody to give the reply of `loan` to.
    fn on_bounce(&mut self, _loan: u64, _now: Instant) {}

    /// The connection is back, to a server that takes messages of up to `max_payload` bytes.
    fn on_reconnect(&mut self, max_payload: usize, now: Instant);

    /// This process has not run for a while, so what was sent to it meanwhile is yet to be read.
    fn on_stall(&mut self, _now: Instant) {}

    /// Does what is due.
    fn on_time(&mut self, now: Instant);

    /// When something will next be due.
    fn deadline(&self) -> Option<Instant>;

    fn outbox(&mut self) -> &mut Outbox;

    /// Whether, since the last call, something happened that its owner may be waiting for.
    fn take_news(&mut self) -> bool;

    /// Whether its owner has gone and left it nothing to do.
    fn is_finished(&self) -> bool;

    /// Adds its figures to the totals, and lists it if it is `alive`.
    fn add_to(&self, stats: &mut QueueStats, alive: bool, now: Instant);
}

fn earliest<const N: usize>(times: [Option<Instant>; N]) -> Option<Instant> {
    times.into_iter().flatten().min()
}

/// Whether `timer` has run out, in which case it is cleared.
fn fires(timer: &mut Option<Instant>, now: Instant) -> bool {
    timer.take_if(|due| *due <= now).is_some()
}

/// A lease as the wire has it, rounded up.
pub(crate) fn lease_ms(lease: Duration) -> u32 {
    lease.min(LONGEST_LEASE).as_micros().div_ceil(1000) as u32
}

/// Gives `message`, twice, to a producer with items lent and buffered, and to a waiting consumer.
pub(crate) fn rehearse(message: &Message) {
    let now = Instant::now();
    let mut lender = Lender::new(1, Settings::default(), 1 << 20, now);
    let mut fetcher = Fetcher::new(2, &Settings::default(), now);
    (0..4).for_each(|_| lender.push((), bytes::Bytes::new(), now));
    assert!(fetcher.take_or_request(now).is_none());
    for output in fetcher.outbox().take(now) {
        if let Output::Send(_, probe) = output {
            assert_eq!(lender.on_message(probe, now), Ok(()));
        }
    }
    for node in [&mut lender as &mut dyn Node, &mut fetcher] {
        for later in [now, now + 2 * LONGEST_LEASE] {
            _ = node.on_message(message.clone(), later);
            node.on_time(later);
        }
    }
    lender.check();
}
