//! Lets a thread wait in the same way as a task.

use std::cell::Cell;
use std::sync::Arc;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use crate::sync::Parker;

thread_local! {
    /// Taken while in use, so that a wait inside a wait cannot take its token.
    static SPARE: Cell<Option<(Arc<Parker>, Waker)>> = const { Cell::new(None) };
}

/// Polls until ready, asleep in between.
#[cfg(feature = "queue")]
pub(crate) fn wait<R>(poll: impl FnMut(&Waker) -> Poll<R>) -> R {
    wait_for(Duration::MAX, poll).expect("a timeout too long for the clock never ends")
}

/// Polls until ready, or gives `None` after `timeout`. A timeout too long for the clock is none.
pub(crate) fn wait_for<R>(timeout: Duration, mut poll: impl FnMut(&Waker) -> Poll<R>) -> Option<R> {
    let (parker, waker) = SPARE
        .try_with(Cell::take)
        .ok()
        .flatten()
        .unwrap_or_else(|| {
            let parker = Arc::new(Parker::new());
            (Arc::clone(&parker), Waker::from(parker))
        });
    let mut deadline = None;
    let result = loop {
        if let Poll::Ready(result) = poll(&waker) {
            break Some(result);
        }
        let deadline = *deadline.get_or_insert_with(|| Instant::now().checked_add(timeout));
        // Checked here too, or wake-ups that never stop would put the deadline off.
        if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
            break None;
        }
        parker.park_until(deadline);
    };
    _ = SPARE.try_with(|spare| spare.set(Some((parker, waker))));
    result
}
