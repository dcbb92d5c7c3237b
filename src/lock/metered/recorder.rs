//! Counts and times one lock's requests.
//!
//! Times are nanoseconds since the recorder was made. Every atomic here is `Relaxed`: each is a
//! figure of its own, and none guards other memory. Those that only a U or W holder writes are
//! ordered by the lock itself.

#![allow(unreachable_pub, reason = "the sealed `Hooks` trait names these types")]

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam_utils::atomic::AtomicCell;
use parking_lot::Mutex;

use super::events::{Event, Folder};
use super::ledger::Ledger;
use crate::lock::metering::{Site, Why};
use crate::meter::{self, LockStats, Mode, Request, Snapshot, Source, Trace};

const MODES: [Mode; 4] = [Mode::Read, Mode::Upgradable, Mode::Write, Mode::Upgrade];

/// What a guard knows of its hold.
#[derive(Clone, Copy, Debug)]
pub struct Stamp {
    pub(super) site: Site,
    arrived: u64,
    entered: u64,
    /// How many holds this one stands for. Zero if it is not timed.
    weight: u32,
    mode: Mode,
    /// False for a hold that a downgrade began.
    is_request: bool,
    /// The events that wait for this guard's release.
    events: Option<Folder>,
}

impl Stamp {
    #[inline]
    fn new(mode: Mode, site: Site, (arrived, entered): (u64, u64), weight: u32) -> Self {
        Self {
            site,
            arrived,
            entered,
            weight,
            mode,
            is_request: true,
            events: None,
        }
    }

    #[inline]
    pub(super) fn is_timed(&self) -> bool {
        self.weight > 0
    }

    #[inline]
    pub(super) fn has_events(&self) -> bool {
        self.events.is_some()
    }

    #[inline]
    pub(super) fn continued(self, mode: Mode, now: u64) -> Self {
        Self {
            mode,
            entered: now,
            is_request: false,
            ..self
        }
    }
}

/// The end of a hold.
#[derive(Clone, Copy, Debug, Default)]
pub struct End {
    /// Zero if the clock was not read.
    pub(super) at: u64,
    /// When the first request that had to wait during the hold came, or zero.
    barred_since: u64,
}

/// What a contended request knows of its wait.
#[derive(Clone, Copy, Debug)]
pub struct Wait {
    site: Site,
    arrived: u64,
    gap: Option<Duration>,
    mode: Mode,
}

/// The counts of one mode that are kept outside the mutex.
#[derive(Debug, Default)]
struct Counts {
    at_once: AtomicU64,
    /// The value of `at_once` from which a request is timed.
    next_sample: AtomicU64,
    queued: AtomicU64,
    refused: AtomicU64,
}

#[derive(Debug)]
pub(super) struct Recorder {
    born: Instant,
    counts: [Counts; 4],
    waiting: AtomicU64,
    longest_line: AtomicU64,
    queued_tasks: AtomicU64,
    last_arrival: AtomicU64,
    /// When a request first had to wait, or zero. An entry at once clears it if nobody waits, and
    /// reads the clock otherwise. So a hold that is not timed began no later than this, or knows
    /// when it did.
    barred_since: AtomicU64,
    /// When, and by whom, the lock was last released to a waiter.
    handed_at: AtomicU64,
    handed_by: AtomicCell<Option<Site>>,
    pub(super) suspended_upgrade: AtomicCell<Option<(Option<Wait>, Site)>>,
    ledger: Mutex<Ledger>,
}

impl Recorder {
    pub(super) fn new() -> Self {
        Self {
            born: Instant::now(),
            counts: Default::default(),
            waiting: AtomicU64::new(0),
            longest_line: AtomicU64::new(0),
            queued_tasks: AtomicU64::new(0),
            last_arrival: AtomicU64::new(0),
            barred_since: AtomicU64::new(0),
            handed_at: AtomicU64::new(0),
            handed_by: AtomicCell::new(None),
            suspended_upgrade: AtomicCell::new(None),
            ledger: Mutex::new(Ledger::new()),
        }
    }

    /// Never zero, which stands for "not yet".
    fn now(&self) -> u64 {
        self.born.elapsed().as_nanos() as u64 + 1
    }

    #[inline]
    pub(super) fn entered(&self, mode: Mode, site: Site) -> Stamp {
        let counts = &self.counts[mode as usize];
        let number = if mode == Mode::Read {
            counts.at_once.fetch_add(1, Relaxed) + 1
        } else {
            // We are the only holder in this mode, which saves the atomic addition.
            let number = counts.at_once.load(Relaxed) + 1;
            counts.at_once.store(number, Relaxed);
            number
        };
        let now = if self.has_barred() {
            self.entered_after_a_wait()
        } else {
            0
        };
        let (now, weight) = if number < counts.next_sample.load(Relaxed) {
            (now, 0)
        } else {
            self.sample(mode, number)
        };
        Stamp::new(mode, site, (now, now), weight)
    }

    #[inline]
    pub(super) fn has_barred(&self) -> bool {
        self.barred_since.load(Relaxed) != 0
    }

    #[cold]
    fn entered_after_a_wait(&self) -> u64 {
        if self.waiting.load(Relaxed) > 0 {
            return self.now();
        }
        self.barred_since.store(0, Relaxed);
        0
    }

    #[cold]
    fn sample(&self, mode: Mode, number: u64) -> (u64, u32) {
        let now = self.now();
        let gap = self.interarrival(mode, now);
        let mut ledger = self.ledger.lock();
        let (weight, next) = ledger.samplers[mode as usize].take(number, now);
        let is_tracing = ledger.trace.as_ref().is_some_and(|trace| !trace.is_full());
        self.counts[mode as usize]
            .next_sample
            .store(if is_tracing { 0 } else { next }, Relaxed);
        ledger.arrived(gap, weight);
        (now, weight)
    }

    fn interarrival(&self, mode: Mode, now: u64) -> Option<Duration> {
        let last = if mode == Mode::Upgrade {
            0
        } else {
            self.last_arrival.fetch_max(now, Relaxed)
        };
        (last > 0).then(|| between(last, now))
    }

    pub(super) fn refused(&self, mode: Mode) {
        self.counts[mode as usize].refused.fetch_add(1, Relaxed);
    }

    /// Takes no mutex, since the request has no place in line yet.
    pub(super) fn queued(&self, mode: Mode, site: Site, is_task: bool) -> Wait {
        let arrived = self.now();
        self.counts[mode as usize].queued.fetch_add(1, Relaxed);
        if is_task {
            self.queued_tasks.fetch_add(1, Relaxed);
        }
        let line = self.waiting.fetch_add(1, Relaxed) + 1;
        if !self.has_barred() {
            // Claimed before the clock is read: if we stall in between, nobody is blamed for it.
            self.barred_since.store(u64::MAX, Relaxed);
            self.barred_since.store(self.now(), Relaxed);
        }
        if line > self.longest_line.load(Relaxed) {
            self.longest_line.fetch_max(line, Relaxed);
        }
        Wait {
            site,
            arrived,
            gap: self.interarrival(mode, arrived),
            mode,
        }
    }

    pub(super) fn granted(&self, wait: Wait) -> Stamp {
        let Wait {
            site,
            arrived,
            gap,
            mode,
        } = wait;
        let (handed_at, handed_by) = (self.handed_at.load(Relaxed), self.handed_by.load());
        // A waiter that got in because another gave up saw no release.
        let was_handed = handed_at >= arrived;
        let now = self.now();
        let waited = between(arrived, now);
        self.waiting.fetch_sub(1, Relaxed);

        let mut ledger = self.ledger.lock();
        ledger.arrived(gap, 1);
        ledger.stats.mode_mut(mode).wait.record(waited);
        if was_handed {
            ledger.stats.handoff.record(between(handed_at, now));
        }
        let mut stamp = Stamp::new(mode, site, (arrived, now), 1);
        if waited >= ledger.long_wait {
            let behind = handed_by.filter(|_| was_handed);
            ledger.events.file(
                &mut stamp.events,
                Event::LongWait {
                    mode,
                    wait: waited,
                    site,
                    behind,
                },
            );
        }
        stamp
    }

    pub(super) fn gave_up(&self, wait: Wait, why: Why) {
        self.waiting.fetch_sub(1, Relaxed);
        let mut ledger = self.ledger.lock();
        ledger.arrived(wait.gap, 1);
        let stats = ledger.stats.mode_mut(wait.mode);
        match why {
            Why::TimedOut => stats.timeouts += 1,
            Why::Cancelled => stats.cancelled += 1,
        }
    }

    #[cold]
    pub(super) fn leaving(&self, site: Site, hands_off: bool) -> End {
        let at = self.now();
        if hands_off {
            self.handed_at.store(at, Relaxed);
            self.handed_by.store(Some(site));
        }
        End {
            at,
            barred_since: self.barred_since.load(Relaxed),
        }
    }

    /// Records a hold that a release ended, and emits the events that waited for that.
    #[cold]
    pub(super) fn left(&self, mut stamp: Stamp, end: End) {
        let mut ledger = self.ledger.lock();
        self.record_hold(&mut ledger, &mut stamp, end);
        if let Some(folder) = stamp.events {
            let (events, name) = (ledger.events.take(folder), ledger.stats.name.clone());
            drop(ledger);
            events
                .into_iter()
                .for_each(|event| event.emit(name.as_deref()));
        }
    }

    #[cold]
    pub(super) fn downgraded(&self, mut stamp: Stamp, end: End) -> Stamp {
        self.record_hold(&mut self.ledger.lock(), &mut stamp, end);
        stamp
    }

    #[cold]
    pub(super) fn upgraded(&self, mut upgradable: Stamp, mut write: Stamp) -> Stamp {
        let at = if write.is_timed() {
            write.arrived
        } else {
            self.now()
        };
        let mut ledger = self.ledger.lock();
        let hold = self.record_hold(
            &mut ledger,
            &mut upgradable,
            End {
                at,
                barred_since: self.barred_since.load(Relaxed),
            },
        );
        ledger
            .stats
            .hold_before_upgrade
            .record_many(hold, upgradable.weight.into());
        write.events = ledger.events.join(upgradable.events, write.events);
        write
    }

    /// Returns the hold or, if it was not timed, the least that it can have been.
    fn record_hold(&self, ledger: &mut Ledger, stamp: &mut Stamp, end: End) -> Duration {
        let Stamp { site, mode, .. } = *stamp;
        let hold = match (stamp.is_timed(), end.barred_since) {
            (true, _) => between(stamp.entered, end.at),
            (false, 0) => return Duration::ZERO,
            (false, since) => between(since.max(stamp.entered), end.at),
        };
        ledger
            .stats
            .mode_mut(mode)
            .hold
            .record_many(hold, stamp.weight.into());
        if let Some(trace) = &mut ledger.trace
            && stamp.is_request
            && stamp.is_timed()
            && let Some(arrival) =
                (self.born + between(1, stamp.arrived)).checked_duration_since(trace.started())
        {
            trace.push(Request {
                arrival,
                mode,
                wait: between(stamp.arrived, stamp.entered),
                hold,
            });
        }
        if hold >= ledger.long_hold {
            ledger.note_long_hold(site, mode, hold);
            ledger
                .events
                .file(&mut stamp.events, Event::LongHold { mode, hold, site });
        }
        hold
    }

    pub(super) fn stats(&self) -> LockStats {
        let mut stats = self.ledger.lock().to_stats();
        stats.elapsed = self.born.elapsed();
        stats.longest_line = self.longest_line.load(Relaxed);
        stats.contended_async = self.queued_tasks.load(Relaxed);
        for (mode, counts) in MODES.into_iter().zip(&self.counts) {
            let stats = stats.mode_mut(mode);
            let at_once = counts.at_once.load(Relaxed);
            stats.refused = counts.refused.load(Relaxed);
            stats.contended = counts.queued.load(Relaxed) + stats.refused;
            stats.requests = at_once + stats.contended;
            stats.wait.record_many(Duration::ZERO, at_once);
        }
        stats
    }

    pub(super) fn set_name(self: &Arc<Self>, name: String) {
        let old = self.ledger.lock().stats.name.replace(name);
        if old.is_none() {
            meter::register(Arc::<Self>::downgrade(self));
        }
    }

    pub(super) fn set_long_thresholds(&self, wait: Duration, hold: Duration) {
        let mut ledger = self.ledger.lock();
        (ledger.long_wait, ledger.long_hold) = (wait, hold);
    }

    pub(super) fn replace_trace(&self, trace: Option<Trace>) -> Option<Trace> {
        let mut ledger = self.ledger.lock();
        for (counts, sampler) in self.counts.iter().zip(&mut ledger.samplers) {
            counts.next_sample.store(0, Relaxed);
            sampler.skip_to(counts.at_once.load(Relaxed));
        }
        std::mem::replace(&mut ledger.trace, trace)
    }
}

impl Source for Recorder {
    fn add_to(&self, snapshot: &mut Snapshot) {
        snapshot.locks.push(self.stats());
    }
}

fn between(start: u64, end: u64) -> Duration {
    Duration::from_nanos(end.saturating_sub(start))
}
