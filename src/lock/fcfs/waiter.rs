//! The node that a waiting thread or task links into the line, and its wake-up.
//!
//! # Invariants
//!
//! - **N1.** From the moment a [`Link`] to a waiter is published until the waiter is signalled
//!   or unlinked, it stays alive and in place. No `Link` to it is used after that.
//! - **N2.** In that time its cells are touched only under the line's mutex, with one exception:
//!   until `signal` leaves `AWAKE`, `wake` belongs to the waiting thread.

use std::marker::PhantomPinned;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::Waker;
use std::time::Instant;

use super::patience::Patience;
use crate::meter::Mode;
use crate::sync::atomic::AtomicU32;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sync::{Cell, Futex};

/// The waiter watches `signal`, and needs no wake-up.
const AWAKE: u32 = 0;
/// The waiter has left a way to wake it in `wake`.
const ASLEEP: u32 = 1;
/// The wait is over, and the lock is done with the node.
const SIGNALLED: u32 = 2;

pub(super) enum Wake {
    Thread(Futex),
    Task(Waker),
}

impl Wake {
    pub(super) fn wake(self) {
        match self {
            Self::Thread(futex) => futex.wake(),
            // A waker is foreign code. Unwinding from here would strand the rest of its batch,
            // and the panic hook has reported it already.
            Self::Task(waker) => std::mem::forget(catch_unwind(AssertUnwindSafe(|| waker.wake()))),
        }
    }
}

/// The list that a waiter is in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Linked {
    No,
    InLine,
    /// Counted in as a holder, but not yet signalled.
    Admitted,
}

/// How a condition variable's waiter was notified.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::lock) enum Notice {
    One,
    All,
}

/// What the first waiter keeps for the whole line, so that the lock itself stays small.
#[derive(Clone, Copy, Default)]
pub(super) struct Summary {
    /// The waiters, leaving out an upgrade.
    pub(super) len: usize,
    pub(super) writers: usize,
    /// A waiter up to which there is no reader or writer, so a search for readers starts after it.
    /// In a condition variable's line, the last that is notified.
    pub(super) passed: Option<Link>,
}

pub(in crate::lock) struct Waiter {
    pub(super) mode: Mode,
    signal: AtomicU32,
    pub(super) linked: Cell<Linked>,
    pub(super) notice: Cell<Option<Notice>>,
    pub(super) prev: Cell<Link>,
    pub(super) next: Cell<Link>,
    pub(super) summary: Cell<Summary>,
    wake: Cell<Option<Wake>>,
    _pinned: PhantomPinned,
}

// SAFETY: N2 puts every access to the cells under a mutex or with a single thread, and what
// they hold (links to other waiters, a futex, a waker) may be used from any thread.
unsafe impl Send for Waiter {}
// SAFETY: as for `Send`, by N2.
unsafe impl Sync for Waiter {}

impl Waiter {
    #[inline]
    pub(in crate::lock) fn new(mode: Mode) -> Self {
        Self {
            mode,
            signal: AtomicU32::new(AWAKE),
            linked: Cell::new(Linked::No),
            notice: Cell::new(None),
            prev: Cell::new(Link::NONE),
            next: Cell::new(Link::NONE),
            summary: Cell::new(Summary::default()),
            wake: Cell::new(None),
            _pinned: PhantomPinned,
        }
    }

    #[inline]
    pub(in crate::lock) fn mode(&self) -> Mode {
        self.mode
    }

    pub(super) fn link(self: Pin<&Self>) -> Link {
        Link(NonNull::from(self.get_ref()))
    }

    #[inline]
    pub(in crate::lock) fn is_signalled(&self) -> bool {
        // Acquire: pairs with `Link::signal`, to see what earlier holders wrote, and to get the
        // node back from the thread that signalled.
        self.signal.load(Acquire) == SIGNALLED
    }

    /// Spins and then sleeps until the signal comes. False once `deadline` has passed.
    ///
    /// # Safety
    ///
    /// Only the waiting thread calls this, and only once.
    pub(super) unsafe fn sleep(&self, mut patience: Patience, deadline: Option<Instant>) -> bool {
        while patience.pause(|| false) {
            if self.is_signalled() {
                return true;
            }
        }
        let futex = Futex::new(&self.signal);
        self.wake.set(Some(Wake::Thread(futex.clone())));
        // Release: publishes `wake`. Acquire on failure: as in `is_signalled`.
        if (self
            .signal
            .compare_exchange(AWAKE, ASLEEP, Release, Acquire))
        .is_err()
        {
            return true;
        }
        while !self.is_signalled() {
            if !futex.wait(&self.signal, ASLEEP, deadline) {
                return false;
            }
        }
        true
    }

    /// Leaves `waker` for the signalling thread, and returns what was there.
    ///
    /// # Safety
    ///
    /// The waiter is in no list, or the caller holds the line's mutex and it is not signalled.
    pub(super) unsafe fn set_waker(&self, waker: Waker) -> Option<Wake> {
        let old = self.wake.replace(Some(Wake::Task(waker)));
        // Release: publishes `wake`, as in `sleep`.
        self.signal.store(ASLEEP, Release);
        old
    }
}

/// A pointer to a waiter in one of the lock's lists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Link(pub(super) NonNull<Waiter>);

// SAFETY: a link is a shared reference to a `Waiter`, which is `Sync`, with its lifetime
// given by N1.
unsafe impl Send for Link {}

impl Link {
    /// Stands in for a neighbour that is not there. Never followed.
    pub(super) const NONE: Self = Self(NonNull::dangling());

    /// # Safety
    ///
    /// N1 holds for this waiter for as long as the reference is used.
    pub(super) unsafe fn get<'a>(self) -> &'a Waiter {
        // SAFETY: the caller vouches for N1.
        unsafe { self.0.as_ref() }
    }

    /// Ends the wait. The waiter may be freed at once, so the caller gets the means to wake it.
    ///
    /// # Safety
    ///
    /// The caller holds the line's mutex, has just unlinked the waiter, and drops this link.
    pub(super) unsafe fn signal(self) -> Option<Wake> {
        // SAFETY: by N1 the waiter lives until the write of `SIGNALLED`. No reference to the
        // whole node is held across that write.
        let (signal, wake) = unsafe {
            (
                &(*self.0.as_ptr()).signal,
                &raw const (*self.0.as_ptr()).wake,
            )
        };
        // Release, here and below: passes on what the grant acquired from earlier holders, and
        // gives the node back. Both Acquires pair with the write of `ASLEEP`.
        if signal.load(Acquire) == AWAKE {
            signal
                .compare_exchange(AWAKE, SIGNALLED, Release, Acquire)
                .err()?;
        }
        // SAFETY: the waiter is asleep, so it lives (N1) and `wake` is under our mutex (N2).
        let wake = unsafe { (*wake).take() };
        signal.store(SIGNALLED, Release);
        wake
    }
}
