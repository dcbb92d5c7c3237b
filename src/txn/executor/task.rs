//! A submitted transaction, from the line to its outcome.

use std::any::Any;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use tracing::{Level, Span, field};

use super::Core;
use super::handle::{JobError, Mailbox, Outcome};
use super::job::{Deadline, Job};
use super::meter::Runs;
use crate::events;
use crate::meter::record::Client;
use crate::txn::Optimism;
use crate::txn::engine::{Cancel, GaveUp, Patience, contain_panic};
use crate::txn::run::{Observer, in_transaction, run};

/// What to do with a task.
#[derive(Clone, Copy)]
pub(super) enum Fate<'a> {
    /// With the worker's number.
    RunOnWorker(&'a Core, usize),
    RunHere,
    /// Before it has had a worker.
    Expire(&'a Core),
    /// Likewise. With `None`, the executor has counted it already.
    Cancel(Option<&'a Core>),
}

/// A [`Submitted`] of any type.
pub(super) trait Task: Send {
    fn submitted_at(&self) -> Instant;

    fn firm_deadline(&self) -> Option<Instant>;

    /// Delivers an outcome to the handle, whatever user code panics on the way.
    fn settle(self: Box<Self>, fate: Fate<'_>);
}

pub(super) struct Submitted<T, E> {
    pub(super) job: Job<T, E>,
    pub(super) mailbox: Arc<Mailbox<T, E>>,
    pub(super) cancel: Arc<Cancel>,
    pub(super) submitted_at: Instant,
    /// The submitter's.
    pub(super) thread: u64,
    pub(super) span: Span,
}

/// The span of one transaction. It is a child of the submitter's, and is entered by the worker.
pub(super) fn new_span(executor: Option<&str>) -> Span {
    tracing::debug_span!(
        target: "waitline::txn",
        "transaction",
        executor,
        runs = field::Empty,
        outcome = field::Empty,
    )
}

impl<T: Send, E: Send> Task for Submitted<T, E> {
    fn submitted_at(&self) -> Instant {
        self.submitted_at
    }

    fn firm_deadline(&self) -> Option<Instant> {
        let firm = self.job.deadline.filter(|deadline| deadline.firm)?;
        self.submitted_at.checked_add(firm.allowed)
    }

    fn settle(mut self: Box<Self>, fate: Fate<'_>) {
        let (core, meter) = match fate {
            Fate::RunOnWorker(core, worker) => (Some(core), Some((&core.meter, worker))),
            Fate::RunHere => (None, None),
            Fate::Expire(core) => (Some(core), None),
            Fate::Cancel(core) => (core, None),
        };
        let started_at = Instant::now();
        let mut runs = Runs::new(meter, self.submitted_at);
        let result = match fate {
            Fate::Expire(_) => Err(JobError::Expired),
            Fate::Cancel(_) => Err(JobError::Cancelled),
            _ => self.execute(core, &mut runs),
        };
        let ended_at = Instant::now();

        let Self {
            job,
            mailbox,
            submitted_at,
            thread,
            span,
            cancel: _,
        } = *self;
        let response = ended_at - submitted_at;
        let missed_deadline = match (&result, job.deadline) {
            (Err(JobError::Expired), _) => true,
            (Err(JobError::Cancelled), _) | (_, None) => false,
            // The commit itself checked the deadline, a moment before `ended_at`.
            (Ok(_), Some(Deadline { firm: true, .. })) => false,
            (_, Some(deadline)) => response > deadline.allowed,
        };
        let outcome = Outcome {
            result,
            runs: runs.count,
            guaranteed: runs.guaranteed,
            submitted_at,
            queue_wait: started_at - submitted_at,
            execution: runs.execution,
            service: ended_at - started_at,
            response,
            missed_deadline,
        };
        if let Some(core) = core {
            let allowed = job.deadline.map(|deadline| deadline.allowed);
            let client = Client::new(thread, mailbox.awaiting_task());
            core.meter.record_end(&outcome, allowed, &runs, client);
        }
        contain_panic("a tracing subscriber", || trace(span, &outcome));
        // Before the outcome, so that whoever waited finds the closure's captures released.
        contain_panic("the destructor of a job", || drop(job));
        contain_panic("a handle's waker", || mailbox.deliver(outcome));
        contain_panic("the destructor of a result", || drop(mailbox));
    }
}

impl<T: Send, E: Send> Submitted<T, E> {
    fn execute(&mut self, core: Option<&Core>, runs: &mut Runs<'_>) -> Result<T, JobError<E>> {
        let patience = &Patience {
            deadline: self.firm_deadline(),
            is_firm: true,
            cancel: Some(Arc::clone(&self.cancel)),
            shutdown: core.map(|core| Arc::clone(&core.shutdown)),
            is_task: false,
        };
        let optimism = core.map_or_else(Optimism::default, |core| core.optimism);
        // Kept outside, so that a panic on leaving the span cannot hide a commit.
        let mut ended = None;
        let panic = catch_unwind(AssertUnwindSafe(|| {
            let _entered = self.span.enter();
            ended = Some(run(optimism, patience, runs, &mut self.job.body));
        }));
        let message = panic.err().map(take_message);
        match ended {
            Some(Ok(result)) => result.map_err(JobError::Aborted),
            Some(Err(GaveUp::Expired)) => Err(JobError::Expired),
            Some(Err(GaveUp::Cancelled)) => Err(JobError::Cancelled),
            None => {
                runs.closure_returned();
                Err(JobError::Panicked(message.unwrap_or_default()))
            }
        }
    }
}

fn take_message(payload: Box<dyn Any + Send>) -> String {
    let message = (payload.downcast_ref::<&str>().copied())
        .or_else(|| payload.downcast_ref::<String>().map(String::as_str))
        .unwrap_or("(not a string)")
        .to_owned();
    contain_panic("the destructor of a panic's payload", || drop(payload));
    message
}

fn trace<T, E>(span: Span, outcome: &Outcome<T, E>) {
    let name = match outcome.result {
        Ok(_) => "committed",
        Err(JobError::Aborted(_)) => "aborted",
        Err(JobError::Panicked(_)) => "panicked",
        Err(JobError::Expired) => "expired",
        Err(JobError::Cancelled) => "cancelled",
    };
    span.record("runs", outcome.runs).record("outcome", name);
    if let Err(JobError::Panicked(panic)) = &outcome.result {
        events::send(Level::WARN, || {
            let (span, panic) = (span.clone(), panic.clone());
            move || tracing::warn!(target: "waitline::txn", parent: &span, panic, "a transaction panicked")
        });
    }
    if outcome.missed_deadline {
        let (response, queue_wait) = (outcome.response, outcome.queue_wait);
        events::send(Level::INFO, || {
            move || {
                tracing::info!(
                    target: "waitline::txn",
                    parent: &span,
                    ?response,
                    ?queue_wait,
                    "a transaction missed its deadline",
                );
            }
        });
    }
}

/// A transaction that [`Executor::shutdown_now`](super::Executor::shutdown_now) took out of the
/// line. Its handle waits until this is run, or is dropped, which cancels it. That is so even if it
/// has been cancelled or has expired, and the executor counts it as cancelled in any case.
pub struct Unstarted(pub(super) Option<Box<dyn Task>>);

impl Unstarted {
    /// Runs the transaction on this thread, with its deadline and the default
    /// [`Optimism`]. The outcome goes to its handle.
    ///
    /// # Panics
    ///
    /// If called inside a transaction.
    #[track_caller]
    pub fn run(mut self) {
        assert!(!in_transaction(), "a transaction cannot run another");
        self.settle(Fate::RunHere);
    }

    fn settle(&mut self, fate: Fate<'_>) {
        if let Some(task) = self.0.take() {
            task.settle(fate);
        }
    }
}

impl Drop for Unstarted {
    fn drop(&mut self) {
        self.settle(Fate::Cancel(None));
    }
}

impl fmt::Debug for Unstarted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unstarted").finish_non_exhaustive()
    }
}
