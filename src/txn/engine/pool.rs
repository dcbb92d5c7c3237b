//! Each thread's spare blocks for small values with no destructor, such as newtypes and enums.
//!
//! One thread makes a value, another replaces it, and they are freed in batches. That is the
//! slowest case for a general allocator: it took half the time of a contended transfer.
#![allow(unsafe_code)]

use std::cell::RefCell;
use std::mem::{MaybeUninit, needs_drop};

use super::prefetch;

/// More than a batch of garbage.
const MOST_SPARE: usize = 256;

type Block = MaybeUninit<[u128; 3]>;

// Not through `sync`: no other thread ever sees this.
thread_local! {
    #[expect(clippy::vec_box, reason = "the boxes are what is kept")]
    static SPARE: RefCell<Vec<Box<Block>>> = const { RefCell::new(Vec::new()) };
}

pub(super) const fn fits<T>() -> bool {
    !needs_drop::<T>()
        && size_of::<T>() <= size_of::<Block>()
        && align_of::<T>() <= align_of::<Block>()
}

const fn is_pooled<T>() -> bool {
    // A sanitizer cannot see the use of a block after it has gone back to the pool.
    !cfg!(waitline_sanitize) && fits::<T>()
}

/// Like `Box::into_raw(Box::new(value))`.
#[inline]
pub(super) fn allocate<T>(value: T) -> *mut T {
    if !is_pooled::<T>() {
        return Box::into_raw(Box::new(value));
    }
    let spare = SPARE.try_with(|spare| spare.borrow_mut().pop());
    let block = spare.ok().flatten().unwrap_or_else(Box::new_uninit);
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
    if !is_pooled::<T>() {
        // SAFETY: `allocate` made this from a `Box<T>`.
        return drop(unsafe { Box::from_raw(value) });
    }
    // SAFETY: `allocate` made this from a `Box<Block>`, and the value needs no dropping.
    let block = unsafe { Box::from_raw(value.cast::<Block>()) };
    let _ = SPARE.try_with(|spare| {
        let mut spare = spare.borrow_mut();
        if spare.len() < MOST_SPARE {
            // Its last reader may be on another core, and a commit would wait for the write.
            prefetch::for_writing(&*block);
            spare.push(block);
        }
    });
}
