use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, LazyLock};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use tokio::runtime::{self, EnterGuard, Runtime};
use waitline::queue::{Builder, Consumer, Producer, WorkQueue};

/// Long enough that only a hang reaches it.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

/// Keeps the queue's timer from taking items back, however slowly the test runs.
pub(crate) fn stop_the_clock() -> EnterGuard<'static> {
    static NEVER_RUN: LazyLock<Runtime> = LazyLock::new(|| {
        runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .build()
            .unwrap()
    });
    NEVER_RUN.enter()
}

pub(crate) fn builder() -> Builder<u64> {
    WorkQueue::builder().seed(1)
}

pub(crate) fn producers(queue: &WorkQueue<u64>, count: usize) -> Vec<Producer<u64>> {
    (0..count).map(|_| queue.producer()).collect()
}

/// Everything that `consumer` can get now.
pub(crate) fn available(consumer: &mut Consumer<u64>) -> Vec<u64> {
    std::iter::from_fn(|| consumer.try_recv().ok()).collect()
}

#[derive(Default)]
struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

/// A future that is polled by hand, and that notes being woken.
pub(crate) struct Task<F> {
    future: Pin<Box<F>>,
    woken: Arc<Flag>,
}

impl<F: Future> Task<F> {
    pub(crate) fn new(future: F) -> Self {
        Self {
            future: Box::pin(future),
            woken: Arc::default(),
        }
    }

    /// Polls `future` once, and checks that it has to wait.
    #[track_caller]
    pub(crate) fn waiting(future: F) -> Self {
        let mut task = Self::new(future);
        assert!(task.poll().is_pending(), "it did not have to wait");
        task
    }

    pub(crate) fn poll(&mut self) -> Poll<F::Output> {
        self.woken.0.store(false, SeqCst);
        let waker = Waker::from(Arc::clone(&self.woken));
        self.future.as_mut().poll(&mut Context::from_waker(&waker))
    }

    pub(crate) fn is_woken(&self) -> bool {
        self.woken.0.load(SeqCst)
    }

    /// The result, which must have been announced by a wake-up.
    #[track_caller]
    pub(crate) fn finish(mut self) -> F::Output {
        assert!(self.is_woken(), "it was not woken");
        match self.poll() {
            Poll::Ready(result) => result,
            Poll::Pending => panic!("it was woken but is not ready"),
        }
    }
}
