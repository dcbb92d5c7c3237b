//! Why a trace cannot be read.

use std::io;

use super::{MAX_LINES, MAX_ROW_BYTES};

/// Why a trace cannot be read. Lines are counted from 1, as an editor shows them.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TraceError {
    /// The file cannot be opened or read.
    #[error("{0}")]
    Io(io::Error),
    /// There is a header and nothing else, or not even that.
    #[error("it has no requests")]
    Empty,
    /// It is not text.
    #[error("it is {0}; save it as CSV")]
    NotText(&'static str),
    /// It is packed in a way that is not read.
    #[error(
        "it is {0}, and only gzip is read as it is; unpack it, or pipe `{1} FILE` into --trace -"
    )]
    Packed(&'static str, &'static str),
    /// Its gzip stream is broken.
    #[error("it is compressed with gzip, but damaged or cut short: {0}")]
    Gzip(io::Error),
    /// The columns that are needed cannot be found, or no row is selected.
    #[error("{0}")]
    Columns(String),
    /// A row, or the header, is wrong or ambiguous.
    #[error("line {line}: {problem}")]
    Line {
        /// Where the row starts.
        line: u64,
        /// What is wrong, and what would settle it.
        problem: String,
    },
    /// It has more than [`MAX_LINES`] lines.
    #[error("too many rows: it is over the limit of {MAX_LINES} lines")]
    TooManyLines,
}

impl TraceError {
    pub(super) fn at(line: u64, problem: impl Into<String>) -> Self {
        let problem = problem.into();
        Self::Line { line, problem }
    }

    pub(super) fn row_too_long(line: u64) -> Self {
        let problem = format!(
            "the row is over the limit of {MAX_ROW_BYTES} bytes, or has a quote that is never closed"
        );
        Self::at(line, problem)
    }
}

impl From<io::Error> for TraceError {
    /// The decoder can only fail through `io::Error`, so one may hold a `TraceError`.
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Io)
    }
}

/// A cell as it is shown in a message: short, and with no control characters.
pub(super) fn quoted(cell: &str) -> String {
    let mut chars = cell.chars();
    let shown: String = chars.by_ref().take(40).collect();
    let more = if chars.next().is_some() { "…" } else { "" };
    format!("`{}{more}`", shown.escape_debug())
}
