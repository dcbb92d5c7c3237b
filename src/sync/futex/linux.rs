//! Linux's own futex.

use std::ptr;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use libc::{FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAKE, SYS_futex, c_long};

pub(super) fn wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    // This call takes two longs, whatever the C library's `timespec` is. A sleep that is cut
    // short by the limit is a spurious wake-up.
    let timeout = timeout.map(|timeout| {
        let seconds = timeout.as_secs().min(i32::MAX as u64);
        [seconds as c_long, timeout.subsec_nanos() as c_long]
    });
    let timeout = timeout.as_ref().map_or(ptr::null(), ptr::from_ref);
    let operation = FUTEX_WAIT | FUTEX_PRIVATE_FLAG;
    // SAFETY: the call only reads the word and the timeout, which outlive it (O1).
    unsafe { libc::syscall(SYS_futex, word.as_ptr(), operation, expected, timeout) };
}

pub(super) fn wake(address: usize) {
    let word = ptr::with_exposed_provenance::<u32>(address);
    // SAFETY: the address is only a key, and no memory is touched (O1).
    unsafe { libc::syscall(SYS_futex, word, FUTEX_WAKE | FUTEX_PRIVATE_FLAG, 1) };
}
