//! Traces: the requests that a lock or a queue got, to predict from, replay and plan with.

mod burstiness;
mod clock;
mod lock;
mod prediction;
mod queue;
mod read;
mod traffic;

use std::collections::VecDeque;
use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;

pub use lock::{Holds, Replay};
pub use queue::QueueReplay;
pub use read::{Columns, DecimalMark, Filter, Modes, ReadOptions, TimeUnit, TraceError};
pub use read::{MAX_LINES, MAX_ROW_BYTES};
pub use traffic::Pace;

use crate::meter::Mode;
use crate::sim::rw::{Ask, Request};

/// Requests in order of arrival; those with equal times are in the order of the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    rows: Vec<Row>,
    has_holds: bool,
    remarks: Remarks,
}

/// What a file showed besides its requests.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Remarks {
    /// How many there are, if a column was given for them.
    clients: Option<usize>,
    /// Warnings that other columns or rows may have been meant.
    of_columns: Vec<String>,
    /// A warning that the unit of the times may be wrong.
    doubt_of_unit: Option<String>,
}

/// One request, in nanoseconds. Ten million are kept in memory, so it is small.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Row {
    time: i64,
    hold: u64,
    /// The recorded wait, until upgrades are joined; then an upgrade's write hold.
    extra: u64,
    /// After upgrades are joined, `Upgrade` is an upgradable request that upgrades.
    mode: Mode,
    /// For the time, the hold and the wait, the mark that left its value in doubt.
    doubts: [Option<DecimalMark>; 3],
}

impl Trace {
    /// Reads a file.
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read). A file with too many lines is refused before it is parsed.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, TraceError> {
        let mut file = File::open(path)?;
        if file.metadata()?.is_file() {
            read::check_length(&file)?;
            file.rewind()?;
        }
        Self::read(file, options)
    }

    /// Reads a stream, or a slice of bytes, in one pass.
    ///
    /// # Errors
    ///
    /// If it cannot be read, is not a trace, has a bad row, is ambiguous, or is over a limit.
    pub fn read(input: impl Read, options: &ReadOptions) -> Result<Self, TraceError> {
        let contents = read::read(input, options)?;
        Ok(Self {
            remarks: contents.remarks,
            ..Self::new(contents.rows, contents.has_holds)
        })
    }

    /// What a metered lock recorded.
    pub(super) fn recorded(requests: &[crate::meter::Request]) -> Self {
        let row = |request: &crate::meter::Request| Row {
            time: request.arrival.as_nanos() as i64,
            hold: request.hold.as_nanos() as u64,
            extra: request.wait.as_nanos() as u64,
            mode: request.mode,
            doubts: [None; 3],
        };
        Self::new(requests.iter().map(row).collect(), true)
    }

    fn new(mut rows: Vec<Row>, has_holds: bool) -> Self {
        if !rows.is_sorted_by_key(|row| row.time) {
            rows.sort_by_key(|row| row.time);
        }
        join_upgrades(&mut rows);
        Self {
            rows,
            has_holds,
            remarks: Remarks::default(),
        }
    }

    /// The number of requests. An upgrade is a part of its upgradable request.
    #[must_use]
    pub fn request_count(&self) -> usize {
        self.rows.len()
    }

    /// Whether the file has a hold column.
    #[must_use]
    pub fn has_holds(&self) -> bool {
        self.has_holds
    }

    /// The requests in seconds from the first, with every time multiplied by `slowdown`.
    fn requests(&self, slowdown: f64) -> impl Iterator<Item = Request> + Clone {
        self.requests_from(self.rows.first().map_or(0, |row| row.time), slowdown)
    }

    /// The requests of a [recording](Self::recorded), on its own clock.
    pub(super) fn as_recorded(&self) -> impl Iterator<Item = Request> {
        self.requests_from(0, 1.0)
    }

    fn requests_from(&self, first: i64, slowdown: f64) -> impl Iterator<Item = Request> + Clone {
        let seconds = move |nanos: u64| nanos as f64 / 1e9 * slowdown;
        self.rows.iter().map(move |row| Request {
            arrival: seconds(row.time.abs_diff(first)),
            hold: seconds(row.hold),
            ask: match row.mode {
                Mode::Read => Ask::Read,
                Mode::Write => Ask::Write,
                Mode::Upgradable => Ask::Upgradable,
                Mode::Upgrade => Ask::Upgrading {
                    write_hold: seconds(row.extra),
                },
            },
        })
    }
}

/// Folds each upgrade into the upgradable request whose hold ends nearest to it. One whose
/// request came before the trace began stands alone, with no hold before it.
fn join_upgrades(rows: &mut Vec<Row>) {
    let mut candidates = VecDeque::new();
    let mut kept = 0;
    for index in 0..rows.len() {
        let mut row = rows[index];
        if row.mode == Mode::Upgrade {
            let distance = |&candidate: &usize| {
                let Row {
                    time, hold, extra, ..
                } = rows[candidate];
                (i128::from(time) + i128::from(extra) + i128::from(hold)).abs_diff(row.time.into())
            };
            // Upgradable holds end in order of arrival, so the distances fall and then rise.
            while candidates.len() > 1 && distance(&candidates[1]) <= distance(&candidates[0]) {
                candidates.pop_front();
            }
            if let Some(holder) = candidates.pop_front() {
                (rows[holder].mode, rows[holder].extra) = (Mode::Upgrade, row.hold);
                continue;
            }
            (row.hold, row.extra) = (0, row.hold);
        } else if row.mode == Mode::Upgradable {
            candidates.push_back(kept);
        }
        rows[kept] = row;
        kept += 1;
    }
    rows.truncate(kept);
    for row in rows.iter_mut().filter(|row| row.mode != Mode::Upgrade) {
        row.extra = 0;
    }
}
