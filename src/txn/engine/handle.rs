//! The pointers to a cell: counted, uncounted and typed.
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use super::cell::{Buffered, Cell, Layout, Padded};
use super::double_buffer::DoubleBuffer;
use super::reclaim::{Garbage, Participant};
use super::value::{self, Storage, Stored};
use super::{pool, prefetch, watchers};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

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
        if self.claims().is_watched() {
            watchers::give_up_on(self);
        }
        // SAFETY: nobody can replace or borrow such a value any more (invariant 5), and `free_cell`
        // will leave it alone.
        let value = (self.storage == Storage::Owned).then(|| unsafe { self.take_value() });
        // SAFETY: only logs point at the cell now, and their pins protect it (invariant 3).
        let cell = unsafe { Garbage::new(self.0.as_ptr().cast(), free_cell) };
        Participant::current().retire_block(self.birth, cell);
        drop(value);
    }
}

/// # Safety
///
/// `cell` has no handles, and no log points at it (invariant 3).
unsafe fn free_cell(cell: *mut ()) {
    let cell = cell.cast::<Cell>();
    // SAFETY: it is ours alone. The last handle left any value in it that is not owned, and
    // `layout` tells how it was allocated.
    unsafe {
        if (*cell).storage != Storage::Owned {
            drop((*cell).take_value());
        }
        match (*cell).layout {
            Layout::Compact => pool::free(cell),
            Layout::Padded => pool::free(cell.cast::<Padded>()),
            Layout::Buffered => pool::free(cell.cast::<Buffered>()),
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
        // Relaxed: as in `Handle::clone`. Acquire: after a zero, the last write can be seen.
        let counted = self.handles.fetch_update(Relaxed, Acquire, increment);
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
    pub(in crate::txn) fn prefetch_for_cloning(&self) {
        prefetch::for_writing(&raw const self.handle.handles);
    }

    #[inline]
    pub(in crate::txn) fn address(&self) -> usize {
        self.handle.address()
    }
}

impl<T: Send + Sync + 'static> Var<T> {
    /// A `padded` variable takes more than twice the memory, and shares no cache line.
    pub(in crate::txn) fn new(value: T, padded: bool) -> Self {
        let cell = |layout| Cell::new(Stored::new(value), layout);
        let cell = if !padded {
            pool::allocate(cell(Layout::Compact))
        } else if DoubleBuffer::suits::<T>() {
            let whole = pool::allocate(Buffered(cell(Layout::Buffered), DoubleBuffer::new()));
            whole.expose_provenance();
            whole.cast()
        } else {
            pool::allocate(Padded(cell(Layout::Padded))).cast()
        };
        Self::from_handle(Handle(NonNull::new(cell).expect("it was allocated")))
    }

    /// Shows `look` the committed value.
    #[inline]
    pub(in crate::txn) fn load_with<R>(&self, look: impl FnOnce(&T) -> R) -> R {
        // SAFETY: the type is right (invariant 1). A boxed value is kept alive by the loan and by
        // our handle (invariants 4 and 5), and is never mutated (invariant 2).
        let show = |(_, bits)| look(unsafe { value::borrow(&bits) });
        match Storage::of::<T>() {
            Storage::Inline => show(self.handle.read()),
            _ => {
                let participant = Participant::current();
                let loan = participant.loan();
                show(self.handle.read_on_loan(&loan))
            }
        }
    }
}

impl<T> Clone for Var<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self::from_handle(self.handle.clone())
    }
}
