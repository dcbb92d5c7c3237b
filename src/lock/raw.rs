//! The raw lock: the core, with its meter told of each step.

use std::fmt;
use std::time::Instant;

use super::fcfs::{Aside, Barred, Fcfs, Manner, Opened};
use super::metering::{Asker, Delay, Metering, Plain, Site, Why};
use super::read_mostly::Closed;
use super::unwind::without_unwinding;
use crate::meter::Mode;
use crate::sync::Step;

/// The raw lock under [`RwLock`](crate::RwLock) and [`MeteredRwLock`](crate::MeteredRwLock).
///
/// It implements every `lock_api::RawRwLock*` trait. Name it to name an `Arc` guard, such as
/// `ArcRwLockReadGuard<RawRwLock, T>`.
///
/// A release goes on using the lock after it has let others in. A guard's borrow makes that safe.
/// Unsafe code must keep the lock alive and in place until every release has returned, and so
/// cannot free it on the strength of a count that it guards.
#[repr(C)]
pub struct RawRwLock<M = Plain> {
    pub(super) meter: M,
    /// Last, so that it is next to the data.
    pub(super) core: Fcfs,
}

/// The raw lock under [`Mutex`](crate::Mutex) and [`MeteredMutex`](crate::MeteredMutex).
///
/// Like a [`RawRwLock`], it must outlive every call that releases it.
#[derive(Debug)]
pub struct RawMutex<M = Plain>(pub(super) RawRwLock<M>);

/// What a guard knows of its hold on a raw lock.
pub struct RawGuard<M: Metering = Plain>(M::Held);

impl<M: Metering> RawGuard<M> {
    #[inline]
    fn new(stamp: M::Stamp, manner: Manner) -> Self {
        Self(M::join(stamp, manner.0))
    }

    /// For a hold that no thread had to wait for.
    #[inline]
    pub(super) fn direct(stamp: M::Stamp) -> Self {
        Self::new(stamp, Manner::DIRECT)
    }

    #[inline]
    fn stamp(&self) -> M::Stamp {
        M::split(self.0).0
    }

    #[inline]
    fn manner(&self) -> Manner {
        Manner(M::split(self.0).1)
    }

    /// A second guard for the same hold, for when the first is about to be overwritten. Its release
    /// does not step aside.
    pub(super) fn duplicate(&self) -> Self {
        let manner = self.manner().slot().map_or(Manner::DIRECT, Manner::by_slot);
        Self::new(self.stamp(), manner)
    }
}

impl<M: Metering> RawRwLock<M> {
    #[cfg(not(waitline_loom))]
    pub(super) const fn unlocked() -> Self {
        Self {
            core: Fcfs::new(),
            meter: M::NEW,
        }
    }

    #[inline(always)]
    fn read_by_slot(&self, mode: Mode, site: Site, asker: Asker) -> Option<RawGuard<M>> {
        let slots = self.meter.slots().filter(|_| mode == Mode::Read)?;
        let manner = Manner::by_slot(slots.enter(&self.core)?);
        Some(RawGuard::new(self.meter.entered(mode, site, asker), manner))
    }

    /// What a request in `mode` must keep until it has its place (R3).
    #[inline(always)]
    pub(super) fn close_slots(&self, mode: Mode) -> Option<Closed<'_>> {
        let slots = self.meter.slots()?;
        matches!(mode, Mode::Write | Mode::Upgrade).then(|| slots.close(&self.core))
    }

    /// Always inlined, so that each mode gets a fast path of its own.
    #[inline(always)]
    pub(super) fn acquire(&self, mode: Mode, site: Site) -> RawGuard<M> {
        self.core.checkpoint(Step::Request);
        if let Some(guard) = self.read_by_slot(mode, site, Asker::Thread) {
            return guard;
        }
        let asked = M::asking();
        match self.core.enter(mode) {
            Ok(()) => RawGuard::direct(self.meter.entered(mode, site, Asker::Thread)),
            Err(barred) => self.acquire_contended(mode, barred, site, asked),
        }
    }

    #[cold]
    fn acquire_contended(
        &self,
        mode: Mode,
        mut barred: Barred,
        site: Site,
        asked: u64,
    ) -> RawGuard<M> {
        let closed = self.close_slots(mode);
        if closed.as_ref().is_some_and(Closed::ended_leases) {
            match self.core.enter(mode) {
                Ok(()) => return RawGuard::direct(self.meter.entered(mode, site, Asker::Thread)),
                Err(again) => barred = again,
            }
        }
        let start = M::start(asked);
        let queued = |is_first| (self.meter).queued(mode, site, Asker::Thread, start, is_first);
        if !(barred.is_first() && self.meter.is_busy()) {
            let wait = queued(false);
            return self.granted(wait, self.core.wait(self.core.take_place(mode, barred)));
        }
        // Recording a brief wait would cost as much again.
        match self.core.wait_briefly(self.core.take_place(mode, barred)) {
            Ok(manner) => {
                let stamp = self.meter.entered_briefly(mode, site, start);
                RawGuard::new(stamp, manner)
            }
            Err(placed) => self.granted(queued(true), self.core.wait(placed)),
        }
    }

    /// Takes W after a wait on a condition variable, and calls `has_place` once it has its place.
    pub(super) fn reacquire(&self, site: Site, has_place: &mut dyn FnMut()) -> RawGuard<M> {
        self.core.checkpoint(Step::Request);
        let _closed = self.close_slots(Mode::Write);
        let Err(barred) = self.core.enter(Mode::Write) else {
            let stamp = self.meter.entered(Mode::Write, site, Asker::Thread);
            has_place();
            return RawGuard::direct(stamp);
        };
        let wait = self.queued(Mode::Write, site, Asker::Thread);
        let placed = self.core.take_place(Mode::Write, barred);
        self.granted(wait, self.core.announce_and_wait(placed, has_place))
    }

    #[inline]
    pub(super) fn queued(&self, mode: Mode, site: Site, asker: Asker) -> M::Wait {
        self.meter.queued(mode, site, asker, M::start(0), false)
    }

    #[inline]
    pub(super) fn granted(&self, wait: M::Wait, manner: Manner) -> RawGuard<M> {
        let stamp = self.meter.granted(wait, manner == Manner::SPUN);
        RawGuard::new(stamp, manner)
    }

    /// Enters if that needs no wait, and otherwise leaves the request for the caller to count.
    #[inline]
    pub(super) fn acquire_now(&self, mode: Mode, site: Site, asker: Asker) -> Option<RawGuard<M>> {
        if let Some(guard) = self.read_by_slot(mode, site, asker) {
            return Some(guard);
        }
        let attempt = || match mode {
            Mode::Upgrade => self.core.try_upgrade(),
            _ => self.core.try_enter(mode),
        };
        let entered = attempt() || self.close_slots(mode).is_some_and(|_closed| attempt());
        entered.then(|| RawGuard::direct(self.meter.entered(mode, site, asker)))
    }

    #[inline]
    pub(super) fn try_acquire(&self, mode: Mode, site: Site) -> Option<RawGuard<M>> {
        self.core.checkpoint(Step::Look);
        let guard = self.acquire_now(mode, site, Asker::Thread);
        if guard.is_none() {
            self.meter.refused(mode);
        }
        guard
    }

    /// `deadline` is asked only if the request must wait. `None` from it means no deadline.
    #[inline]
    pub(super) fn acquire_until(
        &self,
        mode: Mode,
        deadline: impl FnOnce() -> Option<Instant>,
        site: Site,
    ) -> Option<RawGuard<M>> {
        self.core.checkpoint(Step::Look);
        self.acquire_now(mode, site, Asker::Thread)
            .or_else(|| self.wait_until(mode, deadline(), site))
    }

    /// Always gives the new hold.
    #[inline]
    pub(super) fn acquire_upgrade(&self, site: Site) -> Option<RawGuard<M>> {
        self.core.checkpoint(Step::Request);
        self.acquire_now(Mode::Upgrade, site, Asker::Thread)
            .or_else(|| self.wait_until(Mode::Upgrade, None, site))
    }

    #[cold]
    fn wait_until(&self, mode: Mode, deadline: Option<Instant>, site: Site) -> Option<RawGuard<M>> {
        let asker = deadline.map_or(Asker::Thread, |_| Asker::ThreadWithDeadline);
        let wait = self.queued(mode, site, asker);
        let _closed = self.close_slots(mode);
        let Some(manner) = self.core.wait_until(mode, deadline) else {
            self.meter.gave_up(wait, Why::TimedOut);
            return None;
        };
        Some(self.granted(wait, manner))
    }

    #[inline(always)]
    pub(super) fn release(&self, mode: Mode, guard: RawGuard<M>) {
        // Only if a shared hold can last do two overlap, and show a race between them.
        self.core.checkpoint(match mode {
            Mode::Write => Step::Release,
            _ => Step::Request,
        });
        let (stamp, manner) = (guard.stamp(), guard.manner());
        let Some(brief) = self.meter.leaving_briefly(stamp) else {
            return self.release_timed(mode, stamp, manner);
        };
        let (opened, manner) = self.open(mode, manner);
        if opened.has_line() || manner != Manner::DIRECT {
            self.follow_up(mode, brief, opened, manner);
        }
    }

    /// Gives up a hold, and says how the holder had waited.
    #[inline(always)]
    fn open(&self, mode: Mode, manner: Manner) -> (Opened, Manner) {
        match (self.meter.slots(), manner.slot()) {
            (Some(slots), Some(index)) if slots.leave(index) => (Opened::QUIETLY, Manner::DIRECT),
            (Some(_), Some(_)) => (self.core.open(mode), Manner::DIRECT),
            _ => (self.core.open(mode), manner),
        }
    }

    #[cold]
    fn follow_up(&self, mode: Mode, brief: M::Brief, opened: Opened, manner: Manner) {
        match Aside::after(opened, manner) {
            Aside::Pause if !opened.has_line() => self.core.step_aside(Aside::Pause),
            aside => self.finish_release(&mut self.meter.left_briefly(mode, brief), opened, aside),
        }
    }

    #[cold]
    fn release_timed(&self, mode: Mode, stamp: M::Stamp, manner: Manner) {
        let mut end = self.meter.leaving(stamp, || self.core.would_hand_off(mode));
        let (opened, manner) = self.open(mode, manner);
        self.finish_release(&mut end, opened, Aside::after(opened, manner));
    }

    #[inline]
    fn finish_release(&self, end: &mut M::End<'_>, opened: Opened, aside: Aside) {
        let delay = match aside {
            Aside::None if !opened.has_line() => Delay::None,
            Aside::Pause if !opened.has_line() => Delay::Pause,
            _ => Delay::Scheduling,
        };
        M::opened(end, opened.has_line(), delay);
        if opened.has_line() {
            self.core.settle_line();
        }
        // For a short pause, the meter's work will do.
        if !(M::MEASURES && aside == Aside::Pause) {
            self.core.step_aside(aside);
        }
        M::left(end, delay);
    }

    /// Goes to the back of the line, if there is one.
    #[inline]
    pub(super) fn bump(&self, mode: Mode, guard: &mut RawGuard<M>, site: Site) {
        self.core.checkpoint(Step::Look);
        if self.core.has_waiters() {
            // The guard is stale in between, so an unwind would release the lock twice.
            without_unwinding(|| {
                self.release(mode, guard.duplicate());
                *guard = self.acquire(mode, site);
            });
        }
    }

    #[inline]
    pub(super) fn weaken(&self, from: Mode, to: Mode, guard: RawGuard<M>) -> RawGuard<M> {
        self.core.checkpoint(Step::Request);
        let hands_off = M::MEASURES && self.core.has_waiters();
        let end = self.meter.downgrading(guard.stamp(), to, hands_off);
        self.core.downgrade(from, to);
        M::downgraded(end, hands_off);
        guard
    }

    /// The outcome of an upgrade of `guard` that yielded `write`.
    #[inline]
    pub(super) fn upgraded(
        &self,
        guard: RawGuard<M>,
        write: Option<RawGuard<M>>,
    ) -> Result<RawGuard<M>, RawGuard<M>> {
        let Some(write) = write else {
            return Err(guard);
        };
        self.meter.upgraded(guard.stamp(), write.stamp());
        Ok(RawGuard::new(
            write.stamp(),
            guard.manner().max(write.manner()),
        ))
    }

    /// One attempt to upgrade, which may be the last step of a future's pending upgrade.
    #[inline]
    pub(super) fn try_upgrade_once(&self, site: Site) -> Option<RawGuard<M>> {
        if !self.core.is_upgrading() {
            return self.try_acquire(Mode::Upgrade, site);
        }
        self.core.checkpoint(Step::Look);
        self.core
            .try_upgrade()
            .then(|| RawGuard::direct(self.meter.resume_upgrade(site)))
    }

    /// A lease is no hold, so a read-mostly lock must end its leases to know.
    #[inline]
    pub(super) fn is_held(&self) -> bool {
        self.core.checkpoint(Step::Look);
        let _closed = self.close_slots(Mode::Write);
        self.core.is_locked()
    }

    pub(super) fn waiters(&self) -> usize {
        self.core.checkpoint(Step::Look);
        self.core.waiters()
    }
}

/// Loom's atomics cannot be made in a constant, so its models start from this.
#[cfg(waitline_loom)]
impl<M: Metering> Default for RawRwLock<M> {
    fn default() -> Self {
        Self {
            core: Fcfs::new(),
            meter: M::new(),
        }
    }
}

#[cfg(waitline_loom)]
impl<M: Metering> Default for RawMutex<M> {
    fn default() -> Self {
        Self(RawRwLock::default())
    }
}

impl<M> fmt::Debug for RawRwLock<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawRwLock")
            .field("written", &self.core.is_written())
            .field("waiters", &self.core.waiters())
            .finish_non_exhaustive()
    }
}

impl<M: Metering> fmt::Debug for RawGuard<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RawGuard").finish_non_exhaustive()
    }
}

// The line's mutex is never held while foreign code runs, so no panic can tear it.
impl<M> std::panic::RefUnwindSafe for RawRwLock<M> {}
impl<M> std::panic::UnwindSafe for RawRwLock<M> {}
