//! lock_api's condition variable, which alone can reach into a guard.
//!
//! It is tied to one kind of mutex, and ours is to serve every kind. So one is made for each wait.

use std::cell::Cell;
use std::marker::PhantomData;
use std::time::{Duration, Instant};

use super::fcfs::{Condition, Notice};
use super::metering::{Metering, Site};
use super::raw::{RawGuard, RawMutex};
use super::unwind::without_unwinding;
use crate::meter::Mode;

pub(super) struct BoundCondvar<'a, M> {
    /// lock_api makes it from a constant, so this is filled in afterwards.
    call: Cell<Option<(&'a Condition, Site)>>,
    metering: PhantomData<M>,
}

impl<'a, M: Metering> BoundCondvar<'a, M> {
    pub(super) fn to(condition: &'a Condition, site: Site) -> lock_api::Condvar<Self> {
        let condvar = lock_api::Condvar::<Self>::new();
        condvar.raw().call.set(Some((condition, site)));
        condvar
    }

    fn call(&self) -> (&'a Condition, Site) {
        self.call.get().expect("`to` has bound it")
    }

    /// True if it was notified.
    fn sleep(
        &self,
        mutex: &RawMutex<M>,
        guard: &mut RawGuard<M>,
        deadline: Option<Instant>,
    ) -> bool {
        let (condition, site) = self.call();
        let unlock = || without_unwinding(|| mutex.0.release(Mode::Write, guard.duplicate()));
        // SAFETY: `unlock` never unwinds, so the waiter outlasts N1.
        let mut wakeup = unsafe { condition.wait(unlock, deadline) };
        *guard = without_unwinding(|| mutex.0.reacquire(site, &mut || wakeup.pass_turn()));
        wakeup.consume()
    }
}

// SAFETY: a wait joins the line before it releases the mutex, and returns with a new hold in
// `guard` (S1). Nothing unwinds in between.
unsafe impl<M: Metering> lock_api::RawCondvar for BoundCondvar<'_, M> {
    #[allow(
        clippy::declare_interior_mutable_const,
        reason = "each wait gets a fresh copy"
    )]
    const INIT: Self = Self {
        call: Cell::new(None),
        metering: PhantomData,
    };

    type RawMutex = RawMutex<M>;

    unsafe fn wait(&self, mutex: &RawMutex<M>, guard: &mut RawGuard<M>) {
        self.sleep(mutex, guard, None);
    }

    fn notify_one(&self) -> bool {
        self.call().0.notify(Notice::One) > 0
    }

    fn notify_all(&self) -> usize {
        self.call().0.notify(Notice::All)
    }
}

// SAFETY: as for `RawCondvar` (S1).
unsafe impl<M: Metering> lock_api::RawCondvarTimed for BoundCondvar<'_, M> {
    fn checked_duration_to_instant(timeout: &Duration) -> Option<Instant> {
        Instant::now().checked_add(*timeout)
    }

    unsafe fn wait_until(
        &self,
        mutex: &RawMutex<M>,
        guard: &mut RawGuard<M>,
        deadline: &Instant,
    ) -> bool {
        !self.sleep(mutex, guard, Some(*deadline))
    }
}
