//! Times, rates and probabilities that are known to be in range.

use std::fmt;
use std::time::Duration;

use super::ModelError;

/// Inputs other than zero lie in this range, so that products of a few of them cannot overflow.
const SMALLEST: f64 = 1e-15;
const LARGEST: f64 = 1e15;

/// A length of time that is not negative.
///
/// A mean can be a fraction of a nanosecond, which a [`Duration`] would round away. The two
/// convert into each other, and the models accept either.
///
/// ```
/// use std::time::Duration;
/// use waitline::model::Time;
///
/// let time = Time::from(Duration::from_micros(1500));
/// assert_eq!(time.to_string(), "1.5 ms");
/// assert_eq!(Duration::from(time), Duration::from_micros(1500));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Time(f64);

impl Time {
    /// No time at all.
    pub const ZERO: Self = Self(0.0);

    /// A time of so many seconds.
    ///
    /// # Errors
    ///
    /// [`ModelError::Invalid`] unless `seconds` is zero or from 10⁻¹⁵ to 10¹⁵.
    pub fn from_secs_f64(seconds: f64) -> Result<Self, ModelError> {
        check_magnitude("a time", seconds, "seconds").map(Self)
    }

    /// The time in seconds.
    #[must_use]
    pub const fn as_secs_f64(self) -> f64 {
        self.0
    }

    /// A computed time. Rounding may have left it just below zero.
    pub(crate) fn of(seconds: f64) -> Self {
        Self(not_negative(seconds))
    }
}

impl From<Duration> for Time {
    fn from(duration: Duration) -> Self {
        Self(duration.as_secs_f64())
    }
}

/// Rounds to the nanosecond, and saturates at [`Duration::MAX`].
impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        Self::try_from_secs_f64(time.0).unwrap_or(Self::MAX)
    }
}

/// Four significant digits, in the unit that suits.
impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The thresholds are where four digits round up into the next unit.
        let (scale, unit) = match self.0 {
            0.0 | 0.99995.. => (1.0, "s"),
            0.99995e-3.. => (1e3, "ms"),
            0.99995e-6.. => (1e6, "µs"),
            1e-13.. => (1e9, "ns"),
            _ => (1.0, "s"),
        };
        f.pad(&format!("{} {unit}", significant(self.0 * scale, 4)))
    }
}

/// Events per second.
///
/// ```
/// use waitline::model::Rate;
///
/// assert_eq!(Rate::per_second(40.0)?.to_string(), "40/s");
/// assert!(Rate::per_second(-1.0).is_err());
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Rate(f64);

impl Rate {
    /// Nothing ever happens.
    pub const ZERO: Self = Self(0.0);

    /// A rate of so many events a second.
    ///
    /// # Errors
    ///
    /// [`ModelError::Invalid`] unless `events` is zero or from 10⁻¹⁵ to 10¹⁵.
    pub fn per_second(events: f64) -> Result<Self, ModelError> {
        check_magnitude("a rate", events, "per second").map(Self)
    }

    /// The number of events in a second.
    #[must_use]
    pub const fn as_per_second(self) -> f64 {
        self.0
    }

    /// A computed rate. Rounding may have left it just below zero.
    pub(crate) fn of(per_second: f64) -> Self {
        Self(not_negative(per_second))
    }
}

/// Four significant digits, per second.
impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}/s", significant(self.0, 4)))
    }
}

/// A probability, or a share of a whole: from 0 to 1.
///
/// ```
/// use waitline::model::Probability;
///
/// assert_eq!(Probability::new(0.25)?.to_string(), "25%");
/// assert!(Probability::new(1.5).is_err());
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Probability(f64);

impl Probability {
    /// Never.
    pub const ZERO: Self = Self(0.0);
    /// Always.
    pub const ONE: Self = Self(1.0);

    /// A probability of `value`.
    ///
    /// # Errors
    ///
    /// [`ModelError::Invalid`] unless `value` is from 0 to 1.
    pub fn new(value: f64) -> Result<Self, ModelError> {
        if (0.0..=1.0).contains(&value) {
            return Ok(Self::of(value));
        }
        Err(ModelError::invalid("a probability", "must be from 0 to 1"))
    }

    /// The probability as a number from 0 to 1.
    #[must_use]
    pub const fn get(self) -> f64 {
        self.0
    }

    /// A computed probability. Rounding may have left it just out of range.
    pub(crate) fn of(value: f64) -> Self {
        Self(not_negative(value).clamp(0.0, 1.0))
    }
}

/// Four significant digits, in percent.
impl fmt::Display for Probability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}%", significant(100.0 * self.0, 4)))
    }
}

/// Unlike `f64::max`, keeps a NaN, so that a later check finds it.
fn not_negative(value: f64) -> f64 {
    if value <= 0.0 { 0.0 } else { value }
}

fn check_magnitude(name: &'static str, value: f64, unit: &str) -> Result<f64, ModelError> {
    if value == 0.0 || (SMALLEST..=LARGEST).contains(&value) {
        Ok(value.abs())
    } else if value < 0.0 {
        Err(ModelError::invalid(name, "cannot be negative"))
    } else {
        let problem = format!("must be zero or from {SMALLEST:e} to {LARGEST:e} {unit}");
        Err(ModelError::invalid(name, problem))
    }
}

/// `value` to so many significant digits, without trailing zeros. Whole digits are all kept.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    let size = value.abs();
    if size == 0.0 {
        return "0".to_owned();
    }
    if !(1e-4..1e10).contains(&size) {
        let rounded = format!("{value:.*e}", digits - 1);
        return format!("{:e}", rounded.parse().unwrap_or(value));
    }
    let decimals = (digits as f64 - 1.0 - size.log10().floor()).max(0.0) as usize;
    let rounded = format!("{value:.decimals$}");
    rounded.parse().unwrap_or(value).to_string()
}
