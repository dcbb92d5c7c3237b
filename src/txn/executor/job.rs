//! A transaction that has yet to be submitted, and the ways in which submitting fails.

use std::convert::Infallible;
use std::error::Error;
use std::fmt;
use std::time::Duration;

use crate::txn::{Abort, Interrupt, Transaction};

pub(super) type Body<T, E> = Box<dyn FnMut(&mut Transaction) -> Result<T, Abort<E>> + Send>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Deadline {
    pub(super) allowed: Duration,
    pub(super) firm: bool,
}

/// A transaction for an [`Executor`](super::Executor), perhaps with a deadline.
///
/// ```
/// use std::time::Duration;
/// use waitline::txn::{Executor, Job, JobError, TVar};
///
/// let executor = Executor::builder().build()?;
/// let ready = TVar::new(false);
/// let job = Job::new(move |tx| tx.retry_unless(tx.read(&ready)?));
/// let outcome = executor.submit_job(job.firm_deadline(Duration::from_millis(5)))?.wait();
/// assert_eq!(outcome.result, Err(JobError::Expired));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "a job does nothing until it is submitted"]
pub struct Job<T, E = Infallible> {
    pub(super) body: Body<T, E>,
    pub(super) deadline: Option<Deadline>,
}

impl<T> Job<T> {
    /// A job that runs `body` as [`atomically`](crate::txn::atomically) would.
    pub fn new(
        mut body: impl FnMut(&mut Transaction) -> Result<T, Interrupt> + Send + 'static,
    ) -> Self {
        Self::fallible(move |tx| Ok(body(tx)?))
    }
}

impl<T, E> Job<T, E> {
    /// A job that runs `body` as [`try_atomically`](crate::txn::try_atomically) would.
    ///
    /// ```
    /// use waitline::txn::{Executor, Job, JobError};
    ///
    /// let executor = Executor::builder().build()?;
    /// let handle = executor.submit_job(Job::<(), _>::fallible(|tx| tx.abort("no")))?;
    /// assert_eq!(handle.wait().result, Err(JobError::Aborted("no")));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn fallible(
        body: impl FnMut(&mut Transaction) -> Result<T, Abort<E>> + Send + 'static,
    ) -> Self {
        Self {
            body: Box::new(body),
            deadline: None,
        }
    }

    /// Counts a miss if the transaction ends more than `allowed` after the call that submits it.
    /// It runs to its end all the same.
    pub fn soft_deadline(self, allowed: Duration) -> Self {
        self.with_deadline(allowed, false)
    }

    /// Discards the transaction unless it commits within `allowed` of the call that submits it.
    ///
    /// The deadline ends any wait, is checked before each run, and is checked for the last time
    /// when the commit holds its locks. A closure is never interrupted. If the deadline passes while
    /// the line has no room, the call that submits gives a handle whose job has expired.
    pub fn firm_deadline(self, allowed: Duration) -> Self {
        self.with_deadline(allowed, true)
    }

    fn with_deadline(mut self, allowed: Duration, firm: bool) -> Self {
        self.deadline = Some(Deadline { allowed, firm });
        self
    }
}

impl<T, E> fmt::Debug for Job<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("deadline", &self.deadline)
            .finish_non_exhaustive()
    }
}

/// Why a job was not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SubmitErrorKind {
    /// The line had no room, at once or within the timeout.
    #[error("the executor's line is full")]
    Full,
    /// The executor has been shut down.
    #[error("the executor has been shut down")]
    ShutDown,
    /// The caller is inside a transaction, which might run again and submit twice.
    #[error("a transaction cannot submit another")]
    InTransaction,
}

/// A job that was not accepted, and why.
///
/// ```
/// use waitline::txn::{Executor, SubmitErrorKind};
///
/// let (old, new) = (Executor::builder().build()?, Executor::builder().build()?);
/// old.shutdown();
/// let refused = old.submit(|_| Ok(7)).unwrap_err();
/// assert_eq!(refused.kind(), SubmitErrorKind::ShutDown);
/// assert_eq!(new.submit_job(refused.into_job())?.wait().result, Ok(7));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct SubmitError<T, E = Infallible> {
    kind: SubmitErrorKind,
    /// The mutex is never locked. It makes the error `Sync`, as boxed errors have to be.
    job: std::sync::Mutex<Job<T, E>>,
}

impl<T, E> SubmitError<T, E> {
    pub(super) fn new(kind: SubmitErrorKind, job: Job<T, E>) -> Self {
        Self {
            kind,
            job: job.into(),
        }
    }

    /// Why the job was not accepted.
    #[must_use]
    pub fn kind(&self) -> SubmitErrorKind {
        self.kind
    }

    /// The job, which has not run.
    pub fn into_job(self) -> Job<T, E> {
        self.job
            .into_inner()
            .unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

impl<T, E> fmt::Debug for SubmitError<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SubmitError")
            .field("kind", &self.kind)
            .finish_non_exhaustive()
    }
}

impl<T, E> fmt::Display for SubmitError<T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.kind.fmt(f)
    }
}

impl<T, E> Error for SubmitError<T, E> {}
