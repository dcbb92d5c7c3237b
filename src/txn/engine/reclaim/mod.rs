//! Frees what other threads may still be looking at. It knows nothing of cells or transactions.
//!
//! There are two kinds of garbage, since only the size of one is known.
//!
//! - A *block* is small, and has no destructor. Readers protect blocks for a whole run by
//!   announcing [`era`]s, which costs them next to nothing, and blocks are freed in batches.
//! - Any other value may own any amount of memory. A reader announces that very value as a
//!   [`hazard`] for as long as it is on [`Loan`], and it is dropped as soon as none does.
//!
//! What is still protected is left to a thread that protects it, in its [`slot`]. That thread looks
//! there as it stops protecting. So garbage never waits for a thread that is idle, asleep or gone,
//! except for the few blocks of its unfinished batch.
//!
//! # Invariants
//!
//! - **G1.** Garbage is retired once, after no new reader can reach it.
//! - **G2.** It is freed only after a look at every slot that could protect it found that none did.
//! - **G3.** A slot inherits only while it protects the garbage, and its thread takes the
//!   inheritance after each pin and each loan outside a pin.
//! - **G4.** A thread's loans nest: each is a local variable of the call that lends the value.

mod era;
mod garbage;
mod hazard;
mod participant;
mod slot;
mod ticket;

pub(super) use self::era::{now as era, of_retirement as era_of_retirement};
pub(super) use self::garbage::Garbage;
pub(in crate::txn) use self::participant::flush;
pub(super) use self::participant::{Loan, Participant};
pub(super) use self::slot::Readers;

#[cfg(waitline_loom)]
pub(super) fn reset() {
    era::reset();
    slot::reset();
    ticket::reset();
}
