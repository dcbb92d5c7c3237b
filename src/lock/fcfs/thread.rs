//! How a thread waits: it spins briefly in its place, and then sleeps there.

use std::pin::{Pin, pin};
use std::time::Instant;

use super::patience::{Manner, Patience};
use super::state::{Place, State};
use super::waiter::Waiter;
use super::{Barred, Fcfs};
use crate::meter::Mode;
use crate::sync::Parker;
use crate::sync::atomic::Ordering::Acquire;

/// How often [`Fcfs::wait_briefly`] looks: enough to outlast a hold of about 200 ns.
const BRIEF_LOOKS: u32 = if cfg!(waitline_loom) { 1 } else { 8 };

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
    pub(in crate::lock) fn wait(&self, Placed { mode, state, place }: Placed) -> Manner {
        self.wait_in_place(mode, state, place, None)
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
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            return None;
        }
        if mode == Mode::Upgrade {
            return self.upgrade_until(deadline);
        }
        let (state, place) = self.place(mode, false, true, self.peek());
        self.wait_in_place(mode, state, place, deadline)
    }

    /// Waits until the caller's U is W, or `None`, with U kept, once `deadline` has passed.
    fn upgrade_until(&self, deadline: Option<Instant>) -> Option<Manner> {
        self.begin_upgrade();
        let mut patience = Patience::in_front();
        let mut manner = Manner::SPUN;
        // A reader in passing can spoil an attempt even after the wake-up.
        while self.gain(self.peek(), State::upgrade).is_err() {
            if manner == Manner::SPUN && patience.spin(|| !self.peek().has_line()) {
                continue;
            }
            let waiter = pin!(Waiter::new(Mode::Upgrade));
            // SAFETY: the waiter is new, and `sleep` outlasts N1.
            let signalled = unsafe {
                self.await_readers(waiter.as_ref());
                self.sleep(waiter.as_ref(), Patience::at(1), deadline)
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
        mode: Mode,
        placed: State,
        place: Place,
        deadline: Option<Instant>,
    ) -> Option<Manner> {
        match place {
            Place::Inside => return Some(Manner::DIRECT),
            Place::Front if self.spin_in_front(mode, placed) => return Some(Manner::SPUN),
            Place::Front | Place::Line => {}
        }
        let waiter = pin!(Waiter::new(mode));
        let waiter = waiter.into_ref();
        // SAFETY: the waiter is new, nothing between linking it and `sleep` unwinds, and `sleep`
        // outlasts N1.
        let entered = unsafe {
            if place == Place::Line {
                let position = self.join(waiter);
                self.sleep(waiter, Patience::at(position), deadline)
            } else {
                !self.fall_back(waiter, placed) || self.sleep(waiter, Patience::at(1), deadline)
            }
        };
        entered.then(Manner::queued)
    }

    /// Watches the state word for a while. True if the request got in.
    fn spin_in_front(&self, mode: Mode, placed: State) -> bool {
        let mut patience = Patience::in_front();
        while patience.spin(|| !self.peek().has_line()) {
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

    /// Waits for the signal, or withdraws at the deadline and returns false. Never unwinds.
    ///
    /// # Safety
    ///
    /// The calling thread has just linked this new waiter into this lock.
    unsafe fn sleep(
        &self,
        waiter: Pin<&Waiter>,
        mut patience: Patience,
        deadline: Option<Instant>,
    ) -> bool {
        while patience.spin(|| false) {
            if waiter.is_signalled() {
                return true;
            }
        }
        let parker = Parker::current();
        // SAFETY: we are the waiting thread, and come here once (N2).
        if !unsafe { waiter.fall_asleep(parker.clone()) } {
            return true;
        }
        while !waiter.is_signalled() {
            if !parker.park_until(deadline) {
                // SAFETY: the waiter was linked into this lock. This ends N1.
                return unsafe { self.withdraw(waiter) };
            }
        }
        true
    }
}
