//! What a request has to tell the ledger, and a cell that carries it there.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::atomic::AtomicCell;

use crate::lock::metering::{Site, Why};
use crate::meter::Mode;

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
}

/// Its words are `Relaxed`: the list that it is in orders them.
#[derive(Debug, Default)]
pub(super) struct RecordCell {
    head: AtomicU64,
    words: [AtomicU64; 3],
    site: AtomicCell<Option<Site>>,
}

impl RecordCell {
    #[inline]
    pub(super) fn set(&self, record: Record) {
        let head = |kind: u64, mode: Mode, flags: [bool; 2], count: u16| {
            let flags = u64::from(flags[0]) | u64::from(flags[1]) << 1;
            kind | (mode as u64) << 8 | flags << 16 | u64::from(count) << 32
        };
        let (head, words) = match record {
            Record::Arrival { at, gap, thread } => (
                head(0, Mode::Read, [false; 2], gap.arrivals),
                [at, gap.time, thread],
            ),
            Record::Grant {
                mode,
                wait,
                handoff,
                spin,
            } => (
                head(1, mode, [handoff.is_some(), false], spin as u16),
                [wait, handoff.unwrap_or(0), 0],
            ),
            Record::GiveUp { mode, wait, why } => (
                head(2, mode, [why == Why::TimedOut, false], 0),
                [wait, 0, 0],
            ),
            Record::Hold(hold) => {
                self.site.store(hold.long_at);
                (
                    head(3, hold.mode, [hold.is_request, hold.upgrades], hold.weight),
                    [hold.arrived, hold.wait, hold.hold],
                )
            }
            Record::Release { time, is_pause } => {
                (head(4, Mode::Read, [is_pause, false], 0), [time, 0, 0])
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
        let (mode, count) = (Mode::ALL[(head >> 8 & 3) as usize], (head >> 32) as u16);
        let flags = [head >> 16 & 1 == 1, head >> 17 & 1 == 1];
        let words = self.words.each_ref().map(|word| word.load(Relaxed));
        match head as u8 {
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
            }),
            _ => Record::Release {
                time: words[0],
                is_pause: flags[0],
            },
        }
    }
}
