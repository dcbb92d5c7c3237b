//! Optimistic transactions over shared variables and ordered maps, and an executor for them.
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
//! A value that a commit replaces is dropped once no running transaction can see it: at once
//! while other threads are quiet, and otherwise in a batch after one of the thread's later
//! transactions, or when the thread ends. A panic in the destructor of a variable's value is
//! reported by the panic hook and goes no further.
//!
//! A variable's value is dropped at once with its last handle, also inside the destructor of
//! another variable's value, to a depth of 16. Deeper values are dropped after the destructor
//! that let them go, so that a long chain cannot overflow the stack.

mod engine;
mod error;
mod executor;
mod map;
mod run;
mod transaction;
mod var;

use std::panic::{AssertUnwindSafe, catch_unwind};

pub use error::{Abort, Interrupt};
pub use executor::{
    BuildError, Builder, Executor, Handle, Job, JobError, Outcome, SubmitError, SubmitErrorKind,
    Unstarted,
};
pub use map::TMap;
pub use run::{Optimism, atomically, try_atomically};
pub use transaction::Transaction;
pub use var::TVar;
#[cfg(waitline_loom)]
pub use {engine::omit_seq_cst_order, engine::reset, run::atomically_with};

/// Runs user code whose panic has no caller to go to. Never unwinds.
#[inline]
fn contain_panic(what: &'static str, code: impl FnOnce()) {
    #[cold]
    fn report(what: &'static str, payload: Box<dyn Send>) {
        crate::events::emit!(WARN, "waitline::txn", format_args!("{what} panicked"));
        // The payload's destructor is user code too.
        std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(payload))));
    }

    if let Err(payload) = catch_unwind(AssertUnwindSafe(code)) {
        report(what, payload);
    }
}
