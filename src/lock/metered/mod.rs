//! The meter of a metered lock.
//!
//! An uncontended request costs one counter and, unless it is sampled, nothing else. Everything
//! that reads the clock or takes the meter's mutex is in [`recorder`].

mod events;
mod ext;
mod ledger;
mod recorder;
mod sampler;

use std::sync::{Arc, OnceLock};

pub use self::ext::MeteredExt;
use self::recorder::{End, Recorder, Stamp, Wait};
use super::metering::{Hooks, Metering, Site, Why};
use crate::meter::Mode;

/// The [`Metering`] of a lock that measures its waits and holds.
#[derive(Debug)]
pub struct Metered {
    /// Made at first use, so that the lock can be a `static`. Shared with the registry, so that
    /// the lock can move.
    recorder: OnceLock<Arc<Recorder>>,
}

impl Metered {
    #[inline]
    fn recorder(&self) -> &Arc<Recorder> {
        self.recorder.get_or_init(|| Arc::new(Recorder::new()))
    }

    /// Whether the end of this hold has anything to tell.
    #[inline]
    fn has_record_of(&self, stamp: &Stamp) -> bool {
        stamp.is_timed() || stamp.has_events() || self.recorder().has_barred()
    }
}

impl Metering for Metered {}

impl Hooks for Metered {
    #[allow(
        clippy::declare_interior_mutable_const,
        reason = "each lock gets a fresh copy"
    )]
    const NEW: Self = Self {
        recorder: OnceLock::new(),
    };
    type Stamp = Stamp;
    type Wait = Wait;
    type End = End;

    #[inline]
    fn entered(&self, mode: Mode, site: Site) -> Stamp {
        self.recorder().entered(mode, site)
    }

    fn refused(&self, mode: Mode) {
        self.recorder().refused(mode);
    }

    fn queued(&self, mode: Mode, site: Site, is_task: bool) -> Wait {
        self.recorder().queued(mode, site, is_task)
    }

    fn granted(&self, wait: Wait) -> Stamp {
        self.recorder().granted(wait)
    }

    fn gave_up(&self, wait: Wait, why: Why) {
        self.recorder().gave_up(wait, why);
    }

    #[inline]
    fn leaving(&self, stamp: &Stamp, hands_off: impl FnOnce() -> bool) -> End {
        let hands_off = hands_off();
        if hands_off || self.has_record_of(stamp) {
            self.recorder().leaving(stamp.site, hands_off)
        } else {
            End::default()
        }
    }

    #[inline]
    fn left(&self, stamp: Stamp, end: End) {
        if end.at != 0 {
            self.recorder().left(stamp, end);
        }
    }

    #[inline]
    fn downgraded(&self, mut stamp: Stamp, end: End, to: Mode) -> Stamp {
        if end.at != 0 {
            stamp = self.recorder().downgraded(stamp, end);
        }
        stamp.continued(to, end.at)
    }

    #[inline]
    fn upgraded(&self, upgradable: Stamp, write: Stamp) -> Stamp {
        if self.has_record_of(&upgradable) {
            return self.recorder().upgraded(upgradable, write);
        }
        write
    }

    fn suspend_upgrade(&self, wait: Option<Wait>, site: Site) {
        self.recorder().suspended_upgrade.store(Some((wait, site)));
    }

    fn resume_upgrade(&self, site: Site) -> Stamp {
        match self
            .recorder()
            .suspended_upgrade
            .take()
            .unwrap_or((None, site))
        {
            (Some(wait), _) => self.granted(wait),
            (None, site) => self.entered(Mode::Upgrade, site),
        }
    }
}
