//! The shared memory of one variable, and the three kinds of pointer to it.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use super::prefetch;
use super::reclaim::{self, Participant};
use super::value::{self, Stored};
use super::wait::Spinner;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

/// In `word`: a commit holds the cell. The version is in the bits above.
const LOCKED: u64 = 1;
/// In `flags`: the guaranteed run has the cell, and no other commit may change it.
const RESERVED: u32 = 1;
/// In `flags`: one thread that sleeps in `retry`.
const WATCHER: u32 = 2;

/// The fields that a read or a commit uses come first, so that they seldom span two cache lines.
#[repr(C)]
pub(super) struct Cell {
    word: AtomicU64,
    /// The bits of a [`Stored`]. Changed only under the lock.
    value: AtomicU64,
    birth: u64,
    /// Apart from `word`, so that a busy writer cannot starve a thread that wants to set one, and
    /// so that unlocking is a plain store.
    flags: AtomicU32,
    boxed: bool,
    /// If so, the value goes with the last handle. If not, it goes with the cell.
    has_destructor: bool,
    /// Whether it was allocated as a [`Padded`].
    padded: bool,
    handles: AtomicUsize,
}

/// A cell with a cache line to itself, so that threads on different variables do not meet.
#[repr(C, align(64))]
struct Padded(Cell);

/// What a commit finds in a cell's flags once it holds the lock.
#[derive(Clone, Copy, Default)]
pub(super) struct Flags(u32);

impl Flags {
    #[inline]
    pub(super) fn reserved(self) -> bool {
        self.0 & RESERVED != 0
    }

    #[inline]
    pub(super) fn watched(self) -> bool {
        self.0 >= WATCHER
    }
}

impl Cell {
    /// The version, and whether a commit holds the lock.
    #[inline]
    pub(super) fn state(&self) -> (u64, bool) {
        let word = self.word.load(SeqCst);
        (word >> 1, word & LOCKED != 0)
    }

    /// The version once no commit holds the lock. Commits never wait for a thread that waits here.
    #[inline]
    pub(super) fn settled(&self) -> u64 {
        match self.state() {
            (version, false) => version,
            _ => self.wait_until_unlocked(),
        }
    }

    #[cold]
    fn wait_until_unlocked(&self) -> u64 {
        let mut spinner = Spinner::default();
        loop {
            spinner.pause();
            if let (version, false) = self.state() {
                return version;
            }
        }
    }

    /// The latest bits, whatever their version. A boxed value needs a pin to protect it.
    #[inline]
    pub(super) fn bits(&self, pinned: Option<&Participant>) -> u64 {
        // Acquire: pairs with `publish`, for the contents of a box and for the lock before it.
        let load = || self.value.load(Acquire);
        pinned.map_or_else(load, |pinned| pinned.protect(load))
    }

    /// A version, and the bits that belong to it.
    #[inline]
    pub(super) fn read(&self, pinned: Option<&Participant>) -> (u64, u64) {
        loop {
            let version = self.settled();
            let bits = self.bits(pinned);
            if self.state() == (version, false) {
                return (version, bits);
            }
        }
    }

    /// Takes the lock and gives the version, unless a commit holds it.
    #[inline]
    pub(super) fn try_lock(&self) -> Option<u64> {
        // Relaxed: only a guess for the exchange.
        let word = self.word.load(Relaxed) & !LOCKED;
        let locked = self
            .word
            .compare_exchange(word, word | LOCKED, SeqCst, Relaxed);
        locked.ok().map(|word| word >> 1)
    }

    #[inline]
    pub(super) fn unlock(&self, version: u64) {
        // Release: whoever sees this version sees its value, and the commit's other locks.
        self.word.store(version << 1, Release);
    }

    /// Swaps in `value` and unlocks at `version`. Gives the old value, which readers may still use.
    ///
    /// # Safety
    ///
    /// The caller holds the lock, `value` has the cell's type (invariant 1), and a boxed result
    /// is retired and not dropped (invariant 4).
    #[inline]
    pub(super) unsafe fn publish(&self, value: Stored, version: u64) -> Stored {
        let boxed = value.is_boxed();
        // Relaxed: taking the lock acquired the last store.
        let old = self.value.load(Relaxed);
        // Release: a reader that sees these bits sees the box's contents, and sees the lock when
        // it looks at the word again.
        self.value.store(value.into_bits(), Release);
        self.unlock(version);
        // SAFETY: the cell owned the old value (invariant 2), and the lock made us its only taker.
        unsafe { Stored::from_bits(old, boxed) }
    }

    #[inline]
    pub(super) fn flags(&self) -> Flags {
        Flags(self.flags.load(SeqCst))
    }

    /// Reserves the cell for the holder of the turn. False if it had done so already.
    pub(super) fn reserve(&self) -> bool {
        !Flags(self.flags.fetch_or(RESERVED, SeqCst)).reserved()
    }

    pub(super) fn end_reservation(&self) {
        self.flags.fetch_and(!RESERVED, SeqCst);
    }

    pub(super) fn add_watcher(&self) {
        self.flags.fetch_add(WATCHER, SeqCst);
    }

    pub(super) fn remove_watcher(&self) {
        self.flags.fetch_sub(WATCHER, SeqCst);
    }

    /// # Safety
    ///
    /// Every other use of the value happens before this, and it is called once.
    unsafe fn take_value(&self) -> Stored {
        // SAFETY: the cell owns its value (invariant 2). Relaxed: by the caller's promise.
        unsafe { Stored::from_bits(self.value.load(Relaxed), self.boxed) }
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

/// A counted reference to a cell.
pub(super) struct Handle(NonNull<Cell>);

// SAFETY: a cell is atomics and constants, and its value is `Send + Sync` (`Stored::new`).
unsafe impl Send for Handle {}
// SAFETY: as for `Send`.
unsafe impl Sync for Handle {}

impl Deref for Handle {
    type Target = Cell;

    #[inline]
    fn deref(&self) -> &Cell {
        // SAFETY: a cell outlives its handles (invariant 3).
        unsafe { self.0.as_ref() }
    }
}

impl Clone for Handle {
    #[inline]
    fn clone(&self) -> Self {
        // Relaxed: the handle we have keeps the cell alive, as in `Arc`.
        if self.handles.fetch_add(1, Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
        Self(self.0)
    }
}

impl Drop for Handle {
    #[inline]
    fn drop(&mut self) {
        // AcqRel: every use through any handle happens before the last one's clean-up.
        if self.handles.fetch_sub(1, AcqRel) == 1 {
            self.drop_last();
        }
    }
}

impl Handle {
    #[inline(never)]
    fn drop_last(&mut self) {
        // SAFETY: nobody can replace or borrow such a value any more (invariant 5), and the dead
        // cell will leave it alone.
        let value = self.has_destructor.then(|| unsafe { self.take_value() });
        reclaim::retire_cell(self.birth, DeadCell(self.0));
        drop(value);
    }
}

/// A cell with no handles, at which logs may still point.
pub(super) struct DeadCell(NonNull<Cell>);

// SAFETY: as for `Handle`.
unsafe impl Send for DeadCell {}

impl Drop for DeadCell {
    fn drop(&mut self) {
        // SAFETY: `reclaim` drops this when no log points at the cell (invariant 3), so it is ours
        // alone. The last handle left a value with no destructor in it, and `padded` tells how it
        // was allocated.
        unsafe {
            let cell = self.0.as_ref();
            if !cell.has_destructor {
                cell.take_value().destroy();
            }
            if cell.padded {
                drop(Box::from_raw(self.0.cast::<Padded>().as_ptr()));
            } else {
                drop(Box::from_raw(self.0.as_ptr()));
            }
        }
    }
}

/// A log's reference to a cell. It is not counted, so that readers write no shared memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CellRef(NonNull<Cell>);

impl CellRef {
    /// # Safety
    ///
    /// `pinned` is pinned, and neither the result nor a copy is used after it unpins.
    #[inline]
    pub(super) unsafe fn new(handle: &Handle, pinned: &Participant) -> Self {
        pinned.cover(handle.birth);
        Self(handle.0)
    }

    /// A handle, unless the last one has gone.
    pub(super) fn upgrade(self) -> Option<Handle> {
        let increment = |count: usize| (count > 0).then(|| count + 1);
        // Relaxed: as in `Handle::clone`, since the count was not zero.
        let counted = self.handles.fetch_update(Relaxed, Relaxed, increment);
        counted.ok().map(|_| Handle(self.0))
    }
}

impl Deref for CellRef {
    type Target = Cell;

    #[inline]
    fn deref(&self) -> &Cell {
        // SAFETY: the cell is covered, and the thread is still pinned (invariant 3, `new`).
        unsafe { self.0.as_ref() }
    }
}

/// A handle that knows the type of its cell. It is invariant in `T` (invariant 1).
pub(in crate::txn) struct Var<T> {
    handle: Handle,
    shares: PhantomData<Arc<T>>,
    invariant: PhantomData<fn(T) -> T>,
}

impl<T> Var<T> {
    #[inline]
    fn from_handle(handle: Handle) -> Self {
        Self {
            handle,
            shares: PhantomData,
            invariant: PhantomData,
        }
    }

    #[inline]
    pub(super) fn handle(&self) -> &Handle {
        &self.handle
    }

    #[inline]
    pub(in crate::txn) fn address(&self) -> usize {
        self.handle.address()
    }
}

impl<T: Send + Sync + 'static> Var<T> {
    /// A `padded` variable takes more than twice the memory, and shares no cache line.
    pub(in crate::txn) fn new(value: T, padded: bool) -> Self {
        let value = Stored::new(value);
        let cell = Cell {
            padded,
            word: AtomicU64::new(0),
            boxed: value.is_boxed(),
            has_destructor: std::mem::needs_drop::<T>(),
            value: AtomicU64::new(value.into_bits()),
            flags: AtomicU32::new(0),
            handles: AtomicUsize::new(1),
            birth: reclaim::era(),
        };
        Self::from_handle(Handle(if padded {
            NonNull::from(Box::leak(Box::new(Padded(cell)))).cast()
        } else {
            NonNull::from(Box::leak(Box::new(cell)))
        }))
    }

    /// Shows `look` the committed value.
    #[inline]
    pub(in crate::txn) fn load_with<R>(&self, look: impl FnOnce(&T) -> R) -> R {
        let cell = &*self.handle;
        let pin = (!value::is_inline::<T>()).then(reclaim::Pin::new);
        let (_, bits) = cell.read(pin.as_deref());
        // SAFETY: the type is right (invariant 1). A boxed value is kept alive by the pin and by
        // our handle (invariant 4), and is never mutated (invariant 2).
        look(unsafe { value::borrow(&bits) })
    }
}

impl<T> Clone for Var<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self::from_handle(self.handle.clone())
    }
}
