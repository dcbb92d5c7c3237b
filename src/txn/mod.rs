//! Optimistic transactions over shared variables, ordered maps and queues, and an executor for them.
//!
//! A transaction is a closure. It reads a consistent snapshot and writes to a private log. If
//! nothing that it read has changed when it returns, all its writes appear at once. Otherwise it
//! runs again.
//!
//! ```
//! use waitline::txn::{TMap, TVar, atomically};
//!
//! let seats_left = TVar::new(2);
//! let passengers = TMap::new();
//! let seat = atomically(|tx| {
//!     let seat = tx.read(&seats_left)?;
//!     tx.retry_unless(seat > 0)?; // sleeps until somebody cancels
//!     tx.write(&seats_left, seat - 1);
//!     passengers.insert(tx, seat, "Ada")?;
//!     Ok(seat)
//! });
//! assert_eq!(atomically(|tx| passengers.get(tx, &seat)), Some("Ada"));
//! ```
//!
//! # Guarantees
//!
//! - Transactions are serializable, in an order that agrees with real time. Scans of a [`TMap`]
//!   see no phantoms.
//! - No run sees an inconsistent state, not even one that is going to fail.
//! - A transaction that aborts, panics or misses a firm deadline publishes nothing.
//! - None starves: after a few failed runs comes a [guaranteed](Optimism::Limited) one.
//! - Transactions on different variables commit in parallel.
//!
//! # Destructors
//!
//! A value that a commit replaces is dropped by the committing thread, before its transaction
//! returns. If other threads are in the middle of reading that value, the last of them drops it
//! instead, as its run or its [`load`](TVar::load) ends; [`flush`] waits for that. A panic in the
//! destructor of a variable's value is reported by the panic hook and goes no further.
//!
//! A variable's value is dropped at once with its last handle, also inside the destructor of
//! another variable's value, to a depth of 16. Deeper values are dropped after the destructor
//! that let them go, so that a long chain cannot overflow the stack.

mod atomically;
mod engine;
mod error;
mod executor;
mod map;
mod queue;
mod run;
mod transaction;
mod var;

pub use atomically::{
    atomically, atomically_async, atomically_timeout, flush, try_atomically, try_atomically_async,
    try_atomically_timeout,
};
pub use error::{Abort, AbortError, Interrupt, TimedOut};
pub use executor::{
    BuildError, Builder, Cancellation, Executor, Handle, Job, JobError, Outcome, SubmitError,
    SubmitErrorKind, Unstarted,
};
pub use map::TMap;
pub use queue::TQueue;
pub use run::{Optimism, in_transaction};
pub use transaction::Transaction;
pub use var::TVar;
#[cfg(waitline_loom)]
pub use {
    atomically::{atomically_unless, atomically_with},
    engine::{Cancel, omit_seq_cst_order, reset},
};
