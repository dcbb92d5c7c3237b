//! What the meters ask of the operating system, with a fallback where it has no answer.
//!
//! # Invariant
//!
//! - **O1.** Each call is given only a valid constant, a pointer to a local of the type that it
//!   writes, or a function of this library that does not unwind.

/// Nanoseconds since a moment in the past: an even number, and never zero. It spares `Instant`'s arithmetic.
#[cfg(all(target_os = "linux", not(miri)))]
#[inline]
pub(crate) fn now() -> u64 {
    let mut time = std::mem::MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: the call only writes to `time` (O1), for which zeros are valid if it fails.
    let time = unsafe {
        libc::clock_gettime(libc::CLOCK_MONOTONIC, time.as_mut_ptr());
        time.assume_init()
    };
    (time.tv_sec as u64 + 1) * 1_000_000_000 + (time.tv_nsec as u64 & !1)
}

#[cfg(not(all(target_os = "linux", not(miri))))]
pub(crate) fn now() -> u64 {
    use std::sync::LazyLock;
    use std::time::Instant;

    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    (START.elapsed().as_nanos() as u64 & !1) + 1_000_000_000
}

/// Has `run` called when the process exits in an orderly way.
#[cfg(all(unix, not(miri)))]
pub(crate) fn at_exit(run: extern "C" fn()) {
    // SAFETY: it is called before this library is unloaded, and `extern "C"` cannot unwind (O1).
    unsafe { libc::atexit(run) };
}

#[cfg(not(all(unix, not(miri))))]
pub(crate) fn at_exit(_: extern "C" fn()) {}
