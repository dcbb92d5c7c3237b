//! How a thread waits: it spins briefly in its place, and then sleeps there.

use std::pin::{Pin, pin};
use std::time::Instant;

use super::patience::Patience;
use super::state::{Place, State};
use super::step_aside::{Manner, note_queued};
use super::waiter::Waiter;
use super::{Barred, Fcfs};
use crate::lock::unwind::without_unwinding;
use crate::meter::Mode;
use crate::sync::atomic::Ordering::Acquire;
use crate::sync::{Step, UNDER_LOOM};

/// How often [`Fcfs::wait_briefly`] looks: enough to outlast a hold of about 200 ns.
const BRIEF_LOOKS: u32 = if UNDER_LOOM { 1 } else { 8 };

/// A request that knows where it is to wait, and must go on to [`Fcfs::wait`].
#[must_use]
pub(in crate::lock) struct Placed {
    mode: Mode,
    state: State,
    place: Place,
}

impl Fcfs {
    /// The next step of a request that [`enter`](Self::enter) turned away.
    #[inline]
    pub(in crate::lock) fn take_place(&self, mode: Mode, Barred(state): Barred) -> Placed {
        let (state, place) = match mode {
            Mode::Read if state.takes_early_reader() => (state, Place::Front),
            Mode::Read => self.place(mode, true, true, state.with_holder(mode)),
            _ => self.place(mode, false, true, state),
        };
        Placed { mode, state, place }
    }

    /// Waits until the request is inside.
    #[inline]
    pub(in crate::lock) fn wait(&self, placed: Placed) -> Manner {
        self.wait_in_place(placed, None, &mut || ())
            .expect("a wait with no deadline ends inside")
    }

    /// [`wait`](Self::wait), which calls `has_place` as soon as nobody can overtake the request.
    /// If that unwinds, the process aborts.
    #[inline]
    pub(in crate::lock) fn announce_and_wait(
        &self,
        placed: Placed,
        has_place: &mut dyn FnMut(),
    ) -> Manner {
        let has_place = &mut || without_unwinding(&mut *has_place);
        self.wait_in_place(placed, None, has_place)
            .expect("a wait with no deadline ends inside")
    }

    /// The first few looks of a wait in front. Gives the request back if they are not enough.
    #[inline]
    pub(in crate::lock) fn wait_briefly(&self, placed: Placed) -> Result<Manner, Placed> {
        if placed.place == Place::Inside {
            return Ok(Manner::DIRECT);
        }
        for _ in (0..BRIEF_LOOKS).take_while(|_| placed.place == Place::Front) {
            if self.look_from_front(placed.mode, placed.state) {
                return Ok(Manner::SPUN);
            }
            std::hint::spin_loop();
        }
        Err(placed)
    }

    /// Waits until the request is inside, or `None` once `deadline` has passed.
    pub(in crate::lock) fn wait_until(
        &self,
        mode: Mode,
        deadline: Option<Instant>,
    ) -> Option<Manner> {
        if !UNDER_LOOM && deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return None;
        }
        if mode == Mode::Upgrade {
            return self.upgrade_until(deadline);
        }
        let (state, place) = self.place(mode, false, true, self.peek());
        self.wait_in_place(Placed { mode, state, place }, deadline, &mut || ())
    }

    /// Waits until the caller's U is W, or `None`, with U kept, once `deadline` has passed.
    fn upgrade_until(&self, deadline: Option<Instant>) -> Option<Manner> {
        self.begin_upgrade();
        let mut patience = Patience::in_front(deadline);
        let mut manner = Manner::SPUN;
        // A reader in passing can spoil an attempt even after the wake-up.
        while self.gain(self.peek(), State::upgrade).is_err() {
            if manner == Manner::SPUN && patience.pause(|| !self.peek().has_line()) {
                continue;
            }
            let waiter = pin!(Waiter::new(Mode::Upgrade));
            // SAFETY: the waiter is new, and `sleep` outlasts N1.
            let signalled = unsafe {
                self.await_readers(waiter.as_ref());
                self.sleep(waiter.as_ref(), 1, deadline, &mut || ())
            };
            if !signalled {
                self.call_off_upgrade();
                return None;
            }
            manner = Manner::queued();
        }
        Some(manner)
    }

    fn wait_in_place(
        &self,
        Placed { mode, state, place }: Placed,
        deadline: Option<Instant>,
        has_place: &mut dyn FnMut(),
    ) -> Option<Manner> {
        if place != Place::Line {
            has_place();
        }
        match place {
            Place::Inside => return Some(Manner::DIRECT),
            Place::Front if self.spin_in_front(mode, state, deadline) => return Some(Manner::SPUN),
            Place::Front | Place::Line => {}
        }
        let waiter = pin!(Waiter::new(mode));
        let waiter = waiter.into_ref();
        // SAFETY: the waiter is new, nothing between linking it and `sleep` unwinds, and `sleep`
        // outlasts N1.
        let entered = unsafe {
            if place == Place::Line {
                let position = self.join(waiter);
                self.sleep(waiter, position, deadline, has_place)
            } else {
                !self.fall_back(waiter, state) || self.sleep(waiter, 1, deadline, &mut || ())
            }
        };
        entered.then(Manner::queued)
    }

    /// Watches the state word for a while. True if the request got in.
    fn spin_in_front(&self, mode: Mode, placed: State, deadline: Option<Instant>) -> bool {
        let mut patience = Patience::in_front(deadline);
        while patience.pause(|| !self.peek().has_line()) {
            if self.look_from_front(mode, placed) {
                return true;
            }
        }
        false
    }

    #[inline]
    fn look_from_front(&self, mode: Mode, placed: State) -> bool {
        // Acquire, here and in the exchange: may gain access.
        let state = self.load(Acquire);
        state.has_let_in(mode, placed)
            || (mode != Mode::Read
                && !state.has_line()
                && (state.enter_from_deck())
                    .is_some_and(|next| self.exchange(state, next, Acquire, Acquire).is_ok()))
    }

    /// Gives a request in front a node at the head of the line. False if it got in meanwhile.
    ///
    /// # Safety
    ///
    /// As for [`join`](Self::join).
    unsafe fn fall_back(&self, waiter: Pin<&Waiter>, placed: State) -> bool {
        let mut line = self.line.lock();
        // Acquire, here and in the exchange: may gain access.
        let mut state = self.load(Acquire);
        while !state.has_let_in(waiter.mode, placed) {
            if let Err(seen) = self.exchange(state, state.fall_back(waiter.mode), Acquire, Acquire)
            {
                state = seen;
                continue;
            }
            // SAFETY: the caller vouches for N1.
            unsafe { line.push_front(waiter) };
            self.settle(line);
            return true;
        }
        false
    }

    /// Calls `first`, and waits for the signal. At the deadline it withdraws, and returns false.
    ///
    /// # Safety
    ///
    /// The calling thread has just linked this new waiter into this lock. `first` does not unwind.
    unsafe fn sleep(
        &self,
        waiter: Pin<&Waiter>,
        position: usize,
        deadline: Option<Instant>,
        first: &mut dyn FnMut(),
    ) -> bool {
        first();
        note_queued();
        let patience = Patience::at(position, deadline);
        // SAFETY: we are the waiting thread, and come here once (N2).
        let is_signalled = unsafe { waiter.sleep(patience, deadline) };
        self.checkpoint(Step::Request);
        // SAFETY: the waiter was linked into this lock. This ends N1.
        is_signalled || unsafe { self.withdraw(waiter) }
    }
}
