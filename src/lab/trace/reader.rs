//! Reads the rows below the header.

use std::borrow::Cow;
use std::io::Read;

use csv::ByteRecord;

use super::cells::{self, TimeKind};
use super::error::quoted;
use super::header::{Column, Header, csv_reader};
use super::number::{Marks, NumberError, nanoseconds};
use super::text::{Text, cell};
use super::{DecimalMark, ReadOptions, Row, TraceError};

/// Gives the rows in the order of the file, and whether they have holds.
pub(super) fn read(
    input: impl Read,
    options: &ReadOptions,
) -> Result<(Vec<Row>, bool), TraceError> {
    let mut text = Text::new(input)?;
    let header = Header::find(&mut text, options)?;
    let mut parser = Parser {
        header: &header,
        line: header.line,
        time_kind: None,
        given_mark: options.decimal_mark,
        proven_marks: [false; 2],
        first_doubts: [None, None],
    };
    // The CSV parser lets the end of the file close a quote, which would hide the rows inside
    // it. So a last line is added, which is a row of its own unless a quote is open.
    let mut csv = csv_reader(header.separator, text.chain(&b"\0\n"[..]));
    let mut record = ByteRecord::new();
    let mut rows = Vec::new();
    loop {
        let next_line = header.line + csv.position().line();
        csv.get_mut().get_mut().0.start_row(next_line);
        if !csv.read_byte_record(&mut record).map_err(io_error)? {
            break;
        }
        let breaks = record
            .as_slice()
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count();
        parser.line = header.line + csv.position().line() - 1 - breaks as u64;
        if record.as_slice().ends_with(b"\n\0\n") {
            return Err(TraceError::at(parser.line + 1, "a quote is never closed"));
        }
        match parser.row(&record) {
            Ok(row) => rows.push(row),
            Err(_) if is_filler(&record) => {}
            Err(problem) => return Err(TraceError::at(parser.line, problem)),
        }
    }
    if rows.is_empty() {
        return Err(TraceError::Empty);
    }
    parser.settle_doubts(&mut rows)?;
    Ok((rows, header.hold.is_some()))
}

fn io_error(error: csv::Error) -> TraceError {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error.into(),
        kind => TraceError::Io(std::io::Error::other(format!("{kind:?}"))),
    }
}

/// An empty row, a comment, or the fence of a table copied from a page.
fn is_filler(record: &ByteRecord) -> bool {
    let first = record.get(0).unwrap_or_default();
    let is_blank = |bytes| matches!(&*cell(bytes), "" | "\u{1a}");
    first.starts_with(b"# ") || first.starts_with(b"```") || record.iter().all(is_blank)
}

struct Parser<'a> {
    header: &'a Header,
    line: u64,
    time_kind: Option<TimeKind>,
    given_mark: Option<DecimalMark>,
    /// For each mark, whether some number can only be read with it as the decimal mark.
    proven_marks: [bool; 2],
    /// For each mark, the line and the text of the first number that it leaves in doubt.
    first_doubts: [Option<(u64, String)>; 2],
}

impl Parser<'_> {
    fn row(&mut self, record: &ByteRecord) -> Result<Row, String> {
        let header = self.header;
        if record
            .iter()
            .skip(header.width)
            .any(|bytes| !cell(bytes).is_empty())
        {
            return Err(format!(
                "the row has {} cells and the header {}; a cell with `{}` in it needs quotes",
                record.len(),
                header.width,
                char::from(header.separator).escape_debug(),
            ));
        }
        let mode = filled(record, &header.mode)?;
        let mode = cells::mode(&mode).ok_or_else(|| {
            format!(
                "{} is not a mode; use read, write, upgradable or upgrade",
                quoted(&mode)
            )
        })?;
        let (time, time_doubt) = self.time(&filled(record, &header.time)?)?;
        let (hold, hold_doubt) = match &header.hold {
            Some(column) => self.length(record, column)?,
            None => (0, None),
        };
        // A wait only helps to match an upgrade with its request, so a bad one is no error.
        let wait = header
            .wait
            .as_ref()
            .filter(|_| mode == crate::meter::Mode::Upgradable);
        let wait = wait.and_then(|column| self.length(record, column).ok());
        let (extra, wait_doubt) = wait.unwrap_or_default();
        Ok(Row {
            time,
            hold,
            extra,
            mode,
            doubts: [time_doubt, hold_doubt, wait_doubt],
        })
    }

    fn time(&mut self, cell: &str) -> Result<(i64, Option<DecimalMark>), String> {
        let column = &self.header.time;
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
            (TimeKind::Number, self.number(cell, column, "--time-unit")?)
        };
        match *self.time_kind.get_or_insert(kind) {
            first if first == kind => Ok(time),
            first => Err(format!(
                "{} is {}, but the first time is {}",
                quoted(cell),
                kind.describe(),
                first.describe(),
            )),
        }
    }

    fn length(
        &mut self,
        record: &ByteRecord,
        column: &Column,
    ) -> Result<(u64, Option<DecimalMark>), String> {
        let cell = filled(record, column)?;
        let (nanos, doubt) = self.number(&cell, column, "--hold-unit")?;
        let nanos = nanos.try_into();
        let nanos =
            nanos.map_err(|_| format!("{} in {} is negative", quoted(&cell), column.name))?;
        Ok((nanos, doubt))
    }

    fn number(
        &mut self,
        cell: &str,
        column: &Column,
        unit_flag: &str,
    ) -> Result<(i64, Option<DecimalMark>), String> {
        let name = &column.name;
        let (nanos, marks) = nanoseconds(cell, column.unit).map_err(|error| match error {
            NumberError::NotANumber => format!("{} in {name} is not a number", quoted(cell)),
            NumberError::TooLarge => {
                format!(
                    "{} in {name} is over the limit of 292 years; is the unit right?",
                    quoted(cell)
                )
            }
            NumberError::NoUnit => format!(
                "the column {name} has no unit, so {} is ambiguous; give {unit_flag} ns, us, ms \
                 or s, or end the column's name with one, such as `_ms`",
                quoted(cell),
            ),
        })?;
        match marks {
            Marks::None => {}
            Marks::Prove(mark) if self.given_mark == Some(mark.other()) => {
                return Err(format!(
                    "{} in {name} contradicts --decimal-mark",
                    quoted(cell)
                ));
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
    fn settle_doubts(&self, rows: &mut [Row]) -> Result<(), TraceError> {
        let Some((line, cell)) = self.first_doubts.iter().flatten().min() else {
            return Ok(());
        };
        let doubted = self.first_doubts.each_ref().map(Option::is_some);
        let mark = match (self.given_mark, self.proven_marks, doubted) {
            (Some(mark), ..) => mark,
            (_, [true, false], _) | (_, [false, false], [true, false]) => DecimalMark::Point,
            (_, [false, true], _) => DecimalMark::Comma,
            // Semicolons are what spreadsheets use where the comma is the decimal mark.
            (_, [false, false], [false, true]) if self.header.separator == b';' => {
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
                row.time = (row.time + 500 * row.time.signum()) / 1000;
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
}

fn filled<'a>(record: &'a ByteRecord, column: &Column) -> Result<Cow<'a, str>, String> {
    match record.get(column.index).map(cell) {
        Some(cell) if !cell.is_empty() => Ok(cell),
        _ => Err(format!("the column {} has no value", column.name)),
    }
}
