//! What programs run on.

pub(crate) use std::cell::Cell;
pub(crate) use std::hint::spin_loop;
pub(crate) use std::sync::atomic;
pub(crate) use std::{thread, thread_local};

pub(crate) use parking_lot::{Mutex, MutexGuard};

pub(crate) use super::futex::Futex;

/// The standard library's mutex, which unlike parking_lot's needs no table of sleepers.
pub(crate) mod bare {
    pub(crate) use std::sync::{Mutex, MutexGuard};
}
