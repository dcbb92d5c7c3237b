use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures::StreamExt;
use waitline::queue::{Builder, Consumer, Producer, WorkQueue};

pub(crate) use super::OVER_CHANNELS;
use crate::runtimes;

/// Long enough that only a hang reaches it.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

/// Keeps the queue's timer from recalling loans, unless one stands for over a second.
pub(crate) fn stop_the_clock() {
    runtimes::enter(true);
}

pub(crate) fn builder_of<T: Send + 'static>() -> Builder<T> {
    let builder = WorkQueue::builder().seed(1);
    if OVER_CHANNELS {
        runtimes::enter(false);
        return builder.over_channels();
    }
    builder
}

pub(crate) fn builder() -> Builder<u64> {
    builder_of()
}

/// Lets the messages that are on their way arrive.
pub(crate) fn settle() {
    if OVER_CHANNELS {
        runtimes::settle();
    }
}

/// The same in an async test on one thread, for up to a few hundred requests.
pub(crate) async fn settled() {
    for _ in 0..64 {
        tokio::task::yield_now().await;
    }
}

/// Polls a consumer as a stream, which leaves its request open if there is no item.
pub(crate) fn poll_stream(consumer: &mut Consumer<u64>) -> Poll<Option<u64>> {
    Task::new(consumer.next()).poll()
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

    /// Over channels it polls on while messages alone wake it.
    pub(crate) fn poll(&mut self) -> Poll<F::Output> {
        let waker = Waker::from(Arc::clone(&self.woken));
        loop {
            self.woken.0.store(false, SeqCst);
            let poll = self.future.as_mut().poll(&mut Context::from_waker(&waker));
            settle();
            if poll.is_ready() || !OVER_CHANNELS || !self.is_woken() {
                return poll;
            }
        }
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
