//! Runs a closure again and again until it commits.

use std::cell::Cell;
use std::future::poll_fn;
use std::mem;
use std::sync::Arc;
use std::task::Poll;

use super::engine::{Age, Asleep, GaveUp, Patience, Refusal, Signal, Var, back_off, checkpoint};
use super::{Abort, Transaction};
use crate::events::emit;
use crate::sync::{plain_thread_local, thread_local};

/// How long a transaction stays optimistic.
///
/// ```
/// use waitline::txn::{Executor, Optimism};
///
/// let executor = Executor::builder().optimism(Optimism::Limited(2)).build()?;
/// # Ok::<(), waitline::txn::BuildError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Optimism {
    /// Rerun for as long as there are conflicts. Short transactions can starve a long one.
    Pure,
    /// After this many failed runs, make a guaranteed one. The default is 8.
    ///
    /// A guaranteed run reserves each variable that it reads, and a transaction that would change
    /// one waits at its commit. Readers, and writers of other variables, go on. So do other
    /// guaranteed runs, unless two meet: then the younger waits, and runs again if the older
    /// changed what it had read. Failures count whether or not the transaction sleeps in between.
    Limited(u32),
}

impl Default for Optimism {
    #[inline]
    fn default() -> Self {
        Self::Limited(8)
    }
}

impl Optimism {
    #[inline]
    pub(super) fn limit(self) -> Option<u32> {
        match self {
            Self::Pure => None,
            Self::Limited(failures) => Some(failures),
        }
    }
}

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Committed,
    Conflict,
    Retry,
    /// By the closure's error, the deadline or a cancellation.
    Abandoned,
}

/// Is told of each run.
pub(super) trait Observer {
    #[inline]
    fn run_starts(&mut self, _guaranteed: bool) {}
    #[inline]
    fn closure_returned(&mut self) {}
    #[inline]
    fn run_ended(&mut self, _verdict: Verdict) {}
}

impl Observer for () {}

/// Runs `body` on this thread until the transaction ends.
#[inline(always)]
#[track_caller]
pub(super) fn run<T, E>(
    optimism: Optimism,
    patience: &Patience,
    observer: &mut impl Observer,
    mut body: impl FnMut(&mut Transaction) -> Result<T, Abort<E>>,
) -> Result<Result<T, E>, GaveUp> {
    let mut attempts = Attempts::default();
    loop {
        match attempts.next(optimism, patience, observer, &mut body) {
            Ok(result) => return Ok(result),
            Err(Setback::Conflict | Setback::Retry(None)) => {}
            Err(Setback::Retry(Some(asleep))) => asleep.wait(patience)?,
            Err(Setback::Blocked(end)) => end.wait(patience)?,
            Err(Setback::GaveUp(why)) => return Err(why),
        }
    }
}

/// Runs `body` in this task until the transaction ends.
pub(super) async fn run_async<T, E>(
    mut body: impl FnMut(&mut Transaction) -> Result<T, Abort<E>>,
) -> Result<T, E> {
    let patience = Patience {
        is_task: true,
        ..Patience::default()
    };
    let mut attempts = Attempts::default();
    loop {
        let setback = match attempts.next(Optimism::default(), &patience, &mut (), &mut body) {
            Ok(result) => return result,
            Err(Setback::Conflict) => continue,
            Err(setback) => setback,
        };
        let mut has_yielded = false;
        poll_fn(|context| {
            let waker = context.waker();
            let poll = match &setback {
                Setback::Retry(Some(asleep)) => asleep.poll(waker),
                Setback::Blocked(end) => end.poll(waker),
                _ => Poll::Ready(()),
            };
            // A `retry` whose variables keep changing must let other tasks run, and be cancellable.
            if !mem::replace(&mut has_yielded, true) && poll.is_ready() {
                waker.wake_by_ref();
                return Poll::Pending;
            }
            poll
        })
        .await;
    }
}

/// A transaction of one write. It has read nothing, so it can try the same commit again.
#[inline]
#[track_caller]
pub(super) fn store<T: Send + Sync + 'static>(var: &Var<T>, value: T) {
    let mut run = Run::begin();
    let log = &mut run.tx().log;
    log.write(var, value);
    let mut failures = 0;
    while let Err(refusal) = log.commit(Patience::ENDLESS) {
        if let Refusal::Blocked(end) = refusal {
            let _ = end.wait(Patience::ENDLESS);
        }
        failures += 1;
        if Optimism::default().limit() == Some(failures) {
            log.guarantee(None, Patience::ENDLESS);
        }
    }
}

/// Why a run did not end its transaction.
enum Setback {
    Conflict,
    /// With `None`, a variable has changed already.
    Retry(Option<Asleep>),
    /// See [`Refusal::Blocked`].
    Blocked(Arc<Signal>),
    GaveUp(GaveUp),
}

/// What a transaction keeps from one run to the next.
#[derive(Clone, Copy, Default)]
struct Attempts {
    failures: u32,
    age: Option<Age>,
}

impl Attempts {
    #[inline(always)]
    #[track_caller]
    fn next<T, E>(
        &mut self,
        optimism: Optimism,
        patience: &Patience,
        observer: &mut impl Observer,
        body: &mut impl FnMut(&mut Transaction) -> Result<T, Abort<E>>,
    ) -> Result<Result<T, E>, Setback> {
        let mut run = Run::begin();
        patience.allow_run().map_err(Setback::GaveUp)?;
        // A retry whose variables keep changing never sleeps, so it must be cancelled here. A run
        // that began before the shutdown may have missed a write, and is owed one more.
        let may_retry = !patience.is_shut_down();
        let guaranteed = optimism.limit().is_some_and(|limit| self.failures >= limit);
        if guaranteed {
            self.guarantee(run.tx(), patience);
        }
        observer.run_starts(guaranteed);
        let result = body(run.tx());
        observer.closure_returned();
        checkpoint();

        let tx = run.tx();
        let refusal = match result {
            _ if tx.log.is_doomed() => Some(tx.log.take_refusal()),
            _ if tx.is_retrying.get() => None,
            Ok(_) => match tx.log.commit(patience) {
                Ok(()) => {
                    observer.run_ended(Verdict::Committed);
                    drop(run);
                    return Ok(result.map_err(|_| unreachable!("it is `Ok`")));
                }
                Err(refusal) => Some(refusal),
            },
            Err(Abort::Error(error)) => {
                observer.run_ended(Verdict::Abandoned);
                return Ok(Err(error));
            }
            Err(Abort::Interrupt(_)) => None,
        };
        observer.run_ended(match refusal {
            None => Verdict::Retry,
            Some(Refusal::GaveUp(_)) => Verdict::Abandoned,
            Some(_) => Verdict::Conflict,
        });
        // These end the run, so the destructor of an unused result runs outside the transaction.
        Err(match refusal {
            Some(refusal) => self.after_refusal(run, refusal),
            None => self.after_retry(run, may_retry, patience),
        })
    }

    #[cold]
    fn guarantee(self, tx: &mut Transaction, patience: &Patience) {
        emit!(
            DEBUG,
            "waitline::txn",
            "asking for a guaranteed run",
            failures = self.failures
        );
        tx.log.guarantee(self.age, patience);
    }

    #[cold]
    fn after_refusal(&mut self, mut run: Run, refusal: Refusal) -> Setback {
        let log = &mut run.tx().log;
        let calm_runs = log.take_calm_runs();
        self.age = log.age();
        drop(run);
        let failures = self.failures;
        self.failures = failures.saturating_add(1);
        match refusal {
            Refusal::GaveUp(why) => Setback::GaveUp(why),
            Refusal::Blocked(end) => Setback::Blocked(end),
            Refusal::Conflict => {
                back_off(failures, calm_runs);
                Setback::Conflict
            }
        }
    }

    #[cold]
    #[track_caller]
    fn after_retry(&mut self, mut run: Run, may_retry: bool, patience: &Patience) -> Setback {
        let watch = run.tx().log.watch();
        drop(run);
        // One that kept its age could keep the writer that it waits for from ever committing.
        self.age = None;
        let asleep = watch.fall_asleep();
        if !may_retry {
            return Setback::GaveUp(GaveUp::Cancelled);
        }
        if patience.has_expired() {
            return Setback::GaveUp(GaveUp::Expired);
        }
        emit!(
            TRACE,
            "waitline::txn",
            "sleeping until a variable is written"
        );
        Setback::Retry(asleep)
    }
}

plain_thread_local! {
    static RUNNING: Cell<bool> = Cell::new(false);
}

thread_local! {
    /// An empty log that keeps its memory for this thread's next run.
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no const form")]
    static SPARE: Cell<Option<Box<Transaction>>> = Cell::new(None);
}

/// Whether this thread is inside the closure of a transaction, where it cannot start another. A
/// destructor that runs a transaction can ask this first.
///
/// ```
/// use waitline::txn::{atomically, in_transaction};
///
/// assert!(atomically(|_| Ok(in_transaction())) && !in_transaction());
/// ```
#[inline]
#[must_use]
pub fn in_transaction() -> bool {
    RUNNING.try_with(Cell::get).unwrap_or(false)
}

/// A run in progress. Dropping it ends the run, also in a panic.
struct Run(Option<Box<Transaction>>);

impl Run {
    #[inline]
    #[track_caller]
    fn begin() -> Self {
        assert!(
            !in_transaction(),
            "a transaction cannot start inside another: pass the `&mut Transaction` down instead"
        );
        checkpoint();
        let spare = SPARE.try_with(Cell::take).ok().flatten();
        let mut tx = spare.unwrap_or_else(Transaction::allocate);
        tx.is_retrying.set(false);
        tx.log.begin();
        let _ = RUNNING.try_with(|running| running.set(true));
        Self(Some(tx))
    }

    #[inline]
    fn tx(&mut self) -> &mut Transaction {
        self.0.as_mut().expect("taken only by drop")
    }
}

impl Drop for Run {
    #[inline]
    fn drop(&mut self) {
        // Cleared first: `end` runs destructors, which may start transactions of their own.
        let _ = RUNNING.try_with(|running| running.set(false));
        self.tx().log.end();
        let _ = SPARE.try_with(|spare| spare.set(self.0.take()));
    }
}
