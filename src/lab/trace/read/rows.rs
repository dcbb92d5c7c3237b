//! Reads the rows, and keeps those that are asked for.

use std::collections::{BTreeSet, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io::{Cursor, Read};

use csv::ByteRecord;

use super::error::quoted;
use super::head::Head;
use super::layout::Layout;
use super::names::Column;
use super::parser::{Parser, Problem};
use super::separator::Separator;
use super::text::{Text, cell};
use super::{Contents, ReadOptions, Remarks, TraceError, advice};

/// How many of a column's values a message lists.
const LISTED: usize = 8;

/// `rest` is the text that follows the `head`.
pub(super) fn read(
    head: &Head,
    rest: Text<impl Read>,
    layout: &Layout,
    options: &ReadOptions,
) -> Result<Contents, TraceError> {
    let skipped = layout.skipped as u64;
    // The CSV parser lets the end of the file close a quote, which would hide the rows inside
    // it. So a last line is added, which is a row of its own unless a quote is open.
    let text = Cursor::new(head.bytes(layout.skipped)).chain(rest);
    let mut csv = layout.separator.reader(text.chain(&b"\0\n"[..]));
    let (mut parser, mut census) = (Parser::new(layout, options), Census::new(layout));
    let mut record = ByteRecord::new();
    let mut rows = Vec::new();
    loop {
        let next_line = skipped + csv.position().line();
        let (text, _) = csv.get_mut().input.get_mut();
        text.get_mut().1.start_row(next_line);
        if !csv.read_byte_record(&mut record).map_err(io_error)? {
            break;
        }
        let breaks = record.as_slice().iter().filter(|&&byte| byte == b'\n');
        parser.line = skipped + csv.position().line() - 1 - breaks.count() as u64;
        if record.as_slice().ends_with(b"\n\0\n") {
            return Err(TraceError::at(parser.line + 1, "a quote is never closed"));
        }
        let row = check_width(&record, layout).and_then(|()| match census.selects(&record) {
            true => parser.row(&record),
            false => Ok(None),
        });
        match row {
            Ok(None) => {}
            Ok(Some(row)) => {
                census.count(&record);
                rows.push(row);
            }
            Err(_) if is_filler(&record) => {}
            Err(Problem::Wrong(problem)) => return Err(TraceError::at(parser.line, problem)),
            Err(Problem::Open(problem)) => {
                let cells = record.iter().map(|bytes| cell(bytes).into_owned());
                let advice = advice::on_rows(head, layout, options, cells.collect());
                return Err(TraceError::at(parser.line, format!("{problem}; {advice}")));
            }
        }
    }
    if rows.is_empty() {
        return Err(census.why_empty());
    }
    parser.settle_doubts(&mut rows)?;
    let mut remarks = census.remarks();
    remarks.doubt_of_unit = parser.doubt_of_unit(&rows);
    let has_holds = layout.hold.is_some();
    Ok(Contents {
        rows,
        has_holds,
        remarks,
    })
}

fn io_error(error: csv::Error) -> TraceError {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error.into(),
        kind => TraceError::Io(std::io::Error::other(format!("{kind:?}"))),
    }
}

/// Refuses a row with cells to spare, since a stray separator has then moved the others.
fn check_width(record: &ByteRecord, layout: &Layout) -> Result<(), Problem> {
    // The lines of a log may end in any number of words.
    let is_log = layout.separator == Separator::SPACES && !layout.has_header;
    let mut spare = record.iter().skip(layout.width);
    if is_log || spare.all(|bytes| cell(bytes).is_empty()) {
        return Ok(());
    }
    Err(Problem::Wrong(format!(
        "the row has {} cells and the {} {}; a cell with `{}` in it needs quotes",
        record.len(),
        if layout.has_header { "header" } else { "first" },
        layout.width,
        char::from(layout.separator.0).escape_debug(),
    )))
}

/// An empty row, a comment, or the fence of a table copied from a page.
fn is_filler(record: &ByteRecord) -> bool {
    let first = record.get(0).unwrap_or_default();
    let is_blank = |bytes| matches!(&*cell(bytes), "" | "\u{1a}");
    let is_comment = first == b"#" || first.starts_with(b"# ");
    is_comment || first.starts_with(b"```") || record.iter().all(is_blank)
}

/// Applies the filters, and notes what is in the columns that are no part of a request.
struct Census<'a> {
    layout: &'a Layout,
    /// For each filter, some of the values that it turned away.
    turned_away: Vec<BTreeSet<String>>,
    locks: BTreeSet<String>,
    /// Hashes, since names may be long and many.
    clients: HashSet<u64>,
    hasher: RandomState,
}

impl<'a> Census<'a> {
    fn new(layout: &'a Layout) -> Self {
        Self {
            layout,
            turned_away: vec![BTreeSet::new(); layout.filters.len()],
            locks: BTreeSet::new(),
            clients: HashSet::new(),
            hasher: RandomState::new(),
        }
    }

    fn selects(&mut self, record: &ByteRecord) -> bool {
        let mut filters = self.layout.filters.iter().zip(&mut self.turned_away);
        filters.all(|((column, wanted), seen)| {
            let passes = record
                .get(column.index)
                .is_some_and(|bytes| cell(bytes) == **wanted);
            if !passes {
                note(seen, record, column);
            }
            passes
        })
    }

    fn count(&mut self, record: &ByteRecord) {
        if let Some(column) = &self.layout.lock {
            note(&mut self.locks, record, column);
        }
        if let Some(bytes) = self
            .layout
            .client
            .as_ref()
            .and_then(|column| record.get(column.index))
        {
            self.clients.insert(self.hasher.hash_one(cell(bytes)));
        }
    }

    fn why_empty(&self) -> TraceError {
        let filters = self.layout.filters.iter().zip(&self.turned_away);
        match filters.rev().find(|(_, seen)| !seen.is_empty()) {
            Some(((column, wanted), seen)) => TraceError::Columns(format!(
                "--where leaves no row with {} in the column {}, whose values include {}",
                quoted(wanted),
                column.name,
                list(seen),
            )),
            None => TraceError::Empty,
        }
    }

    fn remarks(&self) -> Remarks {
        let mixed = self.layout.lock.as_ref().filter(|_| self.locks.len() > 1);
        let warning = mixed.map(|column| {
            format!(
                "the column {} names several locks, such as {}, whose rows are taken as one \
                 lock's; --where {}=NAME selects one",
                column.name,
                list(&self.locks),
                column.index + 1,
            )
        });
        Remarks {
            clients: self.layout.client.as_ref().map(|_| self.clients.len()),
            of_columns: self
                .layout
                .warnings
                .iter()
                .cloned()
                .chain(warning)
                .collect(),
            doubt_of_unit: None,
        }
    }
}

/// Adds a row's value in `column` to those `seen`, until there are enough to list.
fn note(seen: &mut BTreeSet<String>, record: &ByteRecord, column: &Column) {
    if seen.len() < LISTED {
        let value = cell(record.get(column.index).unwrap_or_default());
        if !value.is_empty() && !seen.contains(&*value) {
            seen.insert(value.into_owned());
        }
    }
}

fn list(values: &BTreeSet<String>) -> String {
    let values: Vec<_> = values.iter().map(|value| quoted(value)).collect();
    values.join(", ")
}
