//! The one door to atomics, cells, mutexes and sleeping. Code that loom must check imports these
//! from here and from nowhere else.
//!
//! | build | loom switches threads | for |
//! |---|---|---|
//! | `real` | | programs |
//! | `every_step`, with `--cfg waitline_loom` | at each atomic operation | our models of the algorithms |
//! | `every_call`, with `--cfg loom` and the feature `loom` | at each [`Checkpoint`] | users' models of their own code |

cfg_select! {
    waitline_loom => {
        mod every_step;
        pub(crate) use self::every_step::*;
    }
    all(loom, feature = "loom") => {
        mod every_call;
        pub(crate) use self::every_call::*;
    }
    _ => {
        mod futex;
        mod real;
        pub(crate) use self::real::*;
    }
}
mod parker;

pub(crate) use self::parker::Parker;

/// Loom has no clock, and gains nothing from long loops or large batches.
pub(crate) const UNDER_LOOM: bool = cfg!(any(waitline_loom, all(loom, feature = "loom")));

/// Makes a constructor `const`, except over loom's atomics, which cannot be made at compile time.
macro_rules! const_unless_loom {
    ($(#[$attribute:meta])* $vis:vis fn $($rest:tt)*) => {
        #[cfg(not(waitline_loom))]
        $(#[$attribute])*
        $vis const fn $($rest)*
        #[cfg(waitline_loom)]
        $(#[$attribute])*
        $vis fn $($rest)*
    };
}
pub(crate) use const_unless_loom;

/// A thread-local with a constant first value and no destructor, which therefore works while the
/// thread ends. Loom's macro has no `const` form.
macro_rules! plain_thread_local {
    ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
        #[cfg(not(any(waitline_loom, all(loom, feature = "loom"))))]
        crate::sync::thread_local!($(#[$doc])* static $name: $type = const { $value });
        #[cfg(any(waitline_loom, all(loom, feature = "loom")))]
        crate::sync::thread_local!($(#[$doc])* static $name: $type = $value);
    };
}
pub(crate) use plain_thread_local;

/// What follows a [`Checkpoint`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Step {
    /// Its outcome does not depend on how long any lock is held: it waits for as long as it takes.
    Request,
    /// Of an exclusive hold.
    Release,
    /// It can tell whether a lock is held just now, as a try, a timeout or a poll can.
    Look,
}

/// Where a user's model may switch threads. In any other build it is nothing.
#[cfg(any(waitline_loom, not(all(loom, feature = "loom"))))]
#[derive(Debug)]
pub(crate) struct Checkpoint;

#[cfg(any(waitline_loom, not(all(loom, feature = "loom"))))]
impl Checkpoint {
    pub(crate) const fn new() -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn pass(&self, _: Step) {}
}
