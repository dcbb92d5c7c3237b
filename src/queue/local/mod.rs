//! The transport within one process.
//!
//! A message is delivered by a call: its sender locks the destination and runs that state machine
//! itself. So no task stands behind an endpoint, and a buffer is served whatever its owner does.
//!
//! | part | holds | used |
//! |---|---|---|
//! | [`Station`] | a producer's machine | for every item |
//! | [`Seat`] | a consumer's machine, and its copy of the roster | for every item |
//! | directory | who has joined | when that changes |
//! | board | which stations have items, and which have parked probes | when both kinds exist |
//! | lobby | probes that have no live producer to park at | at the start and the end |
//! | janitor | a timer | while a consumer holds items and another waits |
//!
//! Locks are taken in the order seat, directory, station, board, and never two of one kind. Wakers
//! are woken, items dropped and events emitted with none held.

mod board;
mod delivery;
mod directory;
mod janitor;
mod membership;
mod rescue;
mod roster;
mod seat;
mod station;
mod timer;
mod walk;

use std::sync::{Arc, Weak};
use std::task::Waker;

use crossbeam_utils::CachePadded;
use tokio::time::Instant;

pub(super) use self::delivery::Room;
pub(super) use self::seat::Seat;
pub(super) use self::station::Station;
use self::{board::Board, directory::Directory, janitor::Janitor};
use super::access::AccessTable;
use super::protocol::Probe;
use crate::meter::{self, QueueSettings, QueueStats, Snapshot, Source};

/// Takes the delivery of one message, and runs it later on any thread, but not within this call.
pub(crate) type Transit = Arc<dyn Fn(Box<dyn FnOnce() + Send>) + Send + Sync>;

pub(super) type SeatProbe<T> = Probe<Arc<Seat<T>>>;

/// What is fixed when a queue is built.
pub(super) struct Config {
    pub(super) name: Option<String>,
    pub(super) settings: QueueSettings,
    pub(super) table: Option<AccessTable>,
    /// Whether some consumer may not reach some producer.
    pub(super) restricted: bool,
    pub(super) seed: u64,
    pub(super) transit: Option<Transit>,
}

/// What the endpoints of one queue share.
pub(super) struct Hub<T> {
    pub(super) config: Config,
    built: Instant,
    directory: Directory<T>,
    stocked: CachePadded<Board<T>>,
    waiting: CachePadded<Board<T>>,
    lobby: Arc<Station<T>>,
    janitor: Janitor,
}

impl<T: Send + 'static> Hub<T> {
    pub(super) fn new(config: Config) -> Arc<Self> {
        let hub = Arc::new(Self {
            built: Instant::now(),
            directory: Directory::new(),
            stocked: CachePadded::new(Board::new()),
            waiting: CachePadded::new(Board::new()),
            lobby: Arc::new(Station::lobby()),
            janitor: Janitor::new(config.settings.rescue),
            config,
        });
        if hub.config.name.is_some() {
            meter::register(Arc::downgrade(&hub) as Weak<dyn Source>);
        }
        hub
    }

    pub(super) fn stats(&self) -> QueueStats {
        let mut stats = QueueStats {
            name: self.config.name.clone(),
            settings: self.config.settings.clone(),
            ..QueueStats::default()
        };
        self.directory.add_stats(&mut stats);
        stats.elapsed = self.built.elapsed();
        stats
    }
}

impl<T: Send + 'static> Source for Hub<T> {
    fn add_to(&self, snapshot: &mut Snapshot, _: u64) {
        snapshot.queues.push(self.stats());
    }
}

/// Stores `waker` in `slot`. Gives the one it replaces, to drop once the lock is released.
fn register(slot: &mut Option<Waker>, waker: &Waker) -> Option<Waker> {
    match slot {
        Some(stored) if stored.will_wake(waker) => None,
        _ => slot.replace(waker.clone()),
    }
}

#[inline]
fn wake(waker: Option<Waker>) {
    if let Some(waker) = waker {
        waker.wake();
    }
}
