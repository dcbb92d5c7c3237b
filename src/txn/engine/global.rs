//! State that all threads share, and the few places where loom needs other code.

use crate::sync::{Checkpoint, Step};

/// Defines a function that gives a `static`, which under loom is made anew for each execution.
macro_rules! global {
    ($(#[$doc:meta])* fn $name:ident() -> $type:ty = $value:expr;) => {
        $(#[$doc])*
        #[cfg(not(any(waitline_loom, all(loom, feature = "loom"))))]
        #[inline]
        fn $name() -> &'static $type {
            static VALUE: $type = $value;
            &VALUE
        }

        #[cfg(all(loom, feature = "loom", not(waitline_loom)))]
        fn $name() -> &'static $type {
            std::thread_local! {
                static VALUE: std::cell::Cell<Option<(u64, &'static $type)>> = Default::default();
            }
            let execution = crate::sync::run::execution();
            assert!(
                execution != 0,
                "with `--cfg loom`, transactions run only inside `waitline::check::model`"
            );
            let known = VALUE.get().filter(|(made_in, _)| *made_in == execution);
            let value = known.map_or_else(|| &*Box::leak(Box::new($value)), |(_, value)| value);
            VALUE.set(Some((execution, value)));
            value
        }

        // Loom runs all the threads of a model on one real thread. Its own lazy statics will not
        // do, because they are gone before the destructors of thread-locals run.
        #[cfg(waitline_loom)]
        std::thread_local!(static GLOBAL: std::cell::Cell<Option<&'static $type>> = Default::default());

        #[cfg(waitline_loom)]
        fn $name() -> &'static $type {
            GLOBAL.get().expect("a model starts with `txn::reset()`")
        }

        #[cfg(waitline_loom)]
        pub(super) fn reset() {
            GLOBAL.set(Some(Box::leak(Box::new($value))));
        }
    };
}
pub(super) use global;

/// An array of values that are `const`, except over loom's types.
macro_rules! array_of {
    ($value:expr) => {
        cfg_select! {
            waitline_loom => { std::array::from_fn(|_| $value) }
            _ => { [const { $value }; _] }
        }
    };
}
pub(super) use array_of;

/// Comes before each step that a user's model is to order against other transactions.
#[inline]
pub(in crate::txn) fn checkpoint() {
    cfg_select! {
        all(loom, feature = "loom", not(waitline_loom)) => {
            global!(fn gate() -> Checkpoint = Checkpoint::new(););
            gate().pass(Step::Request);
        }
        _ => { Checkpoint::new().pass(Step::Request); }
    }
}

#[cfg(waitline_loom)]
std::thread_local!(static FENCES: std::cell::Cell<bool> = const { std::cell::Cell::new(true) });

/// For a model that does not rely on [`seq_cst_order`]. Its fence also makes every later store a
/// release, which would hide one that is too weak.
#[cfg(waitline_loom)]
pub fn omit_seq_cst_order() {
    FENCES.set(false);
}

#[cfg(waitline_loom)]
pub(super) fn restore_seq_cst_order() {
    FENCES.set(true);
}

/// Marks where the protocol relies on a `SeqCst` access being ordered before later `SeqCst`
/// loads. The language guarantees that. Loom treats such accesses as `AcqRel`, and needs a fence
/// to see the same order.
#[inline]
pub(super) fn seq_cst_order() {
    #[cfg(waitline_loom)]
    if FENCES.get() {
        crate::sync::atomic::fence(crate::sync::atomic::Ordering::SeqCst);
    }
}
