//! Each thread's spare blocks for small values with no destructor, such as newtypes and enums.
//!
//! One thread makes a value, another replaces it, and they are freed in batches. That is the
//! slowest case for a general allocator: it took half the time of a contended transfer.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::mem::{MaybeUninit, needs_drop};
use std::ptr::NonNull;

/// More than a batch of garbage. A sanitizer cannot see the use of a block that is in the pool.
const MOST_SPARE: usize = if cfg!(waitline_sanitize) { 0 } else { 256 };

type Block = MaybeUninit<[u128; 3]>;

/// A spare block starts with one of these, which owns the next.
type Link = Option<NonNull<Block>>;

// Not through `sync`: no other thread ever sees these. Only the last has a destructor, so the others
// need no check that they are still there.
thread_local! {
    static SPARE: Cell<Link> = const { Cell::new(None) };
    /// For how many more spares. None before the pool is opened, or after it is closed.
    static ROOM: Cell<usize> = const { Cell::new(0) };
    static POOL: Pool = {
        ROOM.set(MOST_SPARE);
        Pool
    };
}

struct Pool;

impl Drop for Pool {
    fn drop(&mut self) {
        while take_spare().is_some() {}
        ROOM.set(0);
    }
}

#[inline(always)]
fn take_spare() -> Option<Box<Block>> {
    let block = SPARE.get()?;
    ROOM.set(ROOM.get() + 1);
    // SAFETY: the list owns its blocks (invariant 2), and `free_block` wrote a link to each.
    unsafe {
        SPARE.set(block.cast::<Link>().read());
        Some(Box::from_raw(block.as_ptr()))
    }
}

pub(super) const fn fits<T>() -> bool {
    !needs_drop::<T>()
        && size_of::<T>() <= size_of::<Block>()
        && align_of::<T>() <= align_of::<Block>()
}

/// Like `Box::into_raw(Box::new(value))`.
#[inline(always)]
pub(super) fn allocate<T>(value: T) -> *mut T {
    if !fits::<T>() {
        return Box::into_raw(Box::new(value));
    }
    let block = take_spare().unwrap_or_else(Box::new_uninit);
    let place = Box::into_raw(block).cast::<T>();
    // SAFETY: we own the block, which is large enough and aligned for a `T`.
    unsafe { place.write(value) };
    place
}

/// # Safety
///
/// `value` came from [`allocate`], and the caller owns it (invariant 2).
#[inline]
pub(super) unsafe fn free<T>(value: *mut T) {
    // SAFETY: `allocate` made this from a `Box<T>`, unless it fits a block.
    unsafe {
        match fits::<T>() {
            true => free_block(value.cast()),
            false => drop(Box::from_raw(value)),
        }
    }
}

/// # Safety
///
/// As for [`free`], and the value's type [`fits`].
#[inline(always)]
pub(super) unsafe fn free_block(value: *mut ()) {
    #[cold]
    fn turn_away(block: Box<Block>) {
        drop(block);
        // Opens the pool, the first time.
        let _ = POOL.try_with(|_| ());
    }

    let block = value.cast::<Block>();
    // SAFETY: `allocate` made this from a `Box<Block>`, and the value needs no dropping.
    unsafe {
        let Some(room) = ROOM.get().checked_sub(1) else {
            return turn_away(Box::from_raw(block));
        };
        ROOM.set(room);
        block
            .cast::<Link>()
            .write(SPARE.replace(NonNull::new(block)));
    }
}
