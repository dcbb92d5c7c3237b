//! The line of a condition variable.
//!
//! Notified waiters are the front part of the line, and are woken one at a time. Each has the
//! *turn* until it has a place at its mutex, so they get the mutex in the order in which they
//! waited. Moving them to the mutex's line for them would take a pointer to the mutex, which a
//! leaked future can outlive.

use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Instant;

use pin_project_lite::pin_project;

use super::line::{Line, Locked};
use super::patience::Patience;
use super::waiter::{Linked, Notice, Waiter};
use crate::meter::Mode;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::{Step, const_unless_loom};

/// The flags change only under the line's mutex, so they are `Relaxed`.
pub(in crate::lock) struct Condition {
    line: Line,
    /// Read without the line's mutex. A waiter sets it while it holds the user's mutex, so it is
    /// seen by whoever has since taken that to change the condition.
    has_unnotified: AtomicBool,
    is_turn_taken: AtomicBool,
}

impl Condition {
    const_unless_loom! {
        pub(in crate::lock) fn new() -> Self {
            Self {
                line: Line::new(),
                has_unnotified: AtomicBool::new(false),
                is_turn_taken: AtomicBool::new(false),
            }
        }
    }

    /// Returns how many were notified.
    #[inline]
    pub(in crate::lock) fn notify(&self, notice: Notice) -> usize {
        self.line.checkpoint.pass(Step::Request);
        match self.has_unnotified.load(Relaxed) {
            true => self.notify_waiters(notice),
            false => 0,
        }
    }

    #[cold]
    fn notify_waiters(&self, notice: Notice) -> usize {
        let mut line = self.line.lock();
        let most = if notice == Notice::One { 1 } else { usize::MAX };
        let count = (0..most).take_while(|_| line.notify_next(notice)).count();
        self.settle(line);
        count
    }

    /// Gives the turn to the first notified waiter, unless someone has it.
    fn settle(&self, mut line: Locked<'_>) {
        self.has_unnotified.store(line.has_unnotified(), Relaxed);
        if line.has_notified() && !self.is_turn_taken.swap(true, Relaxed) {
            let wake = line.signal_first();
            drop(line);
            if let Some(wake) = wake {
                wake.wake();
            }
        }
    }

    /// Returns the waiter's position.
    ///
    /// # Safety
    ///
    /// The waiter is in no list. It stays alive until it has [left](Self::leave) (N1).
    unsafe fn join(&self, waiter: Pin<&Waiter>) -> usize {
        let mut line = self.line.lock();
        // SAFETY: the caller vouches for N1.
        unsafe { line.push_back(waiter) };
        self.has_unnotified.store(true, Relaxed);
        line.len()
    }

    /// # Safety
    ///
    /// The waiter has joined this line, and has not left since.
    unsafe fn leave(&self, waiter: Pin<&Waiter>) -> Wakeup<'_> {
        let has_turn = waiter.is_signalled() || {
            let mut line = self.line.lock();
            // SAFETY: the waiter belongs to this line, so this ends N1 for it.
            let linked = unsafe { line.withdraw(waiter) };
            self.has_unnotified.store(line.has_unnotified(), Relaxed);
            linked == Linked::No
        };
        Wakeup {
            condition: self,
            notice: waiter.notice.get(),
            has_turn,
        }
    }

    /// Joins the line, calls `unlock`, and sleeps until it has the turn or `deadline` has passed.
    ///
    /// # Safety
    ///
    /// `unlock` does not unwind.
    pub(in crate::lock) unsafe fn wait(
        &self,
        unlock: impl FnOnce(),
        deadline: Option<Instant>,
    ) -> Wakeup<'_> {
        let waiter = pin!(Waiter::new(Mode::Write));
        let waiter = waiter.into_ref();
        self.line.checkpoint.pass(Step::Request);
        // SAFETY: the waiter is new, we are its thread (N2), and by the caller's word nothing
        // unwinds before it has left (N1).
        unsafe {
            let position = self.join(waiter);
            unlock();
            waiter.sleep(Patience::brief(position), deadline);
            self.line.checkpoint.pass(Step::Request);
            self.leave(waiter)
        }
    }

    /// Joins the line when it is first polled.
    pub(in crate::lock) fn wait_async(&self) -> Wait<'_> {
        Wait {
            condition: self,
            waiter: Waiter::new(Mode::Write),
            is_linked: false,
            is_new: true,
        }
    }
}

pin_project! {
    /// A wait for the turn.
    pub(in crate::lock) struct Wait<'a> {
        condition: &'a Condition,
        #[pin]
        waiter: Waiter,
        is_linked: bool,
        is_new: bool,
    }

    impl PinnedDrop for Wait<'_> {
        fn drop(this: Pin<&mut Self>) {
            if this.is_linked {
                let this = this.project();
                this.condition.line.checkpoint.pass(Step::Request);
                // SAFETY: `is_linked` says that the waiter has joined and not left. This ends N1.
                drop(unsafe { this.condition.leave(this.waiter.into_ref()) });
            }
        }
    }
}

impl<'a> Future for Wait<'a> {
    type Output = Wakeup<'a>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Wakeup<'a>> {
        let this = self.project();
        let (condition, waiter) = (*this.condition, this.waiter.into_ref());
        condition.line.checkpoint.pass(Step::Request);
        if *this.is_new {
            // SAFETY: the waiter is new, and is pinned until `drop` takes it out again (N1).
            unsafe {
                drop(waiter.set_waker(context.waker().clone()));
                condition.join(waiter);
            }
            (*this.is_new, *this.is_linked) = (false, true);
            return Poll::Pending;
        }
        assert!(*this.is_linked, "a wait was polled after it finished");
        // SAFETY: `is_linked` says that the waiter has joined this line and not left (N1).
        unsafe {
            if !condition.line.poll(waiter, context.waker()) {
                return Poll::Pending;
            }
            *this.is_linked = false;
            Poll::Ready(condition.leave(waiter))
        }
    }
}

/// What a waiter leaves the line with. If it is dropped, both parts go to the next waiter.
#[must_use]
pub(in crate::lock) struct Wakeup<'a> {
    condition: &'a Condition,
    notice: Option<Notice>,
    has_turn: bool,
}

impl Wakeup<'_> {
    /// For a waiter that has its place at the mutex.
    pub(in crate::lock) fn pass_turn(&mut self) {
        if self.has_turn {
            self.condition.line.checkpoint.pass(Step::Request);
            self.has_turn = false;
            let line = self.condition.line.lock();
            self.condition.is_turn_taken.store(false, Relaxed);
            self.condition.settle(line);
        }
    }

    /// For a waiter that has the mutex. Says whether it was notified.
    pub(in crate::lock) fn consume(mut self) -> bool {
        self.notice.take().is_some()
    }
}

impl Drop for Wakeup<'_> {
    fn drop(&mut self) {
        if self.notice == Some(Notice::One) {
            self.condition.notify(Notice::One);
        }
        self.pass_turn();
    }
}
