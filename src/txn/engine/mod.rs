//! The commit protocol and the memory beneath it. All the unsafe code of `txn` is in here.
//!
//! Each variable is a [`cell`] with a versioned lock. A run keeps a [`log`] of the versions it
//! has read and the values it means to write, and [`commit`]s by locking what it writes, checking
//! what it read, and publishing. This is TL2, except that commits only read the [`clock`].
//!
//! Imports point down this table.
//!
//! | modules | job |
//! |---|---|
//! | [`log`] | one run, behind a safe interface |
//! | [`commit`], [`guarantee`], [`watch`] | how a run ends, is kept from failing, and sleeps |
//! | [`read_set`], [`write_set`] | what it has read and written |
//! | [`handle`], [`watchers`], [`cell`] | a variable |
//! | [`double_buffer`], [`value`], [`dispose`], [`pool`] | values of any type |
//! | [`reclaim`] | when memory may be freed |
//! | [`signal`], [`patience`], [`spin`], [`clock`], [`global`] | waiting and time |
//!
//! # Invariants
//!
//! Safety comments cite these by number.
//!
//! 1. A cell made for a `T` only ever holds the bits of a [`Stored`](value::Stored) made from a
//!    `T`, and so does each pending write to it. `TVar<T>` is invariant in `T`.
//! 2. A boxed value has one owner: a `Stored`, a cell, or a piece of garbage. Once a cell has held
//!    it, it is never mutated.
//! 3. A cell is freed only through [`reclaim`], after its last handle has gone. So a cell that
//!    was covered while a handle was at hand stays allocated until that pin ends.
//! 4. A boxed value that a commit replaced is dropped or overwritten only when [`reclaim`]
//!    allows. So it outlives any loan of it and, if it is pooled, any pin that it was loaded under.
//! 5. Whoever borrows a value holds a handle, and so does a pending write of an owned value. So
//!    when the last handle goes, an owned value can be dropped at once.
//! 6. A log follows its references to cells only while its thread is pinned for it.
//!
//! # Memory order
//!
//! Several races have the shape "each side stores, then loads what the other stored": a commit's
//! locks against another's locks, against the clock, against a cell's claims and against a loan.
//! All accesses to those are `SeqCst`, except the store that unlocks, which only has to publish.

mod buffer;
mod cell;
mod clock;
mod commit;
mod dispose;
mod double_buffer;
mod global;
mod guarantee;
mod handle;
mod log;
mod patience;
mod pool;
mod prefetch;
mod read_set;
mod reclaim;
mod signal;
mod spin;
mod value;
mod watch;
mod watchers;
mod write_set;

pub(super) use dispose::contain_panic;
pub(super) use global::checkpoint;
#[cfg(waitline_loom)]
pub use global::omit_seq_cst_order;
pub(super) use guarantee::{Age, Refusal};
pub(super) use handle::Var;
pub(super) use log::{Conflict, Log};
#[cfg(waitline_loom)]
pub use patience::Cancel;
#[cfg(not(waitline_loom))]
pub(super) use patience::Cancel;
pub(super) use patience::{GaveUp, Patience};
pub(super) use reclaim::flush;
pub(super) use signal::Signal;
pub(super) use spin::back_off;
pub(super) use watch::Asleep;
pub(super) use write_set::Savepoint;

/// Makes the process-wide state anew. Each loom model calls this first.
#[cfg(waitline_loom)]
pub fn reset() {
    global::restore_seq_cst_order();
    clock::reset();
    guarantee::reset();
    reclaim::reset();
    watchers::reset();
}
