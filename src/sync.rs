//! The one door to atomics, cells, mutexes and parking: the real ones, or loom's.
//!
//! Code that loom must check imports these from here and from nowhere else.

#[cfg(waitline_loom)]
pub(crate) use checked::*;
#[cfg(not(waitline_loom))]
pub(crate) use real::*;

/// Makes a constructor `const`, except under loom, whose types cannot be made at compile time.
macro_rules! const_unless_loom {
    ($vis:vis fn $($rest:tt)*) => {
        #[cfg(not(waitline_loom))]
        $vis const fn $($rest)*
        #[cfg(waitline_loom)]
        $vis fn $($rest)*
    };
}
pub(crate) use const_unless_loom;

#[cfg(not(waitline_loom))]
mod real {
    pub(crate) use parking_lot::{Mutex, MutexGuard};
    pub(crate) use std::cell::Cell;
    pub(crate) use std::hint::spin_loop;
    pub(crate) use std::sync::atomic;
    use std::time::Instant;
    pub(crate) use std::{thread, thread_local};

    /// Puts the thread that made it to sleep, and wakes it from any other. Never unwinds.
    #[derive(Clone, Debug)]
    pub(crate) struct Parker(thread::Thread);

    impl Parker {
        pub(crate) fn current() -> Self {
            // `current` panics only after the runtime has torn the thread down.
            Self(
                std::panic::catch_unwind(thread::current).unwrap_or_else(|_| std::process::abort()),
            )
        }

        /// Sleeps until woken, perhaps spuriously. False if `deadline` has passed.
        pub(crate) fn park_until(&self, deadline: Option<Instant>) -> bool {
            match deadline.map(|deadline| deadline.checked_duration_since(Instant::now())) {
                None => thread::park(),
                Some(Some(left)) => thread::park_timeout(left),
                Some(None) => return false,
            }
            true
        }

        pub(crate) fn unpark(&self) {
            self.0.unpark();
        }
    }
}

#[cfg(waitline_loom)]
mod checked {
    use std::sync::Arc;
    use std::time::Instant;

    pub(crate) use loom::cell::Cell;
    pub(crate) use loom::hint::spin_loop;
    pub(crate) use loom::sync::{MutexGuard, atomic};
    pub(crate) use loom::{thread, thread_local};

    /// Loom's mutex behind parking_lot's interface, which has no poisoning.
    #[derive(Debug, Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0
                .lock()
                .unwrap_or_else(std::sync::PoisonError::into_inner)
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok()
        }
    }

    /// Loom has no clock, so every deadline passes at once. Loom then tries that moment against
    /// each step of the other threads.
    #[derive(Clone, Debug)]
    pub(crate) struct Parker(Arc<loom::sync::Notify>);

    impl Parker {
        pub(crate) fn current() -> Self {
            Self(Arc::default())
        }

        pub(crate) fn park_until(&self, deadline: Option<Instant>) -> bool {
            if deadline.is_none() {
                self.0.wait();
            }
            deadline.is_none()
        }

        pub(crate) fn unpark(&self) {
            self.0.notify();
        }
    }
}
