//! The meter of a metered lock.
//!
//! Each request has an [`entry`] while it waits or holds, which is how anyone can see who is there.
//! What it has measured goes as a [`record`] through an [`inbox`] to the [`ledger`], whose mutex no
//! holder waits for.
//!
//! A quiet lock times every request, and keeps all this in one small block. Once it is busy, each
//! thread gets a [`lane`] with entries, counts and an inbox of its own. A request that enters at once or
//! after a few looks then writes to nothing that another thread does. Only a sample of those is
//! timed, and the rest are dated by the [`tick`]. Now and then all are timed, for a window of the
//! lock's [record](crate::meter::record).

mod arrival;
mod chunks;
mod departure;
mod entry;
mod events;
mod ext;
mod inbox;
mod lane;
mod ledger;
mod record;
mod recorder;
mod sampler;
mod slab;
mod stats;
mod tick;
mod times;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::task::Waker;

use self::arrival::Start;
use self::departure::End;
use self::entry::Entry;
pub use self::ext::MeteredExt;
use self::record::Spin;
use self::recorder::{Held, Place, Recorder};
use super::metering::{Asker, Delay, Hooks, Metering, Readers, Site, Why};
use super::read_mostly::ReadMostly;
use crate::meter::Mode;
use crate::sync::UNDER_LOOM;

/// The [`Metering`] of a lock that measures its waits and holds.
///
/// `Metered<ReadMostly>` is that of a [`MeteredReadMostlyRwLock`](crate::MeteredReadMostlyRwLock).
#[derive(Debug)]
#[repr(C)]
pub struct Metered<R = ()> {
    readers: R,
    /// Made at first use, so that the lock can be a `static`. Shared with the registry, so that
    /// the lock can move.
    recorder: OnceLock<Arc<Recorder>>,
}

impl<R> Metered<R> {
    #[inline]
    fn recorder(&self) -> &Arc<Recorder> {
        self.recorder.get_or_init(Recorder::new)
    }

    #[inline]
    fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    #[cold]
    fn entered_slowly(&self, mode: Mode, site: Site, task: u64) -> Place {
        self.recorder().entered(self.address(), mode, site, task)
    }
}

impl<R: Readers> Metering for Metered<R> {}

impl<R: Readers> Hooks for Metered<R> {
    #[cfg(not(waitline_loom))]
    #[allow(
        clippy::declare_interior_mutable_const,
        reason = "each lock gets a fresh copy"
    )]
    const NEW: Self = Self {
        recorder: OnceLock::new(),
        readers: R::NEW,
    };
    const MEASURES: bool = true;
    type Stamp = Place;
    type Held = Held;
    type Wait = Place;
    type Start = Start;
    type Brief = &'static Entry;
    type End<'a> = End<'a>;

    #[cfg(waitline_loom)]
    fn new() -> Self {
        Self {
            recorder: OnceLock::new(),
            readers: R::new(),
        }
    }

    #[inline]
    fn slots(&self) -> Option<&ReadMostly> {
        self.readers.slots()
    }

    #[inline]
    fn join(stamp: Place, manner: u32) -> Held {
        Held::new(stamp, manner)
    }

    #[inline]
    fn split(held: Held) -> (Place, u32) {
        held.split()
    }

    #[inline(always)]
    fn entered(&self, mode: Mode, site: Site, asker: Asker) -> Place {
        if let Some(recorder) = self.recorder.get()
            && let Some(entry) = recorder.entered_untimed(self.address(), mode, site, asker.task())
        {
            return Place::in_lane(entry);
        }
        self.entered_slowly(mode, site, asker.task())
    }

    fn refused(&self, mode: Mode) {
        // Relaxed: a count that guards nothing.
        self.recorder().refused[mode as usize].fetch_add(1, Relaxed);
    }

    #[inline]
    fn is_busy(&self) -> bool {
        // No model is long enough to make a lock busy.
        UNDER_LOOM || self.recorder().lanes.recent(self.address()).is_some()
    }

    #[inline(always)]
    fn asking() -> u64 {
        arrival::asking()
    }

    #[inline]
    fn start(asked: u64) -> Start {
        Start::new(asked)
    }

    #[inline]
    fn entered_briefly(&self, mode: Mode, site: Site, start: Start) -> Place {
        (self.recorder()).entered_briefly(self.address(), mode, site, start)
    }

    #[inline]
    fn queued(&self, mode: Mode, site: Site, asker: Asker, start: Start, is_first: bool) -> Place {
        self.recorder().list();
        self.recorder().queued(mode, site, asker, start, is_first)
    }

    fn watching(&self, wait: Place, waker: &Waker) -> Option<Waker> {
        Some(self.recorder().watching(wait, waker))
    }

    #[inline]
    fn granted(&self, wait: Place, spun: bool) -> Place {
        let spin = if spun { Spin::Long } else { Spin::No };
        self.recorder().granted(wait, spin);
        wait
    }

    fn gave_up(&self, wait: Place, why: Why) {
        self.recorder().gave_up(wait, why);
    }

    #[inline]
    fn leaving_briefly(&self, stamp: Place) -> Option<&'static Entry> {
        stamp.in_lane.filter(|entry| entry.close_if_brief())
    }

    fn left_briefly(&self, mode: Mode, entry: &'static Entry) -> End<'_> {
        self.recorder().end(entry.brief(mode))
    }

    #[inline]
    fn leaving(&self, stamp: Place, hands_off: impl FnOnce() -> bool) -> End<'_> {
        self.recorder().leaving(stamp, hands_off)
    }

    #[inline]
    fn opened(end: &mut End<'_>, has_line: bool, delay: Delay) {
        end.opened(has_line, delay);
    }

    #[inline]
    fn left(end: &End<'_>, delay: Delay) {
        end.left(delay);
    }

    fn downgrading(&self, stamp: Place, to: Mode, hands_off: bool) -> End<'_> {
        self.recorder().downgrading(stamp, to, hands_off)
    }

    fn downgraded(end: End<'_>, handed_off: bool) {
        end.downgraded(handed_off);
    }

    fn upgraded(&self, upgradable: Place, write: Place) {
        self.recorder().upgraded(upgradable, write);
    }

    fn suspend_upgrade(&self, wait: Option<Place>, site: Site) {
        let recorder = self.recorder();
        recorder.suspended_site.store(Some(site));
        (recorder.suspended_wait).store(wait.and_then(|wait| wait.shared));
    }

    fn resume_upgrade(&self, site: Site) -> Place {
        let recorder = self.recorder();
        let site = recorder.suspended_site.take().unwrap_or(site);
        match recorder.suspended_wait.take() {
            Some(key) => self.granted(
                Place {
                    in_lane: None,
                    shared: Some(key),
                },
                false,
            ),
            None => self.entered_slowly(Mode::Upgrade, site, 0),
        }
    }
}
