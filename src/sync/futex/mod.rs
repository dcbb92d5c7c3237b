//! Sleeping on a word. Unlike `thread::park`, it leaves the thread's token to the program.

use std::sync::atomic::AtomicU32;
use std::time::{Duration, Instant};

// Linux's other 32-bit targets lay a timeout out differently, or lack this call.
cfg_select! {
    all(
        any(target_os = "linux", target_os = "android"),
        any(target_pointer_width = "64", target_arch = "x86", target_arch = "arm"),
    ) => {
        #[allow(unsafe_code)]
        mod linux;
        #[cfg(test)]
        mod portable;
        use self::linux as system;
    }
    _ => {
        mod portable;
        use self::portable as system;
    }
}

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
