//! Follows a request from its arrival until it holds the lock or gives up.
//!
//! A request that gets in takes no mutex on the way, unless it is its thread's first or a nameless
//! lock's first wait.

use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};

use super::entry::{Arrival, Entry, Ticket};
use super::lane::Lane;
use super::record::{Record, Spin};
use super::recorder::{Place, Recorder};
use super::sampler::Weights;
use super::tick;
use crate::lock::metering::{Asker, Site, Why};
use crate::meter::Mode;
use crate::os;

/// After a wait that was recorded, a thread expects one in so many of its next requests.
const WARY_REQUESTS: u8 = 4;

thread_local!(static WARINESS: Cell<u8> = const { Cell::new(0) });

/// The time before a request's first attempt, if it is likely to wait. Otherwise zero.
///
/// An attempt that fails has to fetch the lock from its holder's cache, which is a good part of a
/// short wait.
#[inline(always)]
pub(super) fn asking() -> u64 {
    match WARINESS.get() {
        0 => 0,
        wariness => {
            WARINESS.set(wariness - 1);
            os::now()
        }
    }
}

/// The start of a thread's wait.
#[derive(Clone, Copy, Debug)]
#[allow(unreachable_pub, reason = "the sealed `Hooks` trait names it")]
pub struct Start {
    tick: u64,
    at: u64,
}

impl Start {
    #[inline]
    pub(super) fn new(asked: u64) -> Self {
        let tick = tick::current();
        let at = if asked == 0 { os::now() } else { asked };
        Self { tick, at }
    }
}

impl Recorder {
    /// The usual request of a busy lock, whose address is `lock`.
    #[inline(always)]
    pub(super) fn entered_untimed(
        &self,
        lock: usize,
        mode: Mode,
        site: Site,
        task: u64,
    ) -> Option<&'static Entry> {
        let lane = self.lanes.recent(lock)?;
        let (tick, entry) = (self.tick_to_skip(lane, mode)?, lane.free_entry()?);
        lane.samplers[mode as usize].skip(false);
        entry.hold_on_tick(mode, site, task, tick);
        Some(entry)
    }

    /// For a thread that got in within a few looks. If the tick has changed, it may have lost its
    /// core in between.
    #[inline]
    pub(super) fn entered_briefly(
        &self,
        lock: usize,
        mode: Mode,
        site: Site,
        start: Start,
    ) -> Place {
        if let Some(lane) = self.lanes.recent(lock)
            && self.tick_to_skip(lane, mode) == Some(start.tick)
            && let Some(entry) = lane.free_entry()
        {
            lane.samplers[mode as usize].skip_brief_wait();
            entry.hold_on_tick(mode, site, 0, start.tick);
            return Place::in_lane(entry);
        }
        let place = self.queued(mode, site, Asker::Thread, start, true);
        self.granted(place, Spin::Brief);
        place
    }

    /// `None` if the request is to be a sample. An upgrade's hold can begin with others in line,
    /// so they cannot date it.
    #[inline]
    fn tick_to_skip(&self, lane: &Lane, mode: Mode) -> Option<u64> {
        let is_due = mode == Mode::Upgrade || lane.samplers[mode as usize].is_due();
        if is_due || self.is_tracing.load(Relaxed) {
            return None;
        }
        Some(tick::current()).filter(|&tick| tick != 0)
    }

    pub(super) fn entered(&self, lock: usize, mode: Mode, site: Site, task: u64) -> Place {
        let lane = self.lanes.remember(lock);
        let place = self.place(lane);
        if let Some(lane) = lane
            && let Some(tick) = self.tick_to_skip(lane, mode)
        {
            lane.samplers[mode as usize].skip(false);
            self.entry(place).hold_on_tick(mode, site, task, tick);
        } else {
            let arrival = self.sample(lane, mode, false, os::now());
            self.entry(place).hold(mode, site, task, arrival);
        }
        place
    }

    fn sample(&self, lane: Option<&Lane>, mode: Mode, waits: bool, at: u64) -> Arrival {
        let weights = match lane {
            Some(lane) => {
                let could_skip = !waits && tick::current() != 0 && !self.is_tracing.load(Relaxed);
                lane.samplers[mode as usize].take(waits, could_skip, at)
            }
            None => {
                let counts = if waits { &self.queued } else { &self.at_once };
                counts[mode as usize].fetch_add(1, Relaxed);
                Weights::ONE
            }
        };
        let last = match mode {
            Mode::Upgrade => 0,
            _ => self.last_arrival.fetch_max(at, Relaxed),
        };
        let gap = match last {
            0 => 0,
            _ => at.saturating_sub(last).max(1),
        };
        Arrival { at, gap, weights }
    }

    pub(super) fn queued(
        &self,
        mode: Mode,
        site: Site,
        asker: Asker,
        start: Start,
        is_first: bool,
    ) -> Place {
        let (now, lane) = (start.at, self.lanes.own());
        let skipping = lane.filter(|lane| self.tick_to_skip(lane, mode).is_some());
        let arrival = match skipping {
            Some(lane) => {
                lane.samplers[mode as usize].skip(true);
                Arrival::unsampled(now, 1)
            }
            None => self.sample(lane, mode, true, now),
        };
        let is_task = matches!(asker, Asker::Task(_));
        if is_task {
            self.queued_tasks.fetch_add(1, Relaxed);
        }
        // A task would keep its thread's entry from the tasks that run there next.
        let place = self.place(lane.filter(|_| !is_task));
        // The count is one more cache line to pass between two threads that take turns.
        let is_counted = !(is_first && skipping.is_some());
        self.entry(place)
            .wait(mode, site, asker, arrival, is_counted);
        let line = match is_counted {
            true => self.waiting.fetch_add(1, Relaxed) + 1,
            false => 1,
        };
        if line > self.longest_line.load(Relaxed) {
            self.longest_line.fetch_max(line, Relaxed);
        }
        place
    }

    pub(super) fn granted(&self, place: Place, spin: Spin) {
        let (request, lane, entry) = (self.request(place), self.lanes.own(), self.entry(place));
        if request.is_counted() {
            self.waiting.fetch_sub(1, Relaxed);
        }
        let (handed_at, handed_by) = (self.handed_at.load(Relaxed), self.handed_by.load());
        // The clock comes after what can miss the cache, since the caller waits for that too.
        let (mode, now) = (request.mode(), os::now());
        let wait = now.saturating_sub(request.arrived);
        // A waiter that got in because another gave up saw no release.
        let was_handed = handed_at >= request.arrived;
        // The entry comes before the record, so that statistics count the wait once at most.
        entry.enter(now, handed_by.filter(|_| was_handed));
        if spin != Spin::Brief && request.task == 0 {
            WARINESS.set(WARY_REQUESTS);
        }
        let grant = Record::Grant {
            mode,
            wait,
            handoff: was_handed.then(|| now.saturating_sub(handed_at)),
            spin,
        };
        self.post(lane, grant);
    }

    pub(super) fn gave_up(&self, place: Place, why: Why) {
        let (now, request) = (os::now(), self.vacate(place));
        if request.is_counted() {
            self.waiting.fetch_sub(1, Relaxed);
        }
        let (mode, wait) = (request.mode(), now.saturating_sub(request.arrived));
        let record = Record::GiveUp { mode, wait, why };
        if mode == Mode::Upgrade {
            // The caller still holds U.
            self.suspended_wait.store(None);
            self.post(self.lanes.own(), record);
            self.tidy(self.lanes.own());
        } else {
            let mut filing = self.filing();
            request.arrival().into_iter().for_each(|it| filing.add(it));
            filing.add(record);
        }
        self.report_wait(&request, wait, Some(why));
    }

    /// A waker that notes the grant, which nothing else would if the future is not polled again.
    pub(super) fn watching(self: &Arc<Self>, place: Place, waker: &Waker) -> Waker {
        Waker::from(Arc::new(GrantWatch {
            recorder: Arc::downgrade(self),
            place,
            ticket: self.entry(place).ticket(),
            task: waker.clone(),
        }))
    }
}

struct GrantWatch {
    recorder: Weak<Recorder>,
    place: Place,
    ticket: Ticket,
    task: Waker,
}

impl Wake for GrantWatch {
    fn wake(self: Arc<Self>) {
        if let Some(recorder) = self.recorder.upgrade() {
            recorder.entry(self.place).grant(self.ticket, os::now());
        }
        match Arc::try_unwrap(self) {
            Ok(watch) => watch.task.wake(),
            Err(watch) => watch.task.wake_by_ref(),
        }
    }
}
