//! A rough clock that costs one load, for the holds of a busy lock that are not timed.
//!
//! A tick is the time at which it began, made odd so that no time is mistaken for it. The requests that are timed start a new one every
//! millisecond. Once they stop coming, a thread of ours stops the clock, and then every request is
//! timed. When each tick ended is written down, so a late one makes no hold seem longer than it was.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use crossbeam_utils::CachePadded;
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::os;

const LENGTH_NS: u64 = 1_000_000;
/// How often the thread looks for a tick that nobody has ended.
const PATROL: Duration = Duration::from_millis(3);
/// The thread ends when the clock has stood still for this long.
const IDLE: Duration = Duration::from_secs(5);
/// The least time between attempts to start it, which may fail.
const RETRY_NS: u64 = 1_000_000_000;
/// Any older tick is taken to have ended on time.
const ENDS_KEPT: usize = 256;

/// Zero while the clock is stopped. It changes only under the mutex, and guards nothing.
static CURRENT: CachePadded<AtomicU64> = CachePadded::new(AtomicU64::new(0));
static CLOCK: Mutex<Clock> = Mutex::new(Clock {
    ends: VecDeque::new(),
    has_thread: false,
    next_attempt: 0,
});
static STARTED: Condvar = Condvar::new();

struct Clock {
    /// The latest ticks, each with the time at which it ended.
    ends: VecDeque<(u64, u64)>,
    has_thread: bool,
    next_attempt: u64,
}

/// Zero while the clock is stopped.
#[inline]
pub(super) fn current() -> u64 {
    CURRENT.load(Relaxed)
}

/// The latest that anything which read `tick` can have done so.
pub(super) fn end_of(tick: u64) -> u64 {
    // A release asks this before it has woken anybody.
    let clock = CLOCK.try_lock_for(PATROL);
    let Some(clock) = clock.filter(|_| tick != current()) else {
        return u64::MAX;
    };
    let known = clock.ends.iter().rev().find(|ended| ended.0 == tick);
    known.map_or(tick.saturating_add(LENGTH_NS), |ended| ended.1)
}

/// Keeps the clock going, or starts it. For a thread that has just left a busy lock.
#[inline]
pub(super) fn wind(now: u64) {
    if is_over(now) {
        start_next();
    }
}

#[inline]
fn is_over(now: u64) -> bool {
    now.saturating_sub(current()) >= LENGTH_NS
}

#[cold]
fn start_next() {
    let Some(mut clock) = CLOCK.try_lock() else {
        return;
    };
    if !clock.has_thread && os::now() >= clock.next_attempt {
        let thread = thread::Builder::new().name("waitline-tick".to_owned());
        clock.has_thread = thread.spawn(patrol).is_ok();
        clock.next_attempt = os::now() + RETRY_NS;
    }
    let now = os::now();
    if clock.has_thread && is_over(now) {
        clock.replace(now | 1);
        STARTED.notify_one();
    }
}

impl Clock {
    fn replace(&mut self, next: u64) {
        let ended = CURRENT.swap(next, Relaxed);
        if ended != 0 {
            if self.ends.len() == ENDS_KEPT {
                self.ends.pop_front();
            }
            self.ends.push_back((ended, os::now()));
        }
    }
}

fn patrol() {
    let mut clock = CLOCK.lock();
    loop {
        MutexGuard::unlocked(&mut clock, || thread::sleep(PATROL));
        if current() != 0 {
            if is_over(os::now()) {
                clock.replace(0);
            }
        } else if (STARTED.wait_while_for(&mut clock, |_| current() == 0, IDLE)).timed_out()
            && current() == 0
        {
            clock.has_thread = false;
            return;
        }
    }
}
