//! Reads a trace as people, programs and spreadsheets save it.
//!
//! Bytes become lines in `text`. The first lines show the `layout`, by which the `rows` are read.
//! Whatever a file leaves open is settled by the `options` or refused, with `advice`.

mod advice;
mod bytes;
mod cells;
mod error;
mod head;
mod layout;
mod names;
mod number;
mod options;
mod parser;
mod rows;
mod separator;
mod text;
mod unit;

use std::io::Read;

pub use error::TraceError;
pub use number::DecimalMark;
pub use options::{Columns, Filter, Modes, ReadOptions};
pub(super) use text::check_length;
pub use unit::TimeUnit;

use super::{Remarks, Row};
use head::Head;
use layout::Layout;
use text::Text;

/// The most lines in a trace.
pub const MAX_LINES: u64 = 20_000_000;
/// The most bytes in one row.
pub const MAX_ROW_BYTES: usize = 1 << 20;

/// What a file holds.
pub(super) struct Contents {
    /// In the order of the file.
    pub(super) rows: Vec<Row>,
    pub(super) has_holds: bool,
    pub(super) remarks: Remarks,
}

pub(super) fn read(input: impl Read, options: &ReadOptions) -> Result<Contents, TraceError> {
    let text = Text::new(input)?;
    let looks_binary = text.looks_binary();
    let contents = Head::read(text).and_then(|(head, rest)| {
        let layout = Layout::find(&head, options)?;
        rows::read(&head, rest, &layout, options)
    });
    // Stray bytes do no harm to a trace that can be read, so they only explain one that cannot.
    contents.map_err(|error| match looks_binary {
        true => TraceError::NotText("a binary file"),
        false => error,
    })
}
