//! The first lines of a file, which are looked at before any row is read.

use std::io::{BufRead, Read};

use super::TraceError;
use super::separator::Separator;
use super::text::Text;

/// Titles and notes above the header may take up this many lines, and this many bytes.
const LINES: usize = 1000;
const BYTES: usize = 16 << 20;

pub(super) struct Head {
    /// Each with its line end.
    lines: Vec<Vec<u8>>,
}

impl Head {
    /// Gives the rest of the text too.
    pub(super) fn read<R: Read>(mut text: Text<R>) -> Result<(Self, Text<R>), TraceError> {
        let (mut lines, mut size) = (Vec::new(), 0);
        while lines.len() <= LINES && size < BYTES {
            let mut line = Vec::new();
            text.start_row(lines.len() as u64 + 1);
            if text.read_until(b'\n', &mut line)? == 0 {
                break;
            }
            size += line.len();
            lines.push(line);
        }
        Ok((Self { lines }, text))
    }

    /// The lines that are not blank, from the one after the first `skipped`, with their indices.
    pub(super) fn lines(&self, skipped: usize) -> impl Iterator<Item = (usize, &[u8])> + Clone {
        let lines = self.lines.iter().map(Vec::as_slice).enumerate();
        let is_filled = |line: &(usize, &[u8])| !line.1.trim_ascii().is_empty();
        lines.skip(skipped).filter(is_filled)
    }

    /// Those of [`lines`](Self::lines) that are neither comments nor rows of empty cells.
    pub(super) fn rows(&self, skipped: usize) -> impl Iterator<Item = (usize, &[u8])> + Clone {
        self.lines(skipped).filter(|(_, line)| {
            let is_comment = line.starts_with(b"# ") || line.starts_with(b"```");
            !is_comment && line.iter().any(u8::is_ascii_alphanumeric)
        })
    }

    /// The cells of [`rows`](Self::rows).
    pub(super) fn cells(&self, skipped: usize, separator: Separator) -> Vec<Vec<String>> {
        let rows = self.rows(skipped);
        rows.map(|(_, line)| separator.split(line)).collect()
    }

    /// All that comes after the first `skipped` lines.
    pub(super) fn bytes(&self, skipped: usize) -> Vec<u8> {
        self.lines[skipped..].concat()
    }
}
