//! Runs your own code over our locks, condition variable and transactions under [`loom`].
//!
//! This module exists with the feature `loom` and `RUSTFLAGS="--cfg loom"`. See
//! `docs/model-checking.md`.

use std::panic::{self, AssertUnwindSafe};
use std::sync::{Arc, Once, mpsc};
use std::thread;

use loom::model::Builder;
use parking_lot::Mutex;

use crate::sync::{explore_merging_releases, run};

/// Runs `test` under every order of its threads' steps, in place of [`loom::model()`].
///
/// Models run one at a time, each on a thread of its own. Any panic in a model fails it, even one
/// that it catches. A failed model's thread and memory stay until the process exits.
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
    /// Two models may share a `static` lock, and neither's loom could wake the other's threads.
    static TURN: Mutex<()> = Mutex::new(());

    assert!(run::execution() == 0, "a model cannot start inside another");
    let _turn = TURN.lock();
    note_panics();

    let settings = copy(settings);
    let (report, outcome) = mpsc::channel();
    let check = move || {
        run::report_to(report);
        let test = Arc::new(test);
        let explore = || {
            let test = Arc::clone(&test);
            settings.check(move || {
                run::start_execution();
                run::stopping_at_failure(&*test);
            });
        };
        let is_steered = settings.expect_explicit_explore || settings.checkpoint_file.is_some();
        run::report(panic::catch_unwind(AssertUnwindSafe(|| {
            if is_steered || !explore_merging_releases(explore) {
                explore();
            }
        })));
    };
    let name = thread::current().name().unwrap_or("model").to_owned();
    let runner = thread::Builder::new().name(name).spawn(check);
    runner.expect("a thread for the model");
    if let Err(payload) = outcome.recv().expect("a model reports its outcome") {
        run::abandon_last_execution();
        panic::resume_unwind(payload);
    }
}

/// A model that is stopped as it unwinds cannot hand over the panic's payload, so a hook keeps the
/// message. The hook must return: the test harness takes it away before it exits.
fn note_panics() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            run::note_panic(info.payload_as_str());
            print(info);
        }));
    });
}

/// Loom's `Builder` is not `Clone`.
fn copy(settings: &Builder) -> Builder {
    let mut copy = Builder::new();
    copy.max_threads = settings.max_threads;
    copy.max_branches = settings.max_branches;
    copy.max_permutations = settings.max_permutations;
    copy.max_duration = settings.max_duration;
    copy.preemption_bound = settings.preemption_bound;
    copy.checkpoint_file = settings.checkpoint_file.clone();
    copy.checkpoint_interval = settings.checkpoint_interval;
    copy.expect_explicit_explore = settings.expect_explicit_explore;
    copy.location = settings.location;
    copy.log = settings.log;
    copy
}
