//! Loom's own atomics, cells and mutexes.

use std::sync::Arc;
use std::time::Instant;

pub(crate) use loom::cell::Cell;
pub(crate) use loom::hint::spin_loop;
pub(crate) use loom::sync::{self as bare, MutexGuard, atomic};
pub(crate) use loom::{thread, thread_local};

/// Loom's mutex behind parking_lot's interface, which has no poisoning.
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(loom::sync::Mutex::new(value))
    }

    pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().ok()
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0
            .lock()
            .unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

/// Loom has no clock, so every deadline passes at once. Loom then tries that moment against each
/// step of the other threads.
#[derive(Clone, Debug, Default)]
pub(crate) struct Futex(Arc<loom::sync::Notify>);

impl Futex {
    pub(crate) fn new(_: &atomic::AtomicU32) -> Self {
        Self::default()
    }

    pub(crate) fn wait(&self, _: &atomic::AtomicU32, _: u32, deadline: Option<Instant>) -> bool {
        if deadline.is_none() {
            self.0.wait();
        }
        deadline.is_none()
    }

    pub(crate) fn wake(&self) {
        self.0.notify();
    }
}
