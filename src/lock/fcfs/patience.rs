//! What a thread does in its place before it sleeps. None of this bears on order or safety.
//!
//! A lock that is granted to a sleeper stands idle until it wakes, which on an idle core takes
//! longer than most holds. So after a glance, a waiter stays awake for a while. It yields meanwhile,
//! which gives the core back to a holder that it has just displaced. Where yields are too slow, only
//! a lone waiter stays awake, and spins.

use std::cell::Cell;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::step_aside::is_in_convoy;
use crate::os;
use crate::sync::{UNDER_LOOM, thread};

/// The spins of a glance, which outlasts a short hold on another core. Loom tries one look.
const GLANCE: u32 = if UNDER_LOOM { 1 } else { 32 };
/// One round of spinning, a few microseconds.
const SPINS: u32 = 200;
/// Further back than this, a waiter does not spin.
const SPINNING_POSITIONS: usize = 2;
/// How long a waiter stays awake: a few times what it takes to wake an idle core.
pub(crate) const STAY_AWAKE: Duration = Duration::from_micros(200);
/// After staying awake in vain this often, a thread tries only one time in [`RETRY_EVERY`].
const MAX_MISSES: u8 = 4;
const RETRY_EVERY: u8 = 16;

thread_local! {
    /// This thread's waits since staying awake last paid.
    static MISSES: Cell<u8> = const { Cell::new(0) };
}

/// What is left of a wait before it sleeps.
pub(super) struct Patience {
    /// 0 in front of the line, and 1 for the first in it.
    position: usize,
    may_yield: bool,
    spins: u32,
    stage: Stage,
}

#[derive(Clone, Copy)]
enum Stage {
    Glancing,
    Spinning,
    Awake { since: u64, yields: bool },
    Over,
}

impl Patience {
    /// One yield can overrun any deadline.
    pub(super) fn at(position: usize, deadline: Option<Instant>) -> Self {
        Self {
            position,
            may_yield: deadline.is_none(),
            spins: if position == 0 { GLANCE } else { 0 },
            stage: Stage::Glancing,
        }
    }

    pub(super) fn in_front(deadline: Option<Instant>) -> Self {
        Self::at(0, deadline)
    }

    /// For a wait that is seldom short.
    pub(super) fn brief(position: usize) -> Self {
        let mut patience = Self::at(position, None);
        patience.may_yield = false;
        patience
    }

    /// Pauses once. False when it is time to sleep or, in front, to join the line. Others waiting
    /// are the sign that threads outnumber cores, so only one that `is_alone` spins for long.
    pub(super) fn pause(&mut self, is_alone: impl Fn() -> bool) -> bool {
        if self.spins == 0 {
            self.stage = if UNDER_LOOM {
                Stage::Over
            } else {
                self.next_stage(is_alone)
            };
            match self.stage {
                Stage::Over => return false,
                Stage::Awake { yields: true, .. } => return self.yield_now(),
                _ => self.spins = SPINS,
            }
        }
        self.spins -= 1;
        // Not loom's: that would run the other threads first, and hide the way into the line.
        std::hint::spin_loop();
        true
    }

    fn next_stage(&self, is_alone: impl Fn() -> bool) -> Stage {
        let now = os::now();
        let wake = |yields| match is_worth_staying_awake() {
            true => Stage::Awake { since: now, yields },
            false => Stage::Over,
        };
        match self.stage {
            Stage::Glancing
                if self.may_yield && !is_in_convoy(now) && YIELDS.are_affordable(now) =>
            {
                // In front, two threads could take turns on one core, and never see their convoy.
                if self.position == 0 {
                    Stage::Over
                } else {
                    wake(true)
                }
            }
            Stage::Glancing if self.position <= SPINNING_POSITIONS => Stage::Spinning,
            Stage::Spinning if is_alone() => wake(false),
            Stage::Awake { since, yields }
                if Duration::from_nanos(now.saturating_sub(since)) < STAY_AWAKE
                    && (yields || is_alone()) =>
            {
                self.stage
            }
            _ => Stage::Over,
        }
    }

    fn yield_now(&mut self) -> bool {
        let start = os::now();
        thread::yield_now();
        let was_slow = YIELDS.was_slow(start, os::now());
        if was_slow {
            self.stage = Stage::Over;
        }
        !was_slow
    }
}

/// Counts a miss, until the end of the wait says otherwise.
fn is_worth_staying_awake() -> bool {
    let misses = MISSES.replace(MISSES.get().wrapping_add(1));
    misses < MAX_MISSES || misses.is_multiple_of(RETRY_EVERY)
}

impl Drop for Patience {
    fn drop(&mut self) {
        if let Stage::Awake { yields, .. } = self.stage {
            MISSES.set(0);
            if yields {
                YIELDS.saved_a_wake_up();
            }
        }
    }
}

static YIELDS: YieldAccount = YieldAccount(AtomicU64::new(0));

/// Whether yielding pays in this process. Beside threads that compute, a yield costs the waiter, and
/// all behind it, a whole time slice, while a sleeper is woken at once.
///
/// Slow yields run up a debt, which saved wake-ups and the passing of time pay off. The value is
/// when time alone would have paid it. Relaxed: it guards nothing, and a lost update does no harm.
struct YieldAccount(AtomicU64);

impl YieldAccount {
    /// In nanoseconds, like the next three.
    const SLOW_YIELD: u64 = 500_000;
    const WAKE_UP: u64 = 20_000;
    const CREDIT: u64 = 6_000_000;
    const MOST_DEBT: u64 = 12_000_000;
    /// It takes this many nanoseconds to pay off one.
    const REPAYMENT: u64 = 50;

    fn are_affordable(&self, now: u64) -> bool {
        self.0.load(Relaxed) < now + Self::CREDIT * Self::REPAYMENT
    }

    fn was_slow(&self, start: u64, now: u64) -> bool {
        let took = now.saturating_sub(start);
        if took >= Self::SLOW_YIELD {
            let paid_off = self.0.load(Relaxed).max(now) + took.saturating_mul(Self::REPAYMENT);
            self.0.store(
                paid_off.min(now + Self::MOST_DEBT * Self::REPAYMENT),
                Relaxed,
            );
        }
        took >= Self::SLOW_YIELD
    }

    fn saved_a_wake_up(&self) {
        let paid_off = self.0.load(Relaxed);
        if paid_off > os::now() {
            self.0
                .store(paid_off - Self::WAKE_UP * Self::REPAYMENT, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: u64 = 1_000_000;

    #[test]
    fn slow_yields_stop_the_yielding_for_a_bounded_time_and_a_stray_one_does_not() {
        let (account, now) = (YieldAccount(AtomicU64::new(0)), 10_000 * MS);
        assert!(!account.was_slow(now - MS / 10, now) && account.was_slow(now - 4 * MS, now));
        assert!(account.are_affordable(now));
        account.was_slow(now - 4 * MS, now);
        assert!(!account.are_affordable(now));
        account.was_slow(0, now);
        assert!(!account.are_affordable(now + 299 * MS) && account.are_affordable(now + 301 * MS));
    }
}
