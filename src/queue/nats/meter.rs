//! The statistics of the endpoints that one queue has in this process.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::endpoint::Endpoint;
use super::node::Node;
use super::wire::Address;
use crate::meter::{self, QueueSettings, QueueStats, Snapshot, Source};

pub(super) trait Metered: Send + Sync {
    fn add_to(&self, stats: &mut QueueStats, alive: bool, now: Instant);
}

impl<N: Node> Metered for Endpoint<N> {
    fn add_to(&self, stats: &mut QueueStats, alive: bool, now: Instant) {
        let state = self.lock();
        state.node.add_to(stats, alive, now);
        stats.malformed += state.malformed;
    }
}

pub(super) struct Meter {
    started: Instant,
    /// Locked before any endpoint, so that one that retires is counted exactly once.
    books: Mutex<Books>,
}

struct Books {
    retired: QueueStats,
    /// The latest times through the server and back.
    transits: VecDeque<Duration>,
    alive: BTreeMap<Address, Arc<dyn Metered>>,
}

impl Meter {
    pub(super) fn new(name: &str, settings: &QueueSettings) -> Arc<Self> {
        let retired = QueueStats {
            name: Some(name.to_owned()),
            settings: settings.clone(),
            ..QueueStats::default()
        };
        let alive = BTreeMap::new();
        let meter = Arc::new(Self {
            started: Instant::now(),
            books: Mutex::new(Books {
                retired,
                transits: VecDeque::new(),
                alive,
            }),
        });
        meter::register(Arc::downgrade(&meter) as Weak<dyn Source>);
        meter
    }

    pub(super) fn enrol(&self, address: Address, endpoint: Arc<dyn Metered>) {
        self.books.lock().alive.insert(address, endpoint);
    }

    pub(super) fn note_transit(&self, time: Duration) {
        const KEPT: usize = 31;
        let transits = &mut self.books.lock().transits;
        transits.truncate(KEPT - 1);
        transits.push_front(time);
    }

    pub(super) fn retire(&self, address: Address) {
        let mut books = self.books.lock();
        if let Some(endpoint) = books.alive.remove(&address) {
            endpoint.add_to(&mut books.retired, false, Instant::now());
        }
    }

    pub(super) fn stats(&self) -> QueueStats {
        let books = self.books.lock();
        let now = Instant::now();
        let mut stats = books.retired.clone();
        stats.elapsed = now - self.started;
        // The median, since an outage or a stall would rule the mean.
        let mut transits = Vec::from_iter(books.transits.iter().copied());
        transits.sort_unstable();
        stats.transit = transits
            .get(transits.len().saturating_sub(1) / 2)
            .copied()
            .unwrap_or_default();
        for endpoint in books.alive.values() {
            endpoint.add_to(&mut stats, true, now);
        }
        stats
    }
}

impl Source for Meter {
    fn add_to(&self, snapshot: &mut Snapshot, _: u64) {
        snapshot.queues.push(self.stats());
    }
}
