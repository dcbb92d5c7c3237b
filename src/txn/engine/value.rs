//! Values of any type as 64 bits: a primitive as itself, anything else as the address of a box.
#![allow(unsafe_code)]

use std::any::TypeId;
use std::mem::ManuallyDrop;
use std::ptr;

use super::dispose::dispose;
use super::pool;
use super::reclaim::{self, Garbage, Participant};

/// How the values of a type are kept.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Storage {
    /// As their own bits.
    Inline,
    /// In a block of the pool: they are small, and have no destructor.
    Pooled,
    /// In a box of their own.
    Owned,
}

impl Storage {
    /// This folds to a constant.
    #[inline(always)]
    pub(super) fn of<T: 'static>() -> Self {
        if is_inline::<T>() {
            Self::Inline
        } else if pool::fits::<Boxed<T>>() {
            Self::Pooled
        } else {
            Self::Owned
        }
    }
}

/// Only known types qualify. Another small type may have padding, which cannot go through an
/// atomic integer, or interior mutability, which a bitwise copy would split in two.
#[inline(always)]
fn is_inline<T: 'static>() -> bool {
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

pub(super) union Header {
    /// Of a pooled value.
    birth: u64,
    /// Of an owned one.
    free: unsafe fn(*mut ()),
}

#[repr(C)]
struct Boxed<T> {
    header: Header,
    value: T,
}

/// # Safety
///
/// `header` starts a `Box<Boxed<T>>` that the caller owns.
unsafe fn free<T>(header: *mut ()) {
    // SAFETY: the caller's promise.
    drop(unsafe { Box::from_raw(header.cast::<Boxed<T>>()) });
}

/// # Safety
///
/// `header` starts an owned value that the caller owns (invariant 2).
#[inline(never)]
unsafe fn dispose_of(header: *mut ()) {
    // SAFETY: the caller's promise, and `free` was chosen for the value's type.
    unsafe { dispose(Garbage::new(header, (*header.cast::<Header>()).free)) };
}

#[inline]
fn pointer<T>(bits: u64) -> *mut T {
    ptr::with_exposed_provenance_mut(bits as usize)
}

/// Where the value is, in the box of a `T`.
#[inline(always)]
pub(super) fn contents<T>(bits: u64) -> *mut T {
    pointer::<T>(bits).wrapping_byte_add(std::mem::offset_of!(Boxed<T>, value))
}

/// An owned value of a `Send + Sync + 'static` type that has been forgotten.
pub(super) struct Stored {
    bits: u64,
    storage: Storage,
}

impl Stored {
    #[inline]
    pub(super) fn new<T: Send + Sync + 'static>(value: T) -> Self {
        let storage = Storage::of::<T>();
        let mut bits = 0_u64;
        match storage {
            // SAFETY: an inline type fits in a `u64`, needs no more alignment, and has no padding.
            Storage::Inline => unsafe { (&raw mut bits).cast::<T>().write(value) },
            Storage::Pooled => {
                let header = Header {
                    birth: reclaim::era(),
                };
                bits = pool::allocate(Boxed { header, value }).expose_provenance() as u64;
            }
            Storage::Owned => {
                let header = Header { free: free::<T> };
                bits = Box::into_raw(Box::new(Boxed { header, value })).expose_provenance() as u64;
            }
        }
        Self { bits, storage }
    }

    /// # Safety
    ///
    /// Both came from one `Stored`, and the caller owns the value (invariant 2).
    #[inline]
    pub(super) unsafe fn from_bits(bits: u64, storage: Storage) -> Self {
        Self { bits, storage }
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
    pub(super) fn storage(&self) -> Storage {
        self.storage
    }

    /// Gives up a value that a commit has replaced, and that `readers` may have on loan.
    #[inline]
    pub(super) fn retire(self, readers: u32, participant: &Participant) {
        let storage = self.storage;
        let header = pointer::<Header>(self.into_bits());
        // SAFETY: we own the box (invariant 2), which starts with a header, is `Send`, and is no
        // longer in its cell (G1).
        let (garbage, birth) = unsafe {
            match storage {
                Storage::Inline => return,
                Storage::Pooled => (
                    Garbage::new(header.cast(), pool::free_block),
                    Some((*header).birth),
                ),
                Storage::Owned => (Garbage::new(header.cast(), dispose_of), None),
            }
        };
        participant.retire_value(garbage, readers, birth);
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
                &mut *contents(self.bits)
            }
        }
    }
}

impl Drop for Stored {
    #[inline(always)]
    fn drop(&mut self) {
        let header = pointer::<Header>(self.bits);
        // SAFETY: we own the box (invariant 2), which was allocated as `storage` says.
        unsafe {
            match self.storage {
                Storage::Inline => {}
                Storage::Pooled => pool::free_block(header.cast()),
                Storage::Owned => dispose_of(header.cast()),
            }
        }
    }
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
            &*contents(*bits)
        }
    }
}
