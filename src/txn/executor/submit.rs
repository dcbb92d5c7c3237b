//! The ways to submit a transaction, which differ in how they wait for room.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::{Duration, Instant};

use super::line::{Entry, Place};
use super::task::{Fate, Submitted, Task, new_span};
use super::{Core, Executor, Handle, Job, SubmitError, SubmitErrorKind};
use crate::blocking;
use crate::meter::threads;
use crate::txn::run::in_transaction;
use crate::txn::{Interrupt, Transaction};

type Accepted<T, E> = Result<Handle<T, E>, SubmitError<T, E>>;

impl Executor {
    /// Puts `body` in line, and blocks while the line is full. Submitters are given room in the
    /// order in which they came. The rules for `body` are those of
    /// [`atomically`](crate::txn::atomically).
    ///
    /// # Errors
    ///
    /// If the executor has been shut down, or the caller is inside a transaction. The error
    /// holds the job.
    pub fn submit<T: Send + 'static>(
        &self,
        body: impl FnMut(&mut Transaction) -> Result<T, Interrupt> + Send + 'static,
    ) -> Result<Handle<T>, SubmitError<T>> {
        self.submit_job(Job::new(body))
    }

    /// Like [`submit`](Self::submit), for a [`Job`], which may have a deadline or abort.
    ///
    /// # Errors
    ///
    /// As for [`submit`](Self::submit).
    pub fn submit_job<T: Send + 'static, E: Send + 'static>(
        &self,
        job: Job<T, E>,
    ) -> Result<Handle<T, E>, SubmitError<T, E>> {
        self.submit_timeout(job, Duration::MAX)
    }

    /// Like [`submit_job`](Self::submit_job), but never waits for room.
    ///
    /// # Errors
    ///
    /// As for [`submit`](Self::submit), or if the line is full.
    pub fn try_submit<T: Send + 'static, E: Send + 'static>(
        &self,
        job: Job<T, E>,
    ) -> Result<Handle<T, E>, SubmitError<T, E>> {
        let mut submission = Submission::new(&self.core, job);
        match submission.poll(&Context::from_waker(Waker::noop())) {
            Poll::Ready(accepted) => accepted,
            Poll::Pending => submission.refuse(SubmitErrorKind::Full),
        }
    }

    /// Like [`submit_job`](Self::submit_job), but waits for room for at most `timeout`.
    ///
    /// # Errors
    ///
    /// As for [`submit`](Self::submit), or if the line stays full.
    pub fn submit_timeout<T: Send + 'static, E: Send + 'static>(
        &self,
        job: Job<T, E>,
        timeout: Duration,
    ) -> Result<Handle<T, E>, SubmitError<T, E>> {
        let mut submission = Submission::new(&self.core, job);
        blocking::wait_for(timeout, |waker| {
            submission.poll(&Context::from_waker(waker))
        })
        .unwrap_or_else(|| submission.refuse(SubmitErrorKind::Full))
    }

    /// Like [`submit_job`](Self::submit_job), but waits for room without blocking the thread. It
    /// works on any runtime, and counts as called at its first poll.
    ///
    /// ```
    /// # futures::executor::block_on(async {
    /// use waitline::txn::{Executor, Job};
    ///
    /// let executor = Executor::builder().build()?;
    /// let handle = executor.submit_async(Job::new(|_| Ok(7))).await?;
    /// assert_eq!(handle.await.result, Ok(7));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// # }).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`submit`](Self::submit).
    ///
    /// # Cancel safety
    ///
    /// If the future is dropped before it is ready, the job is dropped without having run, and
    /// the submitters behind it move up. One that is kept but no longer polled takes up one slot
    /// of the line at most.
    pub async fn submit_async<T: Send + 'static, E: Send + 'static>(
        &self,
        job: Job<T, E>,
    ) -> Result<Handle<T, E>, SubmitError<T, E>> {
        let mut submission = Submission::new(&self.core, job);
        poll_fn(|context| submission.poll(context)).await
    }
}

/// A job on its way into the line.
struct Submission<'a, T, E> {
    place: Place<'a>,
    core: &'a Core,
    /// Made beforehand, to keep the line's mutex short.
    parts: Option<Box<Submitted<T, E>>>,
    handle: Option<Handle<T, E>>,
}

impl<'a, T: Send + 'static, E: Send + 'static> Submission<'a, T, E> {
    const ONCE: &'static str = "a submission ends once";

    fn new(core: &'a Arc<Core>, job: Job<T, E>) -> Self {
        let (handle, mailbox, cancel) = Handle::new(Arc::downgrade(core) as _);
        let parts = Box::new(Submitted {
            job,
            mailbox,
            cancel,
            submitted_at: Instant::now(),
            thread: threads::id(),
            span: new_span(core.name.as_deref()),
        });
        Self {
            place: Place::new(&core.line, &*parts),
            core,
            parts: Some(parts),
            handle: Some(handle),
        }
    }

    fn poll(&mut self, context: &Context<'_>) -> Poll<Accepted<T, E>> {
        if in_transaction() {
            return Poll::Ready(self.refuse(SubmitErrorKind::InTransaction));
        }
        let task = || self.parts.take().expect(Self::ONCE) as _;
        let ticket = match ready!(self.place.poll_enter(context, &self.core.meter, task)) {
            Entry::Entered(ticket) => Some(ticket),
            Entry::Expired => {
                let task = self.parts.take().expect(Self::ONCE);
                task.settle(Fate::Expire(self.core));
                None
            }
            Entry::Closed => return Poll::Ready(self.refuse(SubmitErrorKind::ShutDown)),
        };
        let mut handle = self.handle.take().expect(Self::ONCE);
        handle.ticket = ticket;
        Poll::Ready(Ok(handle))
    }

    fn refuse(&mut self, kind: SubmitErrorKind) -> Accepted<T, E> {
        let parts = self.parts.take().expect(Self::ONCE);
        Err(SubmitError::new(kind, parts.job))
    }
}
