//! The ways to run a transaction on the calling thread or task.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use super::engine::{self, Patience};
use super::run::{Optimism, run, run_async};
use super::{Abort, Interrupt, TimedOut, Transaction};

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
/// If called inside another transaction, or if `body` retries and no variable that it read can
/// still be written. A panic in `body` is passed on, and nothing is published.
#[inline]
#[track_caller]
pub fn atomically<T>(mut body: impl FnMut(&mut Transaction) -> Result<T, Interrupt>) -> T {
    let Ok(value) = try_atomically::<T, Infallible>(|tx| Ok(body(tx)?));
    value
}

/// Like [`atomically`], but `body` may [abort](Transaction::abort) with an error, or pass one up
/// [with `?`](super::AbortError).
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
    match run(Optimism::default(), Patience::ENDLESS, &mut (), body) {
        Ok(result) => result,
        Err(gave_up) => unreachable!("{gave_up:?} with no deadline and nobody to cancel"),
    }
}

/// Like [`atomically`], but gives up if it is still waiting after `timeout`, whether in
/// [`retry`](Transaction::retry) or for a guaranteed run. `body` is run at least once, and is never
/// interrupted.
///
/// ```
/// use std::time::Duration;
/// use waitline::txn::{TQueue, atomically_timeout};
///
/// let jobs = TQueue::<u32>::new();
/// assert!(atomically_timeout(Duration::from_millis(1), |tx| jobs.pop(tx)).is_err());
/// ```
///
/// # Errors
///
/// If the time ran out.
///
/// # Panics
///
/// As for [`atomically`].
#[track_caller]
pub fn atomically_timeout<T>(
    timeout: Duration,
    mut body: impl FnMut(&mut Transaction) -> Result<T, Interrupt>,
) -> Result<T, TimedOut> {
    let Ok(value) = try_atomically_timeout::<T, Infallible>(timeout, |tx| Ok(body(tx)?))?;
    Ok(value)
}

/// [`atomically_timeout`] for a `body` that may abort.
///
/// # Errors
///
/// The outer one if the time ran out, and the inner one if `body` aborted.
///
/// # Panics
///
/// As for [`atomically`].
#[track_caller]
pub fn try_atomically_timeout<T, E>(
    timeout: Duration,
    body: impl FnMut(&mut Transaction) -> Result<T, Abort<E>>,
) -> Result<Result<T, E>, TimedOut> {
    let patience = Patience {
        deadline: Instant::now().checked_add(timeout),
        ..Patience::default()
    };
    run(Optimism::default(), &patience, &mut (), body).map_err(|_| TimedOut)
}

/// Like [`atomically`], but holds no thread while it sleeps in [`retry`](Transaction::retry) or
/// waits for a guaranteed run. `body` runs inside a poll. The future works on any executor, and is
/// `Send` if `body` is.
///
/// ```
/// use waitline::txn::{TQueue, atomically_async};
///
/// let jobs = TQueue::new();
/// let (job, ()) = futures::executor::block_on(async {
///     futures::join!(
///         atomically_async(|tx| jobs.pop(tx)),
///         atomically_async(|tx| jobs.push(tx, 7)),
///     )
/// });
/// assert_eq!(job, 7);
/// ```
///
/// # Cancel safety
///
/// The poll that commits is the one that gives the result. So a future that is dropped before it is
/// ready has published nothing, and one that is no longer polled holds up nobody.
///
/// # Panics
///
/// As for [`atomically`].
pub async fn atomically_async<T>(
    mut body: impl FnMut(&mut Transaction) -> Result<T, Interrupt>,
) -> T {
    let Ok(value) = run_async::<T, Infallible>(move |tx| Ok(body(tx)?)).await;
    value
}

/// [`atomically_async`] for a `body` that may abort.
///
/// # Errors
///
/// As for [`try_atomically`].
///
/// # Panics
///
/// As for [`atomically`].
pub async fn try_atomically_async<T, E>(
    body: impl FnMut(&mut Transaction) -> Result<T, Abort<E>>,
) -> Result<T, E> {
    run_async(body).await
}

/// Waits until every value has been dropped that was replaced by a transaction which has returned,
/// on any thread.
///
/// Only a value that another thread was reading as it was replaced can still be alive, until that
/// thread's run or [`load_with`](super::TVar::load_with) ends. So this seldom waits, but do not call
/// it while holding something that such a thread or a destructor needs.
///
/// ```
/// use std::sync::Arc;
/// use waitline::txn::{self, TVar};
///
/// let connection = Arc::new("old");
/// let current = TVar::new(Arc::clone(&connection));
/// current.store(Arc::new("new"));
/// txn::flush();
/// assert_eq!(Arc::strong_count(&connection), 1);
/// ```
///
/// # Panics
///
/// Where it could be waiting for itself: inside a transaction, a `load_with` of anything but a
/// primitive, or the destructor of a replaced value.
#[track_caller]
pub fn flush() {
    engine::checkpoint();
    assert!(
        engine::flush(),
        "`flush` could wait for itself inside a transaction, a `load_with` or the destructor of a \
         replaced value"
    );
}

/// [`atomically`] with another limit, so that a small model reaches the guaranteed run. If it is
/// `impatient`, it gives up where it would have slept.
#[cfg(waitline_loom)]
pub fn atomically_with<T>(
    optimism: Optimism,
    impatient: bool,
    mut body: impl FnMut(&mut Transaction) -> Result<T, Interrupt>,
) -> Option<T> {
    let distant = || Instant::now() + Duration::from_secs(3600);
    let patience = Patience {
        deadline: impatient.then(distant),
        ..Patience::default()
    };
    let body = |tx: &mut Transaction| Ok::<T, Abort<Infallible>>(body(tx)?);
    run(optimism, &patience, &mut (), body).ok()?.ok()
}

/// [`atomically`] as the executor runs a job that can be cancelled.
#[cfg(waitline_loom)]
pub fn atomically_unless<T>(
    cancel: std::sync::Arc<engine::Cancel>,
    mut body: impl FnMut(&mut Transaction) -> Result<T, Interrupt>,
) -> Option<T> {
    let patience = Patience {
        cancel: Some(cancel),
        ..Patience::default()
    };
    let body = |tx: &mut Transaction| Ok::<T, Abort<Infallible>>(body(tx)?);
    run(Optimism::Pure, &patience, &mut (), body).ok()?.ok()
}
