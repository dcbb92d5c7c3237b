//! Which percentile is meant, and the names of metrics that stand for one.

use std::fmt;
use std::str::FromStr;

use super::ModelError;

/// A rank in a distribution, in percent: 99.9 is the time that one request in 1,000 exceeds.
///
/// ```
/// use waitline::model::Percentile;
///
/// assert_eq!(Percentile::new(99.9)?.to_string(), "p99.9");
/// assert!(Percentile::new(100.0).is_err());
/// # Ok::<(), waitline::model::ModelError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Percentile(f64);

impl Percentile {
    /// The percentile that `percent` in 100 requests do not exceed.
    ///
    /// # Errors
    ///
    /// [`ModelError::Invalid`] unless `percent` is from 1 to 99.9999. One under 1 could be a
    /// share that was meant for a percentage.
    pub fn new(percent: f64) -> Result<Self, ModelError> {
        let problem = match percent {
            1.0..=99.9999 => return Ok(Self(percent)),
            0.0..1.0 => "is in percent, and at least 1: write 99 for the share 0.99",
            _ => "must be from 1 to 99.9999, with its point, as in 99.9",
        };
        Err(ModelError::invalid("a percentile", problem))
    }

    /// The rank in percent.
    #[must_use]
    pub const fn percent(self) -> f64 {
        self.0
    }

    /// The share of requests beyond it.
    pub(crate) fn tail(self) -> f64 {
        (100.0 - self.0) / 100.0
    }

    /// The name of this percentile of the time whose mean is called `mean`.
    pub(crate) fn of(self, mean: &str) -> String {
        format!("{mean}_{self}")
    }

    /// The inverse of [`of`](Self::of), if `name` has that form.
    pub(crate) fn split(name: &str) -> Option<(&str, Result<Self, ModelError>)> {
        let (mean, rank) = name.rsplit_once("_p")?;
        let is_number = rank.starts_with(|c: char| c.is_ascii_digit());
        is_number.then(|| (mean, rank.parse()))
    }
}

/// `99.9`, `99.9%` or `p99.9`.
impl FromStr for Percentile {
    type Err = ModelError;

    fn from_str(text: &str) -> Result<Self, ModelError> {
        let text = text.trim();
        let number = (text.strip_prefix(['p', 'P']))
            .or_else(|| text.strip_suffix('%'))
            .unwrap_or(text);
        let invalid = |_| ModelError::invalid("a percentile", "is a number, as in 95 or 99.9");
        Self::new(number.trim().parse().map_err(invalid)?)
    }
}

impl fmt::Display for Percentile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("p{}", self.0))
    }
}
