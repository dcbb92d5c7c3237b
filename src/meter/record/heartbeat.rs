//! A thread that sleeps while records are made, and notes when it wakes far too late.
//!
//! That is the only witness of a container's throttling, or of a stopped process, inside a hold
//! that awaits. The atomics are `Relaxed`: they say only whether the thread should run.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::Duration;

use super::budget;
use crate::meter::machine;
use crate::os;

const BEAT_NS: u64 = 10_000_000;
/// Later than a coarse timer or a full run queue explains.
const LATE_NS: u64 = if cfg!(windows) { 30_000_000 } else { 8_000_000 };
/// The thread ends when no record has grown for this long.
const IDLE_NS: u64 = 5_000_000_000;

static IS_BEATING: AtomicBool = AtomicBool::new(false);
static WANTED_AT: AtomicU64 = AtomicU64::new(0);

/// Keeps the thread going, or starts it. If that fails, freezes go unnoticed until the next call.
pub(super) fn keep_up() {
    WANTED_AT.store(os::now(), Relaxed);
    // Miri allows neither its files nor a thread that outlives the program.
    if !cfg!(miri) && !IS_BEATING.load(Relaxed) && !IS_BEATING.swap(true, Relaxed) {
        let thread = thread::Builder::new().name("waitline-pulse".to_owned());
        if thread.spawn(beat).is_err() {
            IS_BEATING.store(false, Relaxed);
        }
    }
}

fn beat() {
    machine::start_watching();
    let mut woke = os::now();
    while woke.saturating_sub(WANTED_AT.load(Relaxed)) < IDLE_NS {
        let slept = os::now();
        thread::sleep(Duration::from_nanos(BEAT_NS));
        woke = os::now();
        // It began at some moment of the sleep.
        if woke - slept >= BEAT_NS + LATE_NS {
            machine::add_frozen(woke - slept - BEAT_NS);
            budget::note_freeze([slept, woke]);
        }
    }
    IS_BEATING.store(false, Relaxed);
}
