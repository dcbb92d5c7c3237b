//! Fetches cache lines early, so that waits for them overlap. Any address will do.
#![allow(unsafe_code)]

/// Hints that `place` is about to be written.
#[inline(always)]
pub(super) fn for_writing<T>(_place: *const T) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a hint has no effect that a program can see, and never faults.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) _place, options(readonly, nostack, preserves_flags));
    }
}

/// Hints that `place` is about to be read.
#[inline(always)]
pub(super) fn for_reading<T>(_place: *const T) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prefetcht0 [{}]", in(reg) _place, options(readonly, nostack, preserves_flags));
    }
}
