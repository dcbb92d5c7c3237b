//! Decimal numbers, read exactly into nanoseconds.

use std::str::FromStr;

use super::TimeUnit;

/// What stands between the whole part of a number and its fraction. The other mark may group
/// thousands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

impl DecimalMark {
    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    fn of(mark: char) -> Option<Self> {
        match mark {
            '.' => Some(Self::Point),
            ',' => Some(Self::Comma),
            _ => None,
        }
    }
}

impl FromStr for DecimalMark {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err("it must be point or comma"),
        }
    }
}

/// What a number says about the file's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Marks {
    None,
    /// It can only be read with this one.
    Prove(DecimalMark),
    /// Like `1,234`. It has been read as if this mark grouped thousands.
    InDoubt(DecimalMark),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NumberError {
    NotANumber,
    NoUnit,
    TooLarge,
}

/// Reads a number, rounded to whole nanoseconds. A unit in the cell comes before the column's.
pub(super) fn nanoseconds(
    cell: &str,
    unit: Option<TimeUnit>,
) -> Result<(i128, Marks), NumberError> {
    if let (Ok(whole), Some((factor, power @ 0..=9))) =
        (cell.parse::<i64>(), unit.map(TimeUnit::scale))
    {
        let unit = u64::from(factor) * 10_u64.pow(power as u32);
        return Ok((i128::from(whole) * i128::from(unit), Marks::None));
    }
    let number = cell.trim_end_matches(char::is_alphabetic);
    let unit = match &cell[number.len()..] {
        "" => unit,
        suffix => Some(TimeUnit::suffix(suffix).ok_or(NumberError::NotANumber)?),
    };
    let number = number.trim_end();
    let (number, exponent) = match number.split_once(['e', 'E']) {
        Some((number, power)) => (
            number,
            Some(power.parse::<i16>().map_err(|_| NumberError::NotANumber)?),
        ),
        None => (number, None),
    };
    let (is_negative, number) = match number.strip_prefix(['-', '−']) {
        Some(number) => (true, number),
        None => (false, number.strip_prefix('+').unwrap_or(number)),
    };
    let (whole, fraction, marks) =
        split(number, exponent.is_some()).ok_or(NumberError::NotANumber)?;

    // The digits down to this many places after the mark make up the nanoseconds. Those that a
    // factor would carry into them are read too.
    let (factor, power) = unit.ok_or(NumberError::NoUnit)?.scale();
    let spare = if factor == 1 { 0 } else { factor.ilog10() + 2 };
    let places = i64::from(power) + i64::from(spare) + i64::from(exponent.unwrap_or(0));
    let whole = whole.bytes().filter(u8::is_ascii_digit);
    let wanted = whole.clone().count() as i64 + places;
    let mut digits = whole
        .chain(fraction.bytes())
        .map(|digit| i128::from(digit - b'0'));
    let mut nanos = 0_i128;
    for _ in 0..wanted {
        let digit = digits.next();
        if digit.is_none() && nanos == 0 {
            break;
        }
        if nanos > i128::MAX / 100 {
            return Err(NumberError::TooLarge);
        }
        nanos = 10 * nanos + digit.unwrap_or(0);
    }
    nanos += i128::from(wanted >= 0 && digits.next() >= Some(5));
    if factor > 1 {
        let scaled = nanos
            .checked_mul(factor.into())
            .ok_or(NumberError::TooLarge)?;
        nanos = (scaled / 10_i128.pow(spare - 1) + 5) / 10;
    }
    Ok((if is_negative { -nanos } else { nanos }, marks))
}

/// The whole part, which may be in groups, and the digits of the fraction.
fn split(number: &str, has_exponent: bool) -> Option<(&str, &str, Marks)> {
    let Some(at) = number.rfind(['.', ',']) else {
        return grouping(number).map(|_| (number, "", Marks::None));
    };
    let (whole, fraction) = (&number[..at], &number[at + 1..]);
    let mark = DecimalMark::of(number[at..].chars().next()?)?;
    if !is_digits(fraction) || (whole.is_empty() && fraction.is_empty()) {
        return None;
    }
    let group_mark = if whole.is_empty() {
        None
    } else {
        grouping(whole)?
    };
    if group_mark.and_then(DecimalMark::of) == Some(mark) {
        return grouping(number).map(|_| (number, "", Marks::Prove(mark.other())));
    }
    if group_mark.is_none()
        && !has_exponent
        && !number.starts_with('0')
        && grouping(number).is_some()
    {
        return Some((number, "", Marks::InDoubt(mark)));
    }
    Some((whole, fraction, Marks::Prove(mark)))
}

/// If `whole` is digits, alone or in groups of three, then what is between the groups.
fn grouping(whole: &str) -> Option<Option<char>> {
    let Some(mark) = whole.chars().find(|c| !c.is_ascii_digit()) else {
        return (!whole.is_empty()).then_some(None);
    };
    let mut groups = whole.split(mark);
    let is_grouped = matches!(
        mark,
        '.' | ',' | ' ' | '\u{a0}' | '\u{202f}' | '\'' | '’' | '_'
    ) && (1..=3).contains(&groups.next()?.len())
        && groups.all(|group| group.len() == 3 && is_digits(group));
    is_grouped.then_some(Some(mark))
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}
