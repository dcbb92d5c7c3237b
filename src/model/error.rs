//! Why a workload has no prediction.

use super::Rate;

/// Why a workload could not be predicted or simulated.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ModelError {
    /// An input makes no sense.
    #[error("{name} {problem}")]
    #[non_exhaustive]
    Invalid {
        /// The input, in words.
        name: &'static str,
        /// What is wrong with it.
        problem: String,
    },
    /// Work arrives at least as fast as it can be served, so waits grow without bound.
    #[error(
        "unstable: the load is {} of capacity, so waits grow without bound; \
         the highest stable load is just under {}",
        percent(*load),
        list(highest)
    )]
    #[non_exhaustive]
    Unstable {
        /// The offered load as a multiple of capacity: 1 or more.
        load: f64,
        /// The rates, each with its name, at which the system saturates.
        highest: Vec<(&'static str, Rate)>,
    },
    /// The problem is past a stated limit of size.
    #[error("too many {name}: {size} is over the limit of {limit}")]
    #[non_exhaustive]
    TooLarge {
        /// What was counted, in the plural.
        name: &'static str,
        /// How many were asked for.
        size: u64,
        /// The most that are allowed.
        limit: u64,
    },
    /// The inputs are too extreme for the arithmetic to give a result that can be trusted.
    #[error("cannot compute {name} for inputs this extreme")]
    #[non_exhaustive]
    Numerical {
        /// The quantity that could not be computed.
        name: &'static str,
    },
}

impl ModelError {
    pub(crate) fn invalid(name: &'static str, problem: impl Into<String>) -> Self {
        Self::Invalid {
            name,
            problem: problem.into(),
        }
    }

    /// `load` is offered over capacity; `highest` names the rates, per second, at capacity.
    pub(crate) fn unstable(load: f64, highest: &[(&'static str, f64)]) -> Self {
        let highest = highest.iter().map(|&(name, rate)| (name, Rate::of(rate)));
        Self::Unstable {
            load,
            highest: highest.collect(),
        }
    }

    /// Refuses a `size` over `limit`. `name` is plural.
    pub(crate) fn check_limit(name: &'static str, size: u64, limit: u64) -> Result<(), Self> {
        if size > limit {
            return Err(Self::TooLarge { name, size, limit });
        }
        Ok(())
    }

    /// Refuses a count outside `1..=limit`. `name` is plural.
    pub(crate) fn check_count(name: &'static str, count: u64, limit: u64) -> Result<(), Self> {
        if count == 0 {
            return Err(Self::invalid(name, "must be at least 1"));
        }
        Self::check_limit(name, count, limit)
    }

    /// Refuses a time or rate of zero.
    pub(crate) fn check_positive(name: &'static str, value: f64) -> Result<(), Self> {
        if value > 0.0 {
            return Ok(());
        }
        Err(Self::invalid(name, "must be greater than zero"))
    }
}

fn percent(share: f64) -> String {
    format!("{}%", super::units::significant(100.0 * share, 4))
}

fn list(rates: &[(&'static str, Rate)]) -> String {
    let rates: Vec<_> = rates
        .iter()
        .map(|(name, rate)| format!("{name} {rate}"))
        .collect();
    rates.join(" with ")
}
