//! Short waits: for a commit that holds a lock, and after a conflict.

use std::time::Duration;

use crate::sync::{UNDER_LOOM, spin_loop, thread};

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
