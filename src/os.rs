//! What the meters ask of the operating system, with a fallback where it has no answer.
//!
//! # Invariant
//!
//! - **O1.** Each call is given only a valid constant, a pointer to a live value of the type that
//!   it reads or writes, an address that it does not follow, or a function of this library that does
//!   not unwind.

use std::time::{Duration, Instant};

/// Nanoseconds since a moment in the past: an even number, and never zero. It spares `Instant`'s arithmetic.
#[cfg(all(target_os = "linux", not(miri)))]
#[inline]
pub(crate) fn now() -> u64 {
    let time = read_clock(libc::CLOCK_MONOTONIC);
    (time.tv_sec as u64 + 1) * 1_000_000_000 + (time.tv_nsec as u64 & !1)
}

/// Zero if the system has no such clock.
#[cfg(all(target_os = "linux", not(miri)))]
#[inline]
fn read_clock(clock: libc::clockid_t) -> libc::timespec {
    let mut time = std::mem::MaybeUninit::<libc::timespec>::zeroed();
    // SAFETY: the call only writes to `time` (O1), for which zeros are valid if it fails.
    unsafe {
        libc::clock_gettime(clock, time.as_mut_ptr());
        time.assume_init()
    }
}

#[cfg(all(target_os = "linux", not(miri)))]
fn cpu_time(clock: libc::clockid_t) -> Option<Duration> {
    let time = read_clock(clock);
    Some(Duration::new(time.tv_sec as u64, time.tv_nsec as u32)).filter(|time| !time.is_zero())
}

#[cfg(all(target_os = "linux", not(miri)))]
pub(crate) fn process_cpu_time() -> Option<Duration> {
    cpu_time(libc::CLOCK_PROCESS_CPUTIME_ID)
}

/// This thread's CPU time, and how often it has given up its core of its own accord.
#[cfg(all(target_os = "linux", not(miri)))]
pub(crate) fn thread_usage() -> Option<(Duration, u64)> {
    let mut usage = std::mem::MaybeUninit::<libc::rusage>::zeroed();
    // SAFETY: the call only writes to `usage` (O1), for which zeros are valid if it fails.
    let usage = unsafe {
        libc::getrusage(libc::RUSAGE_THREAD, usage.as_mut_ptr());
        usage.assume_init()
    };
    // The times in `usage` are up to a tick of the scheduler old.
    let time = cpu_time(libc::CLOCK_THREAD_CPUTIME_ID)?;
    Some((time, usage.ru_nvcsw as u64))
}

#[cfg(not(all(target_os = "linux", not(miri))))]
pub(crate) fn process_cpu_time() -> Option<Duration> {
    None
}

#[cfg(not(all(target_os = "linux", not(miri))))]
pub(crate) fn thread_usage() -> Option<(Duration, u64)> {
    None
}

#[cfg(not(all(target_os = "linux", not(miri))))]
pub(crate) fn now() -> u64 {
    use std::sync::LazyLock;

    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    (START.elapsed().as_nanos() as u64 & !1) + 1_000_000_000
}

/// One moment on both clocks. The thread may be descheduled between two readings, but hardly in
/// every attempt.
pub(crate) fn both_clocks() -> (Instant, u64) {
    let attempts = [(); 4].map(|()| (now(), Instant::now(), now()));
    let closest = attempts.into_iter().min_by_key(|it| it.2 - it.0);
    let (before, instant, _) = closest.expect("there are four");
    (instant, before)
}

/// Has `run` called when the process exits in an orderly way.
#[cfg(all(unix, not(miri)))]
pub(crate) fn at_exit(run: extern "C" fn()) {
    // SAFETY: it is called before this library is unloaded, and `extern "C"` cannot unwind (O1).
    unsafe { libc::atexit(run) };
}

#[cfg(not(all(unix, not(miri))))]
pub(crate) fn at_exit(_: extern "C" fn()) {}
