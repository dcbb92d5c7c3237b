//! Numbers, times, rates and probabilities as people write them. What could mean two things is
//! refused.

use std::str::FromStr;

use super::{ModelError, Probability, Rate, Time};

/// Why some text is not a number. It reads on from the name of what it was meant to be.
type Problem = String;

/// Numbers with units: `20ms`, `1.5us`, `1.5µs`, `2min`, `1m30s`. Only zero needs no unit.
impl FromStr for Time {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let nanoseconds = read_nanoseconds(text);
        Self::from_secs_f64(nanoseconds.map_err(|why| ModelError::invalid("a time", why))? / 1e9)
    }
}

/// A number, per second unless a unit follows: `40`, `10k`, `40/s`, `2/ms`, `100/hour`.
impl FromStr for Rate {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        const FORM: &str = "is a number per second, or has a unit, as in 40/s, 2/ms or 300/min";
        let invalid = |problem: Problem| ModelError::invalid("a rate", problem);
        let (events, period) = text.split_once('/').unwrap_or((text, "s"));
        let events = read_scaled(events, FORM).map_err(invalid)?;
        let nanoseconds = nanoseconds_in(period.trim());
        let nanoseconds = nanoseconds.ok_or_else(|| invalid(format!("is per one of {UNITS}")))?;
        Self::per_second(if nanoseconds == 1e9 {
            events
        } else {
            events * 1e9 / nanoseconds
        })
    }
}

/// A number from 0 to 1, or a percentage: `0.3`, `30%`.
impl FromStr for Probability {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        const FORM: &str = "is a number from 0 to 1 or a percentage, as in 0.3 or 30%";
        let invalid = |problem: Problem| ModelError::invalid("a probability", problem);
        match split_number(text, FORM).map_err(invalid)? {
            (number, "") => Self::new(number),
            (percent, "%") => Self::new(percent / 100.0),
            _ => Err(invalid(FORM.to_owned())),
        }
    }
}

/// A finite number, such as `0.5`, `1e6`, `1_000` or `10k`.
pub(crate) fn read_number(text: &str) -> Result<f64, Problem> {
    const FORM: &str = "must be a number";
    let number = Some(read_scaled(text, FORM)?).filter(|number| number.is_finite());
    number.ok_or_else(|| FORM.to_owned())
}

/// A whole number. Nobody writes a count with three decimals, so `1,000` has one meaning here.
#[cfg(feature = "cli")]
pub(crate) fn read_count(text: &str) -> Result<u128, Problem> {
    const WHOLE: &str = "must be a whole number";
    let text = text.trim().replace('_', "");
    let text = without_thousands(&text).unwrap_or(text);
    text.parse().or_else(|_| match read_scaled(&text, WHOLE)? {
        ..0.0 => Err("cannot be negative".to_owned()),
        number if number.fract() == 0.0 => Ok(number as u128),
        _ => Err(WHOLE.to_owned()),
    })
}

/// A number that may end in `k`, `M` or `G`.
fn read_scaled(text: &str, form: &str) -> Result<f64, Problem> {
    let (number, suffix) = split_number(text, form)?;
    let power = match suffix {
        "" => return Ok(number),
        "k" | "K" => 3,
        "M" => 6,
        "G" => 9,
        "m" => return Err("cannot end in m, which could be a thousandth or a million (M)".into()),
        _ => return Err(form.to_owned()),
    };
    // Through the digits, so that 1.1k is the whole number 1100.
    let scaled = format!("{number}e{power}").parse();
    scaled.map_err(|_| form.to_owned())
}

fn read_nanoseconds(text: &str) -> Result<f64, Problem> {
    const FORM: &str = "is a number and a unit, as in 20ms or 1m30s";
    let (mut rest, mut total, mut last_unit) = (text, 0.0, f64::INFINITY);
    loop {
        let (number, after) = split_number(rest, FORM)?;
        let (unit, after) = after.split_at(
            after
                .find(|c: char| !c.is_alphabetic())
                .unwrap_or(after.len()),
        );
        let is_first = last_unit.is_infinite();
        let unit = match nanoseconds_in(unit) {
            Some(unit) => unit,
            None if is_first && unit.is_empty() && after.is_empty() && number <= 0.0 => 1e9,
            None if unit.is_empty() && !after.is_empty() => return Err(FORM.to_owned()),
            None => return Err(format!("needs one of the units {UNITS}")),
        };
        if number.is_sign_negative() && !(is_first && after.is_empty()) {
            return Err("cannot be negative".to_owned());
        }
        if unit >= last_unit {
            return Err("must give its units from large to small, as in 1m30s".to_owned());
        }
        (total, last_unit, rest) = (total + number * unit, unit, after);
        if rest.is_empty() {
            return Ok(total);
        }
    }
}

/// The number that `text` starts with, and the rest. `form` is the problem if there is none.
fn split_number<'a>(text: &'a str, form: &str) -> Result<(f64, &'a str), Problem> {
    let text = text.trim();
    let in_number = |c: char| c.is_ascii_digit() || "+-.eE_,".contains(c);
    let (written, rest) = text.split_at(text.find(|c| !in_number(c)).unwrap_or(text.len()));
    let is_digit = |c: char| c.is_ascii_digit();
    let joins_digits =
        |(at, _)| written[..at].ends_with(is_digit) && written[at + 1..].starts_with(is_digit);
    if !written.match_indices(['_', ',']).all(joins_digits) {
        return Err(form.to_owned());
    }
    let mut digits = written.replace('_', "");
    if digits.contains(',') {
        // A second comma, or a point, shows that the commas mark thousands.
        let is_clear = digits.matches([',', '.']).count() > 1;
        digits = match without_thousands(&digits) {
            Some(plain) if is_clear => plain,
            Some(plain) => {
                let decimal = digits.replace(',', ".");
                return Err(format!(
                    "cannot be {written}, whose comma could mark thousands or decimals: write \
                     {plain} or {decimal}"
                ));
            }
            None => return Err("is one number, with a point for its decimals and no comma".into()),
        };
    }
    Ok((digits.parse().map_err(|_| form)?, rest.trim()))
}

/// `digits` without its commas, if they all stand where they would mark thousands.
fn without_thousands(digits: &str) -> Option<String> {
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let mut groups = whole.trim_start_matches(['+', '-']).split(',');
    let first = groups.next()?;
    let is_group = |group: &str| group.len() == 3 && group.bytes().all(|b| b.is_ascii_digit());
    let is_grouped =
        (1..=3).contains(&first.len()) && !first.starts_with('0') && groups.all(is_group);
    (is_grouped && !fraction.contains(',')).then(|| digits.replace(',', ""))
}

const UNITS: &str = "ns, us, ms, s, min, h or d";

fn nanoseconds_in(unit: &str) -> Option<f64> {
    match unit {
        "ns" | "nsec" | "nanosecond" | "nanoseconds" => Some(1.0),
        // The micro sign and the Greek letter look alike, and keyboards give either.
        "us" | "\u{b5}s" | "\u{3bc}s" | "usec" | "microsecond" | "microseconds" => Some(1e3),
        "ms" | "msec" | "millisecond" | "milliseconds" => Some(1e6),
        "s" | "sec" | "secs" | "second" | "seconds" => Some(1e9),
        "m" | "min" | "mins" | "minute" | "minutes" => Some(60e9),
        "h" | "hr" | "hrs" | "hour" | "hours" => Some(3600e9),
        "d" | "day" | "days" => Some(86_400e9),
        _ => None,
    }
}
