//! What a thread has had of the CPU, which tells a holder that was descheduled from one that worked
//! or slept.

use std::cell::Cell;

use crate::os;

/// A reading costs two system calls, so a thread takes at most one in this many nanoseconds.
const FRESH_NS: u64 = 50_000;

thread_local!(static LATEST: Cell<(u64, ThreadUsage)> = const { Cell::new((0, ThreadUsage::UNKNOWN)) });

/// Both figures count from the thread's start, and wrap. Packed, to keep a record small.
#[repr(C, packed)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct ThreadUsage {
    /// Zero if it is not known.
    pub(crate) cpu_us: u32,
    /// How often it gave up its core of its own accord.
    pub(crate) sleeps: u8,
}

impl ThreadUsage {
    pub(crate) const UNKNOWN: Self = Self {
        cpu_us: 0,
        sleeps: 0,
    };

    /// This thread's, at `now` or shortly before.
    pub(crate) fn at(now: u64) -> Self {
        let (read_at, latest) = LATEST.get();
        if now.saturating_sub(read_at) < FRESH_NS {
            return latest;
        }
        let usage = os::thread_usage().map_or(Self::UNKNOWN, |(cpu, sleeps)| Self {
            cpu_us: (cpu.as_micros() as u32).max(1),
            sleeps: sleeps as u8,
        });
        LATEST.set((now, usage));
        usage
    }
}
