//! Sleeping until something has happened, for threads and tasks alike.

use std::collections::BTreeMap;
use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Poll, Waker};

use super::patience::{Cancel, GaveUp, Patience};
use crate::sync::{Mutex, Parker};

/// Wakes one sleeper, once. Wakers are user code, so none is used under the mutex.
#[derive(Default)]
pub(in crate::txn) struct Signal(Mutex<State>);

#[derive(Default)]
struct State {
    is_fired: bool,
    waker: Option<Waker>,
}

impl Signal {
    /// Never unwinds.
    pub(super) fn fire(&self) {
        let mut state = self.0.lock();
        state.is_fired = true;
        let waker = state.waker.take();
        drop(state);
        if let Some(waker) = waker {
            mem::forget(catch_unwind(AssertUnwindSafe(|| waker.wake())));
        }
    }

    pub(in crate::txn) fn poll(&self, waker: &Waker) -> Poll<()> {
        let mut waker = Some(waker.clone());
        let mut state = self.0.lock();
        if state.is_fired {
            return Poll::Ready(());
        }
        mem::swap(&mut state.waker, &mut waker);
        Poll::Pending
    }

    /// Waits for something that ends by itself, which a shutdown need not break.
    pub(in crate::txn) fn wait(&self, patience: &Patience) -> Result<(), GaveUp> {
        self.wait_heeding(patience, None)
    }

    pub(super) fn wait_heeding(
        &self,
        patience: &Patience,
        shutdown: Option<&Cancel>,
    ) -> Result<(), GaveUp> {
        let parker = Arc::new(Parker::new());
        let waker = Waker::from(Arc::clone(&parker));
        let cancels = || patience.cancel.as_deref().into_iter().chain(shutdown);
        cancels().for_each(|cancel| cancel.add_sleeper(&parker));
        let woken = loop {
            // Looked at first, so that a signal fired before the cancellation wins.
            let is_cancelled = cancels().any(Cancel::is_set);
            if self.poll(&waker).is_ready() {
                break Ok(());
            } else if is_cancelled {
                break Err(GaveUp::Cancelled);
            } else if !parker.park_until(patience.deadline) {
                break Err(GaveUp::Expired);
            }
        };
        cancels().for_each(|cancel| cancel.remove_sleeper(&parker));
        woken
    }
}

/// Numbered things that are under way, each with those who wait for its end.
pub(super) struct Underway<T> {
    last_number: u64,
    entries: BTreeMap<u64, (T, Vec<Arc<Signal>>)>,
}

impl<T> Underway<T> {
    pub(super) const fn new() -> Self {
        Self {
            last_number: 0,
            entries: BTreeMap::new(),
        }
    }

    /// Greater than any before, and never zero.
    pub(super) fn next_number(&mut self) -> u64 {
        self.last_number += 1;
        self.last_number
    }

    pub(super) fn begin(&mut self, number: u64, thing: T) {
        self.entries.insert(number, (thing, Vec::new()));
    }

    /// Gives the signals to fire, once the caller has let go of its mutex.
    pub(super) fn end(&mut self, number: u64) -> Vec<Arc<Signal>> {
        (self.entries.remove(&number)).map_or_else(Vec::new, |(_, waiting)| waiting)
    }

    pub(super) fn get(&self, number: u64) -> Option<&T> {
        self.entries.get(&number).map(|(thing, _)| thing)
    }

    /// A signal for the end of the latest thing before `number` that `matters`, if there is one.
    pub(super) fn end_of_last_before(
        &mut self,
        number: u64,
        matters: impl Fn(&T) -> bool,
    ) -> Option<Arc<Signal>> {
        let mut earlier = self.entries.range(..number).rev();
        let (&last, _) = earlier.find(|(_, (thing, _))| matters(thing))?;
        self.end_of(last)
    }

    /// A signal for its end, unless it has ended.
    pub(super) fn end_of(&mut self, number: u64) -> Option<Arc<Signal>> {
        let (_, waiting) = self.entries.get_mut(&number)?;
        let signal = Arc::default();
        waiting.push(Arc::clone(&signal));
        Some(signal)
    }
}
