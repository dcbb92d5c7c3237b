//! Room for two small values right after a cell.
//!
//! A reader can then fetch the cell and its value together. With the value in a block it must learn
//! the address first, which doubles its wait for another core. A commit moves its value into the
//! half that was replaced longer ago, and uses a block if a reader may still be there.
//!
//! # Invariants
//!
//! - **B1.** A half is written only under the cell's lock, and only when it holds no value or one
//!   that has been replaced and that no pin or loan protects.
//! - **B2.** Its value has no destructor, so it is never dropped.
#![allow(unsafe_code)]

use std::cell::{Cell, UnsafeCell};
use std::mem::MaybeUninit;
use std::ptr;

use super::reclaim::{self, Participant};
use super::value::{self, Header, Storage, Stored};

type Payload = MaybeUninit<[u64; 3]>;

/// The retirement of a value that is still the cell's.
const NOT_YET: u64 = u64::MAX;

/// Laid out as a boxed value is, with the era in place of the header.
#[repr(C)]
struct Half {
    retired: Cell<u64>,
    value: UnsafeCell<Payload>,
}

const _: () = assert!(std::mem::offset_of!(Half, value) == size_of::<Header>());

/// After a cell, its halves have the second cache line to themselves.
#[repr(C)]
pub(super) struct DoubleBuffer {
    /// Who may have each half's replaced value on loan.
    readers: [Cell<u32>; 2],
    gap: u64,
    halves: [Half; 2],
}

impl DoubleBuffer {
    #[inline(always)]
    pub(super) fn suits<T: 'static>() -> bool {
        Storage::of::<T>() == Storage::Pooled
            && size_of::<T>() <= size_of::<Payload>()
            && align_of::<T>() <= align_of::<Payload>()
    }

    pub(super) fn new() -> Self {
        let half = |()| Half {
            retired: Cell::new(0),
            value: UnsafeCell::new(Payload::uninit()),
        };
        Self {
            readers: Default::default(),
            gap: 0,
            halves: [(); 2].map(half),
        }
    }

    /// The half that holds the value with these bits.
    #[inline(always)]
    pub(super) fn half_with(&self, bits: u64) -> Option<usize> {
        let offset = (bits as usize).wrapping_sub(self.halves.as_ptr().addr());
        (offset < size_of_val(&self.halves)).then_some(offset / size_of::<Half>())
    }

    /// Gives the bits that the cell is to hold for `value`.
    ///
    /// # Safety
    ///
    /// The caller holds the cell's lock, and the type of `value` [suits](Self::suits).
    #[inline(always)]
    pub(super) unsafe fn admit(&self, value: Stored, pinned: &Participant) -> u64 {
        let older = usize::from(self.halves[1].retired.get() < self.halves[0].retired.get());
        let half = &self.halves[older];
        let address = ptr::from_ref(half).expose_provenance();
        if !pinned.may_reuse(half.retired.get(), address, self.readers[older].get()) {
            return value.into_bits();
        }
        half.retired.set(NOT_YET);
        // SAFETY: nobody else uses the half (B1). The value is in a block, which has room for a
        // whole payload, and it moves, since freeing the block runs no destructor (B2).
        unsafe {
            half.value
                .get()
                .copy_from_nonoverlapping(value::contents(value.bits()), 1)
        };
        address as u64
    }

    /// Notes that the value in `half` is being replaced. The caller holds the cell's lock.
    #[inline(always)]
    pub(super) fn retire(&self, half: usize, readers: u32) {
        self.halves[half].retired.set(reclaim::era_of_retirement());
        self.readers[half].set(readers);
    }
}
