//! Saves and opens snapshots.

use std::borrow::Cow;
use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use serde::de::{self, IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::compact::Compact;
use super::replace::replace;
use super::{LockStats, Snapshot};

const CHUNK: usize = 64 << 10;
/// About the most that a release which knows only format 1 opens.
const MOST_LOCKS_IN_FORMAT_1: usize = 9_100;
/// A lock of a few bytes in a file takes over a kilobyte in memory.
const MAX_LOCKS: usize = 4_000_000;

const TOO_MANY_LOCKS: SnapshotError = SnapshotError::TooLarge {
    limit: MAX_LOCKS,
    unit: "locks",
};

/// Why a snapshot could not be opened.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// The file could not be read.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// The snapshot is past a stated limit of size.
    #[error("the snapshot is over the limit of {limit} {unit}")]
    #[non_exhaustive]
    TooLarge {
        /// The most that is allowed.
        limit: usize,
        /// What is counted, in the plural.
        unit: &'static str,
    },
    /// There is nothing in it but white space.
    #[error("the snapshot is empty")]
    Empty,
    /// The text is neither UTF-8 nor UTF-16.
    #[error("the text is not UTF-8 or UTF-16 at byte {offset}; save it as UTF-8")]
    #[non_exhaustive]
    Encoding {
        /// Where decoding failed, from the start of the file.
        offset: usize,
    },
    /// The text ends in the middle of the JSON.
    #[error("the snapshot is cut short at line {line}, column {column}")]
    #[non_exhaustive]
    Truncated {
        /// The last line, from 1.
        line: usize,
        /// The last column of that line.
        column: usize,
    },
    /// The text is something else.
    #[error("this is not a snapshot, which is a JSON object with \"format\" and \"taken_at\"")]
    NotASnapshot,
    /// A later release wrote it, in a format that this one does not know.
    #[error(
        "the snapshot has format {found}, and this release reads up to format {}; \
         open it with a newer waitline",
        Snapshot::FORMAT
    )]
    #[non_exhaustive]
    NewerFormat {
        /// The snapshot's format.
        found: u64,
    },
    /// The JSON is broken, or a value is missing or impossible.
    #[error("the snapshot is damaged at line {line}, column {column}: {problem}")]
    #[non_exhaustive]
    Malformed {
        /// The line, from 1.
        line: usize,
        /// The column, in bytes of UTF-8 from 1.
        column: usize,
        /// What is wrong there.
        problem: String,
    },
}

impl Snapshot {
    /// The newest format. This release reads it and all before it, and [saves](Self::save) in it
    /// only a snapshot of more than 9,100 locks.
    ///
    /// The number rises only when a key goes or changes its meaning. Unknown keys are ignored.
    pub const FORMAT: u64 = 2;
    /// The size of the largest snapshot that saves and opens, 2 GiB. It may have 4,000,000 locks.
    pub const MAX_BYTES: usize = 2 << 30;

    /// The snapshot as one line of JSON, in format 1.
    #[must_use]
    pub fn to_json(&self) -> String {
        serde_json::to_string(self).expect("every key is text or an integer")
    }

    /// Writes the snapshot to a file as JSON.
    ///
    /// An existing file is replaced in one step, so a reader never sees half of it, and a failure
    /// leaves the old one.
    ///
    /// # Errors
    ///
    /// If the file, or a temporary one beside it, cannot be written. With the kind `FileTooLarge`,
    /// if it would be past the limits of [`MAX_BYTES`](Self::MAX_BYTES).
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        replace(path.as_ref(), |file| self.write(file, Self::MAX_BYTES))
    }

    fn write(&self, out: impl Write, limit: usize) -> io::Result<()> {
        let written = 0;
        let mut out = BufWriter::with_capacity(
            CHUNK,
            Limited {
                out,
                written,
                limit,
            },
        );
        match self.locks.len() {
            ..=MOST_LOCKS_IN_FORMAT_1 => serde_json::to_writer(&mut out, self)?,
            count if count <= MAX_LOCKS => serde_json::to_writer(&mut out, &Compact(self))?,
            _ => return Err(io::Error::new(io::ErrorKind::FileTooLarge, TOO_MANY_LOCKS)),
        }
        out.write_all(b"\n")?;
        out.flush()
    }

    /// Reads a snapshot from a file. See [`from_json`](Self::from_json).
    ///
    /// # Errors
    ///
    /// If the file cannot be read, and those of `from_json`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        check_size(size, Self::MAX_BYTES)?;
        Self::read(file, size as usize, Self::MAX_BYTES)
    }

    /// Reads a snapshot to the end of `reader`, or until it is past
    /// [`MAX_BYTES`](Self::MAX_BYTES). See [`from_json`](Self::from_json).
    ///
    /// # Errors
    ///
    /// Those of `reader` and of `from_json`.
    pub fn from_reader(reader: impl Read) -> Result<Self, SnapshotError> {
        Self::read(reader, 0, Self::MAX_BYTES)
    }

    fn read(reader: impl Read, expected: usize, limit: usize) -> Result<Self, SnapshotError> {
        let (mut bytes, mut reader) = (Vec::new(), reader.take(limit as u64 + 1));
        // Something else may be huge or endless, and shows itself at once.
        if reader.by_ref().take(CHUNK as u64).read_to_end(&mut bytes)? == CHUNK {
            let mut marks = bytes.iter().filter(|byte| byte.is_ascii_graphic());
            if marks.next().is_some_and(|&first| first != b'{') || bytes.starts_with(&[0; 4]) {
                return Err(SnapshotError::NotASnapshot);
            }
            (bytes.try_reserve_exact(expected.saturating_sub(CHUNK))).map_err(io::Error::from)?;
            reader.read_to_end(&mut bytes)?;
        }
        check_size(bytes.len() as u64, limit)?;
        Self::from_json(bytes)
    }

    /// Reads a snapshot from JSON in UTF-8 or UTF-16, with or without a byte-order mark.
    ///
    /// # Errors
    ///
    /// If it is too large, not a snapshot, of a newer format, or damaged.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, SnapshotError> {
        check_size(json.as_ref().len() as u64, Self::MAX_BYTES)?;
        let text = decode(json.as_ref())?;
        // Tools that add a mark to a marked file leave two, and DOS ended files with Ctrl-Z.
        let text = (text.trim_start_matches('\u{feff}')).trim_end_matches(['\u{1a}', '\0']);
        match text.trim_start().chars().next() {
            None => return Err(SnapshotError::Empty),
            Some('{') => {}
            Some(_) => return Err(SnapshotError::NotASnapshot),
        }
        parse(text).or_else(|error| {
            // A newer format may give any other key another shape.
            let header: Header = parse(text)?;
            Err(match (header.format, header.has_time) {
                (Some(found), _) if found > Self::FORMAT => SnapshotError::NewerFormat { found },
                (Some(_), true) => error,
                _ => SnapshotError::NotASnapshot,
            })
        })
    }
}

/// The `format` key. It refuses other formats for those who use serde directly, too.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Format;

impl Serialize for Format {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_u64(1)
    }
}

impl<'de> Deserialize<'de> for Format {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match u64::deserialize(input)? {
            0 => Err(de::Error::custom("there is no format 0")),
            1..=Snapshot::FORMAT => Ok(Self),
            found => Err(de::Error::custom(SnapshotError::NewerFormat { found })),
        }
    }
}

/// Reads up to [`MAX_LOCKS`].
pub(super) fn locks<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<LockStats>, D::Error> {
    input.deserialize_seq(AtMost(MAX_LOCKS))
}

struct AtMost(usize);

impl<'de> Visitor<'de> for AtMost {
    type Value = Vec<LockStats>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of locks")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
        let mut locks = Vec::new();
        while let Some(lock) = list.next_element()? {
            if locks.len() == self.0 {
                return Err(de::Error::custom(TOO_MANY_LOCKS));
            }
            locks.push(lock);
        }
        Ok(locks)
    }
}

#[derive(Deserialize)]
struct Header {
    format: Option<u64>,
    #[serde(default, rename = "taken_at", deserialize_with = "is_present")]
    has_time: bool,
}

fn is_present<'de, D: Deserializer<'de>>(input: D) -> Result<bool, D::Error> {
    IgnoredAny::deserialize(input).map(|_| true)
}

fn check_size(bytes: u64, limit: usize) -> Result<(), SnapshotError> {
    if bytes > limit as u64 {
        let (limit, unit) = (limit >> 20, "MiB");
        return Err(SnapshotError::TooLarge { limit, unit });
    }
    Ok(())
}

/// Fails once more than `limit` bytes have gone through it.
struct Limited<W> {
    out: W,
    written: u64,
    limit: usize,
}

impl<W: Write> Write for Limited<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        check_size(self.written + bytes.len() as u64, self.limit)
            .map_err(|error| io::Error::new(io::ErrorKind::FileTooLarge, error))?;
        let written = self.out.write(bytes)?;
        self.written += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

fn parse<T: de::DeserializeOwned>(text: &str) -> Result<T, SnapshotError> {
    serde_json::from_str(text).map_err(|error| {
        let (line, column) = (error.line(), error.column());
        let message = error.to_string();
        let ends_in_number =
            message.starts_with("invalid number") && text.ends_with(['.', 'e', 'E', '+', '-']);
        if error.is_eof() || ends_in_number {
            return SnapshotError::Truncated { line, column };
        }
        if message.starts_with(&TOO_MANY_LOCKS.to_string()) {
            return TOO_MANY_LOCKS;
        }
        let place = format!(" at line {line} column {column}");
        // The message can quote a value of any length.
        let problem = message.trim_end_matches(&place).chars().take(200).collect();
        SnapshotError::Malformed {
            line,
            column,
            problem,
        }
    })
}

/// JSON starts with an ASCII character, so a zero byte beside it gives away unmarked UTF-16.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, SnapshotError> {
    let unit: fn([u8; 2]) -> u16 = match bytes {
        // UTF-32, which would otherwise pass for UTF-16 full of zeros.
        [0, 0, _, _, ..] | [_, _, 0, 0, ..] => return Err(SnapshotError::Encoding { offset: 0 }),
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => {
            let text = str::from_utf8(bytes).map_err(|error| SnapshotError::Encoding {
                offset: error.valid_up_to(),
            });
            return text.map(Cow::Borrowed);
        }
    };
    // An odd byte at the end is a line break from a tool that knows no UTF-16, or the file is cut
    // short, which the parser will say.
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    let (mut text, mut offset) = (String::with_capacity(bytes.len() / 2), 0);
    for decoded in char::decode_utf16(units) {
        let character = decoded.map_err(|_| SnapshotError::Encoding { offset })?;
        offset += 2 * character.len_utf16();
        text.push(character);
    }
    Ok(Cow::Owned(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_too_large_to_open_is_not_saved() {
        let mut snapshot = Snapshot::default();
        snapshot.locks.resize(1_000, LockStats::default());
        let mut file = Vec::new();
        snapshot.write(&mut file, usize::MAX).unwrap();

        let size = file.len();
        assert!(snapshot.write(io::sink(), size).is_ok());
        assert_eq!(Snapshot::read(&file[..], 0, size).unwrap(), snapshot);
        let error = snapshot.write(io::sink(), size - 1).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::FileTooLarge);
        let error = Snapshot::read(&file[..], 0, size - 1).unwrap_err();
        assert!(matches!(error, SnapshotError::TooLarge { limit: 1, .. }));
    }

    #[test]
    fn locks_past_the_most_are_refused() {
        let json = r#"[{"elapsed": 1}, {"elapsed": 2}]"#;
        let read = |most| serde_json::Deserializer::from_str(json).deserialize_seq(AtMost(most));
        assert_eq!(read(2).unwrap().len(), 2);
        assert!(read(1).unwrap_err().to_string().contains("over the limit"));
    }

    #[test]
    fn an_endless_reader_is_left_at_the_limit() {
        let error = Snapshot::read(io::repeat(b' '), 0, 1 << 20).unwrap_err();
        assert_eq!(error.to_string(), "the snapshot is over the limit of 1 MiB");
    }
}
