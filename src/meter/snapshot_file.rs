//! Saves and opens snapshots.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::de::{self, IgnoredAny};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Snapshot;

/// A histogram of a hundred bytes in a file can take 12 KiB in memory, so their number is limited
/// too. A lock has 11, an executor 6, a queue 2 and each of its endpoints 1.
const MAX_HISTOGRAMS: usize = 100_000;
/// The meter keeps 16. The interval between two snapshots takes time in the square of this.
const MAX_CALL_SITES: usize = 256;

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
    /// The format that this release writes. It reads this one and all before it.
    ///
    /// The number rises only when a key goes or changes its meaning. Unknown keys are ignored.
    pub const FORMAT: u64 = 1;
    /// The size of the largest snapshot that opens, 64 MiB. It may hold 100,000 histograms, which
    /// is about 9,000 locks.
    pub const MAX_BYTES: usize = 64 << 20;

    /// The snapshot as one line of JSON.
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
    /// If the file, or a temporary one beside it, cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        replace(path.as_ref(), (self.to_json() + "\n").as_bytes())
    }

    /// Reads a snapshot from a file. See [`from_json`](Self::from_json).
    ///
    /// # Errors
    ///
    /// If the file cannot be read, and those of `from_json`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, SnapshotError> {
        let file = File::open(path)?;
        check_size(file.metadata()?.len().try_into().unwrap_or(usize::MAX))?;
        Self::from_reader(file)
    }

    /// Reads a snapshot to the end of `reader`, or until it is past
    /// [`MAX_BYTES`](Self::MAX_BYTES). See [`from_json`](Self::from_json).
    ///
    /// # Errors
    ///
    /// Those of `reader` and of `from_json`.
    pub fn from_reader(reader: impl Read) -> Result<Self, SnapshotError> {
        let mut bytes = Vec::new();
        let mut limited = reader.take(Self::MAX_BYTES as u64 + 1);
        limited.read_to_end(&mut bytes)?;
        Self::from_json(bytes)
    }

    /// Reads a snapshot from JSON in UTF-8 or UTF-16, with or without a byte-order mark.
    ///
    /// # Errors
    ///
    /// If it is too large, not a snapshot, of a newer format, or damaged.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, SnapshotError> {
        check_size(json.as_ref().len())?;
        let text = decode(json.as_ref())?;
        // Tools that add a mark to a marked file leave two, and DOS ended files with Ctrl-Z.
        let text = (text.trim_start_matches('\u{feff}')).trim_end_matches(['\u{1a}', '\0']);
        match text.trim_start().chars().next() {
            None => return Err(SnapshotError::Empty),
            Some('{') => {}
            Some(_) => return Err(SnapshotError::NotASnapshot),
        }
        // The format comes first, since a newer one may give any other key another shape.
        let header: Header = parse(text)?;
        match (header.format, header.has_time) {
            (Some(found), _) if found > Self::FORMAT => Err(SnapshotError::NewerFormat { found }),
            (Some(_), true) => parse::<Outline>(text)?.check().and_then(|()| parse(text)),
            _ => Err(SnapshotError::NotASnapshot),
        }
    }
}

/// The `format` key. It refuses other formats for those who use serde directly, too.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Format;

impl Serialize for Format {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_u64(Snapshot::FORMAT)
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

#[derive(Deserialize)]
struct Header {
    format: Option<u64>,
    #[serde(default, rename = "taken_at", deserialize_with = "is_present")]
    has_time: bool,
}

fn is_present<'de, D: Deserializer<'de>>(input: D) -> Result<bool, D::Error> {
    IgnoredAny::deserialize(input).map(|_| true)
}

/// The lists of a snapshot, read only to be counted.
#[derive(Default, Deserialize)]
#[serde(default, expecting = "a snapshot")]
struct Outline {
    locks: Vec<LockOutline>,
    executors: Vec<IgnoredAny>,
    queues: Vec<QueueOutline>,
}

#[derive(Default, Deserialize)]
#[serde(default, expecting = "the statistics of a lock")]
struct LockOutline {
    long_holds: Vec<IgnoredAny>,
}

#[derive(Default, Deserialize)]
#[serde(default, expecting = "the statistics of a queue")]
struct QueueOutline {
    per_producer: BTreeMap<u64, IgnoredAny>,
    per_consumer: BTreeMap<u64, IgnoredAny>,
}

impl Outline {
    fn check(&self) -> Result<(), SnapshotError> {
        let of_queue = |q: &QueueOutline| 2 + q.per_producer.len() + q.per_consumer.len();
        let of_queues: usize = self.queues.iter().map(of_queue).sum();
        let histograms = 11 * self.locks.len() + 6 * self.executors.len() + of_queues;
        check(histograms, MAX_HISTOGRAMS, "histograms")?;
        let sites = self.locks.iter().map(|lock| lock.long_holds.len()).max();
        check(sites.unwrap_or(0), MAX_CALL_SITES, "call sites for a lock")
    }
}

fn check(size: usize, limit: usize, unit: &'static str) -> Result<(), SnapshotError> {
    if size > limit {
        return Err(SnapshotError::TooLarge { limit, unit });
    }
    Ok(())
}

fn check_size(bytes: usize) -> Result<(), SnapshotError> {
    check(bytes.div_ceil(1 << 20), Snapshot::MAX_BYTES >> 20, "MiB")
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

fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    // Relaxed: the number only has to be unique.
    static SAVES: AtomicU64 = AtomicU64::new(0);

    let old = fs::metadata(path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        // A pipe or a device must be written to, not replaced.
        return fs::write(path, contents);
    }
    // Through any link, so that the link stays.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let (process, save) = (std::process::id(), SAVES.fetch_add(1, Ordering::Relaxed));
    let stamp = std::time::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_nanos();
    let temporary = path.with_file_name(format!(".waitline-{process}-{stamp}-{save}.tmp"));
    let mut file = File::create_new(&temporary)?;
    let written = (old.map_or(Ok(()), |old| file.set_permissions(old.permissions())))
        .and_then(|()| file.write_all(contents))
        .and_then(|()| file.sync_all());
    drop(file);
    let replaced = written.and_then(|()| fs::rename(&temporary, &path));
    if replaced.is_err() {
        // The first error is the one to report.
        let _ = fs::remove_file(&temporary);
    }
    replaced
}
