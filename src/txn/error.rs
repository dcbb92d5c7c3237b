//! The ways in which a run of a transaction ends early.

use super::engine::Conflict;

/// The run cannot go on, because it met a conflict or called
/// [`retry`](super::Transaction::retry). Pass it up with `?`, and the closure is run again.
///
/// Ignoring it does no harm to the data. After a conflict every later read fails too, and whatever
/// the closure returns is thrown away.
#[derive(Debug, thiserror::Error)]
#[error("the transaction must run again")]
pub struct Interrupt(pub(super) ());

impl From<Conflict> for Interrupt {
    #[inline]
    fn from(_: Conflict) -> Self {
        Self(())
    }
}

/// Why a run of a fallible transaction ends early. See [`try_atomically`](super::try_atomically).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Abort<E> {
    /// The closure is to be run again. `?` makes this from an [`Interrupt`].
    #[error(transparent)]
    Interrupt(#[from] Interrupt),
    /// The transaction ends with this error, and publishes nothing.
    #[error(transparent)]
    Error(E),
}
