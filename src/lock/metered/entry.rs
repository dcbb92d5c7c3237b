//! What is known of one request while it waits or holds, readable by any thread at any moment.
//!
//! An entry is a sequence lock with one writer, the request. Its fields are `Relaxed`: `state` is
//! stored after them with `Release`, and a reader keeps them only if `state` did not change.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, fence};

use crossbeam_utils::atomic::AtomicCell;

use super::record::{Gap, Record};
use super::sampler::Weights;
use super::tick;
use crate::lock::metering::{Asker, Site};
use crate::meter::{Mode, threads};

const MODE: u64 = 0b11;
const WAITING: u64 = 1 << 2;
const HOLDING: u64 = 1 << 3;
const HAS_DEADLINE: u64 = 1 << 4;
/// `entered` is only the tick in which the hold began.
const ON_TICK: u64 = 1 << 5;
const HAS_WAITED: u64 = 1 << 6;
/// It is in the lock's count of waiters.
const IS_COUNTED: u64 = 1 << 7;
/// The hold is no request of its own.
const DOWNGRADED: u64 = 1 << 8;
/// Where its [`Weights`] are.
const ARRIVALS_SHIFT: u32 = 9;
const HOLDS_SHIFT: u32 = 20;
const WEIGHT: u64 = (1 << 11) - 1;
/// The rest of the word counts changes.
const CHANGE: u64 = 1 << 31;
/// Marks `entered` as a [`Ticket`].
const NOT_YET: u64 = 1 << 63;

#[derive(Debug, Default)]
#[allow(unreachable_pub, reason = "the sealed `Hooks` trait names it")]
pub struct Entry {
    state: AtomicU64,
    site: AtomicCell<Option<Site>>,
    thread: AtomicU64,
    task: AtomicU64,
    entered: AtomicU64,
    arrived: AtomicU64,
    gap: AtomicU64,
    /// Where the holder that it followed took the lock.
    behind: AtomicCell<Option<Site>>,
}

/// An arrival that was timed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    pub(super) at: u64,
    /// If it is a sample, the time since the lock's last one. Zero for the first.
    pub(super) gap: u64,
    pub(super) weights: Weights,
}

impl Arrival {
    /// One that is no sample, though its hold stands for so many.
    #[inline]
    pub(super) fn unsampled(at: u64, holds: u16) -> Self {
        let weights = Weights { arrivals: 0, holds };
        Self {
            at,
            gap: 0,
            weights,
        }
    }
}

/// Stands for one wait, and for no later one in the same entry.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ticket(u64);

/// The contents of an entry.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    state: u64,
    pub(super) site: Site,
    pub(super) thread: u64,
    pub(super) task: u64,
    pub(super) entered: u64,
    pub(super) arrived: u64,
    gap: u64,
    pub(super) behind: Option<Site>,
}

impl Request {
    #[inline]
    pub(super) fn mode(&self) -> Mode {
        Mode::ALL[(self.state & MODE) as usize]
    }

    /// The record of its arrival, if that was a sample.
    #[inline]
    pub(super) fn arrival(&self) -> Option<Record> {
        let (at, gap, thread) = (self.arrived, self.gap(), self.thread);
        self.is_sample()
            .then_some(Record::Arrival { at, gap, thread })
    }

    #[inline]
    pub(super) fn is_sample(&self) -> bool {
        self.gap().arrivals > 0
    }

    #[inline]
    pub(super) fn is_request(&self) -> bool {
        self.state & DOWNGRADED == 0
    }

    #[inline]
    pub(super) fn has_waited(&self) -> bool {
        self.state & HAS_WAITED != 0
    }

    /// How many holds this one stands for.
    #[inline]
    pub(super) fn weight(&self) -> u16 {
        (self.state >> HOLDS_SHIFT & WEIGHT) as u16
    }

    #[inline]
    pub(super) fn is_counted(&self) -> bool {
        self.state & IS_COUNTED != 0
    }

    #[inline]
    fn gap(&self) -> Gap {
        Gap {
            time: self.gap,
            arrivals: (self.state >> ARRIVALS_SHIFT & WEIGHT) as u16,
        }
    }

    #[inline]
    pub(super) fn has_deadline(&self) -> bool {
        self.state & HAS_DEADLINE != 0
    }

    #[inline]
    pub(super) fn is_on_tick(&self) -> bool {
        self.state & ON_TICK != 0
    }

    /// Whether the lock is its, even if it does not know that yet.
    #[inline]
    pub(super) fn is_inside(&self) -> bool {
        self.state & HOLDING != 0 || self.is_unpolled()
    }

    #[inline]
    pub(super) fn is_unpolled(&self) -> bool {
        self.state & WAITING != 0 && self.task != 0 && self.entered & NOT_YET == 0
    }
}

impl Entry {
    /// Only for the request that has the entry.
    #[inline]
    fn next_state(&self, bits: u64) -> u64 {
        (self.state.load(Relaxed) | (CHANGE - 1)).wrapping_add(1) | bits
    }

    #[inline]
    pub(super) fn is_free(&self) -> bool {
        // Acquire: pairs with `close`, perhaps by another thread that has just read the fields.
        self.state.load(Acquire) & (WAITING | HOLDING) == 0
    }

    #[inline]
    fn open(&self, state: u64, site: Site, [thread, task]: [u64; 2], entered: u64) {
        // Release: a reader that sees a new field then sees that the last request was closed.
        fence(Release);
        self.site.store(Some(site));
        self.thread.store(thread, Relaxed);
        self.task.store(task, Relaxed);
        self.entered.store(entered, Relaxed);
        self.state.store(state, Release);
    }

    #[inline]
    fn time_arrival(&self, mode: Mode, arrival: Arrival) -> u64 {
        // Release: as in `open`.
        fence(Release);
        self.arrived.store(arrival.at, Relaxed);
        self.gap.store(arrival.gap, Relaxed);
        let Weights { arrivals, holds } = arrival.weights;
        let weights = u64::from(arrivals) << ARRIVALS_SHIFT | u64::from(holds) << HOLDS_SHIFT;
        self.next_state(mode as u64 | weights)
    }

    /// Only for a thread that has a lane.
    #[inline]
    pub(super) fn hold_on_tick(&self, mode: Mode, site: Site, task: u64, tick: u64) {
        let state = self.next_state(HOLDING | ON_TICK | mode as u64);
        self.open(state, site, [threads::indexed_id(), task], tick);
    }

    #[inline]
    pub(super) fn hold(&self, mode: Mode, site: Site, task: u64, arrival: Arrival) {
        self.open(
            self.time_arrival(mode, arrival) | HOLDING,
            site,
            [threads::id(), task],
            arrival.at,
        );
    }

    #[inline]
    pub(super) fn wait(
        &self,
        mode: Mode,
        site: Site,
        asker: Asker,
        arrival: Arrival,
        is_counted: bool,
    ) {
        let deadline = u64::from(asker == Asker::ThreadWithDeadline) * HAS_DEADLINE;
        let counted = u64::from(is_counted) * IS_COUNTED;
        let state = self.time_arrival(mode, arrival) | WAITING | deadline | counted;
        self.open(state, site, [threads::id(), asker.task()], state | NOT_YET);
    }

    /// Only while it waits.
    #[inline]
    pub(super) fn ticket(&self) -> Ticket {
        Ticket(self.state.load(Relaxed) | NOT_YET)
    }

    /// Notes that the lock was granted to a future, unless that has found out already.
    #[inline]
    pub(super) fn grant(&self, Ticket(ticket): Ticket, now: u64) {
        _ = (self.entered).compare_exchange(ticket, now, Relaxed, Relaxed);
    }

    /// Ends the wait.
    #[inline]
    pub(super) fn enter(&self, now: u64, behind: Option<Site>) {
        let kept = self.state.load(Relaxed) & (CHANGE - 1) & !(WAITING | HAS_DEADLINE);
        self.thread.store(threads::id(), Relaxed);
        self.behind.store(behind);
        self.entered.store(now, Relaxed);
        self.state
            .store(self.next_state(kept | HOLDING | HAS_WAITED), Release);
    }

    /// Starts a new hold of the same guard.
    #[inline]
    pub(super) fn downgrade(&self, mode: Mode, now: u64, weight: u16) {
        self.entered.store(now, Relaxed);
        let state = self.time_arrival(mode, Arrival::unsampled(now, weight));
        self.state.store(state | HOLDING | DOWNGRADED, Release);
    }

    #[inline]
    pub(super) fn set_task(&self, task: u64) {
        self.task.store(task, Relaxed);
    }

    #[inline]
    pub(super) fn close(&self) {
        self.state.store(self.next_state(0), Release);
    }

    /// Closes a hold that was not timed and fell within one tick.
    #[inline]
    pub(super) fn close_if_brief(&self) -> bool {
        let is_brief = self.entered.load(Relaxed) == tick::current();
        if is_brief {
            self.close();
        }
        is_brief
    }

    /// What is left of a hold in `mode` that has just been [briefly closed](Self::close_if_brief).
    /// If its guard had been sent away, the site may be that of its thread's next request.
    pub(super) fn brief(&self, mode: Mode) -> Request {
        // If the tick has changed since, the hold only seems shorter.
        let tick = match tick::current() {
            0 => u64::MAX,
            tick => tick,
        };
        Request {
            state: HOLDING | ON_TICK | mode as u64,
            site: self.site.load().expect("it has been opened"),
            thread: 0,
            task: 0,
            entered: tick,
            arrived: tick,
            gap: 0,
            behind: None,
        }
    }

    /// `None` if it is free, or changed while it was read.
    #[inline]
    pub(super) fn read(&self) -> Option<Request> {
        // Acquire: pairs with the store that published the fields.
        let state = self.state.load(Acquire);
        if state & (WAITING | HOLDING) == 0 {
            return None;
        }
        let entered = self.entered.load(Relaxed);
        let request = Request {
            state,
            site: self.site.load()?,
            thread: self.thread.load(Relaxed),
            task: self.task.load(Relaxed),
            entered,
            arrived: match state & ON_TICK {
                0 => self.arrived.load(Relaxed),
                _ => entered,
            },
            gap: self.gap.load(Relaxed),
            behind: self.behind.load(),
        };
        // Acquire: pairs with the fence in `open`.
        fence(Acquire);
        (self.state.load(Relaxed) == state).then_some(request)
    }
}
