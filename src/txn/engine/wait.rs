//! Ways to wait: spinning on a lock, backing off after a conflict, and sleeping until a signal.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sync::{Mutex, Parker, UNDER_LOOM, spin_loop, thread};

/// Waits for a commit, which runs no user code and so is short unless it is descheduled or huge.
#[derive(Default)]
pub(super) struct Spinner(u32);

impl Spinner {
    const SPINS: u32 = 64;
    const YIELDS: u32 = 64;

    pub(super) fn pause(&mut self) {
        self.0 = self.0.saturating_add(1);
        if UNDER_LOOM || self.0 <= Self::SPINS {
            spin_loop();
        } else if self.0 <= Self::SPINS + Self::YIELDS {
            thread::yield_now();
        } else {
            // Yielding would never let a holder of lower priority run.
            std::thread::sleep(Duration::from_micros(50));
        }
    }
}

/// Pauses after the given number of failed runs, so that the winner can go on in its own cache.
/// `calm_runs` are the thread's runs since its last conflict. Where conflicts are rare, a long
/// pause only idles a core.
#[cold]
pub(in crate::txn) fn back_off(failures: u32, calm_runs: u64) {
    const CROWDED: u64 = 128;
    let doublings = if calm_runs < CROWDED {
        failures.min(2) + 2
    } else {
        0
    };
    if !UNDER_LOOM {
        for _ in 0..32_u32 << doublings {
            spin_loop();
        }
    }
}

/// When a transaction stops waiting.
#[derive(Clone, Copy, Default)]
pub(in crate::txn) struct Patience<'a> {
    /// Ends any wait, and forbids a commit.
    pub(in crate::txn) deadline: Option<Instant>,
    /// Ends a wait in `retry`.
    pub(in crate::txn) cancel: Option<&'a Cancel>,
}

/// Ends the waits of those that heed it, now and later.
#[derive(Default)]
pub(in crate::txn) struct Cancel {
    is_set: AtomicBool,
    sleepers: Mutex<Vec<Arc<Signal>>>,
}

impl Cancel {
    pub(in crate::txn) fn set(&self) {
        // Release: pairs with the sleeper's load. One that misses the store is in the list.
        self.is_set.store(true, Release);
        (self.sleepers.lock().iter()).for_each(|signal| signal.parker.unpark());
    }
}

/// Why a transaction stopped waiting.
#[derive(Clone, Copy, Debug)]
pub(in crate::txn) enum GaveUp {
    Expired,
    Cancelled,
}

impl Patience<'_> {
    #[inline]
    pub(in crate::txn) fn check_deadline(self) -> Result<(), GaveUp> {
        match self.deadline {
            Some(deadline) if Instant::now() >= deadline => Err(GaveUp::Expired),
            _ => Ok(()),
        }
    }

    #[inline]
    pub(in crate::txn) fn is_cancelled(self) -> bool {
        // Acquire: whoever sees the cancellation sees the commits made before it.
        self.cancel
            .is_some_and(|cancel| cancel.is_set.load(Acquire))
    }

    /// For waits that end by themselves, which a shutdown need not break.
    pub(super) fn deadline_only(self) -> Self {
        Self {
            cancel: None,
            ..self
        }
    }
}

/// Wakes one thread, once.
pub(super) struct Signal {
    fired: AtomicBool,
    parker: Parker,
}

impl Signal {
    pub(super) fn for_this_thread() -> Arc<Self> {
        Arc::new(Self {
            fired: AtomicBool::new(false),
            parker: Parker::new(),
        })
    }

    pub(super) fn fire(&self) {
        // Release: the sleeper sees whatever it was woken for.
        self.fired.store(true, Release);
        self.parker.unpark();
    }

    pub(super) fn wait(self: &Arc<Self>, patience: Patience<'_>) -> Result<(), GaveUp> {
        let Some(Cancel { sleepers, .. }) = patience.cancel else {
            return self.sleep(patience);
        };
        sleepers.lock().push(Arc::clone(self));
        let woken = self.sleep(patience);
        sleepers.lock().retain(|other| !Arc::ptr_eq(other, self));
        woken
    }

    fn sleep(&self, patience: Patience<'_>) -> Result<(), GaveUp> {
        loop {
            // Looked at first, so that a signal fired before the cancellation wins.
            let cancelled = patience.is_cancelled();
            // Acquire: pairs with `fire`.
            if self.fired.load(Acquire) {
                return Ok(());
            }
            if cancelled {
                return Err(GaveUp::Cancelled);
            }
            if !self.parker.park_until(patience.deadline) {
                return Err(GaveUp::Expired);
            }
        }
    }
}
