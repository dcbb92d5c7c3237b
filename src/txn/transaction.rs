//! What a closure can do inside a transaction.

use std::cell::Cell;
use std::fmt;

use super::engine::{Log, Savepoint};
use super::{Abort, Interrupt, TVar};

/// One run of a transaction: a consistent view of the variables, and writes that nobody else sees
/// until it commits.
///
/// [`atomically`](super::atomically) and the [`Executor`](super::Executor) lend one to a closure.
/// Functions that take `&mut Transaction` compose into larger transactions:
///
/// ```
/// use waitline::txn::{Interrupt, TVar, Transaction, atomically};
///
/// fn deposit(tx: &mut Transaction, account: &TVar<i64>, sum: i64) -> Result<(), Interrupt> {
///     tx.modify(account, |balance| *balance += sum)
/// }
///
/// let (from, to) = (TVar::new(10), TVar::new(0));
/// atomically(|tx| {
///     deposit(tx, &from, -3)?;
///     deposit(tx, &to, 3)
/// });
/// assert_eq!((from.load(), to.load()), (7, 3));
/// ```
///
/// It stays on its thread:
///
/// ```compile_fail,E0277
/// # use waitline::txn::{TVar, atomically};
/// let var = TVar::new(0);
/// atomically(|tx| std::thread::scope(|s| s.spawn(|| tx.read(&var)).join().unwrap()));
/// ```
pub struct Transaction {
    pub(super) log: Log,
    /// Set by `retry`, so that a closure that ignores the error still cannot commit.
    pub(super) is_retrying: Cell<bool>,
}

impl Transaction {
    #[cold]
    pub(super) fn allocate() -> Box<Self> {
        Box::new(Self {
            log: Log::new(),
            is_retrying: Cell::new(false),
        })
    }

    /// A clone of the value, as this run last wrote it or else as its snapshot has it.
    ///
    /// # Errors
    ///
    /// [`Interrupt`] if the value is not consistent with what the run has already read.
    #[inline(always)]
    pub fn read<T: Clone + Send + Sync + 'static>(&self, var: &TVar<T>) -> Result<T, Interrupt> {
        self.read_with(var, T::clone)
    }

    /// Like [`read`](Self::read), but lends the value to `look`, which may read other variables.
    ///
    /// ```
    /// # use waitline::txn::{TVar, atomically};
    /// let text = TVar::new("long ".repeat(100_000));
    /// assert_eq!(atomically(|tx| tx.read_with(&text, |text| text.len())), 500_000);
    /// ```
    ///
    /// The loan ends with `look`:
    ///
    /// ```compile_fail
    /// # use waitline::txn::{TVar, atomically};
    /// let text = TVar::new("long ".repeat(100_000));
    /// assert_eq!(atomically(|tx| tx.read_with(&text, |text| text)).len(), 500_000);
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    #[inline(always)]
    pub fn read_with<T: Send + Sync + 'static, R>(
        &self,
        var: &TVar<T>,
        look: impl FnOnce(&T) -> R,
    ) -> Result<R, Interrupt> {
        Ok(self.log.read_with(&var.0, look)?)
    }

    /// Sets the value. Other threads see it if and when the transaction commits.
    #[inline(always)]
    pub fn write<T: Send + Sync + 'static>(&mut self, var: &TVar<T>, value: T) {
        self.log.write(&var.0, value);
    }

    /// Reads the value and lets `change` edit this run's private copy. Later calls edit the same
    /// copy, so a large value is cloned once.
    ///
    /// ```
    /// # use waitline::txn::{TVar, atomically};
    /// let stack = TVar::new(vec![1, 2]);
    /// assert_eq!(atomically(|tx| tx.modify(&stack, Vec::pop)), Some(2));
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    #[inline]
    pub fn modify<T: Clone + Send + Sync + 'static, R>(
        &mut self,
        var: &TVar<T>,
        change: impl FnOnce(&mut T) -> R,
    ) -> Result<R, Interrupt> {
        Ok(change(self.log.edit(&var.0)?))
    }

    /// Return this to give up the run, sleep until a variable that it read is written, and run
    /// again. The thread blocks, so a task should use [`atomically_async`](super::atomically_async).
    ///
    /// The call itself decides that, whatever becomes of its error: only [`or_else`](Self::or_else)
    /// takes a retry back.
    ///
    /// ```
    /// # use waitline::txn::{TVar, atomically};
    /// let mailbox = TVar::new(None);
    /// std::thread::scope(|s| {
    ///     s.spawn(|| mailbox.store(Some("hello")));
    ///     let letter = atomically(|tx| match tx.modify(&mailbox, Option::take)? {
    ///         Some(letter) => Ok(letter),
    ///         None => tx.retry(),
    ///     });
    ///     assert_eq!(letter, "hello");
    /// });
    /// ```
    ///
    /// # Errors
    ///
    /// Always. If no variable that the run read can still be written, nothing could wake it, and
    /// the transaction panics.
    #[inline]
    pub fn retry<T, E: From<Interrupt>>(&self) -> Result<T, E> {
        self.is_retrying.set(true);
        Err(Interrupt(()).into())
    }

    /// Calls [`retry`](Self::retry) unless `condition` holds.
    ///
    /// ```
    /// # use waitline::txn::{TVar, atomically};
    /// let permits = TVar::new(1);
    /// atomically(|tx| {
    ///     tx.retry_unless(tx.read(&permits)? > 0)?;
    ///     tx.modify(&permits, |left| *left -= 1)
    /// });
    /// ```
    ///
    /// # Errors
    ///
    /// [`Interrupt`] if `condition` is false.
    #[inline]
    pub fn retry_unless(&self, condition: bool) -> Result<(), Interrupt> {
        if condition { Ok(()) } else { self.retry() }
    }

    /// Return this to end a fallible transaction with `error`. See
    /// [`try_atomically`](super::try_atomically).
    ///
    /// # Errors
    ///
    /// Always.
    #[inline]
    pub fn abort<T, E>(&self, error: E) -> Result<T, Abort<E>> {
        Err(Abort::Error(error))
    }

    /// Runs `first`. If that calls [`retry`](Self::retry), undoes its writes and runs `second`.
    /// If both retry, a write to anything that either read wakes the transaction.
    ///
    /// ```
    /// # use waitline::txn::{Interrupt, TVar, Transaction, atomically};
    /// fn take(tx: &mut Transaction, from: &TVar<Vec<u32>>) -> Result<u32, Interrupt> {
    ///     tx.modify(from, Vec::pop)?.map_or_else(|| tx.retry(), Ok)
    /// }
    ///
    /// let (urgent, normal) = (TVar::new(vec![]), TVar::new(vec![7]));
    /// let job = atomically(|tx| tx.or_else(|tx| take(tx, &urgent), |tx| take(tx, &normal)));
    /// assert_eq!(job, 7);
    /// ```
    ///
    /// # Errors
    ///
    /// [`Interrupt`] if either meets a conflict, or both retry.
    pub fn or_else<T>(
        &mut self,
        first: impl FnOnce(&mut Self) -> Result<T, Interrupt>,
        second: impl FnOnce(&mut Self) -> Result<T, Interrupt>,
    ) -> Result<T, Interrupt> {
        match self.alternative(first) {
            Err(_) if !self.log.is_doomed() => self.all_or_nothing(second),
            done => done,
        }
    }

    /// [`or_else`](Self::or_else) for branches that may abort. An abort is passed up, with the
    /// branch's writes undone; only a retry leads to `second`.
    ///
    /// ```
    /// # use waitline::txn::{TVar, try_atomically};
    /// let stock = TVar::new(0);
    /// let sold = try_atomically(|tx| {
    ///     tx.try_or_else(
    ///         |tx| Ok(tx.retry_unless(tx.read(&stock)? > 0)?),
    ///         |tx| tx.abort("sold out"),
    ///     )
    /// });
    /// assert_eq!(sold, Err("sold out"));
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`or_else`](Self::or_else), or the error of a branch that aborts.
    pub fn try_or_else<T, E>(
        &mut self,
        first: impl FnOnce(&mut Self) -> Result<T, Abort<E>>,
        second: impl FnOnce(&mut Self) -> Result<T, Abort<E>>,
    ) -> Result<T, Abort<E>> {
        match self.alternative(first) {
            Err(Abort::Interrupt(_)) if !self.log.is_doomed() => self.all_or_nothing(second),
            done => done,
        }
    }

    /// Whether this is a guaranteed run, which only an older guaranteed run can fail. See
    /// [`Optimism`](super::Optimism).
    #[must_use]
    pub fn is_guaranteed(&self) -> bool {
        self.log.is_guaranteed()
    }

    /// Runs a branch whose retry is only its own. That gives an [`Interrupt`], even if it was
    /// ignored.
    fn alternative<T, E: From<Interrupt>>(
        &mut self,
        branch: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        if self.is_retrying.get() {
            return self.retry();
        }
        self.all_or_nothing(|tx| {
            let result = branch(tx);
            match tx.is_retrying.take() {
                true => Err(Interrupt(()).into()),
                false => result,
            }
        })
    }

    /// Runs `branch`, and undoes its writes if it fails or panics.
    pub(super) fn all_or_nothing<T, E>(
        &mut self,
        branch: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        struct Open<'a> {
            tx: &'a mut Transaction,
            start: Savepoint,
            keep: bool,
        }

        impl Drop for Open<'_> {
            fn drop(&mut self) {
                self.tx.log.close_branch(self.start, self.keep);
            }
        }

        let mut open = Open {
            start: self.log.open_branch(),
            tx: self,
            keep: false,
        };
        let result = branch(open.tx);
        open.keep = result.is_ok();
        result
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction")
            .field("guaranteed", &self.is_guaranteed())
            .field("doomed", &self.log.is_doomed())
            .finish_non_exhaustive()
    }
}
