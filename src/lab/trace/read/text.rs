//! From the bytes of a file to lines, whatever its encoding and its line ends.

use std::borrow::Cow;
use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::bytes::{Bytes, format_of};
use super::{MAX_LINES, MAX_ROW_BYTES, TraceError};

const CHUNK: usize = 64 << 10;

/// A stream in which each line, the last too, ends with one `\n`. UTF-16 becomes UTF-8; other
/// bytes pass as they are, for [`cell`] to decode.
pub(super) struct Text<R> {
    input: Bytes<R>,
    decoder: Option<Decoder>,
    raw: Vec<u8>,
    ready: Vec<u8>,
    taken: usize,
    /// The last byte before line ends were changed.
    last: u8,
    is_finished: bool,
    lines: u64,
    /// The line on which the current row starts, and the bytes given out since.
    row: (u64, usize),
}

impl<R: Read> Text<R> {
    pub(super) fn new(input: R) -> Result<Self, TraceError> {
        let mut text = Self {
            input: Bytes::new(input)?,
            decoder: None,
            raw: Vec::new(),
            ready: Vec::new(),
            taken: 0,
            last: b'\n',
            is_finished: false,
            lines: 0,
            row: (1, 0),
        };
        text.read_chunk()?;
        if let Some(error) = format_of(&text.raw) {
            return Err(error);
        }
        let (encoding, mark) = match text.raw[..] {
            [1..=255, 0, 1..=255, 0, ..] => (UTF_16LE, 0),
            [0, 1..=255, 0, 1..=255, ..] => (UTF_16BE, 0),
            _ => (UTF_8, 0),
        };
        let (encoding, mark) = Encoding::for_bom(&text.raw).unwrap_or((encoding, mark));
        text.raw.drain(..mark);
        text.decoder = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        text.convert()?;
        Ok(text)
    }

    /// Whether the start of the stream has more control characters than text does.
    pub(super) fn looks_binary(&self) -> bool {
        let is_control = |byte: &&u8| matches!(byte, 0..=8 | 14..=25);
        let controls = self.ready.iter().filter(is_control).count();
        controls >= 4 && controls > self.ready.len() / 50
    }

    /// Starts counting towards [`MAX_ROW_BYTES`] afresh.
    pub(super) fn start_row(&mut self, line: u64) {
        self.row = (line, 0);
    }

    fn read_chunk(&mut self) -> io::Result<()> {
        self.raw.clear();
        let size = (&mut self.input)
            .take(CHUNK as u64)
            .read_to_end(&mut self.raw)?;
        self.is_finished = size < CHUNK;
        Ok(())
    }

    fn convert(&mut self) -> Result<(), TraceError> {
        self.taken = 0;
        if let Some(decoder) = &mut self.decoder {
            // A code unit of two bytes, or a stray byte, becomes at most three.
            self.ready.resize(3 * self.raw.len() + 16, 0);
            let (_, _, size, _) =
                decoder.decode_to_utf8(&self.raw, &mut self.ready, self.is_finished);
            self.ready.truncate(size);
        } else {
            std::mem::swap(&mut self.raw, &mut self.ready);
        }
        if self.last == b'\r' || self.ready.contains(&b'\r') {
            self.ready.retain_mut(|byte| {
                let previous = std::mem::replace(&mut self.last, *byte);
                if *byte == b'\r' {
                    *byte = b'\n';
                }
                (previous, self.last) != (b'\r', b'\n')
            });
        } else if let Some(&last) = self.ready.last() {
            self.last = last;
        }
        if self.is_finished && !matches!(self.last, b'\r' | b'\n') {
            self.ready.push(b'\n');
        }
        self.lines += count_lines(&self.ready);
        if self.lines > MAX_LINES {
            return Err(TraceError::TooManyLines);
        }
        Ok(())
    }
}

fn count_lines(bytes: &[u8]) -> u64 {
    // Sums in bytes, which vectorise far better than sums in words.
    let count = |part: &[u8]| {
        part.iter()
            .fold(0, |sum, &byte| sum + u8::from(byte == b'\n'))
    };
    bytes.chunks(255).map(|part| u64::from(count(part))).sum()
}

impl<R: Read> BufRead for Text<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        // The CSV parser reads ahead, by less than a chunk.
        if self.row.1 > MAX_ROW_BYTES + CHUNK {
            return Err(io::Error::other(TraceError::row_too_long(self.row.0)));
        }
        while self.taken == self.ready.len() && !self.is_finished {
            self.read_chunk()?;
            self.convert().map_err(io::Error::other)?;
        }
        Ok(&self.ready[self.taken..])
    }

    fn consume(&mut self, amount: usize) {
        self.taken += amount;
        self.row.1 += amount;
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let size = self.fill_buf()?.read(buffer)?;
        self.consume(size);
        Ok(size)
    }
}

/// Counts the lines, which is far quicker than parsing them, and refuses too many.
pub(in crate::lab::trace) fn check_length(input: impl Read) -> Result<(), TraceError> {
    let mut text = Text::new(input)?;
    let mut bytes = 0;
    while !text.is_finished {
        text.read_chunk()?;
        text.convert()?;
        bytes += CHUNK as u64;
        if bytes / (text.lines + 2) > MAX_ROW_BYTES as u64 {
            // The parser will say where, and need not wait for the rest of a huge file.
            break;
        }
    }
    Ok(())
}

/// The text of a cell, from UTF-8 or else Windows-1252, without the spaces and quotes around it.
pub(super) fn cell(bytes: &[u8]) -> Cow<'_, str> {
    let is_padding = |c: char| c.is_whitespace() || matches!(c, '"' | '\'' | '\0' | '\u{feff}');
    match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text.trim_matches(is_padding)),
        Err(_) => {
            let (text, _) = WINDOWS_1252.decode_without_bom_handling(bytes);
            Cow::Owned(text.trim_matches(is_padding).to_owned())
        }
    }
}
