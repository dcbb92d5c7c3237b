//! The model that is running: which execution it is in, and how it ends when it fails.

use std::cell::{Cell, RefCell};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::Sender;

use parking_lot::Mutex;

std::thread_local! {
    /// Numbers the run of a model that is under way on this real thread.
    static EXECUTION: Cell<u64> = const { Cell::new(0) };
    /// Where the model on this real thread is to send its outcome.
    static REPORT: RefCell<Option<Sender<std::thread::Result<()>>>> = const { RefCell::new(None) };
    /// The message of that model's first panic.
    static FAILURE: RefCell<Option<String>> = const { RefCell::new(None) };
}

const NO_MESSAGE: &str = "the model panicked";

pub(crate) fn report_to(report: Sender<std::thread::Result<()>>) {
    REPORT.set(Some(report));
}

/// A panic that was noted overrides `outcome`.
pub(crate) fn report(outcome: std::thread::Result<()>) {
    let outcome = match FAILURE.take() {
        Some(message) => Err(Box::new(message) as _),
        None => outcome,
    };
    if let Some(report) = REPORT.take() {
        let _ = report.send(outcome);
    }
}

pub(crate) fn note_panic(message: Option<&str>) {
    if execution() != 0 {
        let message = || message.unwrap_or(NO_MESSAGE).to_owned();
        let _ = FAILURE.try_with(|first| {
            first.borrow_mut().get_or_insert_with(message);
        });
    }
}

/// Reports a failed model, and then never returns.
///
/// To unwind further would often abort the process. Loom unwinds all of its threads when it can
/// no longer serve their destructors, and `lock_api` forbids unwinding from the waits of
/// `with_upgraded` and `unlocked`.
pub(super) fn stop_if_failed() {
    if execution() != 0 && (std::thread::panicking() || FAILURE.with_borrow(Option::is_some)) {
        report(Err(Box::new(NO_MESSAGE)));
        loop {
            std::thread::park();
        }
    }
}

/// Runs `code`, which may call loom. Never unwinds in a model.
pub(crate) fn stopping_at_failure(code: impl FnOnce()) {
    struct Stop;

    impl Drop for Stop {
        fn drop(&mut self) {
            stop_if_failed();
        }
    }

    stop_if_failed();
    let _stop = Stop;
    code();
}

/// Relaxed: models take turns under a mutex.
static LAST: AtomicU64 = AtomicU64::new(0);

/// The executions that failed, and so never released their locks.
static ABANDONED: Mutex<Vec<u64>> = Mutex::new(Vec::new());

pub(crate) fn start_execution() {
    EXECUTION.set(LAST.fetch_add(1, Relaxed) + 1);
}

pub(crate) fn abandon_last_execution() {
    ABANDONED.lock().push(LAST.load(Relaxed));
}

/// Zero outside [`model`](crate::check::model).
pub(crate) fn execution() -> u64 {
    EXECUTION.get()
}

pub(super) fn is_abandoned(execution: u64) -> bool {
    ABANDONED.lock().contains(&execution)
}
