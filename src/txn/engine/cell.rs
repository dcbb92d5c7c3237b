//! The shared memory of one variable.
#![allow(unsafe_code)]

use std::ptr;

use super::double_buffer::DoubleBuffer;
use super::prefetch;
use super::reclaim::{self, Loan, Participant, Readers};
use super::spin::Spinner;
use super::value::{Storage, Stored};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, AtomicUsize};

/// In `word`: a commit holds the cell, and the other bits say which of its writes this is.
/// Otherwise the word is the version, which is even.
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
    pub(super) layout: Layout,
    pub(super) handles: AtomicUsize,
}

/// What a cell was allocated as.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Layout {
    Compact,
    Padded,
    Buffered,
}

/// A cell with a cache line to itself, so that threads on different variables do not meet.
#[repr(C, align(64))]
pub(super) struct Padded(pub(super) Cell);

/// Its provenance is exposed, so that the cell can find the rest.
#[repr(C, align(64))]
pub(super) struct Buffered(pub(super) Cell, pub(super) DoubleBuffer);

/// What a cell's word says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Version(u64),
    /// With the index of the write, in the log that holds the lock.
    Locked(usize),
}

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
    pub(super) fn new(value: Stored, layout: Layout) -> Self {
        Self {
            word: AtomicU64::new(0),
            storage: value.storage(),
            value: AtomicU64::new(value.into_bits()),
            birth: reclaim::era(),
            claims: AtomicU64::new(0),
            readers: Readers::default(),
            layout,
            handles: AtomicUsize::new(1),
        }
    }

    #[inline]
    pub(super) fn state(&self) -> State {
        match self.word.load(SeqCst) {
            word if word & LOCKED == 0 => State::Version(word),
            word => State::Locked((word >> 1) as usize),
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
    pub(super) fn try_lock(&self, index: usize) -> Option<u64> {
        // Relaxed: only a guess for the exchange.
        let word = self.word.load(Relaxed) & !LOCKED;
        let locked =
            self.word
                .compare_exchange(word, (index as u64) << 1 | LOCKED, SeqCst, Relaxed);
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
    #[inline(always)]
    pub(super) unsafe fn publish(&self, value: Stored, version: u64, pinned: &Participant) {
        let storage = value.storage();
        if storage == Storage::Inline {
            return self.unlock_with(value.into_bits(), version);
        }
        // Relaxed: taking the lock acquired the last store.
        let (old, readers) = (self.value.load(Relaxed), self.readers.take());
        // SAFETY: the caller holds the lock.
        let new = match unsafe { self.buffer() } {
            None => value.into_bits(),
            Some(buffer) => {
                // SAFETY: as above, and a cell has a buffer only if its type suits one.
                let new = unsafe { buffer.admit(value, pinned) };
                if let Some(half) = buffer.half_with(old) {
                    buffer.retire(half, readers);
                    return self.unlock_with(new, version);
                }
                new
            }
        };
        self.unlock_with(new, version);
        // SAFETY: the cell owned the old value (invariant 2), the lock made us its only taker, and
        // it is retired (invariant 4).
        unsafe { Stored::from_bits(old, storage) }.retire(readers, pinned);
    }

    #[inline(always)]
    fn unlock_with(&self, bits: u64, version: u64) {
        // Release: a reader that sees these bits sees the box's contents, and sees the lock when
        // it looks at the word again.
        self.value.store(bits, Release);
        self.unlock(version);
    }

    /// # Safety
    ///
    /// The result is used only under the lock, or by the cell's last user (B1).
    #[inline(always)]
    unsafe fn buffer(&self) -> Option<&DoubleBuffer> {
        let address = self.address() + std::mem::offset_of!(Buffered, 1);
        // SAFETY: such a cell starts a `Buffered`, and the caller's promise covers the rest.
        (self.layout == Layout::Buffered)
            .then(|| unsafe { &*ptr::with_exposed_provenance(address) })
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
    pub(super) unsafe fn take_value(&self) -> Option<Stored> {
        // Relaxed: by the caller's promise.
        let bits = self.value.load(Relaxed);
        // SAFETY: the caller is the last user. The cell owns its value (invariant 2), and one in
        // the buffer needs nothing done (B2).
        unsafe {
            let half = self.buffer().and_then(|buffer| buffer.half_with(bits));
            half.is_none()
                .then(|| Stored::from_bits(bits, self.storage))
        }
    }

    /// Asks for the cache lines early, so that the commit's locks do not each wait for theirs.
    #[inline(always)]
    pub(super) fn prefetch_for_writing<T: 'static>(&self) {
        prefetch::for_writing(self);
        if DoubleBuffer::suits::<T>() {
            prefetch::for_writing(ptr::from_ref(self).wrapping_byte_add(size_of::<Padded>()));
        }
    }

    /// Asks for the buffer, without waiting to learn whether there is one.
    #[inline(always)]
    pub(super) fn prefetch_value<T: 'static>(&self) {
        if DoubleBuffer::suits::<T>() {
            prefetch::for_reading(ptr::from_ref(self).wrapping_byte_add(size_of::<Padded>()));
        }
    }

    /// The cell's identity.
    #[inline]
    pub(super) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }
}

// Makes loom check that every use of a cell happens before it is freed.
#[cfg(waitline_loom)]
impl Drop for Cell {
    fn drop(&mut self) {
        self.word.with_mut(|_| ());
    }
}
