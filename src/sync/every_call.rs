//! The real atomics on loom's threads.
//!
//! Loom runs a model's threads in turns on one real thread, and switches only where it is called.
//! So all that a primitive does between two [`Checkpoint`]s is one step. Nothing may pass one, or
//! sleep, while it holds a real mutex.

pub(crate) use std::cell::Cell;
use std::sync::Arc;
pub(crate) use std::sync::atomic;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::Instant;

pub(crate) use loom::hint::spin_loop;
pub(crate) use loom::{thread, thread_local};
pub(crate) use parking_lot::{Mutex, MutexGuard};

use super::model_has_failed;

pub(crate) mod bare {
    pub(crate) use std::sync::{Mutex, MutexGuard};
}

std::thread_local! {
    /// Numbers the run of a model that is under way on this real thread.
    static EXECUTION: Cell<u64> = const { Cell::new(0) };
}

thread_local! {
    static HAS_TIMED_OUT: Cell<bool> = Cell::new(false);
}

pub(crate) fn start_execution() {
    static LAST: AtomicU64 = AtomicU64::new(0);
    // Relaxed: the numbers only have to differ.
    EXECUTION.set(LAST.fetch_add(1, Relaxed) + 1);
}

pub(crate) fn end_executions() {
    EXECUTION.set(0);
}

/// Zero outside [`model`](crate::check::model).
pub(crate) fn execution() -> u64 {
    EXECUTION.get()
}

/// Tells loom that the next step touches one primitive, and follows all earlier steps that did.
///
/// It is a mutex of loom's, the one kind of object that can be made late and by any thread. A
/// `static` lock needs a new one in each execution.
#[derive(Debug)]
pub(crate) struct Checkpoint(Mutex<Option<(u64, Arc<loom::sync::Mutex<()>>)>>);

impl Checkpoint {
    pub(crate) const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub(crate) fn pass(&self) {
        if model_has_failed() {
            return;
        }
        let mut known = self.0.lock();
        known.take_if(|(made_in, _)| *made_in != execution());
        let (_, gate) = known.get_or_insert_with(|| (execution(), Arc::default()));
        let gate = Arc::clone(gate);
        drop(known);
        drop(gate.lock());
    }
}

/// Sleeps with loom's `park`, since a wake-up from that is no step of its own.
#[derive(Clone, Debug)]
pub(crate) struct Futex(Arc<Sleeper>);

#[derive(Debug)]
struct Sleeper {
    thread: thread::Thread,
    /// Relaxed: there is only one real thread.
    is_asleep: AtomicBool,
}

impl Futex {
    pub(crate) fn new(_: &AtomicU32) -> Self {
        Self(Arc::new(Sleeper {
            thread: thread::current(),
            is_asleep: AtomicBool::new(false),
        }))
    }

    /// Every deadline passes at once. From a thread's second on, the others run first, so that a
    /// loop around a timed wait ends.
    pub(crate) fn wait(&self, word: &AtomicU32, expected: u32, deadline: Option<Instant>) -> bool {
        if deadline.is_some() {
            if matches!(HAS_TIMED_OUT.try_with(|has| has.replace(true)), Ok(true)) {
                thread::yield_now();
            }
            return false;
        }
        self.0.is_asleep.store(word.load(Relaxed) == expected, Relaxed);
        let mut took_users_token = false;
        while self.0.is_asleep.load(Relaxed) {
            thread::park();
            took_users_token |= self.0.is_asleep.load(Relaxed);
        }
        if took_users_token {
            self.0.thread.unpark();
        }
        true
    }

    pub(crate) fn wake(&self) {
        if !model_has_failed() && self.0.is_asleep.swap(false, Relaxed) {
            self.0.thread.unpark();
        }
    }
}
