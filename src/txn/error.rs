//! The ways in which a run of a transaction ends early.

use std::error::Error;

use super::engine::Conflict;

/// The run cannot go on, because it met a conflict or called
/// [`retry`](super::Transaction::retry). Pass it up with `?`, and the closure is run again.
///
/// Ignoring it does no harm to the data: whatever the closure returns is thrown away. After a
/// conflict every later read fails too.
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
    /// The transaction ends with this error, and publishes nothing. `?` makes this from an
    /// [`AbortError`].
    #[error(transparent)]
    Error(E),
}

/// An error that `?` carries out of [`try_atomically`](super::try_atomically), converting it with
/// `From` as usual. Implement it for your own errors, with no methods.
/// For another crate's, write `.map_err(Abort::Error)?`.
///
/// ```
/// use waitline::txn::{AbortError, TVar, try_atomically};
///
/// #[derive(Debug, PartialEq)]
/// struct Overdrawn;
/// impl AbortError for Overdrawn {}
///
/// let balance = TVar::new(10_u32);
/// let paid = try_atomically(|tx| {
///     let left = tx.read(&balance)?.checked_sub(25).ok_or(Overdrawn)?;
///     Ok(tx.write(&balance, left))
/// });
/// assert_eq!(paid, Err(Overdrawn));
/// ```
// It cannot cover all errors, since `Interrupt` is one.
pub trait AbortError {}

impl<E: From<F>, F: AbortError> From<F> for Abort<E> {
    fn from(error: F) -> Self {
        Self::Error(error.into())
    }
}

impl AbortError for () {}
impl AbortError for &str {}
impl AbortError for String {}
impl AbortError for Box<dyn Error> {}
impl AbortError for Box<dyn Error + Send + Sync> {}
impl AbortError for std::io::Error {}
impl AbortError for std::num::ParseFloatError {}
impl AbortError for std::num::ParseIntError {}
impl AbortError for std::num::TryFromIntError {}

/// The time ran out while the transaction was waiting. It has published nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the transaction timed out while it was waiting")]
#[non_exhaustive]
pub struct TimedOut;
