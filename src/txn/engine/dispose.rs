//! Runs the destructors of stored values, with bounded recursion and without unwinding.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr;

use super::reclaim::Garbage;
use crate::sync::plain_thread_local;

/// How many destructors may run inside one another.
const MOST_NESTED: usize = 16;

type Backlog = RefCell<Vec<Garbage>>;

plain_thread_local! {
    /// The backlog on the stack of this thread's `dispose_in_turn`, or null.
    static BACKLOG: Cell<*const Backlog> = Cell::new(ptr::null());
}

plain_thread_local! {
    /// The destructors that `dispose` is running on this thread.
    static DEPTH: Cell<usize> = Cell::new(0);
}

/// Drops `value`, at once unless [`MOST_NESTED`] destructors are running already. So a destructor
/// can rely on what it drops, and a chain of a million variables needs little stack.
///
/// A panic is contained: the caller may be a transaction that has committed, or one that never
/// touched this value.
pub(super) fn dispose(value: Garbage) {
    let depth = DEPTH.try_with(Cell::get).unwrap_or(0);
    if depth + 1 == MOST_NESTED {
        return dispose_in_turn(value);
    }
    let _ = DEPTH.try_with(|current| current.set(depth + 1));
    destroy(value);
    let _ = DEPTH.try_with(|current| current.set(depth));
}

#[inline]
fn destroy(value: Garbage) {
    contain_panic("the destructor of a variable's value", || drop(value));
}

/// Drops `value`. If that drops variables, their values are dropped after it and not inside it.
#[cold]
fn dispose_in_turn(value: Garbage) {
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
        destroy(value);
        next = backlog.borrow_mut().pop();
    }
    let _ = BACKLOG.try_with(|current| current.set(ptr::null()));
}

/// Runs user code whose panic has no caller to go to. Never unwinds.
#[inline]
pub(in crate::txn) fn contain_panic(what: &'static str, code: impl FnOnce()) {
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
