//! Concurrency primitives whose waits can be predicted.
//!
//! | primitive | what it is |
//! |---|---|
//! | [`RwLock`], [`Mutex`] | strictly first-come-first-served locks with parking_lot's interface, for threads and tasks |
//! | [`ReadMostlyRwLock`] | the same, with reads that scale over cores |
//! | [`Condvar`] | a condition variable that wakes threads and tasks in order |
//! | [`txn`] | optimistic transactions over shared variables, maps and queues, and an executor with deadlines |
//! | `queue` | a work queue with no central buffer, in one process or over NATS |
//!
//! Each measures its own waits ([`meter`]), and comes with an analytic [`model`] and a
//! [simulator](sim). [`diagnosis`] fits those models to a running program.
//!
//! ```
//! use waitline::prelude::*;
//!
//! let prices = MeteredRwLock::named("prices", vec![3, 5]);
//! prices.write().push(8);
//! # futures::executor::block_on(async {
//! let total: i32 = prices.read_async().await.iter().sum();
//! # assert_eq!(total, 16);
//! # });
//!
//! let stats = prices.stats();
//! println!("99% of writes waited at most {:?}", stats.write.wait.percentile(99.0));
//! ```
//!
//! # Features
//!
//! None is on by default, and without them the crate does not depend on tokio.
//!
//! | feature | adds |
//! |---|---|
//! | `tokio` | lock futures that yield when a tokio task has used up its budget |
//! | `loom` | with `--cfg loom`, the module `check`, which model-checks your code over ours |
//! | `queue` | the work queue, with tokio |
//! | `nats` | the work queue between machines |
//! | `metrics` | export of live statistics to Prometheus, as a page or through the `metrics` facade |
//! | `cli` | the last three, and the `waitline` command |

#![deny(unsafe_code)]
#![cfg_attr(
    any(waitline_loom, all(loom, feature = "loom")),
    allow(
        clippy::absurd_extreme_comparisons,
        clippy::modulo_one,
        clippy::reversed_empty_ranges,
        reason = "loom shrinks the tuning constants to 0 or 1"
    )
)]

#[cfg(all(loom, feature = "loom", not(waitline_loom)))]
pub mod check;
pub mod diagnosis;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod lab;
pub mod meter;
pub mod model;
pub mod prelude;
#[cfg(feature = "queue")]
pub mod queue;
#[cfg(not(feature = "queue"))]
mod queue;
pub mod sim;
pub mod txn;

mod blocking;
mod events;
mod hash;
mod lock;
#[allow(unsafe_code)]
mod os;
mod sync;

pub use lock::*;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/lock.md")]
#[doc = include_str!("../docs/swapping.md")]
struct ExamplesInTheManual;
