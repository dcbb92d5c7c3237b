//! What a request has to tell the ledger, and a cell that carries it there.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::atomic::AtomicCell;

use crate::lock::metering::{Site, Why};
use crate::meter::Mode;
use crate::meter::record::{Client, ThreadUsage};

/// The time since the lock's last arrival that was timed, and how many arrivals it stands for.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Gap {
    pub(super) time: u64,
    pub(super) arrivals: u16,
}

/// Times are in nanoseconds.
#[derive(Clone, Copy, Debug)]
pub(super) enum Record {
    Arrival {
        at: u64,
        gap: Gap,
        thread: u64,
    },
    Grant {
        mode: Mode,
        wait: u64,
        /// Known if the release was timed.
        handoff: Option<u64>,
        spin: Spin,
    },
    GiveUp {
        mode: Mode,
        wait: u64,
        why: Why,
    },
    Hold(Hold),
    Release {
        time: u64,
        /// Whether it was only the pause that follows a spin.
        is_pause: bool,
    },
}

/// Whether a request that waited was a thread that never stopped running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spin {
    No,
    Long,
    /// So short that on a busy lock it is timed only if it is a sample.
    Brief,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Hold {
    pub(super) mode: Mode,
    pub(super) arrived: u64,
    pub(super) wait: u64,
    pub(super) hold: u64,
    /// How many holds it stands for. With none, it is only the least that a long one can be.
    pub(super) weight: u16,
    /// False for a hold that a downgrade began.
    pub(super) is_request: bool,
    pub(super) upgrades: bool,
    /// Where the lock was taken, if the hold was long.
    pub(super) long_at: Option<Site>,
    pub(super) client: Client,
    /// The time in its release, if that woke others or stepped aside.
    pub(super) release: u32,
    pub(super) usage: ThreadUsage,
}

/// Its words are `Relaxed`: the list that it is in orders them.
#[derive(Debug, Default)]
pub(super) struct RecordCell {
    head: AtomicU64,
    words: [AtomicU64; 4],
    site: AtomicCell<Option<Site>>,
}

impl RecordCell {
    #[inline]
    pub(super) fn set(&self, record: Record) {
        let head = |kind: u64, mode: Mode, flags: [bool; 2], count: u16| {
            let flags = u64::from(flags[0]) | u64::from(flags[1]) << 1;
            kind | (mode as u64) << 3 | flags << 5 | u64::from(count) << 8
        };
        let (head, words) = match record {
            Record::Arrival { at, gap, thread } => (
                head(0, Mode::Read, [false; 2], gap.arrivals),
                [at, gap.time, thread, 0],
            ),
            Record::Grant {
                mode,
                wait,
                handoff,
                spin,
            } => (
                head(1, mode, [handoff.is_some(), false], spin as u16),
                [wait, handoff.unwrap_or(0), 0, 0],
            ),
            Record::GiveUp { mode, wait, why } => (
                head(2, mode, [why == Why::TimedOut, false], 0),
                [wait, 0, 0, 0],
            ),
            Record::Hold(hold) => {
                self.site.store(hold.long_at);
                let flags = [hold.is_request, hold.upgrades];
                let more = u64::from(hold.usage.sleeps) << 24 | u64::from(hold.release) << 32;
                let holder = u64::from(hold.client.0) << 32 | u64::from(hold.usage.cpu_us);
                (
                    head(3, hold.mode, flags, hold.weight) | more,
                    [hold.arrived, hold.wait, hold.hold, holder],
                )
            }
            Record::Release { time, is_pause } => {
                (head(4, Mode::Read, [is_pause, false], 0), [time, 0, 0, 0])
            }
        };
        self.head.store(head, Relaxed);
        for (cell, word) in self.words.iter().zip(words) {
            cell.store(word, Relaxed);
        }
    }

    #[inline]
    pub(super) fn get(&self) -> Record {
        let head = self.head.load(Relaxed);
        let (mode, count) = (Mode::ALL[(head >> 3 & 3) as usize], (head >> 8) as u16);
        let flags = [head >> 5 & 1 == 1, head >> 6 & 1 == 1];
        let words = self.words.each_ref().map(|word| word.load(Relaxed));
        match head & 7 {
            0 => Record::Arrival {
                at: words[0],
                gap: Gap {
                    time: words[1],
                    arrivals: count,
                },
                thread: words[2],
            },
            1 => Record::Grant {
                mode,
                wait: words[0],
                handoff: flags[0].then_some(words[1]),
                spin: [Spin::No, Spin::Long, Spin::Brief][usize::from(count)],
            },
            2 => Record::GiveUp {
                mode,
                wait: words[0],
                why: match flags[0] {
                    true => Why::TimedOut,
                    false => Why::Cancelled,
                },
            },
            3 => Record::Hold(Hold {
                mode,
                arrived: words[0],
                wait: words[1],
                hold: words[2],
                weight: count,
                is_request: flags[0],
                upgrades: flags[1],
                long_at: self.site.load(),
                client: Client((words[3] >> 32) as u32),
                release: (head >> 32) as u32,
                usage: ThreadUsage {
                    cpu_us: words[3] as u32,
                    sleeps: (head >> 24) as u8,
                },
            }),
            _ => Record::Release {
                time: words[0],
                is_pause: flags[0],
            },
        }
    }
}
