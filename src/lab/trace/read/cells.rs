//! The meaning of single cells.

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use super::TimeUnit;
use super::number::nanoseconds;
use crate::meter::Mode;

/// The words of locks, stores and caches. `update` is left out: to some it is a write, and to
/// others an upgradable read.
pub(super) fn mode(cell: &str) -> Option<Mode> {
    let mut word = [0; 16];
    let word = word.get_mut(..cell.len())?;
    word.copy_from_slice(cell.as_bytes());
    word.make_ascii_lowercase();
    Some(match &*word {
        b"read" | b"r" | b"shared" | b"reader" | b"s" | b"rd" | b"get" | b"gets" | b"mget"
        | b"head" | b"select" | b"scan" | b"lookup" => Mode::Read,
        b"write" | b"w" | b"exclusive" | b"writer" | b"x" | b"wr" | b"set" | b"mset" | b"put"
        | b"delete" | b"del" | b"remove" | b"insert" | b"add" | b"replace" | b"cas" | b"append"
        | b"prepend" | b"incr" | b"decr" => Mode::Write,
        b"upgradable" | b"u" | b"upgradeable" | b"upgradable_read" => Mode::Upgradable,
        b"upgrade" => Mode::Upgrade,
        _ => return None,
    })
}

/// A mode's code, without the `.0` that a table of floats adds to it.
pub(super) fn code(cell: &str) -> &str {
    cell.strip_suffix(".0").unwrap_or(cell)
}

/// Whether a cell is a day alone, such as `2025-01-31`.
pub(super) fn is_day(cell: &str) -> bool {
    matches!(
        cell.as_bytes(),
        [_, _, _, _, b'-', _, _, b'-', _, _] | [_, _, _, _, b'/', _, _, b'/', _, _]
    )
}

/// Whether a cell is a time of day alone, such as `09:30:00.25`.
pub(super) fn is_time_of_day(cell: &str) -> bool {
    matches!(cell.as_bytes(), [_, _, b':', _, _, b':', ..])
}

/// Whether a cell is a number, a date or a part of one.
pub(super) fn is_time(cell: &str) -> bool {
    rough_time(cell).is_some()
}

/// The nanoseconds of a date, or of a number taken as seconds.
pub(super) fn rough_time(cell: &str) -> Option<i128> {
    let nanos = |cell: &str| timestamp(cell).map(|(nanos, _)| nanos);
    if is_day(cell) {
        return nanos(&format!("{cell} 00:00:00"));
    } else if is_time_of_day(cell) {
        return nanos(&format!("1970-01-01 {cell}"));
    } else if cell.contains(':') {
        return nanos(cell);
    }
    nanoseconds(cell, Some(TimeUnit::Seconds))
        .ok()
        .map(|(nanos, _)| nanos)
}

/// How a time is written. Times of different kinds cannot be put in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TimeKind {
    Number,
    Local,
    Zoned,
}

impl TimeKind {
    pub(super) fn describe(self) -> &'static str {
        match self {
            Self::Number => "a number",
            Self::Local => "a date without a time zone",
            Self::Zoned => "a date with a time zone",
        }
    }
}

/// Reads an ISO 8601 date and time into nanoseconds since 1970. One with no zone is taken as UTC,
/// so that the result does not depend on where it is read.
pub(super) fn timestamp(cell: &str) -> Option<(i128, TimeKind)> {
    let pieces = Pieces::parse(cell).ok();
    let Some((pieces, time)) = pieces.and_then(|pieces| pieces.time().map(|time| (pieces, time)))
    else {
        // The spellings of databases and spreadsheets that differ only in punctuation.
        let standard = (cell.replace('/', "-").replace(" UTC", "Z"))
            .replace(" +", "+")
            .replace(" -", "-");
        return if standard == cell || cell.len() > 64 {
            None
        } else {
            timestamp(&standard)
        };
    };
    let offset = pieces.to_numeric_offset();
    let instant = offset
        .unwrap_or(Offset::UTC)
        .to_timestamp(pieces.date().to_datetime(time));
    let kind = offset.map_or(TimeKind::Local, |_| TimeKind::Zoned);
    Some((instant.ok()?.as_nanosecond(), kind))
}
