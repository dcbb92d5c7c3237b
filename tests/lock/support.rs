//! Ways to hold futures and threads at a known point.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

use waitline::{Metering, RawRwLock, lock_api};

/// Long enough never to pass in a test that works.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) const MS: Duration = Duration::from_millis(1);

/// For a test that needs a process to itself. If it has none, this runs it in one and says false.
pub(crate) fn is_alone_in_process() -> bool {
    const MARK: &str = "WAITLINE_TEST_IS_ALONE";
    if std::env::var_os(MARK).is_some() {
        return true;
    }
    let test = std::thread::current().name().unwrap().to_owned();
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    let output = command.args([&test, "--exact"]).env(MARK, "1").output();
    let report = String::from_utf8(output.unwrap().stdout).unwrap();
    assert!(report.contains("ok. 1 passed"), "{report}");
    false
}

#[track_caller]
pub(crate) fn wait_until(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "the condition never came true");
        std::thread::yield_now();
    }
}

/// Reads often enough for a read-mostly lock to open this thread's slot, if it may.
pub(crate) fn open_slot<M: Metering, T>(lock: &lock_api::RwLock<RawRwLock<M>, T>) {
    (0..1_100).all(|_| lock.try_read().is_some());
}

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

/// A future that is polled by hand, and knows whether it was woken.
pub(crate) struct Task<F> {
    future: Pin<Box<F>>,
    wakes: Arc<Wakes>,
}

impl<F: Future> Task<F> {
    pub(crate) fn new(future: F) -> Self {
        Self {
            future: Box::pin(future),
            wakes: Arc::default(),
        }
    }

    /// A future that has been polled once, and had to wait.
    #[track_caller]
    pub(crate) fn queued(future: F) -> Self {
        let mut task = Self::new(future);
        assert!(task.poll().is_none(), "the request did not have to wait");
        task
    }

    /// Polls with a new waker, so that one left over from an earlier poll does not count.
    pub(crate) fn poll(&mut self) -> Option<F::Output> {
        self.wakes = Arc::default();
        self.poll_with(&Waker::from(Arc::clone(&self.wakes)))
    }

    pub(crate) fn poll_with(&mut self, waker: &Waker) -> Option<F::Output> {
        match self.future.as_mut().poll(&mut Context::from_waker(waker)) {
            Poll::Ready(output) => Some(output),
            Poll::Pending => None,
        }
    }

    pub(crate) fn is_woken(&self) -> bool {
        self.wakes.0.load(SeqCst) > 0
    }

    /// The output of a future that has been woken.
    #[track_caller]
    pub(crate) fn finish(mut self) -> F::Output {
        assert!(self.is_woken(), "the request was not woken");
        self.poll().expect("the request was woken but not let in")
    }
}
