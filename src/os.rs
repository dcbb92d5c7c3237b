//! What the meters ask of the operating system, with a fallback where it has no answer.
//!
//! # Invariant
//!
//! - **O1.** Each call is given only a valid constant, a pointer to a local of the type that it
//!   writes, or a function that lives for ever and does not unwind.

pub(crate) use self::clock::{now, tick, tick_length};

/// Both clocks count nanoseconds from one moment in the past, and never give zero.
#[cfg(all(target_os = "linux", not(miri)))]
mod clock {
    use std::mem::MaybeUninit;

    type Query = unsafe extern "C" fn(libc::clockid_t, *mut libc::timespec) -> libc::c_int;

    #[inline]
    fn ask(query: Query, clock: libc::clockid_t) -> u64 {
        let mut time = MaybeUninit::<libc::timespec>::zeroed();
        // SAFETY: the call only writes to `time` (O1), for which zeros are valid if it fails.
        let time = unsafe {
            query(clock, time.as_mut_ptr());
            time.assume_init()
        };
        time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
    }

    #[inline]
    pub(crate) fn now() -> u64 {
        ask(libc::clock_gettime, libc::CLOCK_MONOTONIC)
    }

    /// The time of the kernel's latest tick, which is far cheaper to read than [`now`].
    #[inline]
    pub(crate) fn tick() -> u64 {
        ask(libc::clock_gettime, libc::CLOCK_MONOTONIC_COARSE)
    }

    /// The time from one [`tick`] to the next: from 1 to 10 ms.
    pub(crate) fn tick_length() -> u64 {
        ask(libc::clock_getres, libc::CLOCK_MONOTONIC_COARSE)
    }
}

#[cfg(not(all(target_os = "linux", not(miri))))]
mod clock {
    use std::sync::LazyLock;
    use std::time::Instant;

    const TICK_LENGTH: u64 = 1 << 20;

    pub(crate) fn now() -> u64 {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        START.elapsed().as_nanos() as u64 + TICK_LENGTH
    }

    pub(crate) fn tick() -> u64 {
        now() / TICK_LENGTH * TICK_LENGTH
    }

    pub(crate) fn tick_length() -> u64 {
        TICK_LENGTH
    }
}

/// Has `run` called when the process exits in an orderly way.
#[cfg(all(unix, not(miri)))]
pub(crate) fn at_exit(run: extern "C" fn()) {
    // SAFETY: a function lives for ever, and one that is `extern "C"` cannot unwind (O1).
    unsafe { libc::atexit(run) };
}

#[cfg(not(all(unix, not(miri))))]
pub(crate) fn at_exit(_: extern "C" fn()) {}
