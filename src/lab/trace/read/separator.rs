//! Splits rows into cells.

use std::io::{self, Read};

use csv::{ByteRecord, ReaderBuilder, Terminator};

use super::text::cell;

/// What stands between cells. A space stands for any run of spaces and tabs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Separator(pub(super) u8);

impl Separator {
    pub(super) const COMMA: Self = Self(b',');
    pub(super) const SEMICOLON: Self = Self(b';');
    pub(super) const TAB: Self = Self(b'\t');
    pub(super) const SPACES: Self = Self(b' ');
    /// For a file with a single column.
    pub(super) const NONE: Self = Self(0x1f);
    /// Those that a title is unlikely to have between the names of columns.
    pub(super) const MARKS: [Self; 4] = [Self::COMMA, Self::SEMICOLON, Self::TAB, Self(b'|')];
    /// Those that are least likely to be a part of a cell come first.
    pub(super) const ALL: [Self; 6] = [
        Self::TAB,
        Self::SEMICOLON,
        Self(b'|'),
        Self::COMMA,
        Self::SPACES,
        Self::NONE,
    ];

    /// Whether it could be the separator of a file with this line.
    pub(super) fn suits(self, line: &[u8]) -> bool {
        let line = line.trim_ascii();
        match self {
            Self::NONE => true,
            Self::SPACES => line.iter().any(u8::is_ascii_whitespace),
            _ => line.contains(&self.0),
        }
    }

    pub(super) fn reader<R: Read>(self, input: R) -> csv::Reader<Squeezed<R>> {
        let input = Squeezed {
            input,
            is_on: self == Self::SPACES,
            is_after_blank: true,
        };
        ReaderBuilder::new()
            .delimiter(self.0)
            .terminator(Terminator::Any(b'\n'))
            .has_headers(false)
            .flexible(true)
            .from_reader(input)
    }

    /// The cells of one line.
    pub(super) fn split(self, line: &[u8]) -> Vec<String> {
        let text = |bytes: &[u8]| cell(bytes).into_owned();
        // A parser is slow to set up, and only quotes need one.
        if line.contains(&b'"') {
            let mut record = ByteRecord::new();
            // Reading from a slice, with any number of cells allowed, cannot fail.
            let _ = self.reader(line).read_byte_record(&mut record);
            return record.iter().map(text).collect();
        }
        if self == Self::SPACES {
            let cells = line.split(u8::is_ascii_whitespace);
            return cells.filter(|bytes| !bytes.is_empty()).map(text).collect();
        }
        line.split(|&byte| byte == self.0).map(text).collect()
    }
}

/// If it is on, makes each run of spaces and tabs one space, or nothing at the start of a line.
pub(super) struct Squeezed<R> {
    pub(super) input: R,
    is_on: bool,
    is_after_blank: bool,
}

impl<R: Read> Read for Squeezed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let size = self.input.read(buffer)?;
            if !self.is_on || size == 0 {
                return Ok(size);
            }
            let mut kept = 0;
            for index in 0..size {
                let byte = buffer[index];
                let is_blank = matches!(byte, b' ' | b'\t');
                if !(is_blank && self.is_after_blank) {
                    buffer[kept] = if is_blank { b' ' } else { byte };
                    kept += 1;
                }
                self.is_after_blank = is_blank || byte == b'\n';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}
