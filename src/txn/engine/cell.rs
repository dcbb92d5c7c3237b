//! The shared memory of one variable.
#![allow(unsafe_code)]

use super::prefetch;
use super::reclaim::{self, Loan, Participant, Readers};
use super::spin::Spinner;
use super::value::{Storage, Stored};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, AtomicUsize};

/// In `word`: a commit holds the cell, and the other bits are its [`LockMark`]. Otherwise the word
/// is the version, which is even.
const LOCKED: u64 = 1;
/// In `claims`: a transaction may be asleep until the cell is written. The bits above are the age
/// of the guaranteed run that has reserved it, or zero.
const WATCHED: u64 = 1;

/// The fields that a read or a commit uses come first, so that they seldom span two cache lines.
#[repr(C)]
pub(super) struct Cell {
    word: AtomicU64,
    /// The bits of a [`Stored`]. Changed only under the lock.
    value: AtomicU64,
    pub(super) birth: u64,
    /// Apart from `word`, so that a busy writer cannot starve a thread that wants to make one, and
    /// so that unlocking is a plain store.
    claims: AtomicU64,
    readers: Readers,
    pub(super) storage: Storage,
    /// Whether it was allocated with a cache line to itself.
    pub(super) is_padded: bool,
    pub(super) handles: AtomicUsize,
}

/// What a cell's word says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Version(u64),
    Locked(LockMark),
}

/// An even number that tells a commit whether a lock is its own, and which of them.
pub(super) type LockMark = u64;

/// Who has an interest in a cell's next commit.
#[derive(Clone, Copy)]
pub(super) struct Claims(u64);

impl Claims {
    #[inline]
    pub(super) fn is_none(self) -> bool {
        self.0 == 0
    }

    /// The age of the guaranteed run that has reserved the cell.
    #[inline]
    pub(super) fn reserved_by(self) -> Option<u64> {
        Some(self.0 >> 1).filter(|&age| age != 0)
    }

    #[inline]
    pub(super) fn is_watched(self) -> bool {
        self.0 & WATCHED != 0
    }
}

impl Cell {
    /// A cell with one handle.
    #[inline]
    pub(super) fn new(value: Stored, is_padded: bool) -> Self {
        Self {
            word: AtomicU64::new(0),
            storage: value.storage(),
            value: AtomicU64::new(value.into_bits()),
            birth: reclaim::era(),
            claims: AtomicU64::new(0),
            readers: Readers::default(),
            is_padded,
            handles: AtomicUsize::new(1),
        }
    }

    #[inline]
    pub(super) fn state(&self) -> State {
        match self.word.load(SeqCst) {
            word if word & LOCKED == 0 => State::Version(word),
            word => State::Locked(word - LOCKED),
        }
    }

    /// The version once no commit holds the lock. Commits never wait for a thread that waits here.
    #[inline]
    pub(super) fn settled(&self) -> u64 {
        match self.state() {
            State::Version(version) => version,
            State::Locked(_) => self.wait_until_unlocked(),
        }
    }

    #[cold]
    fn wait_until_unlocked(&self) -> u64 {
        let mut spinner = Spinner::default();
        loop {
            spinner.pause();
            if let State::Version(version) = self.state() {
                return version;
            }
        }
    }

    /// A version, and the bits that belong to it. They may be followed only if the value is inline.
    #[inline(always)]
    pub(super) fn read(&self) -> (u64, u64) {
        self.read_by(|| self.bits())
    }

    /// Like [`read`](Self::read), and a pooled value lives until the pin ends.
    #[inline(always)]
    pub(super) fn read_pinned(&self, pinned: &Participant) -> (u64, u64) {
        self.read_by(|| pinned.protect(|| self.bits()))
    }

    /// Like [`read`](Self::read), and a boxed value lives until the loan ends.
    #[inline(always)]
    pub(super) fn read_on_loan(&self, loan: &Loan<'_>) -> (u64, u64) {
        self.read_by(|| {
            let bits = self.bits();
            loan.ask_for(bits as usize, &self.readers);
            bits
        })
    }

    #[inline(always)]
    fn read_by(&self, load: impl Fn() -> u64) -> (u64, u64) {
        loop {
            let version = self.settled();
            let bits = load();
            if self.word.load(SeqCst) == version {
                return (version, bits);
            }
        }
    }

    #[inline]
    fn bits(&self) -> u64 {
        // Acquire: pairs with `publish`, for the contents of a box and for the lock before it.
        self.value.load(Acquire)
    }

    /// Takes the lock and gives the version, unless a commit holds it.
    #[inline]
    pub(super) fn try_lock(&self, mark: LockMark) -> Option<u64> {
        // Relaxed: only a guess for the exchange.
        let word = self.word.load(Relaxed) & !LOCKED;
        let locked = self
            .word
            .compare_exchange(word, mark | LOCKED, SeqCst, Relaxed);
        locked.ok()
    }

    #[inline]
    pub(super) fn unlock(&self, version: u64) {
        // Release: whoever sees this version sees its value, and the commit's other locks.
        self.word.store(version, Release);
    }

    /// Swaps in `value`, unlocks at `version`, and retires the old value.
    ///
    /// # Safety
    ///
    /// The caller holds the lock, and `value` has the cell's type (invariant 1).
    #[inline]
    pub(super) unsafe fn publish(&self, value: Stored, version: u64, pinned: &Participant) {
        let storage = value.storage();
        let readers = match storage {
            Storage::Inline => 0,
            Storage::Pooled | Storage::Owned => self.readers.take(),
        };
        // Relaxed: taking the lock acquired the last store.
        let old = self.value.load(Relaxed);
        // Release: a reader that sees these bits sees the box's contents, and sees the lock when
        // it looks at the word again.
        self.value.store(value.into_bits(), Release);
        self.unlock(version);
        // SAFETY: the cell owned the old value (invariant 2), the lock made us its only taker, and
        // it is retired (invariant 4).
        unsafe { Stored::from_bits(old, storage) }.retire(readers, pinned);
    }

    #[inline]
    pub(super) fn claims(&self) -> Claims {
        Claims(self.claims.load(SeqCst))
    }

    /// Reserves the cell if it is free or its holder `must_yield`. Gives the age of that holder.
    pub(super) fn reserve(&self, age: u64, must_yield: impl Fn(u64) -> bool) -> Option<u64> {
        let take = |claims| {
            let may_take = Claims(claims).reserved_by().is_none_or(&must_yield);
            may_take.then_some(age << 1 | claims & WATCHED)
        };
        let (Ok(before) | Err(before)) = self.claims.fetch_update(SeqCst, SeqCst, take);
        Claims(before).reserved_by()
    }

    /// Leaves another run's reservation alone.
    pub(super) fn end_reservation(&self, age: u64) {
        let end = |claims| (Claims(claims).reserved_by() == Some(age)).then_some(claims & WATCHED);
        let _ = self.claims.fetch_update(SeqCst, SeqCst, end);
    }

    pub(super) fn set_watched(&self) {
        self.claims.fetch_or(WATCHED, SeqCst);
    }

    pub(super) fn clear_watched(&self) {
        self.claims.fetch_and(!WATCHED, SeqCst);
    }

    /// # Safety
    ///
    /// Every other use of the value happens before this, and it is called once.
    pub(super) unsafe fn take_value(&self) -> Stored {
        // SAFETY: the cell owns its value (invariant 2). Relaxed: by the caller's promise.
        unsafe { Stored::from_bits(self.value.load(Relaxed), self.storage) }
    }

    /// Asks for the cache line early, so that the commit's locks do not each wait for theirs.
    #[inline]
    pub(super) fn prefetch_for_writing(&self) {
        prefetch::for_writing(&self.word);
    }

    /// The cell's identity.
    #[inline]
    pub(super) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

// Makes loom check that every use of a cell happens before it is freed.
#[cfg(waitline_loom)]
impl Drop for Cell {
    fn drop(&mut self) {
        self.word.with_mut(|_| ());
    }
}
