//! Times, rates and probabilities as people write them.

use std::str::FromStr;

use super::{ModelError, Probability, Rate, Time};

/// A number and a unit: `20ms`, `1.5us`, `1.5µs`, `0.25s`, `2min`. Only zero needs no unit.
impl FromStr for Time {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let invalid = |problem| ModelError::invalid("a time", problem);
        let (number, unit) =
            split_number(text).ok_or_else(|| invalid("is a number and a unit, as in 20ms"))?;
        match nanoseconds_in(unit) {
            Some(nanoseconds) => Self::from_secs_f64(number * nanoseconds / 1e9),
            None if unit.is_empty() && number <= 0.0 => Self::from_secs_f64(number),
            None => Err(invalid("needs one of the units ns, us, ms, s, min or h")),
        }
    }
}

/// A number, per second unless a unit follows: `40`, `40/s`, `2/ms`, `300/min`.
impl FromStr for Rate {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let per_second = split_number(text).and_then(|(number, unit)| match unit {
            "" => Some(number),
            _ => Some(number * 1e9 / nanoseconds_in(unit.strip_prefix('/')?.trim())?),
        });
        let problem = "is a number per second, or has a unit, as in 40/s, 2/ms or 300/min";
        Self::per_second(per_second.ok_or_else(|| ModelError::invalid("a rate", problem))?)
    }
}

/// A number from 0 to 1, or a percentage: `0.3`, `30%`.
impl FromStr for Probability {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        match split_number(text) {
            Some((number, "")) => Self::new(number),
            Some((percent, "%")) => Self::new(percent / 100.0),
            _ => Err(ModelError::invalid(
                "a probability",
                "is a number from 0 to 1 or a percentage, as in 0.3 or 30%",
            )),
        }
    }
}

/// The number that `text` starts with, and the rest.
fn split_number(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let in_number = |c: char| c.is_ascii_digit() || "+-.eE".contains(c);
    let (number, rest) = text.split_at(text.find(|c| !in_number(c)).unwrap_or(text.len()));
    Some((number.parse().ok()?, rest.trim()))
}

fn nanoseconds_in(unit: &str) -> Option<f64> {
    match unit {
        "ns" => Some(1.0),
        // The micro sign and the Greek letter look alike, and keyboards give either.
        "us" | "\u{b5}s" | "\u{3bc}s" => Some(1e3),
        "ms" => Some(1e6),
        "s" | "sec" => Some(1e9),
        "m" | "min" => Some(60e9),
        "h" => Some(3600e9),
        _ => None,
    }
}
