//! How a thread gets out of the way after a release that others were waiting for.
//!
//! None of this bears on order or safety: such a thread holds nothing of this lock, and has asked
//! for nothing.
//!
//! With more busy threads than cores, a fair lock forms a convoy. A holder loses its core, every
//! other thread queues behind it, and from then on each hand-off costs a context switch. So a thread
//! that keeps coming straight back to the line gives up its core *after* releasing. Descheduled
//! threads then sit outside the line, the line drains, and those that run are back on the fast
//! path. To put off the next convoy, they also end their time slices just after a release, before
//! the scheduler does so in the middle of a hold.

use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Fcfs, Opened};
use crate::lock::read_mostly::SLOTS;
use crate::os;
use crate::sync::{UNDER_LOOM, thread};

/// After a hand-off between running threads, this leaves the new holder the cache line.
const PAUSES_AFTER_SPINNING: u32 = 4;
/// Beside a hold this long a context switch is cheap, and there is no need to step aside.
pub(crate) const LONG_HOLD: Duration = Duration::from_micros(200);
/// A thread is in a convoy once it is back in line this soon, so many times running.
const STRAIGHT_BACK: Duration = Duration::from_micros(50);
const LAPS: u8 = 2;
/// Stepping aside hides the convoy, so the thread has to forget it to see whether it is over.
const CONVOY_MEMORY: Duration = Duration::from_secs(1);
const MAX_YIELDS: u32 = 16;
/// No yield starts later than this.
const LONGEST_ASIDE: Duration = Duration::from_millis(20);
/// Shorter than the scheduler's.
const TIME_SLICE: Duration = Duration::from_millis(1);
/// One release in so many reads the clock for that.
const RELEASES_PER_LOOK: u8 = 2;

/// Relaxed: it guards nothing.
static IS_ALLOWED: AtomicBool = AtomicBool::new(true);

/// Times are those of [`os::now`].
struct History {
    is_allowed: Cell<bool>,
    /// The end of the last release that followed a wait in line, or that yielded.
    left_at: Cell<u64>,
    laps: Cell<u8>,
    in_convoy_until: Cell<u64>,
    releases: Cell<u8>,
}

thread_local! {
    static HISTORY: History = const {
        History {
            is_allowed: Cell::new(true),
            left_at: Cell::new(0),
            laps: Cell::new(0),
            in_convoy_until: Cell::new(0),
            releases: Cell::new(0),
        }
    };
}

/// Turns stepping aside on or off for the whole process. It starts on.
///
/// When threads outnumber cores and keep coming straight back to a lock, a release may give up its
/// thread's core, for some milliseconds. Any other lock that the thread holds stays held meanwhile.
/// With stepping aside off, a release only wakes its successors. Such a lock can then fall to one
/// context switch for each hold. The order is the same either way.
///
/// [`without_stepping_aside`] does this for one stretch of code.
pub fn set_stepping_aside(is_on: bool) {
    IS_ALLOWED.store(is_on, Relaxed);
}

/// Runs `code`, in which no release by this thread [steps aside](set_stepping_aside).
///
/// ```
/// use waitline::{Mutex, without_stepping_aside};
///
/// let (accounts, journal) = (Mutex::new(0), Mutex::new(Vec::new()));
/// let mut balance = accounts.lock();
/// *balance += 5;
/// // The journal's release cannot keep the accounts locked for longer.
/// without_stepping_aside(|| journal.lock().push(5));
/// ```
pub fn without_stepping_aside<R>(code: impl FnOnce() -> R) -> R {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            HISTORY.with(|history| history.is_allowed.set(self.0));
        }
    }

    let _restore = Restore(HISTORY.with(|history| history.is_allowed.replace(false)));
    code()
}

/// How a holder got in. Any value past those of the slots is the microsecond at which it left the
/// line. That wraps every 71 minutes, at worst costing a needless yield.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::lock) struct Manner(pub(in crate::lock) u32);

impl Manner {
    /// At once, or as a task, which must never give up its worker's core.
    pub(in crate::lock) const DIRECT: Self = Self(0);
    pub(in crate::lock) const SPUN: Self = Self(1);
    const FIRST_SLOT: u32 = 2;
    const FIRST_TIME: u32 = Self::FIRST_SLOT + SLOTS as u32;

    /// At once, by a slot of a read-mostly lock.
    #[inline]
    pub(in crate::lock) fn by_slot(index: usize) -> Self {
        Self(Self::FIRST_SLOT + index as u32)
    }

    #[inline]
    pub(in crate::lock) fn slot(self) -> Option<usize> {
        Some(self.0.wrapping_sub(Self::FIRST_SLOT) as usize).filter(|&index| index < SLOTS)
    }

    pub(super) fn queued() -> Self {
        Self(((os::now() / 1_000) as u32).max(Self::FIRST_TIME))
    }

    fn age(self, now: u64) -> Duration {
        Duration::from_micros(((now / 1_000) as u32).wrapping_sub(self.0).into())
    }
}

pub(super) fn is_in_convoy(now: u64) -> bool {
    HISTORY.with(|history| now < history.in_convoy_until.get())
}

/// For a thread that has just joined a line.
pub(super) fn note_queued() {
    let now = os::now();
    HISTORY.with(|history| {
        let laps = match history.since_leaving(now) < STRAIGHT_BACK {
            true => history.laps.get().saturating_add(1),
            false => 0,
        };
        history.laps.set(laps);
        if laps >= LAPS {
            (history.in_convoy_until).set(now + CONVOY_MEMORY.as_nanos() as u64);
        }
    });
}

impl History {
    fn since_leaving(&self, now: u64) -> Duration {
        Duration::from_nanos(now.saturating_sub(self.left_at.get()))
    }

    fn may_yield(&self, now: u64) -> bool {
        now < self.in_convoy_until.get() && self.is_allowed.get() && IS_ALLOWED.load(Relaxed)
    }

    #[inline]
    fn is_time_slice_over(&self) -> bool {
        self.releases.set(self.releases.get().wrapping_add(1));
        if self.in_convoy_until.get() == 0 || !self.releases.get().is_multiple_of(RELEASES_PER_LOOK)
        {
            return false;
        }
        let now = os::now();
        if now >= self.in_convoy_until.get() {
            self.in_convoy_until.set(0);
        }
        self.may_yield(now) && self.since_leaving(now) >= TIME_SLICE
    }
}

/// What a thread does after a release.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::lock) enum Aside {
    None,
    Pause,
    /// It had queued, and only notes the time.
    Note,
    YieldOnce,
    YieldWhileBusy(Manner),
}

impl Aside {
    #[inline]
    pub(in crate::lock) fn after(opened: Opened, manner: Manner) -> Self {
        let may_yield = || {
            let now = os::now();
            manner.age(now) < LONG_HOLD && HISTORY.with(|history| history.may_yield(now))
        };
        match manner {
            _ if UNDER_LOOM => Self::None,
            Manner::DIRECT => Self::None,
            Manner::SPUN if opened.had_waiters() && HISTORY.with(History::is_time_slice_over) => {
                Self::YieldOnce
            }
            Manner::SPUN => Self::Pause,
            _ if opened.had_waiters() && may_yield() => Self::YieldWhileBusy(manner),
            _ => Self::Note,
        }
    }
}

impl Fcfs {
    #[inline]
    pub(in crate::lock) fn step_aside(&self, aside: Aside) {
        match aside {
            Aside::None => return,
            Aside::Pause => return (0..PAUSES_AFTER_SPINNING).for_each(|_| std::hint::spin_loop()),
            Aside::Note => {}
            Aside::YieldOnce => thread::yield_now(),
            Aside::YieldWhileBusy(manner) => self.yield_while_busy(manner),
        }
        HISTORY.with(|history| history.left_at.set(os::now()));
    }

    #[cold]
    fn yield_while_busy(&self, manner: Manner) {
        for _ in 0..MAX_YIELDS {
            let state = self.peek();
            // An empty line is not enough: the last to leave it may still be waiting for a core.
            let limit = match (state.has_line(), state.is_locked()) {
                (true, _) => LONGEST_ASIDE,
                (false, true) => LONG_HOLD,
                (false, false) => return,
            };
            if manner.age(os::now()) >= limit {
                return;
            }
            thread::yield_now();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::State;
    use super::*;
    use crate::meter::Mode::{self, Read, Write};

    /// What a thread in a convoy does on leaving `state`, after it had to queue and after it spun.
    fn yields(state: State, mode: Mode) -> [bool; 2] {
        let yields = |manner: fn() -> Manner| {
            // Many times over: the thread may lose its core between two readings of the clock.
            (0..1_000).any(|_| {
                HISTORY.with(|history| history.in_convoy_until.set(u64::MAX));
                let aside = Aside::after(Opened(state, mode), manner());
                matches!(aside, Aside::YieldOnce | Aside::YieldWhileBusy(_))
            })
        };
        [yields(Manner::queued), yields(|| Manner::SPUN)]
    }

    fn with_a_line() -> State {
        State::FREE.with_holder(Write).with_line(true, true)
    }

    #[test]
    fn l9_a_release_yields_only_if_somebody_was_waiting_and_it_is_allowed_to() {
        assert_eq!(yields(with_a_line(), Write), [true; 2]);
        assert_eq!(yields(State::FREE.with_readers(2), Read), [false; 2]);
        assert_eq!(yields(State::FREE.with_holder(Write), Write), [false; 2]);

        // In the same test, since one of the switches is the whole process's.
        let inner = without_stepping_aside(|| {
            without_stepping_aside(|| ());
            yields(with_a_line(), Write)
        });
        assert_eq!(
            (inner, yields(with_a_line(), Write)),
            ([false; 2], [true; 2])
        );
        set_stepping_aside(false);
        let off = yields(with_a_line(), Write);
        set_stepping_aside(true);
        assert_eq!(off, [false; 2]);
    }

    #[test]
    fn only_a_thread_that_keeps_coming_straight_back_is_in_a_convoy() {
        let lap = |left_at| {
            HISTORY.with(|history| history.left_at.set(left_at));
            note_queued();
            is_in_convoy(os::now())
        };
        let (long_ago, just_now) = (0, u64::MAX);
        let laps = [long_ago, just_now, long_ago, just_now, just_now].map(lap);
        assert_eq!(laps, [false, false, false, false, true]);
        assert!(!is_in_convoy(os::now() + CONVOY_MEMORY.as_nanos() as u64));
    }
}
