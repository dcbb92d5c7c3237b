//! Tells a reentrant mutex which thread is asking.

use std::cell::Cell;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::sync::plain_thread_local;

plain_thread_local! {
    static ID: Cell<Option<NonZeroUsize>> = Cell::new(None);
}

/// Gives each thread a number that no other ever has, for [`ReentrantMutex`](crate::ReentrantMutex).
#[derive(Debug)]
pub struct RawThreadId;

#[cold]
fn next_id() -> NonZeroUsize {
    static LAST: AtomicUsize = AtomicUsize::new(0);
    // Relaxed: the numbers only have to differ.
    let last = LAST.try_update(Relaxed, Relaxed, |last| last.checked_add(1));
    NonZeroUsize::MIN.saturating_add(last.expect("more threads than a `usize` can number"))
}

// SAFETY: the counter only rises, and panics rather than wrap, so no two threads share a number.
unsafe impl lock_api::GetThreadId for RawThreadId {
    const INIT: Self = Self;

    #[inline]
    fn nonzero_thread_id(&self) -> NonZeroUsize {
        ID.with(|known| {
            let id = known.get().unwrap_or_else(next_id);
            known.set(Some(id));
            id
        })
    }
}
