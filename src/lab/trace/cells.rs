//! The meaning of single cells.

use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;

use crate::meter::Mode;

pub(super) fn mode(cell: &str) -> Option<Mode> {
    const NAMES: [(Mode, &[&str]); 4] = [
        (Mode::Read, &["read", "r", "shared", "reader", "s"]),
        (Mode::Write, &["write", "w", "exclusive", "writer", "x"]),
        (
            Mode::Upgradable,
            &["upgradable", "u", "upgradeable", "upgradable_read"],
        ),
        (Mode::Upgrade, &["upgrade"]),
    ];
    let is_cell = |name: &&str| name.eq_ignore_ascii_case(cell);
    let (mode, _) = NAMES.iter().find(|(_, names)| names.iter().any(is_cell))?;
    Some(*mode)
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
