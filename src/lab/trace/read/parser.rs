//! From the cells of a row to a request.

use std::borrow::Cow;

use csv::ByteRecord;

use super::advice::SPREADSHEET_DATES;
use super::cells::{self, TimeKind};
use super::error::quoted;
use super::layout::Layout;
use super::names::Column;
use super::number::{Marks, NumberError, nanoseconds};
use super::options::Meaning;
use super::separator::Separator;
use super::text::cell;
use super::{DecimalMark, ReadOptions, Row, TimeUnit, TraceError};
use crate::meter::Mode;

/// Ten thousand years, which takes in the clocks that count from 1601 or from the year 1.
const LATEST_NANOS: u128 = 316 * 10_u128.pow(18);

/// Why a row cannot be read.
pub(super) enum Problem {
    Wrong(String),
    /// It leaves open something that a flag would settle.
    Open(String),
}

impl From<String> for Problem {
    fn from(problem: String) -> Self {
        Self::Wrong(problem)
    }
}

pub(super) struct Parser<'a> {
    layout: &'a Layout,
    options: &'a ReadOptions<'a>,
    /// Where the current row starts.
    pub(super) line: u64,
    time_kind: Option<TimeKind>,
    /// What times are counted from: zero, unless the first is too far from it.
    origin: Option<i128>,
    /// For each mark, whether some number can only be read with it as the decimal mark.
    proven_marks: [bool; 2],
    /// For each mark, the line and the text of the first number that it leaves in doubt.
    first_doubts: [Option<(u64, String)>; 2],
}

impl<'a> Parser<'a> {
    pub(super) fn new(layout: &'a Layout, options: &'a ReadOptions<'a>) -> Self {
        Self {
            layout,
            options,
            line: 0,
            time_kind: None,
            origin: None,
            proven_marks: [false; 2],
            first_doubts: [None, None],
        }
    }

    /// `None` for a row whose mode is to be skipped.
    pub(super) fn row(&mut self, record: &ByteRecord) -> Result<Option<Row>, Problem> {
        let layout = self.layout;
        let mut mode = Mode::Write;
        if let Some(column) = &layout.mode {
            let cell = filled(record, column)?;
            match self.options.meaning(&cell) {
                Some(Meaning::Skip) => return Ok(None),
                Some(Meaning::Request(_)) if self.options.is_modeless => {}
                Some(Meaning::Request(meant)) => mode = meant,
                None => return Err(Problem::Open(format!("{} is not a mode", quoted(&cell)))),
            }
        }
        let (time, time_doubt) = self.time(&whole_time(record, &layout.time)?)?;
        let (hold, hold_doubt) = match &layout.hold {
            Some(column) => self.length(record, column)?,
            None => (0, None),
        };
        // A wait only helps to match an upgrade with its request, so a bad one is no error.
        let wait = layout.wait.as_ref().filter(|_| mode == Mode::Upgradable);
        let wait = wait.and_then(|column| self.length(record, column).ok());
        let (extra, wait_doubt) = wait.unwrap_or_default();
        Ok(Some(Row {
            time,
            hold,
            extra,
            mode,
            doubts: [time_doubt, hold_doubt, wait_doubt],
        }))
    }

    fn time(&mut self, cell: &str) -> Result<(i64, Option<DecimalMark>), Problem> {
        let column = &self.layout.time;
        let (kind, time) = if cell.contains(':') {
            let (nanos, kind) = cells::timestamp(cell).ok_or_else(|| {
                format!(
                    "{} is not an ISO 8601 time, such as 2025-01-31T09:30:00.25Z",
                    quoted(cell)
                )
            })?;
            let nanos = nanos.try_into();
            let nanos =
                nanos.map_err(|_| format!("{} is not between 1678 and 2261", quoted(cell)))?;
            (kind, (nanos, None))
        } else {
            let (nanos, doubt) = self.number(cell, column)?;
            let is_far = doubt.is_none() && (1 << 63..LATEST_NANOS).contains(&nanos.unsigned_abs());
            let origin = *self.origin.get_or_insert(if is_far { nanos } else { 0 });
            let nanos = nanos
                .saturating_sub(origin)
                .try_into()
                .map_err(|_| too_large(cell, column))?;
            (TimeKind::Number, (nanos, doubt))
        };
        match *self.time_kind.get_or_insert(kind) {
            first if first == kind => Ok(time),
            first => Err(format!(
                "{} is {}, but the first time is {}",
                quoted(cell),
                kind.describe(),
                first.describe(),
            )
            .into()),
        }
    }

    fn length(
        &mut self,
        record: &ByteRecord,
        column: &Column,
    ) -> Result<(u64, Option<DecimalMark>), Problem> {
        let cell = filled(record, column)?;
        let (nanos, doubt) = self.number(&cell, column)?;
        if nanos < 0 {
            return Err(format!("{} in {} is negative", quoted(&cell), column.name).into());
        }
        let nanos = i64::try_from(nanos).map_err(|_| too_large(&cell, column))?;
        Ok((nanos.unsigned_abs(), doubt))
    }

    fn number(
        &mut self,
        cell: &str,
        column: &Column,
    ) -> Result<(i128, Option<DecimalMark>), Problem> {
        let name = &column.name;
        let (nanos, marks) = nanoseconds(cell, column.unit).map_err(|error| match error {
            NumberError::NotANumber => format!("{} in {name} is not a number", quoted(cell)).into(),
            NumberError::TooLarge => too_large(cell, column),
            NumberError::NoUnit => Problem::Open(format!(
                "the column {name} has no unit, so {} is ambiguous",
                quoted(cell),
            )),
        })?;
        match marks {
            Marks::None => {}
            Marks::Prove(mark) if self.options.decimal_mark == Some(mark.other()) => {
                return Err(
                    format!("{} in {name} contradicts --decimal-mark", quoted(cell)).into(),
                );
            }
            Marks::Prove(mark) => self.proven_marks[mark as usize] = true,
            Marks::InDoubt(mark) => {
                self.first_doubts[mark as usize].get_or_insert_with(|| (self.line, quoted(cell)));
                return Ok((nanos, Some(mark)));
            }
        }
        Ok((nanos, None))
    }

    /// Decides what numbers such as `1,234` mean, now that the whole file has been seen.
    pub(super) fn settle_doubts(&self, rows: &mut [Row]) -> Result<(), TraceError> {
        let Some((line, cell)) = self.first_doubts.iter().flatten().min() else {
            return Ok(());
        };
        let doubted = self.first_doubts.each_ref().map(Option::is_some);
        let mark = match (self.options.decimal_mark, self.proven_marks, doubted) {
            (Some(mark), ..) => mark,
            (_, [true, false], _) | (_, [false, false], [true, false]) => DecimalMark::Point,
            (_, [false, true], _) => DecimalMark::Comma,
            // Semicolons are what spreadsheets use where the comma is the decimal mark.
            (_, [false, false], [false, true]) if self.layout.separator == Separator::SEMICOLON => {
                DecimalMark::Comma
            }
            _ => {
                let problem = format!(
                    "{cell} is ambiguous, as its mark may start a fraction or group thousands; \
                     give --decimal-mark comma or --decimal-mark point"
                );
                return Err(TraceError::at(*line, problem));
            }
        };
        for row in rows {
            let is_fraction = std::mem::take(&mut row.doubts).map(|doubt| doubt == Some(mark));
            if is_fraction[0] {
                row.time = row.time.saturating_add(500 * row.time.signum()) / 1000;
            }
            for (value, is_fraction) in [&mut row.hold, &mut row.extra]
                .into_iter()
                .zip(&is_fraction[1..])
            {
                if *is_fraction {
                    *value = (*value + 500) / 1000;
                }
            }
        }
        Ok(())
    }

    /// A warning, if times that were read as seconds could all be a spreadsheet's dates.
    pub(super) fn doubt_of_unit(&self, rows: &[Row]) -> Option<String> {
        let is_in_seconds = self.time_kind == Some(TimeKind::Number)
            && self.options.time_unit == Some(TimeUnit::Seconds);
        let first = rows.first().filter(|_| is_in_seconds)?.time as f64 / 1e9;
        let is_near = |row: &Row| (row.time as f64 / 1e9 - first).abs() < 31.0;
        let has_fractions = self.proven_marks.contains(&true);
        (SPREADSHEET_DATES.contains(&first) && has_fractions && rows.iter().all(is_near)).then(|| {
            "the times look like Excel serial dates, which count days; if they are, the rates here \
             are 86,400 times too high, so give --time-unit days"
                .to_owned()
        })
    }
}

fn too_large(cell: &str, column: &Column) -> Problem {
    let (cell, name) = (quoted(cell), &column.name);
    format!("{cell} in {name} is over the limit of 292 years; is the unit right?").into()
}

/// The cell of a time. A day and the time of day in the cell after it are one time, whichever of
/// the two the `column` is.
fn whole_time<'a>(record: &'a ByteRecord, column: &Column) -> Result<Cow<'a, str>, String> {
    let own = filled(record, column)?;
    let day = match column.index.checked_sub(1) {
        Some(before) if cells::is_time_of_day(&own) => before,
        _ if cells::is_day(&own) => column.index,
        _ => return Ok(own),
    };
    let [day, time] = [day, day + 1].map(|index| cell(record.get(index).unwrap_or_default()));
    match cells::is_day(&day) && cells::is_time_of_day(&time) {
        true => Ok(format!("{day} {time}").into()),
        false => Ok(own),
    }
}

fn filled<'a>(record: &'a ByteRecord, column: &Column) -> Result<Cow<'a, str>, String> {
    match record.get(column.index).map(cell) {
        Some(cell) if !cell.is_empty() => Ok(cell),
        _ => Err(format!("the column {} has no value", column.name)),
    }
}
