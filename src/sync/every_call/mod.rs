//! The real atomics on loom's threads.
//!
//! Loom runs a model's threads in turns on one real thread, and switches only where it is called.
//! So all that a primitive does between two [`Checkpoint`]s is one step. Nothing may pass one, or
//! sleep, while it holds a real mutex.

mod checkpoint;
pub(crate) mod run;

pub(crate) use std::cell::Cell;
use std::sync::Arc;
pub(crate) use std::sync::atomic;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Instant;

pub(crate) use loom::hint::spin_loop;
pub(crate) use loom::thread;
pub(crate) use parking_lot::{Mutex, MutexGuard};

pub(crate) use self::checkpoint::{Checkpoint, explore_merging_releases};
use self::run::{stop_if_failed, stopping_at_failure};

pub(crate) mod bare {
    pub(crate) use std::sync::{Mutex, MutexGuard};
}

/// A thread-local of loom's, which a failed model's destructors do not reach.
pub(crate) struct Local<T: 'static>(pub(crate) &'static thread::LocalKey<T>);

impl<T> std::ops::Deref for Local<T> {
    type Target = &'static thread::LocalKey<T>;

    fn deref(&self) -> &Self::Target {
        stop_if_failed();
        &self.0
    }
}

macro_rules! model_thread_local {
    ($($(#[$attribute:meta])* static $name:ident: $type:ty = $value:expr);+ $(;)?) => {$(
        $(#[$attribute])*
        static $name: $crate::sync::Local<$type> = {
            loom::thread_local!(static KEY: $type = $value);
            $crate::sync::Local(&KEY)
        };
    )+};
}
pub(crate) use model_thread_local as thread_local;

model_thread_local! {
    static HAS_TIMED_OUT: Cell<bool> = Cell::new(false);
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
                stopping_at_failure(thread::yield_now);
            }
            return false;
        }
        self.0
            .is_asleep
            .store(word.load(Relaxed) == expected, Relaxed);
        let mut took_users_token = false;
        while self.0.is_asleep.load(Relaxed) {
            stopping_at_failure(thread::park);
            took_users_token |= self.0.is_asleep.load(Relaxed);
        }
        if took_users_token {
            self.0.thread.unpark();
        }
        true
    }

    pub(crate) fn wake(&self) {
        stop_if_failed();
        if self.0.is_asleep.swap(false, Relaxed) {
            self.0.thread.unpark();
        }
    }
}
