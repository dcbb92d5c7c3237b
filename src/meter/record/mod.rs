//! A bounded sample of a primitive's requests, in runs of consecutive ones, for diagnosis to replay.
//!
//! A primitive's [`Recording`] decides when a window opens, and fills its [`tape`]. The [`budget`]
//! shares out the memory of all tapes, and the [`heartbeat`] notes in them when the process stood
//! still.

mod budget;
mod heartbeat;
mod recording;
mod tape;
mod usage;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub(crate) use self::recording::Recording;
pub(crate) use self::usage::ThreadUsage;
use super::Mode;

use crate::hash::scatter;

/// A primitive's windows, oldest first. Times are in nanoseconds from its first use.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Record {
    /// Shared with the tape, which keeps `stats()` cheap.
    pub(crate) windows: Vec<Arc<Window>>,
}

/// Every request that arrived in a stretch of time, got in, and has left.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Window {
    pub(crate) start: u64,
    pub(crate) end: u64,
    /// How many requests since the window before are in none.
    pub(crate) skipped: u64,
    /// The beginning and the end of each time that the whole process stood still.
    pub(crate) freezes: Vec<[u64; 2]>,
    /// In no order.
    pub(crate) requests: Vec<Recorded>,
}

/// A request to a lock, or a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Row", try_from = "Row")]
pub(crate) struct Recorded {
    /// From the start of its window.
    pub(crate) arrival: u64,
    pub(crate) wait: u64,
    /// For a transaction, its time on a worker.
    pub(crate) hold: u64,
    /// The time in a release that woke others or stepped aside.
    pub(crate) release: u32,
    pub(crate) client: Client,
    pub(crate) step: Step,
    /// Of the thread that held, when it had left.
    pub(crate) usage: ThreadUsage,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Step {
    Request(Mode),
    /// The hold that a downgrade began.
    Downgrade(Mode),
    Transaction {
        worker: u8,
        runs: u8,
    },
}

/// A thread or a task. The lowest bit says which.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Client(pub(crate) u32);

impl Client {
    /// `task` is the address of its waker's data, or zero for a thread.
    #[inline]
    pub(crate) fn new(thread: u64, task: u64) -> Self {
        match task {
            0 => Self((thread as u32) << 1),
            // Only 24 bits of the product are kept, so that a file gives away no address.
            _ => Self(((scatter(task) >> 40) as u32) << 1 | 1),
        }
    }

    pub(crate) fn is_task(self) -> bool {
        self.0 & 1 == 1
    }
}

impl Record {
    pub(crate) fn is_empty(&self) -> bool {
        self.windows.is_empty()
    }

    /// The part from `time` on.
    pub(super) fn since(&self, time: Duration) -> Self {
        let time = time.as_nanos().try_into().unwrap_or(u64::MAX);
        let later = self.windows.iter().filter(|window| window.end > time);
        let cut = |window: &Arc<Window>| match window.start < time {
            true => Arc::new(window.since(time)),
            false => Arc::clone(window),
        };
        let mut windows: Vec<_> = later.map(cut).collect();
        // Most of those that the first one follows may have come before `time`.
        if let [first, second, ..] = &mut windows[..]
            && first.skipped > second.skipped
        {
            Arc::make_mut(first).skipped = second.skipped;
        }
        Self { windows }
    }
}

impl Window {
    fn since(&self, start: u64) -> Self {
        let shift = |request: &Recorded| {
            Some(Recorded {
                arrival: request.arrival.checked_sub(start - self.start)?,
                ..*request
            })
        };
        let freezes = self.freezes.iter().filter(|[_, end]| *end > start);
        Self {
            start,
            end: self.end,
            skipped: 0,
            freezes: freezes.copied().collect(),
            requests: self.requests.iter().filter_map(shift).collect(),
        }
    }
}

impl fmt::Debug for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let requests: usize = self.windows.iter().map(|it| it.requests.len()).sum();
        write!(f, "{requests} requests in {} windows", self.windows.len())
    }
}

/// A request as it is stored: arrival, wait, hold, release, client, step, CPU time and sleeps.
type Row = (u64, u64, u64, u32, u32, u32, u32, u8);

impl From<Recorded> for Row {
    fn from(it: Recorded) -> Self {
        let step = match it.step {
            Step::Request(mode) => mode as u32,
            Step::Downgrade(mode) => 4 + mode as u32,
            Step::Transaction { worker, runs } => 8 + u32::from(worker) + 256 * u32::from(runs),
        };
        let ThreadUsage { cpu_us, sleeps } = it.usage;
        let (times, client) = ([it.arrival, it.wait, it.hold], it.client.0);
        let [arrival, wait, hold] = times;
        (
            arrival, wait, hold, it.release, client, step, cpu_us, sleeps,
        )
    }
}

impl TryFrom<Row> for Recorded {
    type Error = &'static str;

    fn try_from(row: Row) -> Result<Self, Self::Error> {
        let (arrival, wait, hold, release, client, step, cpu_us, sleeps) = row;
        let step = match step {
            0..4 => Step::Request(Mode::ALL[step as usize]),
            4..8 => Step::Downgrade(Mode::ALL[step as usize - 4]),
            _ => Step::Transaction {
                worker: (step - 8) as u8,
                runs: u8::try_from((step - 8) / 256)
                    .map_err(|_| "a recorded request has an unknown kind in its sixth place")?,
            },
        };
        Ok(Self {
            arrival,
            wait,
            hold,
            release,
            client: Client(client),
            step,
            usage: ThreadUsage { cpu_us, sleeps },
        })
    }
}
