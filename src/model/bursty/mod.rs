//! Waits under arrivals of any pattern, from their arrival curve over all time scales.
//!
//! Look back from a request over the `n` before it. Let `Sₙ` be the work that they bring, less the
//! time since the first of them came. Spitzer's identity gives the mean wait at a single server:
//!
//! ```text
//! E[wait] = Σₙ E[max(Sₙ, 0)] / n
//! ```
//!
//! It is exact when gaps and holds are independent, which takes in Poisson arrivals, and also for
//! bursts of any size and peak rate that each drain before the next. Here the spans of `n`
//! requests have the distribution that they have in the trace, for each `n` apart. A sum of random
//! holds is taken as gamma-distributed, with its true mean and variance.
//!
//! The sum cannot tell a trace from its reverse, so it errs where bursts start much more sharply
//! than they end, or the other way about. The backlog bound of network calculus, `maxₙ E[max(Sₙ,
//! 0)]`, is a floor under the wait. Its mean is taken where that is the higher, and a warning says
//! when the two are far apart.
//!
//! [`lock`] and [`queue`] reduce their systems to a single server.

mod backlog;
pub(crate) mod lock;
pub(crate) mod queue;
mod survival;
mod waits;
mod work;

pub(crate) use waits::Waits;
pub(crate) use work::Work;
