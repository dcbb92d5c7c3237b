//! The first-come-first-served core under every lock type.
//!
//! A request waits only for earlier requests that conflict with it. It is in one of three places:
//!
//! 1. **Inside**, after one atomic operation, if nothing conflicts.
//! 2. **In front** of the line, marked in the state word alone, while its thread spins. Between
//!    two running threads the lock changes hands this way, with no node and no mutex.
//! 3. **In the line**, as a node on its own stack or in its own future. A release that finds a
//!    line grants the lock directly, so nobody can barge in while a waiter wakes.
//!
//! # Memory ordering
//!
//! Every write to the state word is a read-modify-write, so the word is one long release
//! sequence. Giving up access is a `Release`, and gaining it is an `Acquire` of that word, or of
//! a signal from the thread that did so for us. Nothing else about the word needs an order.

mod condition;
mod grant;
mod line;
mod patience;
mod state;
mod step_aside;
mod task;
mod thread;
mod waiter;

use std::pin::Pin;

pub(super) use self::condition::Condition;
use self::line::Line;
pub(crate) use self::patience::STAY_AWAKE;
use self::state::{Place, State};
pub(crate) use self::step_aside::LONG_HOLD;
pub(super) use self::step_aside::{Aside, Manner};
pub use self::step_aside::{set_stepping_aside, without_stepping_aside};
use self::waiter::Linked;
pub(super) use self::waiter::{Notice, Waiter};
use crate::meter::Mode;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};
use crate::sync::{Step, const_unless_loom};

/// How often a request tries for a place outside the line.
const MAX_ATTEMPTS: u32 = 4;

pub(super) struct Fcfs {
    state: AtomicU64,
    line: Line,
}

/// A request that [`Fcfs::enter`] turned away. It must go on to [`Fcfs::take_place`].
#[must_use]
pub(super) struct Barred(State);

impl Barred {
    /// Whether it found nobody waiting.
    #[inline]
    pub(super) fn is_first(&self) -> bool {
        !self.0.has_waiters()
    }
}

/// What a release found as it opened the lock.
#[derive(Clone, Copy)]
#[must_use]
pub(super) struct Opened(State, Mode);

impl Opened {
    /// For a release that did not touch the state word.
    pub(super) const QUIETLY: Self = Self(State::FREE, Mode::Read);

    /// Whether the caller must [settle the line](Fcfs::settle_line).
    #[inline]
    pub(super) fn has_line(self) -> bool {
        self.0.has_line() && self.0.opens_on_leaving(self.1)
    }

    #[inline]
    fn had_waiters(self) -> bool {
        self.0.has_waiters()
    }
}

impl Fcfs {
    const_unless_loom! {
        pub(super) fn new() -> Self {
            Self { state: AtomicU64::new(State::FREE.0), line: Line::new() }
        }
    }

    /// Comes before each step that a user's model is to order against the lock's others.
    #[inline(always)]
    pub(super) fn checkpoint(&self, step: Step) {
        self.line.checkpoint.pass(step);
    }

    #[inline]
    fn load(&self, order: Ordering) -> State {
        State(self.state.load(order))
    }

    #[inline]
    fn exchange(
        &self,
        from: State,
        to: State,
        success: Ordering,
        failure: Ordering,
    ) -> Result<(), State> {
        let result = self
            .state
            .compare_exchange_weak(from.0, to.0, success, failure);
        result.map(drop).map_err(State)
    }

    /// Takes a step that gains access, starting from a guess, for as long as `step` allows it.
    /// Returns the state that was left, or the one that refused.
    #[inline]
    fn gain(
        &self,
        mut state: State,
        step: impl Fn(State) -> Option<State>,
    ) -> Result<State, State> {
        loop {
            // Acquire: gains access. Relaxed on failure: the value only feeds the next attempt.
            match self.exchange(state, step(state).ok_or(state)?, Acquire, Relaxed) {
                Ok(()) => return Ok(state),
                Err(seen) => state = seen,
            }
        }
    }

    /// The fast path of a request that will wait for as long as it takes.
    #[inline]
    pub(super) fn enter(&self, mode: Mode) -> Result<(), Barred> {
        if mode == Mode::Read {
            // Unlike a compare-and-swap, this never has to retry among other readers. Requests
            // that can give up do not use it: an endless stream of them, each counted in
            // passing, could keep a writer out.
            // Acquire: gains access.
            let state = State(self.state.fetch_add(State::share(mode), Acquire));
            return if state.bars(mode) {
                Err(Barred(state))
            } else {
                Ok(())
            };
        }
        // Acquire: gains access. Relaxed on failure: the value is only a guess for `gain`.
        self.exchange(State::FREE, State(State::share(mode)), Acquire, Relaxed)
            .or_else(|seen| self.enter_busy(mode, seen))
    }

    #[cold]
    fn enter_busy(&self, mode: Mode, seen: State) -> Result<(), Barred> {
        self.gain(seen, |state| state.admit(mode))
            .map(drop)
            .map_err(Barred)
    }

    /// Enters if that needs no wait.
    #[inline]
    pub(super) fn try_enter(&self, mode: Mode) -> bool {
        let attempt = || self.gain(self.peek(), |state| state.admit(mode));
        attempt()
            .or_else(|state| {
                if mode != Mode::Upgradable || !state.is_about_to_admit_upgradable() {
                    return Err(state);
                }
                // They must be in first, or an upgrade could overtake them.
                self.settle_line();
                attempt()
            })
            .is_ok()
    }

    /// Enters as `count` readers, if a reader would need no wait.
    pub(super) fn try_lease(&self, count: u64) -> bool {
        let step =
            |state: State| (!state.bars(Mode::Read)).then(|| State(state.0 + State::shares(count)));
        self.gain(self.peek(), step).is_ok()
    }

    /// Leaves as `count` readers.
    pub(super) fn end_leases(&self, count: u64) {
        // Release: gives up access.
        if count > 0 && State(self.state.fetch_sub(State::shares(count), Release)).has_line() {
            self.settle_line();
        }
    }

    /// Lets a request in, or in front, or else sends it to the line. `counted` says that it is a reader in passing.
    fn place(&self, mode: Mode, counted: bool, may_spin: bool, mut state: State) -> (State, Place) {
        let mut attempts = 0;
        loop {
            let own = if counted {
                state.without_reader()
            } else {
                state
            };
            if mode == Mode::Read && own.has_too_many_readers() {
                if counted {
                    self.leave(mode);
                }
                panic!("too many read guards on one lock; some must have been leaked");
            }
            let (next, place) = own.place(mode, may_spin);
            // A stream of readers can spoil every exchange, but not a waiter's joining the line.
            attempts += u32::from(!counted);
            if (place == Place::Line && next == state) || attempts > MAX_ATTEMPTS {
                return (state, Place::Line);
            }
            // Acquire: may gain access. Relaxed on failure: the value only feeds the next attempt.
            match self.exchange(state, next, Acquire, Relaxed) {
                Ok(()) => return (next, place),
                Err(seen) => state = seen,
            }
        }
    }

    /// Puts a waiter at the back of the line, before it waits for anything, and returns how long the line then was.
    ///
    /// # Safety
    ///
    /// The waiter is in no list. It stays alive until it is signalled or withdrawn (N1).
    unsafe fn join(&self, waiter: Pin<&Waiter>) -> usize {
        let marks = State::marks(waiter.mode);
        let line = if let Some(mut line) = self.line.try_lock() {
            // Acquire: pairs with the marking below, so that we go behind all who have marked.
            let state = self.load(Acquire);
            // SAFETY: the caller vouches for N1.
            unsafe { line.push_back(waiter) };
            // Behind a writer there is nothing to decide: the marks hold still under the mutex
            // (S5), and if they are out of date, someone is on the way to settle them. But if
            // the lock looks open, we may have been the reader in passing that held it shut.
            if state.has_marks_of(Mode::Write) && (state.is_written() || state.has_readers()) {
                return line.len();
            }
            if !state.has_marks_of(waiter.mode) {
                // Relaxed: the mutex publishes the node.
                self.state.fetch_or(marks, Relaxed);
            }
            line
        } else {
            // SAFETY: the caller vouches for N1.
            unsafe { self.line.post(waiter) };
            // Release: whoever acquires the marks finds us in the inbox.
            self.state.fetch_or(marks | State::INBOX, Release);
            let mut line = self.line.lock();
            line.collect();
            line
        };
        let len = line.len();
        self.settle(line);
        len
    }

    /// Takes a waiter out of the line. True if it had been let in after all.
    ///
    /// # Safety
    ///
    /// The waiter was linked into this lock, and has not been withdrawn since.
    pub(super) unsafe fn withdraw(&self, waiter: Pin<&Waiter>) -> bool {
        if waiter.is_signalled() {
            return true;
        }
        let mut line = self.line.lock();
        // SAFETY: the waiter belongs to this line, so this ends N1 for it.
        let was_waiting = unsafe { line.withdraw(waiter) } == Linked::InLine;
        if was_waiting {
            self.settle(line);
        }
        !was_waiting
    }

    /// Gives up a hold in `mode`.
    #[inline]
    pub(super) fn leave(&self, mode: Mode) {
        if self.open(mode).has_line() {
            self.settle_line();
        }
    }

    /// The first step of [`leave`](Self::leave).
    #[inline]
    pub(super) fn open(&self, mode: Mode) -> Opened {
        // Release: gives up access.
        Opened(
            State(self.state.fetch_sub(State::share(mode), Release)),
            mode,
        )
    }

    /// Swaps a hold for a weaker one, with no gap between them.
    #[inline]
    pub(super) fn downgrade(&self, from: Mode, to: Mode) {
        // Release: gives up part of the access.
        let state = State(
            self.state
                .fetch_add(State::share(to) - State::share(from), Release),
        );
        state.abort_before_wrapping();
        if state.has_line() {
            self.settle_line();
        }
    }

    /// Turns the caller's U into W if no reader is inside.
    #[inline]
    pub(super) fn try_upgrade(&self) -> bool {
        self.gain(State(State::share(Mode::Upgradable)), State::upgrade)
            .is_ok()
    }

    /// Bars new readers on behalf of U's holder, until it upgrades or calls the upgrade off.
    pub(super) fn begin_upgrade(&self) {
        // Relaxed: no access changes hands.
        self.state.fetch_or(State::UPGRADING, Relaxed);
    }

    /// Lets in the readers that a pending upgrade kept out.
    pub(super) fn call_off_upgrade(&self) {
        // Relaxed: no access changes hands.
        if State(self.state.fetch_and(!State::UPGRADING, Relaxed)).has_line() {
            self.settle_line();
        }
    }

    /// Links a pending upgrade, to be signalled when no reader is counted.
    ///
    /// # Safety
    ///
    /// As for [`join`](Self::join).
    unsafe fn await_readers(&self, waiter: Pin<&Waiter>) {
        let mut line = self.line.lock();
        // SAFETY: the caller vouches for N1.
        unsafe { line.push_front(waiter) };
        self.settle(line);
    }

    /// The state for a report, which may be stale at once.
    #[inline]
    fn peek(&self) -> State {
        // Relaxed: nothing is read or written on the strength of it.
        self.load(Relaxed)
    }

    pub(super) fn is_locked(&self) -> bool {
        self.peek().is_locked()
    }

    pub(super) fn is_written(&self) -> bool {
        self.peek().is_written()
    }

    #[inline]
    pub(super) fn is_upgrading(&self) -> bool {
        self.peek().is_upgrading()
    }

    #[inline]
    pub(super) fn has_waiters(&self) -> bool {
        self.peek().has_waiters()
    }

    /// Whether the end of a hold in `mode` is likely to let a waiter in.
    #[inline]
    pub(super) fn would_hand_off(&self, mode: Mode) -> bool {
        let state = self.peek();
        state.has_waiters() && state.opens_on_leaving(mode)
    }

    pub(super) fn waiters(&self) -> usize {
        // Acquire: a reader that has counted a writer finds the slots that it closed shut.
        let state = self.load(Acquire);
        if !state.has_line() {
            return state.waiters_in_front();
        }
        // Waiters move from the front into the line only under its mutex, so none counts twice.
        let line = self.line.lock();
        line.len() + self.peek().waiters_in_front()
    }
}

#[cfg(all(test, not(waitline_loom)))]
mod tests;
