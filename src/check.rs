//! Runs your own code over our locks, condition variable and transactions under [`loom`].
//!
//! This module exists with the feature `loom` and `RUSTFLAGS="--cfg loom"`. See
//! `docs/model-checking.md`.

use loom::model::Builder;

use crate::sync;

/// Runs `test` under every order of its threads' steps, in place of [`loom::model()`].
///
/// # Panics
///
/// If `test` panics, deadlocks or races on one of loom's cells in any of them.
pub fn model(test: impl Fn() + Send + Sync + 'static) {
    model_with(&Builder::new(), test);
}

/// [`model`] with settings of your own, such as a bound on preemptions.
///
/// # Panics
///
/// As for [`model`].
pub fn model_with(settings: &Builder, test: impl Fn() + Send + Sync + 'static) {
    struct Running;

    impl Drop for Running {
        fn drop(&mut self) {
            sync::end_executions();
        }
    }

    let _running = Running;
    settings.check(move || {
        sync::start_execution();
        test();
    });
}
