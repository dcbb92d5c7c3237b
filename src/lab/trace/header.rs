//! Finds the header, and in it the separator and the columns.

use std::io::{BufRead, Read};

use csv::{ByteRecord, ReaderBuilder, Terminator};

use super::error::quoted;
use super::text::{Text, cell};
use super::{ReadOptions, TimeUnit, TraceError};

/// Titles and notes above the header may take up this many lines.
const SEARCH_LINES: u64 = 1000;
const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];

/// The names of each column without their units, the preferred one first.
const TIME: &[&str] = &["time", "timestamp", "arrival", "arrivaltime", "datetime"];
const MODE: &[&str] = &["mode", "lockmode", "kind", "operation", "op", "type"];
const HOLD: &[&str] = &["hold", "holdtime"];
const WAIT: &[&str] = &["wait", "waittime"];

#[derive(Clone, Debug)]
pub(super) struct Column {
    pub(super) index: usize,
    /// As it is shown in messages.
    pub(super) name: String,
    pub(super) unit: Option<TimeUnit>,
}

#[derive(Debug)]
pub(super) struct Header {
    pub(super) line: u64,
    pub(super) separator: u8,
    pub(super) width: usize,
    pub(super) time: Column,
    pub(super) mode: Column,
    pub(super) hold: Option<Column>,
    pub(super) wait: Option<Column>,
}

pub(super) fn csv_reader<R: Read>(separator: u8, input: R) -> csv::Reader<R> {
    ReaderBuilder::new()
        .delimiter(separator)
        .terminator(Terminator::Any(b'\n'))
        .has_headers(false)
        .flexible(true)
        .from_reader(input)
}

impl Header {
    /// Reads up to and including the first line that names a time column and a mode column.
    pub(super) fn find(
        text: &mut Text<impl Read>,
        options: &ReadOptions,
    ) -> Result<Self, TraceError> {
        let mut lacks = None;
        for line in 1..=SEARCH_LINES {
            let mut bytes = Vec::new();
            text.start_row(line);
            if text.read_until(b'\n', &mut bytes)? == 0 {
                break;
            }
            if bytes.trim_ascii().is_empty() {
                continue;
            }
            // Only a line that could be the header is worth a parser for each separator.
            lacks.get_or_insert("a time column and a mode column");
            if !bytes.iter().any(u8::is_ascii_alphabetic) {
                continue;
            }
            for separator in SEPARATORS
                .into_iter()
                .filter(|separator| bytes.contains(separator))
            {
                let mut record = ByteRecord::new();
                // Reading from a slice, with any number of cells allowed, cannot fail.
                let _ = csv_reader(separator, &bytes[..]).read_byte_record(&mut record);
                let names = Names(record.iter().map(|name| cell(name).into_owned()).collect());
                match (names.best(TIME).is_empty(), names.best(MODE).is_empty()) {
                    (false, false) => {
                        let header = names.header(line, separator, options);
                        return header.map_err(|problem| TraceError::at(line, problem));
                    }
                    (true, false) => lacks = Some("a time column"),
                    (false, true) => lacks = Some("a mode column"),
                    (true, true) => {}
                }
            }
        }
        Err(lacks.map_or(TraceError::Empty, TraceError::NoHeader))
    }
}

struct Names(Vec<String>);

impl Names {
    fn header(&self, line: u64, separator: u8, options: &ReadOptions) -> Result<Header, String> {
        let time = self.only(TIME, options.time_unit, Some("--time-unit"))?;
        let mode = self.only(MODE, None, None)?;
        let (time, mode) = time.zip(mode).ok_or("the header lacks a column")?;
        Ok(Header {
            line,
            separator,
            width: self.0.len(),
            time,
            mode,
            hold: self.only(HOLD, options.hold_unit, Some("--hold-unit"))?,
            wait: self.best(WAIT).into_iter().next(),
        })
    }

    /// The columns that have the best claim to one of `stems`. A unit strengthens a claim.
    fn best(&self, stems: &[&str]) -> Vec<Column> {
        let claim = |(index, name): (usize, &String)| {
            let letters = name.chars().filter(|c| c.is_alphanumeric());
            let letters: String = letters.flat_map(char::to_lowercase).collect();
            stems.iter().enumerate().find_map(|(rank, stem)| {
                let unit = match letters.strip_prefix(stem)? {
                    "" | "utc" => None,
                    // A plural is not a number of seconds.
                    "s" if name.chars().all(char::is_alphabetic) && !name.ends_with('S') => None,
                    unit => Some(unit.strip_prefix("in").unwrap_or(unit).parse().ok()?),
                };
                let name = quoted(name);
                Some(((unit.is_none(), rank), Column { index, name, unit }))
            })
        };
        let claims: Vec<_> = self.0.iter().enumerate().filter_map(claim).collect();
        let best = claims.iter().map(|claim| claim.0).min();
        let claims = claims.into_iter().filter(|claim| Some(claim.0) == best);
        claims.map(|claim| claim.1).collect()
    }

    /// The one column for `stems`, if there is any. `unit` is the value of `flag`.
    fn only(
        &self,
        stems: &[&str],
        unit: Option<TimeUnit>,
        flag: Option<&str>,
    ) -> Result<Option<Column>, String> {
        let mut columns = self.best(stems);
        let Some(first) = columns.first().cloned() else {
            return Ok(None);
        };
        columns.retain(|column| unit.is_none() || column.unit.is_none() || column.unit == unit);
        match (&columns[..], flag) {
            ([column], _) => Ok(Some(Column {
                unit: column.unit.or(unit),
                ..column.clone()
            })),
            ([a, b, ..], Some(flag)) if a.unit != b.unit => Err(format!(
                "both {} and {} could be the {} column; choose one by its unit with {flag}",
                a.name, b.name, stems[0],
            )),
            ([a, b, ..], _) => Err(format!(
                "both {} and {} could be the {} column; rename one",
                a.name, b.name, stems[0],
            )),
            ([], _) => Err(format!(
                "{} contradicts the unit in the name {}",
                flag.unwrap_or_default(),
                first.name,
            )),
        }
    }
}
