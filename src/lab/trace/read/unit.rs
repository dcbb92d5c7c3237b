//! The units in which a file counts time.

use std::str::FromStr;

/// The unit of a column of times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeUnit {
    /// `ns`
    Nanoseconds,
    /// `us`
    Microseconds,
    /// `ms`
    Milliseconds,
    /// `s`
    Seconds,
    /// Any other, such as `100ns` or `days`: `digits` × 10^`power` nanoseconds.
    Other {
        /// With no zero at the end.
        digits: u32,
        /// The power of ten.
        power: i8,
    },
}

impl TimeUnit {
    /// A unit that may end a column's name or a cell.
    pub(super) fn suffix(text: &str) -> Option<Self> {
        match &*text.to_lowercase() {
            "ns" | "nsec" | "nanos" | "nanoseconds" => Some(Self::Nanoseconds),
            "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => Some(Self::Microseconds),
            "ms" | "msec" | "millis" | "milliseconds" => Some(Self::Milliseconds),
            "s" | "sec" | "secs" | "seconds" => Some(Self::Seconds),
            _ => None,
        }
    }

    /// Its nanoseconds, as digits and a power of ten.
    pub(super) fn scale(self) -> (u32, i8) {
        match self {
            Self::Nanoseconds => (1, 0),
            Self::Microseconds => (1, 3),
            Self::Milliseconds => (1, 6),
            Self::Seconds => (1, 9),
            Self::Other { digits, power } => (digits, power),
        }
    }

    /// `count`, a decimal number, times a unit of this `scale`.
    fn multiple(count: &str, (digits, power): (u32, i8)) -> Option<Self> {
        let (whole, fraction) = count.split_once('.').unwrap_or((count, ""));
        let count: u64 = format!("{whole}{fraction}").parse().ok()?;
        let mut digits = count.checked_mul(digits.into()).filter(|&all| all > 0)?;
        let mut power = power.checked_sub(fraction.len().try_into().ok()?)?;
        while digits.is_multiple_of(10) {
            (digits, power) = (digits / 10, power + 1);
        }
        let digits = digits.try_into().ok()?;
        Some(match (digits, power) {
            (1, 0) => Self::Nanoseconds,
            (1, 3) => Self::Microseconds,
            (1, 6) => Self::Milliseconds,
            (1, 9) => Self::Seconds,
            (_, -12..=15) => Self::Other { digits, power },
            _ => return None,
        })
    }
}

/// A unit, or a multiple of one: `ms`, `100ns`, `15.625ms`, `days`.
impl FromStr for TimeUnit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORMS: &str =
            "it must be ps, ns, us, ms, s, min, h or days, or a multiple such as 100ns";
        let text = text.trim();
        let name = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        let count = Some(&text[..text.len() - name.len()]).filter(|count| !count.is_empty());
        let scale = match &*name.trim().to_lowercase() {
            "ps" | "picoseconds" => (1, -3),
            "min" | "minutes" => (6, 10),
            "h" | "hours" => (36, 11),
            "d" | "day" | "days" => (864, 11),
            "tick" | "ticks" => {
                return Err("ticks differ, so give their length: Windows has 100ns");
            }
            name => Self::suffix(name).ok_or(FORMS)?.scale(),
        };
        Self::multiple(count.unwrap_or("1"), scale).ok_or(FORMS)
    }
}
