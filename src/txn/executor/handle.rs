//! The submitter's end of a transaction.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};
use std::{fmt, mem};

use parking_lot::Mutex;

use crate::blocking;
use crate::txn::run::in_transaction;

/// Why a submitted transaction did not commit. It has published nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum JobError<E = Infallible> {
    /// The closure aborted with this error.
    #[error(transparent)]
    Aborted(E),
    /// The closure panicked with this message.
    #[error("the transaction panicked: {0}")]
    Panicked(String),
    /// The firm deadline passed.
    #[error("the transaction was discarded at its firm deadline")]
    Expired,
    /// The executor was shut down or dropped first.
    #[error("the transaction was cancelled by a shutdown")]
    Cancelled,
}

/// What became of a submitted transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome<T, E = Infallible> {
    /// The value of the run that committed.
    pub result: Result<T, JobError<E>>,
    /// How often the closure was run.
    pub runs: u64,
    /// Whether the last run was a [guaranteed](crate::txn::Optimism::Limited) one.
    pub guaranteed: bool,
    /// When submit was called.
    pub submitted_at: Instant,
    /// From then until a worker took the transaction, any wait for room in the line included.
    pub queue_wait: Duration,
    /// The closure's time in the last run.
    pub execution: Duration,
    /// The time on the worker, over all runs and waits.
    pub service: Duration,
    /// The queue wait and the service together.
    pub response: Duration,
    /// Whether it ended after its soft deadline, or was discarded at its firm one.
    pub missed_deadline: bool,
}

enum State<T, E> {
    Pending(Option<Waker>),
    Ready(Outcome<T, E>),
    Taken,
}

/// Carries one outcome from the worker to the handle.
pub(super) struct Mailbox<T, E> {
    state: Mutex<State<T, E>>,
    /// The address of the waker's data, if a task has polled the handle. Relaxed: it only names a
    /// client in the record.
    task: AtomicU64,
}

impl<T, E> Mailbox<T, E> {
    /// Zero if there is none.
    pub(super) fn awaiting_task(&self) -> u64 {
        self.task.load(Relaxed)
    }

    pub(super) fn deliver(&self, outcome: Outcome<T, E>) {
        let before = mem::replace(&mut *self.state.lock(), State::Ready(outcome));
        if let State::Pending(Some(waker)) = before {
            waker.wake();
        }
    }
}

/// The [`Outcome`] of a submitted transaction, to be waited for by a thread or awaited by a task
/// on any runtime. Dropping the handle lets the transaction go on.
///
/// ```
/// # futures::executor::block_on(async {
/// let executor = waitline::txn::Executor::builder().build()?;
/// let outcome = executor.submit(|_| Ok(7))?.await;
/// assert_eq!((outcome.result, outcome.runs), (Ok(7), 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # }).unwrap();
/// ```
///
/// # Cancel safety
///
/// Awaiting `&mut handle` is cancel-safe: the outcome stays until a poll returns it. Polling or
/// waiting after that panics.
pub struct Handle<T, E = Infallible>(Arc<Mailbox<T, E>>);

impl<T, E> Handle<T, E> {
    pub(super) fn new() -> (Self, Arc<Mailbox<T, E>>) {
        let mailbox = Arc::new(Mailbox {
            state: Mutex::new(State::Pending(None)),
            task: AtomicU64::new(0),
        });
        (Self(Arc::clone(&mailbox)), mailbox)
    }

    /// Whether the transaction has ended.
    #[must_use]
    pub fn is_finished(&self) -> bool {
        !matches!(*self.0.state.lock(), State::Pending(_))
    }

    /// Blocks until the transaction ends.
    ///
    /// # Panics
    ///
    /// If called inside a transaction, where it could deadlock.
    #[track_caller]
    pub fn wait(self) -> Outcome<T, E> {
        self.wait_timeout(Duration::MAX)
            .expect("there is no deadline")
    }

    /// Blocks until the transaction ends, for at most `timeout`.
    ///
    /// ```
    /// use std::time::Duration;
    /// use waitline::txn::{Executor, TVar};
    ///
    /// let executor = Executor::builder().build()?;
    /// let open = TVar::new(false);
    /// let gate = open.clone();
    /// let handle = executor.submit(move |tx| tx.retry_unless(tx.read(&gate)?))?;
    /// let handle = handle.wait_timeout(Duration::from_millis(1)).unwrap_err();
    /// open.store(true);
    /// assert_eq!(handle.wait().result, Ok(()));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The handle itself, if the time ran out.
    ///
    /// # Panics
    ///
    /// As for [`wait`](Self::wait).
    #[track_caller]
    pub fn wait_timeout(self, timeout: Duration) -> Result<Outcome<T, E>, Self> {
        assert!(!in_transaction(), "a transaction cannot wait for another");
        blocking::wait_for(timeout, |waker| {
            self.poll_outcome(&Context::from_waker(waker))
        })
        .ok_or(self)
    }

    fn poll_outcome(&self, context: &Context<'_>) -> Poll<Outcome<T, E>> {
        // Wakers are user code, so they are cloned and dropped outside the mutex.
        let waker = context.waker().clone();
        let mut state = self.0.state.lock();
        let before = mem::replace(&mut *state, State::Taken);
        if matches!(before, State::Pending(_)) {
            *state = State::Pending(Some(waker));
        }
        drop(state);
        match before {
            State::Pending(_) => Poll::Pending,
            State::Ready(outcome) => Poll::Ready(outcome),
            State::Taken => panic!("the outcome of this transaction has already been taken"),
        }
    }
}

impl<T, E> Future for Handle<T, E> {
    type Output = Outcome<T, E>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        (self.0.task).store(context.waker().data().addr() as u64, Relaxed);
        self.poll_outcome(context)
    }
}

impl<T, E> fmt::Debug for Handle<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("finished", &self.is_finished())
            .finish()
    }
}
