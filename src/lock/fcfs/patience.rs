//! How long a thread spins before it sleeps, and how it steps aside after a contended hold.
//!
//! None of this bears on order or safety: a spinning thread has its place already, and one that
//! steps aside holds nothing and has asked for nothing.
//!
//! With more threads than cores, a fair lock forms a convoy: once every thread is in line, each
//! hand-off costs a context switch. So a thread that had to queue gives up its core *after*
//! releasing. Descheduled threads then sit outside the line, the line drains, and those that run
//! are back on the fast path.

use std::cell::Cell;
use std::sync::OnceLock;
use std::time::Instant;

use super::Fcfs;
use crate::lock::read_mostly::SLOTS;
use crate::sync::{UNDER_LOOM, thread};

/// One round of spinning, a few microseconds. Loom tries one look.
const SPINS: u32 = if UNDER_LOOM { 1 } else { 200 };
/// How long a lone waiter goes on spinning: a few times what it takes to wake an idle core.
const LONE_SPIN_US: u32 = 120;
/// After this many lone spins in vain, a thread tries only one in [`RETRY_EVERY`].
const MAX_MISSES: u8 = 4;
const RETRY_EVERY: u8 = 16;
/// Further back than this, a waiter sleeps at once.
const SPINNING_POSITIONS: usize = if UNDER_LOOM { 0 } else { 2 };
/// After a hand-off between running threads, this leaves the new holder the cache line.
const PAUSES_AFTER_SPINNING: u32 = 4;
const MAX_YIELDS: u32 = 16;
/// Beside a hold this long a context switch is cheap, and there is no need to step aside. Yields
/// that take this long went to a thread with real work, so there is no point in more.
const LONG_US: u32 = 200;

thread_local! {
    /// This thread's lone waits since spinning last paid.
    static MISSES: Cell<u8> = const { Cell::new(0) };
}

/// The spinning that a waiter has left.
pub(super) struct Patience {
    spins: u32,
    /// When the first round ran out, while further ones are under way.
    extended_at: Option<u32>,
}

impl Patience {
    /// `position` is 1 for the next to enter.
    pub(super) fn at(position: usize) -> Self {
        let spins = if position <= SPINNING_POSITIONS {
            SPINS
        } else {
            0
        };
        Self {
            spins,
            extended_at: None,
        }
    }

    pub(super) fn in_front() -> Self {
        Self {
            spins: SPINS,
            extended_at: None,
        }
    }

    /// Pauses once. False when it is time to sleep. A waiter that `is_alone` spins longer, since
    /// others waiting are the sign that threads outnumber cores.
    pub(super) fn spin(&mut self, is_alone: impl FnOnce() -> bool) -> bool {
        if self.spins == 0 && (UNDER_LOOM || !is_alone() || !self.extend()) {
            self.extended_at = None;
            return false;
        }
        self.spins -= 1;
        // Not loom's: that would run the other threads first, and hide the way into the line.
        std::hint::spin_loop();
        true
    }

    fn extend(&mut self) -> bool {
        if self.extended_at.is_none() {
            let misses = MISSES.replace(MISSES.get().wrapping_add(1));
            if misses >= MAX_MISSES && !misses.is_multiple_of(RETRY_EVERY) {
                return false;
            }
        }
        let now = microseconds();
        let goes_on = now.wrapping_sub(*self.extended_at.get_or_insert(now)) < LONE_SPIN_US;
        if goes_on {
            self.spins = SPINS;
        }
        goes_on
    }
}

impl Drop for Patience {
    fn drop(&mut self) {
        if self.extended_at.is_some() {
            MISSES.set(0);
        }
    }
}

/// How a holder got in. Any value past those of the slots is the time at which it left the line.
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
        Self(microseconds().max(Self::FIRST_TIME))
    }
}

/// A clock that fits in a guard. It wraps every 71 minutes, at worst costing a needless yield.
fn microseconds() -> u32 {
    static START: OnceLock<Instant> = OnceLock::new();
    START.get_or_init(Instant::now).elapsed().as_micros() as u32
}

impl Fcfs {
    /// Gets out of the way after a hold that was not [direct](Manner::DIRECT).
    #[cold]
    pub(in crate::lock) fn step_aside(&self, manner: Manner) {
        if UNDER_LOOM {
            return;
        }
        if manner == Manner::SPUN {
            return (0..PAUSES_AFTER_SPINNING).for_each(|_| std::hint::spin_loop());
        }
        for _ in 0..MAX_YIELDS {
            // An empty line is not enough: the last to leave it may still be waiting for a core.
            let state = self.peek();
            if !(state.has_line() || state.is_locked())
                || microseconds().wrapping_sub(manner.0) > LONG_US
            {
                return;
            }
            thread::yield_now();
        }
    }
}
