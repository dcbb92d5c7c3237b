//! How a task waits.

use std::pin::Pin;
use std::task::Waker;

use super::Fcfs;
use super::state::Place;
use super::waiter::Waiter;
use crate::meter::Mode;

impl Fcfs {
    /// Puts a task in line, or an upgrade at its head. True if it entered at once instead.
    /// If this unwinds, the waiter is in no list.
    ///
    /// # Safety
    ///
    /// The waiter is in no list. After `false`, it stays alive until [`poll`](Self::poll)
    /// returns true or it is [withdrawn](Self::withdraw) (N1).
    pub(in crate::lock) unsafe fn enqueue(&self, waiter: Pin<&Waiter>, waker: &Waker) -> bool {
        // SAFETY: the waiter is in no list, so N2 does not bind yet.
        drop(unsafe { waiter.set_waker(waker.clone()) });
        if waiter.mode == Mode::Upgrade {
            // SAFETY: the caller vouches for N1.
            unsafe { self.await_readers(waiter) };
            return false;
        }
        let (_, place) = self.place(waiter.mode, false, false, self.peek());
        if place == Place::Line {
            // SAFETY: the caller vouches for N1.
            unsafe { self.join(waiter) };
        }
        place == Place::Inside
    }

    /// Whether the waiter has been signalled. If not, `waker` will be woken when it is.
    ///
    /// # Safety
    ///
    /// The waiter was enqueued on this lock, and has not been withdrawn since.
    pub(in crate::lock) unsafe fn poll(&self, waiter: Pin<&Waiter>, waker: &Waker) -> bool {
        // SAFETY: the caller vouches for N1.
        unsafe { self.line.poll(waiter, waker) }
    }
}
