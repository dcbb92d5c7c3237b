//! `thread::park` with a token of its own, so that neither we nor the program take the other's.

use std::sync::Arc;
use std::task::Wake;
use std::time::Instant;

use super::Futex;
use super::atomic::AtomicU32;
use super::atomic::Ordering::{Acquire, Release};

const EMPTY: u32 = 0;
const ASLEEP: u32 = 1;
const TOKEN: u32 = 2;

/// Puts one thread to sleep, and wakes it from any other. Never unwinds.
#[derive(Debug)]
pub(crate) struct Parker {
    /// Boxed, so that it stays where the futex knows it.
    state: Box<AtomicU32>,
    futex: Futex,
}

impl Parker {
    pub(crate) fn new() -> Self {
        let state = Box::new(AtomicU32::new(EMPTY));
        let futex = Futex::new(&state);
        Self { state, futex }
    }

    /// Sleeps until woken, perhaps spuriously. False if `deadline` has passed.
    pub(crate) fn park_until(&self, deadline: Option<Instant>) -> bool {
        // Acquire, both times: pairs with `unpark`, whose token may be taken here.
        let is_in_time = self.state.swap(ASLEEP, Acquire) == TOKEN
            || self.futex.wait(&self.state, ASLEEP, deadline);
        self.state.swap(EMPTY, Acquire);
        is_in_time
    }

    pub(crate) fn unpark(&self) {
        // Release: the sleeper sees whatever it was woken for.
        if self.state.swap(TOKEN, Release) == ASLEEP {
            self.futex.wake();
        }
    }
}

impl Wake for Parker {
    fn wake(self: Arc<Self>) {
        self.unpark();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.unpark();
    }
}
