//! Waiting on a plain thread.

use std::sync::Arc;
use std::task::{Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

struct Unparker(Thread);

impl Wake for Unparker {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

fn new_waker() -> Waker {
    Arc::new(Unparker(thread::current())).into()
}

thread_local! {
    static WAKER: Waker = new_waker();
}

/// Polls until ready, asleep in between.
pub(super) fn wait<R>(poll: impl FnMut(&Waker) -> Poll<R>) -> R {
    wait_for(Duration::MAX, poll).expect("a timeout too long for the clock never ends")
}

/// Like [`wait`], but gives `None` after `timeout`.
pub(super) fn wait_for<R>(timeout: Duration, mut poll: impl FnMut(&Waker) -> Poll<R>) -> Option<R> {
    // The thread's own waker is gone if this runs in the destructor of a thread local.
    let waker = WAKER.try_with(Waker::clone).unwrap_or_else(|_| new_waker());
    let mut deadline = None;
    loop {
        if let Poll::Ready(result) = poll(&waker) {
            return Some(result);
        }
        match *deadline.get_or_insert_with(|| Instant::now().checked_add(timeout)) {
            Some(deadline) => {
                thread::park_timeout(deadline.checked_duration_since(Instant::now())?)
            }
            None => thread::park(),
        }
    }
}
