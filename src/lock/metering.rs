//! The seam between a lock and its meter.

use std::panic::Location;
use std::task::Waker;

use super::read_mostly::ReadMostly;
use crate::meter::Mode;

/// Where in the user's code a request was made.
pub(super) type Site = &'static Location<'static>;

/// Whether a lock measures itself: [`Plain`] or [`Metered`](crate::Metered).
///
/// Name it to write code for both. It cannot be implemented outside this crate.
pub trait Metering: Hooks {}

/// The [`Metering`] of a lock that measures nothing, and pays nothing for that.
///
/// `Plain<ReadMostly>` is that of a [`ReadMostlyRwLock`](crate::ReadMostlyRwLock).
#[derive(Debug)]
pub struct Plain<R = ()>(R);

pub(super) use sealed::{Asker, Delay, Hooks, Readers, Why};

mod sealed {
    use super::{Mode, ReadMostly, Site, Waker};

    /// Where readers count themselves: `()` for the state word alone, or [`ReadMostly`].
    pub trait Readers: Send + Sync + 'static {
        #[cfg(not(waitline_loom))]
        const NEW: Self;

        fn slots(&self) -> Option<&ReadMostly>;

        #[cfg(waitline_loom)]
        fn new() -> Self;
    }

    /// Who makes a request.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub enum Asker {
        Thread,
        ThreadWithDeadline,
        /// With a number that is not zero.
        Task(u64),
    }

    impl Asker {
        /// Executors give each task a waker with data of its own.
        #[inline]
        pub(in crate::lock) fn of(waker: &Waker) -> Self {
            Self::Task((waker.data().addr() as u64).max(1))
        }

        /// Zero for a thread.
        #[inline]
        pub(in crate::lock) fn task(self) -> u64 {
            match self {
                Self::Task(task) => task,
                Self::Thread | Self::ThreadWithDeadline => 0,
            }
        }
    }

    /// Why a contended request did not enter.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub enum Why {
        TimedOut,
        Cancelled,
    }

    /// What a release took, beyond opening the lock.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub enum Delay {
        None,
        /// The short one that follows a spin.
        Pause,
        /// Waking others, or yielding to them.
        Scheduling,
    }

    /// What a lock tells its meter. None is called under the line's mutex, and none unwinds but
    /// `watching`, which clones a waker.
    pub trait Hooks: Send + Sync + 'static {
        #[cfg(not(waitline_loom))]
        const NEW: Self;
        const MEASURES: bool;
        /// Names a hold.
        type Stamp: Copy;
        /// What a guard carries: a stamp, and the manner in which it got in.
        type Held: Copy + Send + Sync + Unpin;
        /// What a waiting request carries.
        type Wait: Copy + Send + Sync + Unpin;
        /// The start of a wait.
        type Start: Copy;
        /// The end of a hold that has nothing to tell unless there is a line.
        type Brief;
        /// The end of any other hold, until it is recorded.
        type End<'a>;

        #[cfg(waitline_loom)]
        fn new() -> Self;
        fn slots(&self) -> Option<&ReadMostly>;

        fn join(stamp: Self::Stamp, manner: u32) -> Self::Held;
        fn split(held: Self::Held) -> (Self::Stamp, u32);

        fn entered(&self, mode: Mode, site: Site, asker: Asker) -> Self::Stamp;
        fn refused(&self, mode: Mode);
        /// Called before a thread's first attempt. Gives the time, or zero.
        fn asking() -> u64;
        fn start(asked: u64) -> Self::Start;
        /// Whether a thread that finds nobody waiting is to take a few looks, before it has either
        /// `entered_briefly` or `queued`.
        fn is_busy(&self) -> bool;
        fn entered_briefly(&self, mode: Mode, site: Site, start: Self::Start) -> Self::Stamp;
        /// `is_first` says that it is such a thread.
        fn queued(
            &self,
            mode: Mode,
            site: Site,
            asker: Asker,
            start: Self::Start,
            is_first: bool,
        ) -> Self::Wait;
        /// A waker to leave in the line in place of a task's own.
        fn watching(&self, wait: Self::Wait, waker: &Waker) -> Option<Waker>;
        fn granted(&self, wait: Self::Wait, spun: bool) -> Self::Stamp;
        fn gave_up(&self, wait: Self::Wait, why: Why);

        /// Called just before a release. After `None`, so is `leaving`.
        fn leaving_briefly(&self, stamp: Self::Stamp) -> Option<Self::Brief>;
        /// That release found a line after all.
        fn left_briefly(&self, mode: Mode, brief: Self::Brief) -> Self::End<'_>;
        /// `hands_off` says whether the release will let a waiter in.
        fn leaving(&self, stamp: Self::Stamp, hands_off: impl FnOnce() -> bool) -> Self::End<'_>;
        /// The lock is open, and nobody has been woken yet.
        fn opened(end: &mut Self::End<'_>, has_line: bool, delay: Delay);
        fn left(end: &Self::End<'_>, delay: Delay);

        fn downgrading(&self, stamp: Self::Stamp, to: Mode, hands_off: bool) -> Self::End<'_>;
        fn downgraded(end: Self::End<'_>, handed_off: bool);
        /// `write` has taken over from `upgradable`.
        fn upgraded(&self, upgradable: Self::Stamp, write: Self::Stamp);

        /// A future cannot reach into its guard, so it leaves its site and any wait here for
        /// the `try_upgrade` that completes its upgrade.
        fn suspend_upgrade(&self, wait: Option<Self::Wait>, site: Site);
        fn resume_upgrade(&self, site: Site) -> Self::Stamp;
    }
}

impl Readers for () {
    #[cfg(not(waitline_loom))]
    const NEW: Self = ();

    #[inline]
    fn slots(&self) -> Option<&ReadMostly> {
        None
    }

    #[cfg(waitline_loom)]
    fn new() {}
}

impl Readers for ReadMostly {
    #[cfg(not(waitline_loom))]
    #[allow(
        clippy::declare_interior_mutable_const,
        reason = "each lock gets a fresh copy"
    )]
    const NEW: Self = Self::new();

    #[inline]
    fn slots(&self) -> Option<&ReadMostly> {
        Some(self)
    }

    #[cfg(waitline_loom)]
    fn new() -> Self {
        Self::new()
    }
}

impl<R: Readers> Metering for Plain<R> {}

impl<R: Readers> Hooks for Plain<R> {
    #[cfg(not(waitline_loom))]
    const NEW: Self = Self(R::NEW);
    const MEASURES: bool = false;
    type Stamp = ();
    type Held = u32;
    type Wait = ();
    type Start = ();
    type Brief = ();
    type End<'a> = ();

    #[cfg(waitline_loom)]
    fn new() -> Self {
        Self(R::new())
    }
    #[inline]
    fn slots(&self) -> Option<&ReadMostly> {
        self.0.slots()
    }
    #[inline]
    fn join((): (), manner: u32) -> u32 {
        manner
    }
    #[inline]
    fn split(manner: u32) -> ((), u32) {
        ((), manner)
    }
    #[inline]
    fn entered(&self, _: Mode, _: Site, _: Asker) {}
    #[inline]
    fn refused(&self, _: Mode) {}
    #[inline]
    fn is_busy(&self) -> bool {
        false
    }
    #[inline]
    fn asking() -> u64 {
        0
    }
    #[inline]
    fn start(_: u64) {}
    #[inline]
    fn entered_briefly(&self, _: Mode, _: Site, (): ()) {}
    #[inline]
    fn queued(&self, _: Mode, _: Site, _: Asker, (): (), _: bool) {}
    #[inline]
    fn watching(&self, (): (), _: &Waker) -> Option<Waker> {
        None
    }
    #[inline]
    fn granted(&self, (): (), _: bool) {}
    #[inline]
    fn gave_up(&self, (): (), _: Why) {}
    #[inline]
    fn leaving_briefly(&self, (): ()) -> Option<()> {
        Some(())
    }
    #[inline]
    fn left_briefly(&self, _: Mode, (): ()) {}
    #[inline]
    fn leaving(&self, (): (), _: impl FnOnce() -> bool) {}
    #[inline]
    fn opened((): &mut (), _: bool, _: Delay) {}
    #[inline]
    fn left((): &(), _: Delay) {}
    #[inline]
    fn downgrading(&self, (): (), _: Mode, _: bool) {}
    #[inline]
    fn downgraded((): (), _: bool) {}
    #[inline]
    fn upgraded(&self, (): (), (): ()) {}
    #[inline]
    fn suspend_upgrade(&self, _: Option<()>, _: Site) {}
    #[inline]
    fn resume_upgrade(&self, _: Site) {}
}
