//! The real atomics on loom's threads.
//!
//! Loom runs a model's threads in turns on one real thread, and switches only where it is called.
//! So all that a primitive does between two [`Checkpoint`]s is one step. Nothing may pass one, or
//! sleep, while it holds a real mutex.

pub(crate) use std::cell::Cell;
use std::cell::RefCell;
use std::sync::Arc;
pub(crate) use std::sync::atomic;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::mpsc::Sender;
use std::time::Instant;

pub(crate) use loom::hint::spin_loop;
pub(crate) use loom::thread;
pub(crate) use parking_lot::{Mutex, MutexGuard};

pub(crate) mod bare {
    pub(crate) use std::sync::{Mutex, MutexGuard};
}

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
fn stop_if_failed() {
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

/// A thread-local of loom's, which a failed model's destructors do not reach.
pub(crate) struct Local<T: 'static>(pub(crate) &'static thread::LocalKey<T>);

impl<T> std::ops::Deref for Local<T> {
    type Target = &'static thread::LocalKey<T>;

    fn deref(&self) -> &Self::Target {
        stop_if_failed();
        &self.0
    }
}

macro_rules! model_thread_local {
    ($($(#[$attribute:meta])* static $name:ident: $type:ty = $value:expr);+ $(;)?) => {$(
        $(#[$attribute])*
        static $name: $crate::sync::Local<$type> = {
            loom::thread_local!(static KEY: $type = $value);
            $crate::sync::Local(&KEY)
        };
    )+};
}
pub(crate) use model_thread_local as thread_local;

model_thread_local! {
    static HAS_TIMED_OUT: Cell<bool> = Cell::new(false);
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

/// Tells loom that the next step touches one primitive, and follows all earlier steps that did.
///
/// It is a mutex of loom's, the one kind of object that can be made late and by any thread. A
/// `static` lock needs a new one in each execution.
#[derive(Debug)]
pub(crate) struct Checkpoint(Mutex<Option<(u64, Arc<loom::sync::Mutex<()>>)>>);

impl Checkpoint {
    pub(crate) const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub(crate) fn pass(&self) {
        stop_if_failed();
        let now = execution();
        assert!(
            now != 0,
            "with `--cfg loom`, locks work only inside `waitline::check::model`"
        );
        // Copied out, since a panic in a model would leave the mutex locked.
        let known = self.0.lock().clone();
        let gate = match known {
            Some((made_in, gate)) if made_in == now => gate,
            stale => {
                let is_abandoned = stale.is_some_and(|(then, _)| ABANDONED.lock().contains(&then));
                assert!(
                    !is_abandoned,
                    "an earlier model failed while it used this lock, and may still hold it"
                );
                let gate = Arc::default();
                *self.0.lock() = Some((now, Arc::clone(&gate)));
                gate
            }
        };
        stopping_at_failure(|| drop(gate.lock()));
    }
}

/// Sleeps with loom's `park`, since a wake-up from that is no step of its own.
#[derive(Clone, Debug)]
pub(crate) struct Futex(Arc<Sleeper>);

#[derive(Debug)]
struct Sleeper {
    thread: thread::Thread,
    /// Relaxed: there is only one real thread.
    is_asleep: AtomicBool,
}

impl Futex {
    pub(crate) fn new(_: &AtomicU32) -> Self {
        Self(Arc::new(Sleeper {
            thread: thread::current(),
            is_asleep: AtomicBool::new(false),
        }))
    }

    /// Every deadline passes at once. From a thread's second on, the others run first, so that a
    /// loop around a timed wait ends.
    pub(crate) fn wait(&self, word: &AtomicU32, expected: u32, deadline: Option<Instant>) -> bool {
        if deadline.is_some() {
            if matches!(HAS_TIMED_OUT.try_with(|has| has.replace(true)), Ok(true)) {
                stopping_at_failure(thread::yield_now);
            }
            return false;
        }
        self.0
            .is_asleep
            .store(word.load(Relaxed) == expected, Relaxed);
        let mut took_users_token = false;
        while self.0.is_asleep.load(Relaxed) {
            stopping_at_failure(thread::park);
            took_users_token |= self.0.is_asleep.load(Relaxed);
        }
        if took_users_token {
            self.0.thread.unpark();
        }
        true
    }

    pub(crate) fn wake(&self) {
        stop_if_failed();
        if self.0.is_asleep.swap(false, Relaxed) {
            self.0.thread.unpark();
        }
    }
}
