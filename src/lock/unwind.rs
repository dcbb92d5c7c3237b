//! For stretches in which a waiter on the stack is in line, or a guard holds nothing.

use std::panic::{AssertUnwindSafe, catch_unwind};

/// Aborts the process if `code` unwinds.
#[inline]
pub(super) fn without_unwinding<R>(code: impl FnOnce() -> R) -> R {
    catch_unwind(AssertUnwindSafe(code)).unwrap_or_else(|_| std::process::abort())
}
