//! The transactional variable.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::engine::Var;
use super::run;

/// A variable that transactions read and write.
///
/// A `TVar` is a handle, like an `Arc`: a clone refers to the same variable, and the value is
/// dropped with the last handle. Variables that hold each other in a cycle are never dropped.
///
/// Integers of up to 64 bits, floats, `bool` and `char` are stored in the variable itself. A value
/// of up to 24 bytes with no destructor is usually stored beside it, and any other is boxed.
/// Changes made through interior mutability are not part of any transaction.
///
/// ```
/// use waitline::txn::{TVar, atomically};
///
/// let names = TVar::new(vec!["Ada"]);
/// let same = names.clone();
/// std::thread::spawn(move || atomically(|tx| tx.modify(&same, |names| names.push("Alan"))))
///     .join()
///     .unwrap();
/// assert_eq!(names.load(), ["Ada", "Alan"]);
/// ```
///
/// Threads share the value, so it must be `Send` and `Sync`:
///
/// ```compile_fail,E0277
/// waitline::txn::TVar::new(std::cell::Cell::new(0));
/// ```
///
/// ```compile_fail,E0277
/// waitline::txn::TVar::new(std::rc::Rc::new(0));
/// ```
///
/// A variable cannot be seen as one of a wider type, as a value can:
///
/// ```
/// fn widen(value: for<'a> fn(&'a str)) -> fn(&'static str) { value }
/// ```
///
/// ```compile_fail,E0308
/// use waitline::txn::TVar;
/// fn widen(var: TVar<for<'a> fn(&'a str)>) -> TVar<fn(&'static str)> { var }
/// ```
pub struct TVar<T>(pub(super) Var<T>);

impl<T: Send + Sync + 'static> TVar<T> {
    /// A new variable. It may be made inside a transaction or outside.
    #[must_use]
    pub fn new(value: T) -> Self {
        Self(Var::new(value, true))
    }

    /// For the parts of a map or a queue, which are many, and which scans want close together.
    pub(super) fn compact(value: T) -> Self {
        Self(Var::new(value, false))
    }

    /// A clone of the committed value.
    ///
    /// This is a transaction of one read. Inside another transaction it takes no part in that
    /// one: it sees none of its writes, and is not checked at its commit.
    #[must_use]
    #[inline]
    pub fn load(&self) -> T
    where
        T: Clone,
    {
        self.load_with(T::clone)
    }

    /// Like [`load`](Self::load), but lends the value to `look`. Writers are not held up, and
    /// `look` may run transactions.
    ///
    /// ```
    /// let image = waitline::txn::TVar::new(vec![0_u8; 1 << 20]);
    /// assert_eq!(image.load_with(Vec::len), 1 << 20);
    /// ```
    #[inline]
    pub fn load_with<R>(&self, look: impl FnOnce(&T) -> R) -> R {
        super::engine::checkpoint();
        self.0.load_with(look)
    }

    /// Sets the value, as a transaction of one write.
    ///
    /// ```
    /// let ready = waitline::txn::TVar::new(false);
    /// ready.store(true);
    /// assert!(ready.load());
    /// ```
    ///
    /// # Panics
    ///
    /// If called inside a transaction.
    #[inline]
    #[track_caller]
    pub fn store(&self, value: T) {
        run::store(&self.0, value);
    }
}

impl<T> TVar<T> {
    /// Whether the two are handles to the same variable.
    #[must_use]
    pub fn ptr_eq(&self, other: &Self) -> bool {
        self.0.address() == other.0.address()
    }
}

impl<T> Clone for TVar<T> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Default + Send + Sync + 'static> Default for TVar<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Send + Sync + 'static> From<T> for TVar<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for TVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.load_with(|value| f.debug_tuple("TVar").field(value).finish())
    }
}

// A transaction that panics publishes nothing, so no half-made change can be seen afterwards.
impl<T> UnwindSafe for TVar<T> {}
impl<T> RefUnwindSafe for TVar<T> {}

// The value never moves with a handle.
impl<T> Unpin for TVar<T> {}
