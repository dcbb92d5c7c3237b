//! What the models of the locks and the condition variable share.

use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use loom::cell::Cell;

pub(crate) const HOUR: Duration = Duration::from_secs(3600);

/// A number to which each writer appends its own digit.
#[derive(Default)]
pub(crate) struct Log(pub(crate) Cell<u32>);

// SAFETY: loom's cell checks each access itself, and panics on a race.
unsafe impl Sync for Log {}

impl Log {
    pub(crate) fn get(&self) -> u32 {
        self.0.get()
    }

    pub(crate) fn push(&mut self, digit: u32) {
        self.0.set(self.get() * 10 + digit);
    }
}

pub(crate) fn poll<F: Future>(future: Pin<&mut F>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(Waker::noop()))
}

/// Explores `test` with up to `preemptions`, unless `LOOM_MAX_PREEMPTIONS` says otherwise.
pub(crate) fn explore(preemptions: usize, test: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.check(test);
}
