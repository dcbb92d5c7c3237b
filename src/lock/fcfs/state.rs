//! The lock's state word, and the ordering rule as pure functions of it.
//!
//! | bits | meaning |
//! |---|---|
//! | `WRITER` | W is held |
//! | `UPGRADABLE` | U is held |
//! | `UPGRADING` | U's holder waits for the readers to leave |
//! | `DECK_WRITER`, `DECK_UPGRADABLE` | a thread is on deck: first in line, watching this word |
//! | `TURN` | flips when someone else lets the thread on deck in |
//! | `LINE` | a waiter is in line, so a release must look at the line |
//! | `WRITER_IN_LINE` | a W is in line, so new readers go behind it |
//! | `INBOX` | a waiter that set those two marks may still be in the line's inbox |
//! | `READERS` | how many readers are counted |
//!
//! A counted reader is a holder, or *early* (it came while W was held and nobody waited that it
//! could pass, and becomes a holder when `WRITER` clears), or *in passing* (a blocking read
//! counted itself first, found the way barred, and is about to take that back).
//!
//! # Invariants
//!
//! - **S1.** `WRITER` is set only by a step that finds no reader counted, and no `WRITER` or
//!   `UPGRADABLE` but its own. `UPGRADABLE` is set only by one that finds neither bit but its own.
//! - **S2.** A counted reader enters only after seeing `WRITER` clear. By S1 it stays clear.
//! - **S3.** Early readers and a writer on deck never coexist, and both came before everyone in
//!   the line that they conflict with.
//! - **S4.** `TURN` flips at most once between a thread's going on deck and its noticing: the
//!   next one on deck conflicts with it.
//! - **S5.** A waiter sets `LINE` and `WRITER_IN_LINE` only once it has its position, so whoever
//!   sees them goes behind it. They are cleared only under the line's mutex, with `INBOX` clear.
//! - **S6.** The reader count never wraps. New readers are barred at half its range, and a step
//!   that cannot be refused aborts the process at three quarters.

use crate::meter::Mode;

const WRITER: u64 = 1;
const UPGRADABLE: u64 = 1 << 1;
const UPGRADING: u64 = 1 << 2;
const DECK_WRITER: u64 = 1 << 3;
const DECK_UPGRADABLE: u64 = 1 << 4;
const TURN: u64 = 1 << 5;
const LINE: u64 = 1 << 6;
const WRITER_IN_LINE: u64 = 1 << 7;
const INBOX: u64 = 1 << 8;
const ONE_READER: u64 = 1 << 31;
/// The top bit of the reader count (S6).
const TOO_MANY_READERS: u64 = 1 << 63;
const FAR_TOO_MANY_READERS: u64 = 3 << 62;

const READERS: u64 = !(ONE_READER - 1);
const DECK: u64 = DECK_WRITER | DECK_UPGRADABLE;

/// A value of the state word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct State(pub(super) u64);

/// Where a new request stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// It holds the lock.
    Inside,
    /// It is first to enter, as an early reader or on deck, and needs no node while it spins.
    Front,
    /// It must join the line, and has no place until then.
    Line,
}

impl State {
    pub(super) const FREE: Self = Self(0);
    pub(super) const UPGRADING: u64 = UPGRADING;
    pub(super) const INBOX: u64 = INBOX;

    /// The marks of a waiter in `mode` that is in line.
    pub(super) const fn marks(mode: Mode) -> u64 {
        match mode {
            Mode::Write => LINE | WRITER_IN_LINE,
            _ => LINE,
        }
    }

    /// What one holder in `mode` adds to the word.
    #[inline]
    pub(super) const fn share(mode: Mode) -> u64 {
        match mode {
            Mode::Read => ONE_READER,
            Mode::Upgradable => UPGRADABLE,
            Mode::Write | Mode::Upgrade => WRITER,
        }
    }

    #[inline]
    fn has(self, bits: u64) -> bool {
        self.0 & bits != 0
    }

    pub(super) fn is_locked(self) -> bool {
        self.has(WRITER | UPGRADABLE | READERS)
    }

    pub(super) fn is_written(self) -> bool {
        self.has(WRITER)
    }

    pub(super) fn is_upgrading(self) -> bool {
        self.has(UPGRADING)
    }

    pub(super) fn has_readers(self) -> bool {
        self.has(READERS)
    }

    pub(super) fn has_too_many_readers(self) -> bool {
        self.has(TOO_MANY_READERS)
    }

    /// Upholds S6 where there is no caller to refuse, and no unwinding.
    #[inline]
    pub(super) fn abort_before_wrapping(self) {
        if self.0 >= FAR_TOO_MANY_READERS {
            std::process::abort();
        }
    }

    pub(super) fn has_marks_of(self, mode: Mode) -> bool {
        self.0 & Self::marks(mode) == Self::marks(mode)
    }

    pub(super) fn has_inbox(self) -> bool {
        self.has(INBOX)
    }

    #[inline]
    pub(super) fn has_line(self) -> bool {
        self.has(LINE)
    }

    #[inline]
    pub(super) fn has_waiters(self) -> bool {
        self.has(LINE | DECK | UPGRADING) || (self.has(WRITER) && self.has(READERS))
    }

    /// The waiters that are known from this word alone.
    pub(super) fn waiters_in_front(self) -> usize {
        usize::from(self.has(DECK)) + usize::from(self.has(UPGRADING))
    }

    /// Whether a holder in `mode` that leaves this state could let a waiter in.
    #[inline]
    pub(super) fn opens_on_leaving(self, mode: Mode) -> bool {
        mode != Mode::Read || self.0 & READERS == ONE_READER
    }

    /// Whether a holder, or a waiter in front of the line, conflicts with `mode`.
    #[inline]
    pub(super) fn bars_line(self, mode: Mode) -> bool {
        self.has(match mode {
            Mode::Read => WRITER | UPGRADING | DECK_WRITER,
            Mode::Upgradable => WRITER | UPGRADABLE | DECK,
            Mode::Write | Mode::Upgrade => WRITER | UPGRADABLE | READERS | DECK,
        })
    }

    /// Whether a new request in `mode` conflicts with a holder or a waiter.
    #[inline]
    pub(super) fn bars(self, mode: Mode) -> bool {
        self.bars_line(mode)
            | self.has(match mode {
                Mode::Read => WRITER_IN_LINE | TOO_MANY_READERS,
                _ => LINE,
            })
    }

    /// Whether a request for U may be barred only by readers in line, whose grant is under way.
    pub(super) fn is_about_to_admit_upgradable(self) -> bool {
        self.has(LINE) && !self.has(WRITER_IN_LINE) && !self.bars_line(Mode::Upgradable)
    }

    pub(super) fn with_holder(self, mode: Mode) -> Self {
        Self(self.0 + Self::share(mode))
    }

    /// Counts in readers from the line, which cannot be refused (S6).
    pub(super) fn with_readers(self, count: usize) -> Self {
        let next = Self(
            self.0
                .saturating_add(ONE_READER.saturating_mul(count as u64)),
        );
        next.abort_before_wrapping();
        next
    }

    /// What `count` readers add to the word.
    pub(super) const fn shares(count: u64) -> u64 {
        count * ONE_READER
    }

    pub(super) fn without_reader(self) -> Self {
        Self(self.0 - ONE_READER)
    }

    /// Lets a new request in, if the rule allows.
    #[inline]
    pub(super) fn admit(self, mode: Mode) -> Option<Self> {
        // With no U or W inside or on deck, nobody watches `TURN`. Clearing it brings the word
        // back to `FREE`, which the fast path expects.
        let stale = if mode == Mode::Read { 0 } else { TURN };
        (!self.bars(mode)).then(|| Self(self.0 & !stale).with_holder(mode))
    }

    /// Turns U into W, if no reader is counted.
    #[inline]
    pub(super) fn upgrade(self) -> Option<Self> {
        (!self.has(READERS)).then_some(Self(self.0 & !(UPGRADABLE | UPGRADING) | WRITER))
    }

    /// Whether a reader that is counted in from this state is early.
    pub(super) fn takes_early_reader(self) -> bool {
        self.has(WRITER) && !Self(self.0 - WRITER).bars(Mode::Read)
    }

    /// Places a new request. Only one that `may_spin` can stand in front of the line.
    pub(super) fn place(self, mode: Mode, may_spin: bool) -> (Self, Place) {
        // With a line, the thread on deck enters in one step with the readers there.
        let state = if self.has(LINE) { self } else { self.promote() };
        if let Some(next) = state.admit(mode) {
            return (next, Place::Inside);
        }
        let deck_is_free = may_spin && !state.has(LINE | DECK);
        let has_early_readers = state.has(WRITER) && state.has(READERS);
        let in_front = |bits| (Self(state.0 + bits), Place::Front);
        match mode {
            Mode::Read if may_spin && state.takes_early_reader() => in_front(ONE_READER),
            Mode::Upgradable if deck_is_free => in_front(DECK_UPGRADABLE),
            Mode::Write if deck_is_free && !has_early_readers => in_front(DECK_WRITER),
            _ => (state, Place::Line),
        }
    }

    /// Lets the thread on deck in, if no holder conflicts with it.
    pub(super) fn enter_from_deck(self) -> Option<Self> {
        let mode = match self.0 & DECK {
            0 => return None,
            DECK_WRITER => Mode::Write,
            _ => Mode::Upgradable,
        };
        let rest = Self(self.0 & !DECK);
        (!rest.bars_line(mode)).then(|| rest.with_holder(mode))
    }

    /// [`enter_from_deck`](Self::enter_from_deck) on that thread's behalf.
    pub(super) fn promote(self) -> Self {
        self.enter_from_deck()
            .map_or(self, |next| Self(next.0 ^ TURN))
    }

    /// Whether a request in `mode`, which took the front in state `placed`, is now inside.
    pub(super) fn has_let_in(self, mode: Mode, placed: Self) -> bool {
        match mode {
            Mode::Read => !self.has(WRITER),
            _ => (self.0 ^ placed.0) & TURN != 0,
        }
    }

    /// Moves a waiter in `mode` from the front into the line.
    pub(super) fn fall_back(self, mode: Mode) -> Self {
        let rest = if mode == Mode::Read {
            self.0 - ONE_READER
        } else {
            self.0 & !DECK
        };
        Self(rest | Self::marks(mode))
    }

    /// Records what the line holds.
    pub(super) fn with_line(self, any: bool, writer: bool) -> Self {
        let marks = (u64::from(any) * LINE) | (u64::from(writer) * WRITER_IN_LINE);
        Self(self.0 & !(LINE | WRITER_IN_LINE) | marks)
    }
}
