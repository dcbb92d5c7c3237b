//! The futures that wait for a lock or an upgrade.
//!
//! # Invariant
//!
//! - **F1.** A future's [`Pending`] is only ever used with that future's lock, which outlives it
//!   unless it is leaked, and the future's `Drop` cancels it. With `Pin`, that gives N1.

use std::fmt;
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll, Waker};

use pin_project_lite::pin_project;

use super::access::{Lock, Upgradable};
use super::budget;
use super::fcfs::{Manner, Waiter};
use super::metering::{Asker, Metering, Plain, Site, Why};
use super::raw::{RawGuard, RawRwLock};
use crate::meter::Mode;
use crate::sync::Step;

pin_project! {
    /// A task's request.
    struct Pending<M: Metering> {
        #[pin]
        waiter: Waiter,
        site: Site,
        // `Some` from the first poll that could not enter until the request ends.
        wait: Option<M::Wait>,
        linked: bool,
        // Whether an upgrade has barred new readers, and has still to be made or called off.
        is_upgrading: bool,
    }
}

impl<M: Metering> Pending<M> {
    #[inline]
    fn new(mode: Mode, site: Site) -> Self {
        Self {
            waiter: Waiter::new(mode),
            site,
            wait: None,
            linked: false,
            is_upgrading: false,
        }
    }

    /// Links the waiter if it is not, and says whether its wait is over.
    ///
    /// # Safety
    ///
    /// The caller upholds F1.
    unsafe fn poll_line(self: Pin<&mut Self>, raw: &RawRwLock<M>, waker: &Waker) -> bool {
        let this = self.project();
        let waiter = this.waiter.into_ref();
        // An upgrade is woken only to try again, which is no grant.
        let awaits_grant = || waiter.mode() != Mode::Upgrade && !waiter.is_signalled();
        let watching = (this.wait.filter(|_| M::MEASURES && awaits_grant()))
            .and_then(|wait| raw.meter.watching(wait, waker));
        let waker = watching.as_ref().unwrap_or(waker);
        // SAFETY: `linked` says whether the waiter is in this lock's line, and F1 gives N1.
        let is_over = unsafe {
            if *this.linked {
                raw.core.poll(waiter, waker)
            } else {
                let _closed = raw.close_slots(waiter.mode());
                raw.core.enqueue(waiter, waker)
            }
        };
        *this.linked = !is_over;
        if let Some(watching) = watching {
            // This may drop a clone of the task's waker, and an unwind would lose a grant.
            std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(watching))));
        }
        is_over
    }

    /// Gives up the request's place, and whatever was granted to it.
    ///
    /// # Safety
    ///
    /// The caller upholds F1.
    unsafe fn cancel(self: Pin<&mut Self>, raw: &RawRwLock<M>) {
        let this = self.project();
        if this.wait.is_none() && !*this.is_upgrading {
            return;
        }
        raw.core.checkpoint(Step::Look);
        let waiter = this.waiter.into_ref();
        // SAFETY: `linked` says that the waiter is in this lock's line (F1).
        let entered = std::mem::take(this.linked) && unsafe { raw.core.withdraw(waiter) };
        match waiter.mode() {
            Mode::Upgrade => raw.core.call_off_upgrade(),
            mode if entered => raw.core.leave(mode),
            _ => {}
        }
        if let Some(wait) = this.wait.take() {
            raw.meter.gave_up(wait, Why::Cancelled);
        }
    }

    /// Waits until `attempt`, a `try_upgrade` of the caller's guard, succeeds.
    ///
    /// Only the guard ever turns U into W. So a future that is leaked while it borrows the guard
    /// cannot leave the guard wrong about what it holds.
    ///
    /// # Safety
    ///
    /// The caller upholds F1.
    unsafe fn poll_upgrade<G, T>(
        mut self: Pin<&mut Self>,
        guard: &mut G,
        raw: impl Fn(&G) -> &RawRwLock<M>,
        mut attempt: impl FnMut(&mut G) -> Option<T>,
        waker: &Waker,
    ) -> Poll<T> {
        raw(guard).core.checkpoint(Step::Look);
        if !std::mem::replace(self.as_mut().project().is_upgrading, true) {
            let closed = raw(guard).close_slots(Mode::Upgrade);
            raw(guard).core.begin_upgrade();
            drop(closed);
            if budget::must_yield(waker) {
                return Poll::Pending;
            }
        }
        loop {
            // SAFETY: the caller upholds F1.
            if self.linked && !unsafe { self.as_mut().poll_line(raw(guard), waker) } {
                return Poll::Pending;
            }
            // Taken first: `attempt` may run the user's closure, and unwind with the upgrade done.
            let wait = self.as_mut().project().wait.take();
            *self.as_mut().project().is_upgrading = false;
            raw(guard).meter.suspend_upgrade(wait, self.site);
            if let Some(done) = attempt(guard) {
                return Poll::Ready(done);
            }
            *self.as_mut().project().is_upgrading = true;
            let wait = wait
                .unwrap_or_else(|| raw(guard).queued(Mode::Upgrade, self.site, Asker::of(waker)));
            *self.as_mut().project().wait = Some(wait);
            // SAFETY: the caller upholds F1.
            if !unsafe { self.as_mut().poll_line(raw(guard), waker) } {
                return Poll::Pending;
            }
        }
    }
}

pin_project! {
    /// Waits for a lock, and yields its guard `G`. `L` is a reference or an `Arc`.
    ///
    /// It takes its place in line when it is first polled, and allocates nothing unless it waits for
    /// a metered lock.
    ///
    /// # Cancel safety
    ///
    /// Dropping it at any moment loses only its place. If the lock had been granted to it, the
    /// lock passes on.
    ///
    /// # Tokio's budget
    ///
    /// With the feature `tokio`, a task that has used up its budget yields once. It takes its place
    /// first, so if the lock was free, it holds it meanwhile. A blocking call on that lock from
    /// another task of the same thread then deadlocks, as it does behind any granted future.
    #[must_use = "a future does not join the line until it is polled"]
    pub struct LockFuture<L, G, M = Plain>
    where
        L: Deref,
        L::Target: Lock<M>,
        M: Metering,
    {
        #[pin]
        pending: Pending<M>,
        lock: L,
        wrap: Option<unsafe fn(&L, RawGuard<M>) -> G>,
        // The hold, while the task yields.
        hold: Option<RawGuard<M>>,
    }

    impl<L, G, M> PinnedDrop for LockFuture<L, G, M>
    where
        L: Deref,
        L::Target: Lock<M>,
        M: Metering,
    {
        fn drop(this: Pin<&mut Self>) {
            let this = this.project();
            let raw = this.lock.raw_lock();
            match this.hold.take() {
                Some(hold) => raw.release(this.pending.waiter.mode(), hold),
                // SAFETY: this is the cancellation that F1 asks for.
                None => unsafe { this.pending.cancel(raw) },
            }
        }
    }
}

impl<L: Deref<Target: Lock<M>>, G, M: Metering> LockFuture<L, G, M> {
    /// # Safety
    ///
    /// `lock` always leads to the same lock (F1), and `wrap` may be called with a hold in `mode`.
    #[inline]
    #[track_caller]
    pub(super) unsafe fn new(lock: L, mode: Mode, wrap: unsafe fn(&L, RawGuard<M>) -> G) -> Self {
        Self {
            pending: Pending::new(mode, Location::caller()),
            lock,
            wrap: Some(wrap),
            hold: None,
        }
    }

    /// Names another call site as the request's.
    pub(super) fn at(mut self, site: Site) -> Self {
        self.pending.site = site;
        self
    }
}

impl<L: Deref<Target: Lock<M>>, G, M: Metering> Future for LockFuture<L, G, M> {
    type Output = G;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<G> {
        let mut this = self.project();
        let wrap = this
            .wrap
            .expect("a lock future was polled after it finished");
        let raw = this.lock.raw_lock();
        let (mode, site) = (this.pending.waiter.mode(), this.pending.site);
        let asker = Asker::of(context.waker());
        raw.core.checkpoint(Step::Look);
        let guard = 'held: {
            let wait = if let Some(wait) = this.pending.wait {
                wait
            } else {
                if this.hold.is_none() {
                    // Kept where `drop` finds it, since a waker may panic.
                    *this.hold = raw.acquire_now(mode, site, asker);
                    if this.hold.is_some() && budget::must_yield(context.waker()) {
                        return Poll::Pending;
                    }
                }
                match this.hold.take() {
                    Some(guard) => break 'held guard,
                    None => raw.queued(mode, site, asker),
                }
            };
            *this.pending.as_mut().project().wait = Some(wait);
            // SAFETY: F1 holds, by `new` and `drop`.
            if !unsafe { this.pending.as_mut().poll_line(raw, context.waker()) } {
                return Poll::Pending;
            }
            *this.pending.project().wait = None;
            raw.granted(wait, Manner::DIRECT)
        };
        *this.wrap = None;
        // SAFETY: we hold the lock in the mode that `new` was given with `wrap` (F1).
        Poll::Ready(unsafe { wrap(this.lock, guard) })
    }
}

pin_project! {
    /// Waits for the readers to leave, and turns the upgradable guard `G` into a write guard.
    ///
    /// # Cancel safety
    ///
    /// Dropping it releases the lock altogether. [`WithUpgradedFuture`] keeps U instead.
    #[must_use = "a future does not start the upgrade until it is polled"]
    pub struct UpgradeFuture<G, M = Plain>
    where
        G: Upgradable<M>,
        M: Metering,
    {
        #[pin]
        pending: Pending<M>,
        guard: Option<G>,
    }

    impl<G, M> PinnedDrop for UpgradeFuture<G, M>
    where
        G: Upgradable<M>,
        M: Metering,
    {
        fn drop(this: Pin<&mut Self>) {
            let this = this.project();
            if let Some(guard) = this.guard {
                // SAFETY: this is the cancellation that F1 asks for.
                unsafe { this.pending.cancel(guard.raw_lock()) };
            }
        }
    }
}

impl<G: Upgradable<M>, M: Metering> UpgradeFuture<G, M> {
    #[track_caller]
    pub(super) fn new(guard: G) -> Self {
        Self {
            pending: Pending::new(Mode::Upgrade, Location::caller()),
            guard: Some(guard),
        }
    }
}

impl<G: Upgradable<M>, M: Metering> Future for UpgradeFuture<G, M> {
    type Output = G::Write;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<G::Write> {
        fn raw<G: Upgradable<M>, M: Metering>(guard: &Option<G>) -> &RawRwLock<M> {
            guard
                .as_ref()
                .expect("an upgrade future was polled after it finished")
                .raw_lock()
        }
        let attempt = |slot: &mut Option<G>| {
            slot.take()?
                .attempt()
                .map_err(|guard| *slot = Some(guard))
                .ok()
        };
        let this = self.project();
        // SAFETY: F1 holds. The guard leaves its slot only while the waiter is not linked.
        unsafe {
            this.pending
                .poll_upgrade(this.guard, raw, attempt, context.waker())
        }
    }
}

pin_project! {
    /// Waits for the readers to leave, runs `F` with write access, and goes back to U.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped first, `F` has not run, the guard still holds U, and the readers that
    /// the upgrade kept out enter.
    #[must_use = "a future does not start the upgrade until it is polled"]
    pub struct WithUpgradedFuture<'a, G, F, M = Plain>
    where
        G: Upgradable<M>,
        M: Metering,
    {
        #[pin]
        pending: Pending<M>,
        guard: &'a mut G,
        write: Option<F>,
    }

    impl<G, F, M> PinnedDrop for WithUpgradedFuture<'_, G, F, M>
    where
        G: Upgradable<M>,
        M: Metering,
    {
        fn drop(this: Pin<&mut Self>) {
            let this = this.project();
            // SAFETY: this is the cancellation that F1 asks for.
            unsafe { this.pending.cancel(this.guard.raw_lock()) };
        }
    }
}

impl<'a, G: Upgradable<M>, F, M: Metering> WithUpgradedFuture<'a, G, F, M> {
    #[track_caller]
    pub(super) fn new(guard: &'a mut G, write: F) -> Self {
        Self {
            pending: Pending::new(Mode::Upgrade, Location::caller()),
            guard,
            write: Some(write),
        }
    }
}

impl<G, F, R, M> Future for WithUpgradedFuture<'_, G, F, M>
where
    G: Upgradable<M>,
    F: FnOnce(&mut G::Target) -> R,
    M: Metering,
{
    type Output = R;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<R> {
        let this = self.project();
        assert!(
            this.write.is_some(),
            "an upgrade future was polled after it finished"
        );
        let attempt = |guard: &mut G| {
            guard.attempt_with(|data| this.write.take().map(|write| write(data)))?
        };
        // SAFETY: F1 holds: the guard is borrowed, so it stays with its lock.
        unsafe {
            this.pending
                .poll_upgrade(&mut **this.guard, G::raw_lock, attempt, context.waker())
        }
    }
}

impl<M: Metering> fmt::Debug for Pending<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}",
            self.waiter.mode(),
            if self.linked { ", in line" } else { "" }
        )
    }
}

impl<L: Deref<Target: Lock<M>>, G, M: Metering> fmt::Debug for LockFuture<L, G, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("LockFuture").field(&self.pending).finish()
    }
}

impl<G: Upgradable<M>, M: Metering> fmt::Debug for UpgradeFuture<G, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("UpgradeFuture").field(&self.pending).finish()
    }
}

impl<G: Upgradable<M>, F, M: Metering> fmt::Debug for WithUpgradedFuture<'_, G, F, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WithUpgradedFuture")
            .field(&self.pending)
            .finish()
    }
}
