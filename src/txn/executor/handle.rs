//! The submitter's end of a transaction.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};
use std::{fmt, mem};

use parking_lot::Mutex;

use crate::blocking;
use crate::txn::engine::Cancel;
use crate::txn::run::in_transaction;

/// Why a submitted transaction did not commit. It has published nothing.
///
/// It is an [`Error`](std::error::Error) for any `E` that can be shown, such as a `String` or a
/// `Box<dyn Error>`. To get at the source of `E`, match on [`Aborted`](Self::Aborted).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum JobError<E = Infallible> {
    /// The closure aborted with this error.
    #[error("{0}")]
    Aborted(E),
    /// The closure panicked with this message.
    #[error("the transaction panicked: {0}")]
    Panicked(String),
    /// The firm deadline passed.
    #[error("the transaction was discarded at its firm deadline")]
    Expired,
    /// Its handle cancelled it, or the executor was shut down or dropped first.
    #[error("the transaction was cancelled")]
    Cancelled,
}

/// What [`Handle::cancel`] found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cancellation {
    /// The transaction has published nothing, and never will.
    NotCommitted,
    /// It was too late. The handle gives the transaction's value.
    Committed,
}

/// An executor, as a handle knows it.
pub(super) trait Withdraw: Send + Sync {
    /// Ends the job as cancelled, if it is still in line.
    fn withdraw(&self, ticket: u64);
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
/// on any runtime. Dropping the handle lets the transaction go on, unless it is to
/// [cancel on drop](Self::cancel_on_drop).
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
pub struct Handle<T, E = Infallible> {
    mailbox: Arc<Mailbox<T, E>>,
    cancel: Arc<Cancel>,
    executor: Weak<dyn Withdraw>,
    /// Its number in the line, if it entered.
    pub(super) ticket: Option<u64>,
    cancels_on_drop: bool,
}

impl<T, E> Handle<T, E> {
    pub(super) fn new(executor: Weak<dyn Withdraw>) -> (Self, Arc<Mailbox<T, E>>, Arc<Cancel>) {
        let mailbox = Arc::new(Mailbox {
            state: Mutex::new(State::Pending(None)),
            task: AtomicU64::new(0),
        });
        let cancel = Arc::default();
        let handle = Self {
            mailbox: Arc::clone(&mailbox),
            cancel: Arc::clone(&cancel),
            executor,
            ticket: None,
            cancels_on_drop: false,
        };
        (handle, mailbox, cancel)
    }

    /// Keeps the transaction from committing, unless it has. This does not wait for a worker.
    ///
    /// A job in line ends here, which drops its closure and frees its slot, and one that is asleep
    /// ends at once on its worker. A closure that is running is not interrupted, but its run is the
    /// last. The outcome is then [`JobError::Cancelled`], unless that run aborts or panics.
    ///
    /// ```
    /// use waitline::txn::{Cancellation, Executor, JobError, TQueue};
    ///
    /// let (executor, jobs) = (Executor::builder().build()?, TQueue::<u32>::new());
    /// let handle = executor.submit(move |tx| jobs.pop(tx))?;
    /// assert_eq!(handle.cancel(), Cancellation::NotCommitted);
    /// assert_eq!(handle.wait().result, Err(JobError::Cancelled));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn cancel(&self) -> Cancellation {
        if !self.cancel.set() {
            return Cancellation::Committed;
        }
        if let Some((executor, ticket)) = self.executor.upgrade().zip(self.ticket) {
            executor.withdraw(ticket);
        }
        Cancellation::NotCommitted
    }

    /// Makes dropping the handle [`cancel`](Self::cancel) the transaction.
    ///
    /// One that has just committed stays committed, and its value is lost with the handle. Where
    /// that matters, await `&mut handle`, call `cancel`, and take the outcome if it was too late.
    #[must_use = "dropping the handle cancels the transaction"]
    pub fn cancel_on_drop(mut self) -> Self {
        self.cancels_on_drop = true;
        self
    }

    /// Whether the transaction has ended.
    #[must_use]
    pub fn is_finished(&self) -> bool {
        !matches!(*self.mailbox.state.lock(), State::Pending(_))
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
        let mut state = self.mailbox.state.lock();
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
        (self.mailbox.task).store(context.waker().data().addr() as u64, Relaxed);
        self.poll_outcome(context)
    }
}

impl<T, E> Drop for Handle<T, E> {
    fn drop(&mut self) {
        if self.cancels_on_drop {
            self.cancel();
        }
    }
}

impl<T, E> fmt::Debug for Handle<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("finished", &self.is_finished())
            .finish()
    }
}
