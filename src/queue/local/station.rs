//! A producer's state machine, with its waker and its meter.

use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::Duration;

use crossbeam_utils::CachePadded;
use tokio::time::Instant;

use super::{Seat, register, wake};
use crate::meter::{ProducerStats, QueueSettings};
use crate::queue::SendError;
use crate::queue::protocol::{ProducerMachine, RateEstimate};
use crate::sync::{Mutex, MutexGuard};

/// One producer, as the queue sees it. It outlives the handle until its items are all taken.
pub(in crate::queue) struct Station<T> {
    pub(in crate::queue) id: u64,
    state: CachePadded<Mutex<StationState<T>>>,
}

pub(in crate::queue) struct StationState<T> {
    pub(in crate::queue) machine: ProducerMachine<Arc<Seat<T>>, T>,
    /// No consumer is left and none can join.
    pub(super) closed: bool,
    pub(super) listed_stocked: bool,
    pub(super) listed_waiting: bool,
    /// The owner, while it waits for room.
    waker: Option<Waker>,
    blocked_since: Option<Instant>,
    /// Only with adaptive weights.
    pace: Option<Box<Pace>>,
    joined: Instant,
    pub(super) stats: ProducerStats,
}

/// Times the making of each item.
struct Pace {
    estimate: RateEstimate,
    /// When work on the next item began, moved later by the time spent blocked since.
    began: Instant,
}

impl<T> Station<T> {
    pub(super) fn new(id: u64, buffers: usize, settings: &QueueSettings) -> Self {
        let joined = Instant::now();
        let pace = Pace {
            estimate: RateEstimate::default(),
            began: joined,
        };
        let state = StationState {
            machine: ProducerMachine::new(buffers, settings.max_hops as u32),
            closed: false,
            listed_stocked: false,
            listed_waiting: false,
            waker: None,
            blocked_since: None,
            pace: settings.adaptive.then(|| Box::new(pace)),
            joined,
            stats: ProducerStats {
                buffers: buffers as u64,
                ..ProducerStats::default()
            },
        };
        Self {
            id,
            state: CachePadded::new(Mutex::new(state)),
        }
    }

    /// A station that never has an item, and with a limit of no hops parks every probe.
    pub(super) fn lobby() -> Self {
        Self::new(u64::MAX, 0, &QueueSettings::default())
    }

    pub(super) fn is_lobby(&self) -> bool {
        self.id == u64::MAX
    }

    #[inline]
    pub(in crate::queue) fn lock(&self) -> MutexGuard<'_, StationState<T>> {
        self.state.lock()
    }

    pub(in crate::queue) fn poll_room(&self, waker: &Waker) -> Poll<Result<(), SendError<()>>> {
        let mut state = self.lock();
        let (room, replaced) = if state.closed {
            (Poll::Ready(Err(SendError(()))), state.unblock())
        } else if state.machine.has_room() {
            (Poll::Ready(Ok(())), state.unblock())
        } else {
            state.blocked_since.get_or_insert_with(Instant::now);
            (Poll::Pending, register(&mut state.waker, waker))
        };
        drop(state);
        drop(replaced);
        room
    }

    pub(in crate::queue) fn stop_waiting(&self) {
        let waker = self.lock().unblock();
        drop(waker);
    }

    pub(super) fn close(&self) {
        let mut state = self.lock();
        state.closed = true;
        let waker = state.waker.take();
        drop(state);
        wake(waker);
    }

    /// The learned rate, in items a second.
    pub(super) fn rate(&self, now: Instant) -> Option<f64> {
        let state = self.lock();
        let pace = state.pace.as_ref()?;
        let worked_until = state.blocked_since.unwrap_or(now);
        pace.estimate
            .rate(worked_until.saturating_duration_since(pace.began))
    }

    pub(in crate::queue) fn stats(&self) -> ProducerStats {
        let state = self.lock();
        ProducerStats {
            present: state.present(),
            buffered: state.machine.buffered() as u64,
            parked: state.machine.parked() as u64,
            unfinished: (state.blocked_since).map_or(Duration::ZERO, |since| since.elapsed()),
            ..state.stats.clone()
        }
    }
}

impl<T> StationState<T> {
    /// The owner's waker, if it waits for room and there is some.
    #[inline]
    pub(super) fn waker_if_room(&mut self) -> Option<Waker> {
        self.waker.take_if(|_| self.machine.has_room())
    }

    fn unblock(&mut self) -> Option<Waker> {
        let blocked = self.blocked_since.take()?.elapsed();
        self.stats.blocked.record(blocked);
        if let Some(pace) = &mut self.pace {
            pace.began += blocked;
        }
        self.waker.take()
    }

    /// Counts a probe that is about to arrive.
    #[inline]
    pub(super) fn count_probe(&mut self) {
        let buffered = self.machine.buffered() as u64;
        self.stats.probes += 1;
        self.stats.empty_probes += u64::from(buffered == 0);
        self.stats.items_seen = self.stats.items_seen.saturating_add(buffered);
    }

    /// Counts an item. Says whether the learned rate has changed enough to report.
    #[inline]
    pub(super) fn count_item(&mut self) -> bool {
        const ITEMS_PER_REPORT: u64 = 8;
        self.stats.sent += 1;
        let Some(pace) = &mut self.pace else {
            return false;
        };
        let now = Instant::now();
        pace.estimate
            .record(now.saturating_duration_since(pace.began));
        pace.began = now;
        self.stats.sent.is_multiple_of(ITEMS_PER_REPORT)
    }

    /// The time since joining. It stops when the producer ends.
    pub(super) fn present(&self) -> Duration {
        if self.machine.has_ended() {
            self.stats.present
        } else {
            self.joined.elapsed()
        }
    }
}
