//! Runs the destructors of stored values, without recursion and without unwinding.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::ptr;

use super::shared::plain_thread_local;
use super::value::Stored;
use crate::txn::contain_panic;

type Backlog = RefCell<Vec<Stored>>;

plain_thread_local! {
    /// The backlog on the stack of this thread's outermost `dispose`, or null.
    static BACKLOG: Cell<*const Backlog> = Cell::new(ptr::null());
}

/// Drops `value`. If that drops variables, their values are dropped after it and not inside it,
/// so a chain of a million variables needs no more stack than one.
///
/// A panic is contained: the caller may be a transaction that has committed, or one that never
/// touched this value.
pub(super) fn dispose(value: Stored) {
    let outer = BACKLOG.try_with(Cell::get).unwrap_or(ptr::null());
    // SAFETY: the pointer is set only while the frame below is live on this thread. That frame
    // cannot unwind, and clears the pointer before it returns.
    if let Some(outer) = unsafe { outer.as_ref() } {
        outer.borrow_mut().push(value);
        return;
    }
    let backlog = Backlog::default();
    let _ = BACKLOG.try_with(|current| current.set(&raw const backlog));
    let mut next = Some(value);
    while let Some(value) = next {
        contain_panic("the destructor of a variable's value", || value.destroy());
        next = backlog.borrow_mut().pop();
    }
    let _ = BACKLOG.try_with(|current| current.set(ptr::null()));
}
