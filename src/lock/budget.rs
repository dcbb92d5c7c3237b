//! Tokio's cooperative scheduling, for futures that did not have to wait.

use std::task::Waker;

/// Charges the task for one request. True if it has no budget left and is to yield, in which case
/// it has been woken.
///
/// Tokio would put the wake-up off until its worker is idle. That is too long for a task that holds
/// a lock, and never comes under another executor's `block_on`.
#[cfg(feature = "tokio")]
#[inline]
pub(super) fn must_yield(waker: &Waker) -> bool {
    use std::task::{Context, Poll};

    use tokio::task::coop;

    if !coop::has_budget_remaining() {
        waker.wake_by_ref();
        return true;
    }
    if let Poll::Ready(charge) = coop::poll_proceed(&mut Context::from_waker(waker)) {
        charge.made_progress();
    }
    false
}

#[cfg(not(feature = "tokio"))]
#[inline]
pub(super) fn must_yield(_: &Waker) -> bool {
    false
}
