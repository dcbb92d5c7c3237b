//! Values of any type as 64 bits: a primitive as itself, anything else as the address of a box.
#![allow(unsafe_code)]

use std::any::TypeId;
use std::mem::ManuallyDrop;
use std::ptr;

use super::dispose::dispose;
use super::{pool, reclaim};

/// Whether a `T` is stored as its own bits. This folds to a constant.
///
/// Only known types qualify. Another small type may have padding, which cannot go through an
/// atomic integer, or interior mutability, which a bitwise copy would split in two.
#[inline(always)]
pub(super) fn is_inline<T: 'static>() -> bool {
    macro_rules! one_of {
        ($($type:ty),*) => { $(TypeId::of::<T>() == TypeId::of::<$type>())||* };
    }
    size_of::<T>() <= size_of::<u64>()
        && one_of!(
            i64,
            u64,
            usize,
            isize,
            i32,
            u32,
            f64,
            f32,
            bool,
            i16,
            u16,
            i8,
            u8,
            char,
            ()
        )
}

struct Header {
    birth: u64,
    free: unsafe fn(*mut Header),
}

#[repr(C)]
struct Boxed<T> {
    header: Header,
    value: T,
}

/// # Safety
///
/// `header` starts a `Boxed<T>` from the pool that the caller owns.
unsafe fn free<T>(header: *mut Header) {
    // SAFETY: the caller's promise.
    unsafe { pool::free(header.cast::<Boxed<T>>()) };
}

#[inline]
fn pointer<T>(bits: u64) -> *mut T {
    ptr::with_exposed_provenance_mut(bits as usize)
}

/// An owned value of a `Send + Sync + 'static` type that has been forgotten.
pub(super) struct Stored {
    bits: u64,
    boxed: bool,
}

impl Stored {
    #[inline]
    pub(super) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        let boxed = !is_inline::<T>();
        let mut bits = 0_u64;
        if boxed {
            let header = Header {
                birth: reclaim::era(),
                free: free::<T>,
            };
            bits = pool::allocate(Boxed { header, value }).expose_provenance() as u64;
        } else {
            // SAFETY: an inline type fits in a `u64`, needs no more alignment, and has no padding.
            unsafe { (&raw mut bits).cast::<T>().write(value) };
        }
        Self { bits, boxed }
    }

    /// # Safety
    ///
    /// Both came from one `Stored`, and the caller owns the value (invariant 2).
    #[inline]
    pub(super) unsafe fn from_bits(bits: u64, boxed: bool) -> Self {
        Self { bits, boxed }
    }

    /// Moves the value out, and leaves one that needs no dropping.
    #[inline]
    pub(super) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(()))
    }

    /// Gives up ownership.
    #[inline]
    pub(super) fn into_bits(self) -> u64 {
        ManuallyDrop::new(self).bits
    }

    #[inline]
    pub(super) fn bits(&self) -> u64 {
        self.bits
    }

    #[inline]
    pub(super) fn is_boxed(&self) -> bool {
        self.boxed
    }

    /// The era in which a boxed value was made.
    #[inline]
    pub(super) fn birth(&self) -> u64 {
        assert!(self.boxed);
        // SAFETY: we own the box (invariant 2), and every `Boxed<T>` starts with a header.
        unsafe { (*pointer::<Header>(self.bits)).birth }
    }

    /// # Safety
    ///
    /// This was made from a `T`, and no cell has held it.
    #[inline]
    pub(super) unsafe fn as_mut<T: 'static>(&mut self) -> &mut T {
        // SAFETY: the type is right by the caller's promise, and nobody else has seen the value.
        // Writing an inline `T` leaves all of the bits initialised.
        unsafe {
            if is_inline::<T>() {
                &mut *(&raw mut self.bits).cast::<T>()
            } else {
                &mut (*pointer::<Boxed<T>>(self.bits)).value
            }
        }
    }

    /// Drops the value here and now, which may run any code and may panic.
    pub(super) fn destroy(self) {
        if self.boxed {
            let header = pointer::<Header>(self.into_bits());
            // SAFETY: we own the box (invariant 2), and `free` was chosen for its type.
            unsafe { ((*header).free)(header) };
        }
    }
}

impl Drop for Stored {
    #[inline]
    fn drop(&mut self) {
        if self.boxed {
            // Ownership moves to the copy, which `dispose` destroys without coming back here.
            dispose(Self { ..*self });
        }
    }
}

/// # Safety
///
/// `bits` are those of a `Stored` made from a `T`, which is boxed, and which lives and is not
/// mutated during `'a`.
#[inline]
pub(super) unsafe fn borrow_boxed<'a, T>(bits: u64) -> &'a T {
    // SAFETY: the caller's promise.
    unsafe { &(*pointer::<Boxed<T>>(bits)).value }
}

/// # Safety
///
/// `bits` are those of a `Stored` made from a `T`. If it is boxed, it lives and is not mutated
/// while `bits` is borrowed.
#[inline]
pub(super) unsafe fn borrow<T: 'static>(bits: &u64) -> &T {
    // SAFETY: the caller's promise.
    unsafe {
        if is_inline::<T>() {
            &*ptr::from_ref(bits).cast::<T>()
        } else {
            borrow_boxed(*bits)
        }
    }
}
