//! The queue within one process, over shared memory or over channels.
//!
//! **An item stays in its producer's buffer until a consumer's owner takes it.** A reply carries a
//! *loan*, the right to take so many. So there is never an item to fetch back from a consumer that
//! cancels, stalls or leaves: its loan ends, which is arithmetic.
//!
//! The two transports differ in how probes and replies travel, which is in `probing`.
//!
//! | module | job |
//! |---|---|
//! | `ring`, `blocked`, `buffer`, `slot`, `short_lock` | one producer: its items, its waiting sends, its state machine, and their lock |
//! | `request`, `meter` | one consumer's probe and reply, and what is counted |
//! | `table`, `listings`, `topology`, `members` | finding a slot without a lock that all share |
//! | `outlet`, `inlet`, `probing` | the protocol: sending, receiving, and the hops between |
//! | `settle`, `rescue`, `recall`, `timer` | waking whoever can go on |
//! | `membership` | joining, leaving and closing |
//!
//! Locks are taken in the order topology, members, slots by index, request. Wakers are cloned, woken
//! or dropped, items dropped and events emitted with none held.

mod blocked;
mod buffer;
mod inlet;
mod listings;
mod members;
mod membership;
mod meter;
mod outlet;
mod probing;
mod recall;
mod request;
mod rescue;
#[allow(unsafe_code)]
mod ring;
mod settle;
#[cfg(not(waitline_loom))]
mod short_lock;
mod slot;
mod table;
mod timer;
mod topology;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Weak};

use crossbeam_utils::CachePadded;
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::Instant;

pub(super) use self::inlet::Inlet;
use self::listings::Listings;
use self::members::{Members, Sources, Topologies};
pub(super) use self::outlet::{IfFull, Outlet, Sending};
pub(super) use self::ring::Writer;
use self::slot::Slot;
use self::table::Table;
use super::access::AccessTable;
use crate::meter::{QueueSettings, Snapshot, Source, register};
use crate::sync::Mutex;
use crate::sync::atomic::{AtomicBool, AtomicU64, Ordering::Acquire};

/// Takes the delivery of one message, and runs it later on any thread, but not within this call.
pub(crate) type Transit = Arc<dyn Fn(Box<dyn FnOnce() + Send>) + Send + Sync>;

/// The last epoch.
const DRAINED: u64 = u64::MAX;

/// What is fixed when a queue is built.
pub(super) struct Config {
    pub(super) name: Option<String>,
    pub(super) settings: QueueSettings,
    pub(super) table: Option<AccessTable>,
    /// Whether some consumer may not reach some producer.
    pub(super) restricted: bool,
    pub(super) drop_when_closed: bool,
    pub(super) seed: u64,
    /// Where the producers' tasks run, if the queue is over channels.
    pub(super) runtime: Option<Handle>,
    pub(super) transit: Option<Transit>,
}

impl Config {
    /// Whether a hop takes time, and is not simply a call.
    #[inline]
    fn has_messages(&self) -> bool {
        self.runtime.is_some() || self.transit.is_some()
    }
}

/// What the endpoints of one queue share.
pub(super) struct Queue<T> {
    pub(super) config: Config,
    built: Instant,
    slots: Table<Slot<T>>,
    sources: Sources,
    listings: Listings,
    topologies: Topologies,
    /// Changes when a consumer's reach may have, and when the queue is drained.
    epoch: AtomicU64,
    is_tick_due: CachePadded<AtomicBool>,
    members: CachePadded<Mutex<Members>>,
    closed: Notify,
}

impl<T: Send + 'static> Queue<T> {
    pub(super) fn new(config: Config) -> Arc<Self> {
        let settings = &config.settings;
        let is_uneven = config.table.is_some() || config.restricted || settings.adaptive;
        let queue = Arc::new(Self {
            built: Instant::now(),
            slots: Table::new(),
            sources: Sources::new(),
            listings: Listings::new(settings.rescue),
            topologies: Topologies::new(is_uneven),
            epoch: AtomicU64::new(0),
            is_tick_due: CachePadded::new(AtomicBool::new(false)),
            members: CachePadded::default(),
            closed: Notify::new(),
            config,
        });
        // Probes park there while there is no producer.
        let first = queue.add_slot();
        queue.members.lock().vacant_slots.push(first);
        if queue.config.name.is_some() {
            register(Arc::downgrade(&queue) as Weak<dyn Source>);
        }
        queue
    }

    #[inline]
    fn epoch(&self) -> u64 {
        // Acquire: pairs with `change_members`.
        self.epoch.load(Acquire)
    }
}

impl<T: Send + 'static> Source for Queue<T> {
    fn add_to(&self, snapshot: &mut Snapshot, _: u64) {
        snapshot.queues.push(self.stats());
    }
}

/// Runs a call that wakes a task. A waker that panics has had its say through the panic hook.
/// Unwinding from here would lose the item in the caller's hand, and the wake-ups still to come.
fn waking<R>(wake: impl FnOnce() -> R) -> Option<R> {
    catch_unwind(AssertUnwindSafe(wake)).ok()
}
