//! Fetches the cache lines of variables that are about to be written.
#![allow(unsafe_code)]

/// Hints that `place` is about to be written.
#[cfg(all(target_arch = "x86_64", not(miri)))]
#[inline]
pub(super) fn for_writing<T>(place: &T) {
    // SAFETY: a hint has no effect that a program can see, and never faults.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) place, options(readonly, nostack, preserves_flags));
    }
}

#[cfg(not(all(target_arch = "x86_64", not(miri))))]
pub(super) fn for_writing<T>(_place: &T) {}
