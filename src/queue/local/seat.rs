//! A consumer's state machine, with its waker and its meter.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use tokio::time::Instant;

use super::roster::Route;
use super::{Config, Station};
use crate::meter::ConsumerStats;
use crate::queue::protocol::{ConsumerMachine, Request};
use crate::sync::{Mutex, MutexGuard};

/// One consumer, as the queue sees it.
pub(in crate::queue) struct Seat<T> {
    pub(in crate::queue) id: u64,
    state: CachePadded<Mutex<SeatState<T>>>,
}

pub(super) struct SeatState<T> {
    pub(super) machine: ConsumerMachine<Arc<Station<T>>, T>,
    pub(super) route: Route<T>,
    pub(super) rng: Xoshiro256PlusPlus,
    /// The owner, while it waits for an item.
    pub(super) waker: Option<Waker>,
    pub(super) meter: SeatMeter,
    /// The janitor's note of the reply that it last saw at hand, and for how many pauses.
    pub(super) seen_holding: Option<(u64, u32)>,
    /// The janitor's note of how many items the queue had delivered when it last emptied the hand.
    pub(super) emptied_at: Option<u64>,
}

pub(super) struct SeatMeter {
    joined: Instant,
    /// When the owner first had to sleep for the item that it now waits for.
    pub(super) waiting_since: Option<Instant>,
    /// Waits of zero, kept out of the histogram to save time.
    immediate: u64,
    pub(super) stats: ConsumerStats,
}

impl<T> Seat<T> {
    pub(super) fn new(id: u64, config: &Config) -> Self {
        // Spreads the ids, so that the consumers of nearby seeds share no stream.
        let seed = config.seed ^ id.wrapping_mul(0xd134_2543_de82_ef95);
        let state = SeatState {
            machine: ConsumerMachine::new(config.settings.batch.try_into().unwrap_or(u32::MAX)),
            route: Route::unknown(),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            waker: None,
            meter: SeatMeter {
                joined: Instant::now(),
                waiting_since: None,
                immediate: 0,
                stats: ConsumerStats::default(),
            },
            seen_holding: None,
            emptied_at: None,
        };
        Self {
            id,
            state: CachePadded::new(Mutex::new(state)),
        }
    }

    #[inline]
    pub(super) fn lock(&self) -> MutexGuard<'_, SeatState<T>> {
        self.state.lock()
    }

    pub(in crate::queue) fn stats(&self) -> ConsumerStats {
        let meter = &self.lock().meter;
        let mut stats = meter.stats.clone();
        stats.present = meter.joined.elapsed();
        stats.wait.record_many(Duration::ZERO, meter.immediate);
        stats
    }
}

impl SeatMeter {
    #[inline]
    pub(super) fn count_reply(&mut self, request: Request) {
        self.stats.requests += 1;
        self.stats.probes += u64::from(request.hops);
        self.immediate += u64::from(self.waiting_since.is_none());
    }

    #[inline]
    pub(super) fn count_item(&mut self) {
        self.stats.received += 1;
        if self.waiting_since.is_some() {
            self.end_wait();
        }
    }

    #[cold]
    fn end_wait(&mut self) {
        if let Some(since) = self.waiting_since.take() {
            self.stats.wait.record(since.elapsed());
        }
    }
}
