//! Why there is no prediction.

use crate::model::{ModelError, significant};

/// Why a diagnosis gives no prediction. What was measured still stands.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// Too little happened to fit a model to.
    #[error("too few samples: {needed} {what} are needed, and there were {found}")]
    #[non_exhaustive]
    TooFewSamples {
        /// What was counted, in the plural.
        what: &'static str,
        /// How many there were.
        found: u64,
        /// How many are needed.
        needed: u64,
    },
    /// Requests came in bursts, or the load changed while it was measured, and there is no record.
    #[error(
        "arrivals come in bursts or the load changed (their gaps have an scv of {}, where the \
         model assumes 1); diagnose the interval between two snapshots under steady load, or \
         replay a trace",
        significant(*scv, 3)
    )]
    #[non_exhaustive]
    Bursts {
        /// The squared coefficient of variation of the gaps between arrivals.
        scv: f64,
    },
    /// More was asked of the primitive than it could serve, so there was no steady state.
    #[error("overloaded: {evidence}")]
    #[non_exhaustive]
    Overloaded {
        /// What shows it, in words.
        evidence: String,
    },
    /// The change that was asked about would saturate the primitive.
    #[error(
        "unstable: the traffic would be {}% of what it can serve; the highest stable traffic is \
         {} times today's",
        significant(100.0 * load, 3),
        significant(*highest, 3)
    )]
    #[non_exhaustive]
    Unstable {
        /// The traffic as a multiple of the capacity: 1 or more.
        load: f64,
        /// The traffic at saturation, as a multiple of what was measured.
        highest: f64,
    },
    /// The model is too far from today's measurement to be of any use, and there is no record.
    #[error("the model does not describe today's waits, so it cannot predict others")]
    Mismatch,
    /// A queue spans processes, and its model needs the endpoints of all of them.
    #[error(
        "the queue's other endpoints are in other processes, so it cannot be fitted; {evidence}"
    )]
    #[non_exhaustive]
    Partial {
        /// What this process's endpoints show, in words.
        evidence: String,
    },
    /// The primitive ranks below [`Options::top`](super::Options::top).
    #[error("not fitted, since others lost more time")]
    NotFitted,
    /// The model does not take this workload.
    #[error(transparent)]
    Model(#[from] ModelError),
}

impl Refusal {
    pub(super) fn check_samples(what: &'static str, found: u64, needed: u64) -> Result<(), Self> {
        if found < needed {
            return Err(Self::TooFewSamples {
                what,
                found,
                needed,
            });
        }
        Ok(())
    }

    pub(super) fn beyond_capacity(headroom: f64) -> Self {
        Self::overloaded(format!(
            "the traffic is {}% of what it can serve, so waits depend on how long that lasts",
            significant(100.0 / headroom.max(1e-100), 3)
        ))
    }

    pub(super) fn overloaded(evidence: String) -> Self {
        Self::Overloaded { evidence }
    }
}
