//! The seam between a lock and its meter.

use std::panic::Location;

use crate::meter::Mode;

/// Where in the user's code a request was made.
pub(super) type Site = &'static Location<'static>;

/// Whether a lock measures itself: [`Plain`] or [`Metered`](crate::Metered).
///
/// Name it to write code for both. It cannot be implemented outside this crate.
pub trait Metering: Hooks {}

/// The [`Metering`] of a lock that measures nothing, and pays nothing for that.
#[derive(Debug)]
#[non_exhaustive]
pub struct Plain;

pub(super) use sealed::{Hooks, Why};

mod sealed {
    use super::{Mode, Site};

    /// Why a contended request did not enter.
    #[derive(Clone, Copy, Debug)]
    pub enum Why {
        TimedOut,
        Cancelled,
    }

    /// What a lock tells its meter. No hook unwinds, and none is called under the line's mutex.
    pub trait Hooks: Send + Sync + 'static {
        const NEW: Self;
        /// What a guard carries.
        type Stamp: Copy + Send + Sync + Unpin;
        /// What a waiting request carries.
        type Wait: Copy + Send + Sync + Unpin;
        /// The end of a hold, between the release and its being recorded.
        type End: Copy;

        fn entered(&self, mode: Mode, site: Site) -> Self::Stamp;
        fn refused(&self, mode: Mode);
        fn queued(&self, mode: Mode, site: Site, is_task: bool) -> Self::Wait;
        fn granted(&self, wait: Self::Wait) -> Self::Stamp;
        fn gave_up(&self, wait: Self::Wait, why: Why);

        /// Called just before a release. `hands_off` says whether it lets a waiter in.
        fn leaving(&self, stamp: &Self::Stamp, hands_off: impl FnOnce() -> bool) -> Self::End;
        fn left(&self, stamp: Self::Stamp, end: Self::End);
        fn downgraded(&self, stamp: Self::Stamp, end: Self::End, to: Mode) -> Self::Stamp;
        /// `write` has taken over from `upgradable`.
        fn upgraded(&self, upgradable: Self::Stamp, write: Self::Stamp) -> Self::Stamp;

        /// A future cannot reach into its guard, so it leaves its site and any wait here for
        /// the `try_upgrade` that completes its upgrade.
        fn suspend_upgrade(&self, wait: Option<Self::Wait>, site: Site);
        fn resume_upgrade(&self, site: Site) -> Self::Stamp;
    }
}

impl Metering for Plain {}

impl Hooks for Plain {
    const NEW: Self = Self;
    type Stamp = ();
    type Wait = ();
    type End = ();

    #[inline]
    fn entered(&self, _: Mode, _: Site) {}
    #[inline]
    fn refused(&self, _: Mode) {}
    #[inline]
    fn queued(&self, _: Mode, _: Site, _: bool) {}
    #[inline]
    fn granted(&self, (): ()) {}
    #[inline]
    fn gave_up(&self, (): (), _: Why) {}
    #[inline]
    fn leaving(&self, (): &(), _: impl FnOnce() -> bool) {}
    #[inline]
    fn left(&self, (): (), (): ()) {}
    #[inline]
    fn downgraded(&self, (): (), (): (), _: Mode) {}
    #[inline]
    fn upgraded(&self, (): (), (): ()) {}
    #[inline]
    fn suspend_upgrade(&self, _: Option<()>, _: Site) {}
    #[inline]
    fn resume_upgrade(&self, _: Site) {}
}
