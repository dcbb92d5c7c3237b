//! What every experiment on real hardware needs, whatever it measures.
//!
//! 1. A [`Rig`] keeps the cores awake and watches the machine. Its [`Timer`] sleeps and works for
//!    precise times.
//! 2. `issue` makes requests on schedule whatever the backlog, and [`side_by_side`] runs
//!    independent copies of an experiment.
//! 3. [`Stalls`] tells the quiet [`Windows`] from the disturbed ones, by timer lateness and clock
//!    gaps and never by the waits, and cuts them into batches for confidence intervals.
//! 4. [`Conditions`] says whether what is left is enough for a verdict.

mod conditions;
mod counted;
mod issue;
mod platform;
mod rig;
mod windows;

pub use conditions::Conditions;
pub(super) use counted::Counted;
pub use issue::{MAX_THREADS, issue, side_by_side};
pub use rig::{Rig, Timer, Work, cores};
pub use windows::{Stalls, Windows};

/// Makes this thread's timeouts as punctual as a [`Timer`]'s sleeps.
pub(crate) fn sharpen_timers() {
    platform::cut_timer_slack();
}
