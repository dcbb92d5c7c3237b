//! The commit protocol and the memory beneath it. All the unsafe code of `txn` is in here.
//!
//! Each variable is a [`cell`] with a versioned lock. A run keeps a [`log`] of the versions it
//! has read and the values it means to write, and [`commit`]s by locking what it writes, checking
//! what it read, and publishing. This is TL2, except that commits only read the [`clock`].
//!
//! # Invariants
//!
//! Safety comments cite these by number.
//!
//! 1. A cell made for a `T` only ever holds the bits of a [`Stored`](value::Stored) made from a
//!    `T`, and so does each pending write to it. `TVar<T>` is invariant in `T`.
//! 2. A boxed value has one owner: a `Stored`, a cell, or a list of garbage. Once a cell has held
//!    it, it is never mutated.
//! 3. A cell is freed only through [`reclaim`], after its last handle has gone. So a cell that
//!    was covered while a handle was at hand stays allocated until that pin ends.
//! 4. A boxed value that a commit replaced is dropped only through [`reclaim`]. So one that was
//!    loaded under a pin lives until that pin ends, or until the cell's last handle goes.
//! 5. A pending write of a value with a destructor holds a handle, and so does whoever borrows a
//!    value. So when the last handle goes, such a value can be dropped at once.
//! 6. A log is empty whenever its thread is not pinned for it. A loan outside a log has a pin of
//!    its own, which every collection respects, even one on the same thread.
//!
//! # Memory order
//!
//! Three races have the shape "each side stores, then loads what the other stored": a commit's
//! locks against another's locks, against the clock, and against a cell's flags. All accesses to
//! those are `SeqCst`, except the store that unlocks, which only has to publish.

mod buffer;
mod cell;
mod clock;
mod commit;
mod dispose;
mod log;
mod pool;
mod prefetch;
mod read_set;
mod reclaim;
mod shared;
mod turn;
mod value;
mod wait;
mod watch;
mod write_set;

pub(super) use cell::Var;
pub(super) use commit::Refusal;
pub(super) use log::{Conflict, Log};
#[cfg(waitline_loom)]
pub use shared::{omit_seq_cst_order, reset};
pub(super) use turn::Turn;
pub(super) use wait::{Cancel, GaveUp, Patience, back_off};
pub(super) use watch::Watch;
pub(super) use write_set::Savepoint;
pub(super) use {reclaim::collect_now, shared::checkpoint};
