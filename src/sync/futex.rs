//! Sleeping on a word. Unlike `thread::park`, it leaves the thread's token to the program.

use std::sync::atomic::AtomicU32;
use std::time::{Duration, Instant};

#[cfg(any(target_os = "linux", target_os = "android"))]
use self::linux as system;
#[cfg(not(any(target_os = "linux", target_os = "android")))]
use self::portable as system;

/// The address of a word on which one thread sleeps. It may outlive the word: a late wake-up is
/// then a spurious one for whoever sleeps there next.
#[derive(Clone, Debug)]
pub(crate) struct Futex(usize);

impl Futex {
    pub(crate) fn new(word: &AtomicU32) -> Self {
        Self(word.as_ptr().expose_provenance())
    }

    /// Sleeps if `word` is `expected`, until woken, perhaps spuriously. False if `deadline` has
    /// passed. Never unwinds.
    pub(crate) fn wait(&self, word: &AtomicU32, expected: u32, deadline: Option<Instant>) -> bool {
        let timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if timeout == Some(Duration::ZERO) {
            return false;
        }
        system::wait(word, expected, timeout);
        true
    }

    /// Call it after changing the word.
    pub(crate) fn wake(&self) {
        system::wake(self.0);
    }
}

#[cfg(any(target_os = "linux", target_os = "android"))]
mod linux {
    use std::ptr;

    use libc::{FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAKE, SYS_futex, c_long};

    use super::{AtomicU32, Duration};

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
}

#[cfg(any(test, not(any(target_os = "linux", target_os = "android"))))]
mod portable {
    use std::sync::atomic::Ordering::Relaxed;
    use std::sync::{Condvar, Mutex, PoisonError};

    use super::{AtomicU32, Duration};

    /// A prime, since threads' stacks lie at regular distances.
    const BUCKETS: usize = 251;

    fn bucket(address: usize) -> &'static (Mutex<()>, Condvar) {
        static ALL: [(Mutex<()>, Condvar); BUCKETS] =
            [const { (Mutex::new(()), Condvar::new()) }; BUCKETS];
        &ALL[address % BUCKETS]
    }

    pub(super) fn wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
        let (mutex, sleepers) = bucket(word.as_ptr().addr());
        let guard = mutex.lock().unwrap_or_else(PoisonError::into_inner);
        // Relaxed: the mutex orders this after the change, if the wake-up has been and gone.
        match timeout {
            _ if word.load(Relaxed) != expected => {}
            Some(timeout) => drop(sleepers.wait_timeout(guard, timeout)),
            None => drop(sleepers.wait(guard)),
        }
    }

    pub(super) fn wake(address: usize) {
        let (mutex, sleepers) = bucket(address);
        drop(mutex.lock());
        sleepers.notify_all();
    }

    #[test]
    fn two_threads_take_turns_without_losing_a_wake_up() {
        let word = AtomicU32::new(0);
        let play = |first: u32, timeout| {
            for turn in (first..2_000).step_by(2) {
                while word.load(Relaxed) != turn {
                    wait(&word, turn.wrapping_sub(1), timeout);
                }
                word.store(turn + 1, Relaxed);
                wake(word.as_ptr().addr());
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| play(0, None));
            play(1, Some(Duration::MAX));
        });
        assert_eq!(word.into_inner(), 2_000);
    }
}
