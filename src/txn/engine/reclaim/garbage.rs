//! What waits to be freed.
#![allow(unsafe_code)]

use super::ticket::Ticket;

/// An allocation that dropping this frees.
pub(in crate::txn::engine) struct Garbage {
    pointer: *mut (),
    free: unsafe fn(*mut ()),
}

// SAFETY: the promise made to `new`.
unsafe impl Send for Garbage {}

impl Garbage {
    /// # Safety
    ///
    /// Any thread may call `free(pointer)` once, when nothing protects it. No new reader can reach
    /// it (G1), and unless no reader ever could, the result is retired and not dropped (G2).
    #[inline]
    pub(in crate::txn::engine) unsafe fn new(pointer: *mut (), free: unsafe fn(*mut ())) -> Self {
        Self { pointer, free }
    }

    #[inline]
    pub(super) fn address(&self) -> usize {
        self.pointer.addr()
    }
}

impl Drop for Garbage {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: nothing protects it any more (G2).
        unsafe { (self.free)(self.pointer) };
    }
}

/// Garbage that pins protect.
pub(super) struct Block {
    pub(super) birth: u64,
    /// No earlier than the era of any reader that reached it.
    pub(super) retired: u64,
    pub(super) _garbage: Garbage,
}

/// Garbage that may be on loan.
pub(super) struct Replaced {
    pub(super) garbage: Garbage,
    /// The groups of slots that may have borrowed it.
    pub(super) readers: u32,
    /// Its birth, if it is also a block.
    pub(super) birth: Option<u64>,
    /// Present once it has been left to a reader. It comes last, so that it is dropped last.
    pub(super) ticket: Option<Ticket>,
}
