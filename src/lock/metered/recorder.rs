//! The memory of one lock's meter, and the ways into it.
//!
//! Every atomic here is `Relaxed`: each is a figure of its own, and none guards other memory.

#![allow(unreachable_pub, reason = "the sealed `Hooks` trait names these types")]

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::Duration;

use crossbeam_utils::atomic::AtomicCell;
use parking_lot::{Mutex, MutexGuard};

use super::entry::{Entry, Request};
use super::inbox::{BACKLOG, Inbox};
use super::lane::{Lane, Lanes};
use super::ledger::Ledger;
use super::record::Record;
use super::slab::{Key, Slab};
use crate::lock::metering::Site;
use crate::meter::{Mode, Trace};
use crate::os;

const DEFAULT_LONG: u64 = 10_000_000;
/// With this many records in the shared inbox, a thread that holds nothing waits for the ledger.
const MOST_UNFILED: usize = 2048;

/// Where a request's entry is.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    pub(super) in_lane: Option<&'static Entry>,
    pub(super) shared: Option<Key>,
}

/// A [`Place`] and a number, as two plain words, which stay in registers.
#[derive(Clone, Copy, Debug)]
pub struct Held(Option<&'static Entry>, u64);

impl Held {
    #[inline]
    pub(super) fn new(place: Place, number: u32) -> Self {
        let key = place.shared.map_or(0, Key::get);
        Self(place.in_lane, u64::from(key) << 32 | u64::from(number))
    }

    #[inline]
    pub(super) fn split(self) -> (Place, u32) {
        let (in_lane, shared) = (self.0, Key::new((self.1 >> 32) as u32));
        (Place { in_lane, shared }, self.1 as u32)
    }
}

impl Place {
    #[inline]
    pub(super) fn in_lane(entry: &'static Entry) -> Self {
        Self {
            in_lane: Some(entry),
            shared: None,
        }
    }
}

/// Times are in nanoseconds. The order of the fields keeps those that every request reads a cache
/// line away from those that a busy lock writes.
#[derive(Debug, Default)]
#[repr(C)]
pub(super) struct Recorder {
    pub(super) waiting: AtomicU32,
    pub(super) longest_line: AtomicU32,
    pub(super) queued_tasks: AtomicU64,
    pub(super) last_arrival: AtomicU64,
    /// When, and by whom, the lock was last seen to be released to a waiter.
    pub(super) handed_at: AtomicU64,
    pub(super) handed_by: AtomicCell<Option<Site>>,
    /// The entries of tasks that wait, and of requests that have no lane.
    entries: Slab<Entry>,

    /// By mode, the requests of threads that have no lane.
    pub(super) at_once: [AtomicU64; 4],
    pub(super) queued: [AtomicU64; 4],

    pub(super) lanes: Lanes,
    pub(super) long_wait: AtomicU64,
    pub(super) long_hold: AtomicU64,
    /// Whether every request is timed, for a trace or for a window of the record.
    pub(super) is_tracing: AtomicBool,
    /// Whether the watchdog can find it.
    pub(super) is_listed: AtomicBool,

    pub(super) suspended_wait: AtomicCell<Option<Key>>,
    pub(super) suspended_site: AtomicCell<Option<Site>>,
    pub(super) born: u64,
    /// The name, and the id that the registry gave with the first.
    pub(super) identity: Mutex<(Option<Box<str>>, u64)>,
    pub(super) refused: [AtomicU64; 4],

    inbox: Inbox,
    ledger: Mutex<Ledger>,
}

/// Takes a thread's records, to the ledger if it has that and otherwise to an inbox.
pub(super) struct Filing<'a> {
    recorder: &'a Recorder,
    lane: Option<&'static Lane>,
    ledger: Option<MutexGuard<'a, Ledger>>,
    pub(super) has_waited: bool,
}

impl Filing<'_> {
    #[inline]
    pub(super) fn add(&mut self, record: Record) {
        match &mut self.ledger {
            Some(ledger) => ledger.file(record),
            None => self.recorder.post(self.lane, record),
        }
    }
}

impl Recorder {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self {
            born: os::now(),
            long_wait: DEFAULT_LONG.into(),
            long_hold: DEFAULT_LONG.into(),
            ..Self::default()
        })
    }

    /// A free entry.
    #[inline]
    pub(super) fn place(&self, lane: Option<&'static Lane>) -> Place {
        let in_lane = lane.and_then(Lane::free_entry);
        let shared = in_lane.is_none().then(|| self.entries.take());
        Place { in_lane, shared }
    }

    #[inline]
    pub(super) fn entry(&self, place: Place) -> &Entry {
        let shared = || Some(self.entries.get(place.shared?));
        (place.in_lane.or_else(shared)).expect("a place is one or the other")
    }

    /// For the request that is there.
    #[inline]
    pub(super) fn request(&self, place: Place) -> Request {
        let request = self.entry(place).read();
        request.expect("only its own request changes an entry's state")
    }

    #[inline]
    pub(super) fn vacate(&self, place: Place) -> Request {
        let request = self.request(place);
        self.entry(place).close();
        if let Some(key) = place.shared {
            self.entries.give_back(key);
        }
        request
    }

    /// The requests that wait or hold, as found in the first `most` entries of each kind.
    pub(super) fn requests(&self, most: usize) -> impl Iterator<Item = Request> {
        let entries = (self.lanes.entries().take(most)).chain(self.entries.iter().take(most));
        entries.filter_map(Entry::read)
    }

    /// Leaves a record for the ledger, without waiting for anything.
    #[inline]
    pub(super) fn post(&self, lane: Option<&Lane>, record: Record) {
        if !lane.is_some_and(|lane| lane.ring.push(record)) {
            self.inbox.push(record);
        }
    }

    #[inline]
    fn has_backlog(&self, lane: Option<&Lane>) -> bool {
        lane.map_or_else(|| self.inbox.len(), |lane| lane.ring.len()) >= BACKLOG
    }

    /// For a thread that holds nothing. A lane's records are filed in batches, and the others at
    /// once if the ledger is free.
    #[inline]
    pub(super) fn filing(&self) -> Filing<'_> {
        let lane = self.lanes.own();
        let is_due = lane.is_none() || self.has_backlog(lane);
        let mut ledger = is_due.then(|| self.ledger.try_lock()).flatten();
        let has_waited = is_due && ledger.is_none() && self.inbox.len() >= MOST_UNFILED;
        if has_waited {
            ledger = Some(self.ledger.lock());
        }
        if let Some(ledger) = &mut ledger {
            self.collect(lane, ledger);
            if let Some(recording) = ledger.due_recording() {
                // First, so that no request in the window goes untimed.
                self.is_tracing.store(true, Relaxed);
                recording.open(self.born);
            }
            if lane.is_none() && ledger.is_busy() {
                self.lanes.add_own();
            }
        }
        Filing {
            recorder: self,
            lane,
            ledger,
            has_waited,
        }
    }

    /// For a holder, which takes the ledger only if it is free and nobody has had to wait. That
    /// spares a quiet lock the memory of its inbox.
    pub(super) fn filing_inside(&self, is_contended: bool) -> Filing<'_> {
        let lane = self.lanes.own();
        let is_quiet = lane.is_none() && !is_contended && self.inbox.len() == 0;
        Filing {
            recorder: self,
            lane,
            ledger: is_quiet.then(|| self.ledger.try_lock()).flatten(),
            has_waited: false,
        }
    }

    /// Bounds the records of a guard that changes its mode again and again, and never leaves.
    pub(super) fn tidy(&self, lane: Option<&'static Lane>) {
        if self.has_backlog(lane)
            && let Some(mut ledger) = self.ledger.try_lock()
        {
            self.collect(lane, &mut ledger);
        }
    }

    fn collect(&self, lanes: impl IntoIterator<Item = &'static Lane>, ledger: &mut Ledger) {
        for lane in lanes {
            lane.ring.drain(|record| ledger.file(record));
            for (mode, sampler) in Mode::ALL.into_iter().zip(&lane.samplers) {
                ledger.file_brief_waits(mode, sampler.take_brief_waits());
            }
        }
        self.inbox.drain(|record| ledger.file(record));
        if self.is_tracing.load(Relaxed) && !ledger.is_tracing() {
            self.is_tracing.store(false, Relaxed);
        }
    }

    /// The ledger, with every record so far in it.
    pub(super) fn whole_ledger(&self) -> MutexGuard<'_, Ledger> {
        let mut ledger = self.ledger.lock();
        self.collect(self.lanes.iter(), &mut ledger);
        ledger
    }

    pub(super) fn name(&self) -> Option<String> {
        self.identity.lock().0.as_deref().map(str::to_owned)
    }

    pub(super) fn set_long_thresholds(&self, wait: Duration, hold: Duration) {
        for (threshold, time) in [(&self.long_wait, wait), (&self.long_hold, hold)] {
            threshold.store(time.as_nanos().try_into().unwrap_or(u64::MAX), Relaxed);
        }
    }

    /// Ends any trace, and starts one if there is a `limit` for it.
    pub(super) fn replace_trace(&self, limit: Option<usize>) -> Option<Trace> {
        let trace = limit.map(|limit| {
            let (instant, now) = os::both_clocks();
            (Trace::new(instant, limit), now)
        });
        let mut ledger = self.whole_ledger();
        let old = ledger.replace_trace(trace);
        self.is_tracing.store(ledger.is_tracing(), Relaxed);
        old
    }
}
