//! Runs a closure again and again until it commits.

use std::cell::Cell;
use std::convert::Infallible;

use super::engine::{
    GaveUp, Log, Patience, Refusal, Turn, Watch, back_off, checkpoint, collect_now,
};
use super::{Abort, Interrupt, Transaction};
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
    /// one waits at its commit. Readers, and writers of other variables, go on. The process makes
    /// one guaranteed run at a time, in order of asking.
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

/// Runs `body` as a transaction, and gives the result of the run that commits.
///
/// After a conflict `body` is run again, so it should have no effect but through `tx`. The ninth
/// run in a row is [guaranteed](Optimism::Limited). Other transactions may have to wait for such
/// a run, so `body` must not itself wait for another thread's transaction, or for a lock that is
/// held around one.
///
/// ```
/// use waitline::txn::{TVar, atomically};
///
/// let from = TVar::new(10_i64);
/// let before = atomically(|tx| {
///     let n = tx.read(&from)?;
///     tx.write(&from, n - 1);
///     Ok(n)
/// });
/// assert_eq!((before, from.load()), (10, 9));
/// ```
///
/// # Panics
///
/// If called inside another transaction, or if `body` retries without having read a variable. A
/// panic in `body` is passed on, and nothing is published.
#[inline]
#[track_caller]
pub fn atomically<T>(mut body: impl FnMut(&mut Transaction) -> Result<T, Interrupt>) -> T {
    let Ok(value) = try_atomically::<T, Infallible>(|tx| Ok(body(tx)?));
    value
}

/// Like [`atomically`], but `body` may [abort](Transaction::abort) with an error.
///
/// ```
/// use waitline::txn::{TVar, try_atomically};
///
/// let balance = TVar::new(10);
/// let paid = try_atomically(|tx| {
///     tx.write(&balance, tx.read(&balance)? - 25);
///     if tx.read(&balance)? < 0 {
///         return tx.abort("not enough money");
///     }
///     Ok(())
/// });
/// assert_eq!((paid, balance.load()), (Err("not enough money"), 10));
/// ```
///
/// # Errors
///
/// The error that `body` aborted with. It was decided on a consistent snapshot, and nothing is
/// published.
///
/// # Panics
///
/// As for [`atomically`].
#[inline]
#[track_caller]
pub fn try_atomically<T, E>(
    body: impl FnMut(&mut Transaction) -> Result<T, Abort<E>>,
) -> Result<T, E> {
    match run(Optimism::default(), Patience::default(), &mut (), body) {
        Ok(result) => result,
        Err(gave_up) => unreachable!("{gave_up:?} with no deadline and nobody to cancel"),
    }
}

/// [`atomically`] with another limit, so that a small model reaches the guaranteed run. If it is
/// `impatient`, it gives up where it would have slept.
#[cfg(waitline_loom)]
pub fn atomically_with<T>(
    optimism: Optimism,
    impatient: bool,
    mut body: impl FnMut(&mut Transaction) -> Result<T, Interrupt>,
) -> Option<T> {
    let distant = || std::time::Instant::now() + std::time::Duration::from_secs(3600);
    let patience = Patience {
        deadline: impatient.then(distant),
        cancel: None,
    };
    let body = |tx: &mut Transaction| Ok::<T, Abort<Infallible>>(body(tx)?);
    run(optimism, patience, &mut (), body).ok()?.ok()
}

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Committed,
    Conflict,
    Retry,
    /// By the closure's error or by the deadline.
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

#[inline]
#[track_caller]
pub(super) fn run<T, E>(
    optimism: Optimism,
    patience: Patience<'_>,
    observer: &mut impl Observer,
    mut body: impl FnMut(&mut Transaction) -> Result<T, Abort<E>>,
) -> Result<Result<T, E>, GaveUp> {
    assert!(
        !in_transaction(),
        "a transaction cannot start inside another: pass the `&mut Transaction` down instead"
    );
    let mut failures = 0_u32;
    loop {
        checkpoint();
        patience.check_deadline()?;
        // A retry whose variables keep changing never sleeps, so it must be cancelled here. A run
        // that began before the cancellation may have missed a write, and is owed one more.
        let may_retry = !patience.is_cancelled();
        let guaranteed = optimism.limit().is_some_and(|limit| failures >= limit);
        let mut run = if guaranteed {
            Run::begin_guaranteed(failures, patience)?
        } else {
            Run::begin()
        };
        observer.run_starts(guaranteed);
        let result = body(run.tx());
        observer.closure_returned();
        checkpoint();

        let log = &mut run.tx().log;
        let mut gave_up = None;
        let verdict = match &result {
            _ if log.is_doomed() => Verdict::Conflict,
            Ok(_) => match log.commit(patience) {
                Ok(()) => Verdict::Committed,
                Err(Refusal::Conflict) => Verdict::Conflict,
                Err(Refusal::GaveUp(why)) => {
                    gave_up = Some(why);
                    Verdict::Abandoned
                }
            },
            Err(Abort::Error(_)) => Verdict::Abandoned,
            Err(Abort::Interrupt(_)) => Verdict::Retry,
        };
        observer.run_ended(verdict);
        if verdict == Verdict::Retry {
            sleep_until_written(run, may_retry, patience)?;
            failures = 0;
            continue;
        }
        let calm_runs = (verdict == Verdict::Conflict).then(|| run.tx().log.take_calm_runs());
        // First, so that the destructor of an unused result runs outside the transaction.
        drop(run);
        match (result, gave_up) {
            _ if verdict == Verdict::Conflict => {}
            (_, Some(why)) => return Err(why),
            (Ok(value), _) => return Ok(Ok(value)),
            (Err(Abort::Error(error)), _) => return Ok(Err(error)),
            (Err(Abort::Interrupt(_)), _) => {}
        }
        back_off(failures, calm_runs.unwrap_or(0));
        failures = failures.saturating_add(1);
    }
}

#[cold]
#[track_caller]
fn sleep_until_written(
    mut run: Run,
    may_retry: bool,
    patience: Patience<'_>,
) -> Result<(), GaveUp> {
    let watch: Option<Watch> = run.tx().log.watch();
    drop(run);
    let watch = watch.expect("`retry` would sleep for ever: the transaction has read no variable");
    if !may_retry {
        return Err(GaveUp::Cancelled);
    }
    emit!(
        TRACE,
        "waitline::txn",
        "sleeping until a variable is written"
    );
    collect_now();
    watch.wait(patience)
}

plain_thread_local! {
    static RUNNING: Cell<bool> = Cell::new(false);
}

thread_local! {
    /// An empty log that keeps its memory for this thread's next run.
    #[allow(clippy::missing_const_for_thread_local, reason = "loom's macro has no const form")]
    static SPARE: Cell<Option<Box<Transaction>>> = Cell::new(None);
}

/// Whether this thread is inside the closure of a transaction.
#[inline]
pub(super) fn in_transaction() -> bool {
    RUNNING.try_with(Cell::get).unwrap_or(false)
}

/// A run in progress. Dropping it ends the run, also in a panic.
struct Run(Option<Box<Transaction>>);

impl Run {
    #[inline]
    fn begin() -> Self {
        let spare = SPARE.try_with(Cell::take).ok().flatten();
        let mut tx = spare.unwrap_or_else(Self::allocate);
        tx.log.begin();
        let _ = RUNNING.try_with(|running| running.set(true));
        Self(Some(tx))
    }

    #[cold]
    fn allocate() -> Box<Transaction> {
        Box::new(Transaction { log: Log::new() })
    }

    #[cold]
    fn begin_guaranteed(failures: u32, patience: Patience<'_>) -> Result<Self, GaveUp> {
        emit!(
            DEBUG,
            "waitline::txn",
            "asking for a guaranteed run",
            failures = failures
        );
        let turn = Turn::take(patience)?;
        let mut run = Self::begin();
        run.tx().log.guarantee(turn);
        Ok(run)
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
