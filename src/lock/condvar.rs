//! The condition variable.

use std::fmt;
use std::future::poll_fn;
use std::panic::Location;
use std::pin::pin;
use std::time::{Duration, Instant};

use lock_api::WaitTimeoutResult;

use self::sealed::Relock;
use super::MutexGuard;
use super::fcfs::{Condition, Notice};
use super::metering::{Metering, Site};
use super::raw_condvar::BoundCondvar;
use crate::sync::const_unless_loom;

/// A condition variable for threads and tasks, with the methods of parking_lot's.
///
/// It works with a [`Mutex`](crate::Mutex) or a [`MeteredMutex`](crate::MeteredMutex), takes 32
/// bytes and on Linux never allocates. A wait ends only by a notification or at its deadline.
///
/// # Order
///
/// Waiters are notified in the order in which they began to wait, and get their mutex back in that
/// order. They line up for it as they wake, so someone else may take it first: check the condition
/// again, as the `wait_while` methods do. One that reaches its deadline lines up at once.
///
/// Each wakes the next, so a notified future that is neither polled nor dropped holds up all who
/// are notified after it.
///
/// # Examples
///
/// ```
/// use waitline::{Condvar, Mutex};
///
/// static JOBS: Mutex<Vec<u32>> = Mutex::new(Vec::new());
/// static HAS_JOBS: Condvar = Condvar::new();
///
/// std::thread::spawn(|| {
///     JOBS.lock().push(7);
///     HAS_JOBS.notify_one();
/// });
///
/// let mut jobs = JOBS.lock();
/// HAS_JOBS.wait_while(&mut jobs, |jobs| jobs.is_empty());
/// assert_eq!(jobs.pop(), Some(7));
/// ```
pub struct Condvar(Condition);

impl Condvar {
    const_unless_loom! {
        /// A condition variable that nobody waits on.
        #[must_use]
        pub fn new() -> Self {
            Self(Condition::new())
        }
    }

    /// Wakes whoever has waited longest. False if nobody was waiting.
    #[inline]
    pub fn notify_one(&self) -> bool {
        self.0.notify(Notice::One) > 0
    }

    /// Wakes all who wait, and says how many they are.
    #[inline]
    pub fn notify_all(&self) -> usize {
        self.0.notify(Notice::All)
    }

    #[track_caller]
    fn bound<M: Metering>(&self) -> lock_api::Condvar<BoundCondvar<'_, M>> {
        BoundCondvar::to(&self.0, Location::caller())
    }

    /// Unlocks the mutex, sleeps until notified, and locks it again.
    ///
    /// No notification can slip in between the first two.
    #[track_caller]
    pub fn wait<T: ?Sized, M: Metering>(&self, guard: &mut MutexGuard<'_, T, M>) {
        self.bound().wait(guard);
    }

    /// [`wait`](Self::wait), until `deadline` at the latest. Locking again may take longer.
    #[track_caller]
    pub fn wait_until<T: ?Sized, M: Metering>(
        &self,
        guard: &mut MutexGuard<'_, T, M>,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.bound().wait_until(guard, deadline)
    }

    /// [`wait_until`](Self::wait_until) with a timeout. One too long for the clock is none.
    #[track_caller]
    pub fn wait_for<T: ?Sized, M: Metering>(
        &self,
        guard: &mut MutexGuard<'_, T, M>,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.bound().wait_for(guard, timeout)
    }

    /// Waits for as long as `condition` holds.
    #[track_caller]
    pub fn wait_while<T: ?Sized, M: Metering>(
        &self,
        guard: &mut MutexGuard<'_, T, M>,
        condition: impl FnMut(&mut T) -> bool,
    ) {
        self.bound().wait_while(guard, condition);
    }

    /// Waits for as long as `condition` holds. It has timed out if it still does at `deadline`.
    #[track_caller]
    pub fn wait_while_until<T: ?Sized, M: Metering>(
        &self,
        guard: &mut MutexGuard<'_, T, M>,
        condition: impl FnMut(&mut T) -> bool,
        deadline: Instant,
    ) -> WaitTimeoutResult {
        self.bound().wait_while_until(guard, condition, deadline)
    }

    /// [`wait_while_until`](Self::wait_while_until) with a timeout for all the waits together.
    #[track_caller]
    pub fn wait_while_for<T: ?Sized, M: Metering>(
        &self,
        guard: &mut MutexGuard<'_, T, M>,
        condition: impl FnMut(&mut T) -> bool,
        timeout: Duration,
    ) -> WaitTimeoutResult {
        self.bound().wait_while_for(guard, condition, timeout)
    }

    /// [`wait`](Self::wait) for a task. `guard` is a [`MutexGuard`] or an
    /// [`OwnedMutexGuard`](crate::OwnedMutexGuard), which the future unlocks when it is first polled.
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped, the mutex stays unlocked. A [`notify_one`](Self::notify_one) that
    /// had reached it goes to the next waiter.
    #[track_caller]
    pub fn wait_async<G: Relock>(&self, guard: G) -> impl Future<Output = G> {
        self.wait_at(guard, Location::caller())
    }

    /// [`wait_while`](Self::wait_while) for a task. It can be dropped like
    /// [`wait_async`](Self::wait_async).
    ///
    /// ```
    /// use waitline::prelude::*;
    ///
    /// async fn next_job(jobs: &Mutex<Vec<u32>>, has_jobs: &Condvar) -> Option<u32> {
    ///     let locked = jobs.lock_async().await;
    ///     has_jobs.wait_while_async(locked, |jobs| jobs.is_empty()).await.pop()
    /// }
    /// # let (jobs, has_jobs) = (Mutex::new(vec![7]), Condvar::new());
    /// # assert_eq!(futures::executor::block_on(next_job(&jobs, &has_jobs)), Some(7));
    /// ```
    #[track_caller]
    pub fn wait_while_async<G: Relock>(
        &self,
        mut guard: G,
        mut condition: impl FnMut(&mut G::Target) -> bool,
    ) -> impl Future<Output = G> {
        let site = Location::caller();
        async move {
            while condition(&mut guard) {
                guard = self.wait_at(guard, site).await;
            }
            guard
        }
    }

    async fn wait_at<G: Relock>(&self, guard: G, site: Site) -> G {
        let mut relock = pin!(G::relock(&guard, site));
        let (mut wait, mut guard) = (pin!(self.0.wait_async()), Some(guard));
        let mut wakeup = poll_fn(|context| {
            let poll = wait.as_mut().poll(context);
            guard = None;
            poll
        })
        .await;
        let guard = poll_fn(|context| {
            let poll = relock.as_mut().poll(context);
            wakeup.pass_turn();
            poll
        })
        .await;
        wakeup.consume();
        guard
    }
}

impl Default for Condvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}

// The line's mutex is never held while foreign code runs, so no panic can tear it.
impl std::panic::RefUnwindSafe for Condvar {}
impl std::panic::UnwindSafe for Condvar {}

mod sealed {
    use std::ops::DerefMut;
    use std::sync::Arc;

    use super::{Metering, MutexGuard, Site};
    use crate::lock::{LockFuture, MutexExt, OwnedMutexGuard, RawMutex};

    /// A mutex guard, borrowed or owned, that a task can give up and get back.
    #[diagnostic::on_unimplemented(
        message = "a task waits with a `MutexGuard` or an `OwnedMutexGuard`, not `{Self}`",
        note = "`OwnedMutexGuard::from` takes an `ArcMutexGuard`"
    )]
    pub trait Relock: DerefMut + Sized {
        type Future: Future<Output = Self>;

        fn relock(guard: &Self, site: Site) -> Self::Future;
    }

    impl<'a, T: ?Sized, M: Metering> Relock for MutexGuard<'a, T, M> {
        type Future = LockFuture<&'a lock_api::Mutex<RawMutex<M>, T>, Self, M>;

        fn relock(guard: &Self, site: Site) -> Self::Future {
            Self::mutex(guard).lock_async().at(site)
        }
    }

    impl<T: ?Sized, M: Metering> Relock for OwnedMutexGuard<T, M> {
        type Future = LockFuture<Arc<lock_api::Mutex<RawMutex<M>, T>>, Self, M>;

        fn relock(guard: &Self, site: Site) -> Self::Future {
            Self::mutex(guard).lock_arc_async().at(site)
        }
    }
}
