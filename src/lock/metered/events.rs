//! Reports of long waits and holds, kept until their guard has released the lock.
//!
//! A subscriber that ran any earlier would lengthen the hold, and deadlock if it took the lock.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use tracing::level_filters::LevelFilter;

use crate::lock::metering::Site;
use crate::meter::Mode;

/// A guard that goes up and down without end keeps only this many of its events.
const MAX_PER_GUARD: usize = 64;

#[derive(Debug)]
pub(super) enum Event {
    LongWait {
        mode: Mode,
        wait: Duration,
        site: Site,
        behind: Option<Site>,
    },
    LongHold {
        mode: Mode,
        hold: Duration,
        site: Site,
    },
}

impl Event {
    /// Never unwinds: this runs in a guard's `Drop`, and the panic hook reports a subscriber's panic.
    pub(super) fn emit(self, lock: Option<&str>) {
        thread_local!(static EMITTING: Cell<bool> = const { Cell::new(false) });
        // A subscriber's own long hold would call it again, without end.
        if EMITTING.replace(true) {
            return;
        }
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| match self {
            Self::LongWait {
                mode,
                wait,
                site,
                behind,
            } => {
                let behind = behind.map(tracing::field::display);
                tracing::warn!(target: "waitline::lock", lock, %mode, ?wait, %site, behind, "long wait");
            }
            Self::LongHold { mode, hold, site } => {
                tracing::warn!(target: "waitline::lock", lock, %mode, ?hold, %site, "long hold");
            }
        })));
        EMITTING.set(false);
    }
}

/// The key to one guard's events. It is small and `Copy`, so that guards stay cheap.
pub(super) type Folder = NonZeroU32;

#[derive(Debug, Default)]
pub(super) struct Events {
    folders: BTreeMap<Folder, Vec<Event>>,
    opened: u32,
}

impl Events {
    /// Adds `event` to `folder`, opening it if need be, unless nobody could be listening.
    pub(super) fn file(&mut self, folder: &mut Option<Folder>, event: Event) {
        if LevelFilter::current() < LevelFilter::WARN {
            return;
        }
        let folder = folder.get_or_insert_with(|| {
            self.opened = self.opened.wrapping_add(1);
            Folder::MIN.saturating_add(self.opened)
        });
        let events = self.folders.entry(*folder).or_default();
        if events.len() < MAX_PER_GUARD {
            events.push(event);
        }
    }

    /// One folder with the events of both.
    pub(super) fn join(
        &mut self,
        mut first: Option<Folder>,
        second: Option<Folder>,
    ) -> Option<Folder> {
        for event in second.map(|second| self.take(second)).unwrap_or_default() {
            self.file(&mut first, event);
        }
        first
    }

    pub(super) fn take(&mut self, folder: Folder) -> Vec<Event> {
        self.folders.remove(&folder).unwrap_or_default()
    }
}
