//! The flags that would read a file that was refused. They are only ever offered: the user knows
//! what the columns mean, and the file does not say.

use std::ops::Range;

use super::error::quoted;
use super::head::Head;
use super::layout::{Layout, Start};
use super::names::{Column, number};
use super::number::{NumberError, nanoseconds};
use super::options::Role;
use super::separator::Separator;
use super::{ReadOptions, TimeUnit, cells};

/// The days from 1970 to 2100, as spreadsheets count them.
pub(super) const SPREADSHEET_DATES: Range<f64> = 25_569.0..73_051.0;
/// The operation codes of SCSI's read commands. Each write has the code of its read, plus two.
const SCSI_READS: [u8; 4] = [0x08, 0x28, 0x88, 0xa8];
/// A column with more values than this is not taken for modes.
const MOST_MODES: usize = 12;

/// Some rows of the file.
struct Sample<'a> {
    rows: Vec<Vec<String>>,
    options: &'a ReadOptions<'a>,
}

/// Why the columns were not found, and the flags that would find them.
pub(super) fn on_columns(head: &Head, options: &ReadOptions) -> String {
    let Some(start) = table(head) else {
        return "it has no header, and no row with a time; a trace starts with a line such as \
                `time_ms,mode`, or --columns says which column is which"
            .to_owned();
    };
    let sample = Sample {
        rows: head.cells(start.skipped(), start.separator),
        options,
    };
    let known = |role| {
        start
            .names
            .place(role, options)
            .filter(|&index| index < start.width)
    };
    let known_time = known(Role::Time).filter(|&index| sample.has_times(index));
    let time = known_time.or_else(|| sample.time_column(start.width));
    let mode = known(Role::Mode).or_else(|| sample.mode_column(start.width, time));
    let mode = mode.filter(|_| options.needs_mode());

    let lacks_mode = options.needs_mode() && known(Role::Mode).is_none();
    let problem = match (options.column(Role::Time), known_time) {
        (Some(given), None) => match start.names.given(given, start.width) {
            Ok(column) => format!("the column {} has no times", column.name),
            Err(problem) => problem,
        },
        (None, None) if lacks_mode => {
            "it has no header with a time column and a mode column".into()
        }
        (None, None) => "it has no header with a time column".into(),
        (_, Some(_)) => "it has no header with a mode column".to_owned(),
    };
    let shown: Vec<_> = sample.rows[0]
        .iter()
        .take(12)
        .map(|cell| quoted(cell))
        .collect();
    let opening = format!("{problem}; its first row is {}", shown.join(" "));
    let Some(time) = time else {
        return format!("{opening}; --columns time=N says which column has the times");
    };
    let mut columns = format!("--columns time={}", time + 1);
    match mode {
        Some(mode) => columns += &format!(",mode={}", mode + 1),
        None if options.needs_mode() => columns += ",mode=N",
        None => {}
    }
    for role in [Role::Hold, Role::Wait, Role::Client] {
        let given = options.column(role).and_then(number);
        columns.extend(given.map(|number| format!(",{}={number}", role.name())));
    }
    let mut time = start.names.at(time);
    time.unit = time.unit.or(options.time_unit);
    let (mut flags, mut notes) = sample.missing(&time, None, mode);
    flags.insert(0, columns);
    if mode.is_none() && options.needs_mode() {
        notes.push("no column seems to have modes, which `queue --trace` does without".into());
    }
    format!(
        "{opening}; if the columns are what they seem, {}",
        offer(&flags, &notes)
    )
}

/// The flags that the rows still need. `culprit` is the row that could not be read.
pub(super) fn on_rows(
    head: &Head,
    layout: &Layout,
    options: &ReadOptions,
    culprit: Vec<String>,
) -> String {
    let mut rows = head.cells(layout.skipped, layout.separator);
    rows.retain(|row| {
        let passes = |(column, value): &(Column, String)| row.get(column.index) == Some(value);
        layout.filters.iter().all(passes)
    });
    rows.insert(0, culprit);
    let mode = layout.mode.as_ref().map(|column| column.index);
    let (flags, notes) = Sample { rows, options }.missing(&layout.time, layout.hold.as_ref(), mode);
    offer(&flags, &notes)
}

fn offer(flags: &[String], notes: &[String]) -> String {
    let notes: String = notes.iter().flat_map(|note| ["; ", note]).collect();
    format!("give {}{notes}", flags.join(" "))
}

/// Where the rows seem to start, going by the last line that has a time in it.
fn table(head: &Head) -> Option<Start> {
    let timed = |separator: Separator, line: &[u8]| {
        let row = separator.suits(line).then(|| separator.split(line))?;
        row.iter().any(|cell| cells::is_time(cell)).then_some(row)
    };
    let rows: Vec<_> = head.rows(0).collect();
    let (separator, last) = rows.iter().rev().find_map(|row| {
        let mut separators = Separator::ALL.into_iter();
        separators.find_map(|separator| Some((separator, timed(separator, row.1)?)))
    })?;
    rows.into_iter().find_map(|(index, line)| {
        let row = timed(separator, line).filter(|row| row.len() == last.len())?;
        Some(Start::above(head, index, separator, &row))
    })
}

impl Sample<'_> {
    fn cells(&self, index: usize) -> impl Iterator<Item = &str> {
        let cells = self.rows.iter().filter_map(move |row| row.get(index));
        cells.map(String::as_str).filter(|cell| !cell.is_empty())
    }

    /// The different values in a column, up to one more than modes can have.
    fn values(&self, index: usize) -> Vec<&str> {
        let mut values = Vec::<&str>::new();
        for cell in self.cells(index) {
            if values.len() <= MOST_MODES
                && !values.iter().any(|seen| seen.eq_ignore_ascii_case(cell))
            {
                values.push(cell);
            }
        }
        values
    }

    fn has_times(&self, index: usize) -> bool {
        2 * self
            .cells(index)
            .filter(|cell| cells::is_time(cell))
            .count()
            > self.rows.len()
    }

    /// The column whose values rise most steadily, but for one that merely counts the rows.
    fn time_column(&self, width: usize) -> Option<usize> {
        let candidates = (0..width.min(100)).filter(|&index| self.has_times(index));
        candidates.min_by_key(|&index| {
            let times: Vec<_> = self.cells(index).filter_map(cells::rough_time).collect();
            let steps = || times.windows(2).map(|pair| pair[1].saturating_sub(pair[0]));
            let falls = steps().filter(|&step| step < 0).count();
            let is_counter = steps().all(|step| step == 1_000_000_000);
            let is_flag = self.values(index).len() <= 2;
            (10 * falls > times.len(), is_flag, is_counter, falls)
        })
    }

    fn mode_column(&self, width: usize, time: Option<usize>) -> Option<usize> {
        let candidates = (0..width.min(100)).filter(|&index| Some(index) != time);
        let candidates = candidates.map(|index| (index, self.values(index)));
        let candidates = candidates.filter(|(_, values)| (1..=MOST_MODES).contains(&values.len()));
        let best = candidates.min_by_key(|(index, values)| {
            let has_words = values
                .iter()
                .any(|value| self.options.meaning(value).is_some());
            let is_coded = is_binary(values) || scsi(values).is_some();
            (
                !has_words,
                !is_coded,
                values.len() == 1,
                values.len(),
                width - index,
            )
        });
        best.map(|best| best.0)
    }

    /// The flags that these columns need, and notes on the choices in them.
    fn missing(
        &self,
        time: &Column,
        hold: Option<&Column>,
        mode: Option<usize>,
    ) -> (Vec<String>, Vec<String>) {
        let (mut flags, mut notes) = (Vec::new(), Vec::new());
        if let Some((flag, note)) = mode.and_then(|index| self.modes(index)) {
            flags.push(format!("--modes {flag}"));
            notes.push(note);
        }
        let bare = |column: &Column| {
            let mut cells = self.cells(column.index);
            cells.find(|cell| nanoseconds(cell, column.unit) == Err(NumberError::NoUnit))
        };
        if let Some(cell) = bare(time) {
            let epoch = epoch(cell);
            flags.push(format!(
                "--time-unit {}",
                epoch.map_or("UNIT", |epoch| epoch.0)
            ));
            notes.extend(epoch.map(|(_, kind)| {
                format!(
                    "{} looks like {kind}, but if it is not, give its true unit",
                    quoted(cell)
                )
            }));
        }
        flags.extend(hold.and_then(bare).map(|_| "--hold-unit UNIT".to_owned()));
        if flags.iter().any(|flag| flag.ends_with("UNIT")) {
            let units = "a UNIT is ns, us, ms, s, a multiple such as 100ns, or days for the \
                         times of a spreadsheet";
            notes.push(units.to_owned());
        }
        (flags, notes)
    }

    /// The value of `--modes` for a column that needs one, with a note.
    fn modes(&self, index: usize) -> Option<(String, String)> {
        let values = self.values(index);
        let unknown = values
            .iter()
            .filter(|value| self.options.meaning(value).is_none());
        let unknown: Vec<_> = unknown.map(|value| quoted(value)).collect();
        if unknown.is_empty() {
            return None;
        }
        if is_binary(&values) {
            let note = "make that read=0,write=1 if 0 is a read";
            return Some(("read=1,write=0".into(), note.into()));
        }
        let unknown = unknown.join(", ");
        Some(match scsi(&values) {
            Some(flag) => (flag, "the modes look like SCSI operation codes".into()),
            None => (
                "read=VALUE,write=VALUE".into(),
                format!(
                    "each of {unknown} must follow read, write, upgradable, upgrade or skip there"
                ),
            ),
        })
    }
}

fn is_binary(values: &[&str]) -> bool {
    values
        .iter()
        .all(|value| matches!(cells::code(value), "0" | "1"))
}

/// The value of `--modes`, if the `values` are all SCSI reads and writes in hexadecimal.
fn scsi(values: &[&str]) -> Option<String> {
    let read_of = |value: &&str| {
        let code = u8::from_str_radix(value, 16)
            .ok()
            .filter(|_| value.len() == 2)?;
        SCSI_READS.into_iter().find(|read| code & !2 == *read)
    };
    let mut reads = values.iter().map(read_of).collect::<Option<Vec<_>>>()?;
    reads.sort_unstable();
    reads.dedup();
    let list = |offset: u8| {
        let codes = reads.iter().map(|read| format!("{:02x}", read + offset));
        codes.collect::<Vec<_>>().join(",")
    };
    Some(format!("read={},write={}", list(0), list(2)))
}

/// The unit in which a number would be a date of these decades, and the name of such dates.
fn epoch(cell: &str) -> Option<(&'static str, &'static str)> {
    let (nanos, _) = nanoseconds(cell, Some(TimeUnit::Nanoseconds)).ok()?;
    Some(match nanos as f64 {
        days if SPREADSHEET_DATES.contains(&days) => {
            ("days", "an Excel serial date, which counts days")
        }
        1.2e9..2.2e9 => ("s", "Unix time in seconds"),
        1.2e12..2.2e12 => ("ms", "Unix time in milliseconds"),
        1.2e15..2.2e15 => ("us", "Unix time in microseconds"),
        1.2e18..2.2e18 => ("ns", "Unix time in nanoseconds"),
        1.2e17..1.4e17 | 6.3e17..6.5e17 => ("100ns", "Windows ticks"),
        _ => return None,
    })
}
