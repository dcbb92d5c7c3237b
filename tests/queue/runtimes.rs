//! Runtimes for the tasks of a queue over channels, in tests that are not async themselves.

use std::cell::RefCell;
use std::sync::Arc;
use std::thread;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::{Notify, oneshot};

enum Driver {
    /// It runs only in [`settle`], and its clock never moves.
    Frozen(Runtime),
    /// It runs on a thread of its own, which ends when the sender is dropped.
    Background(Handle, #[allow(dead_code)] oneshot::Sender<()>),
}

thread_local! {
    /// This test's runtime, and what it signals when it has nothing left to do.
    static RUNTIME: RefCell<Option<(Driver, Arc<Notify>)>> = const { RefCell::new(None) };
}

/// Makes a runtime the current one for the rest of this test, unless there is one.
pub(crate) fn enter(is_frozen: bool) {
    if Handle::try_current().is_ok() {
        return;
    }
    let idle = Arc::new(Notify::new());
    let signal = Arc::clone(&idle);
    let runtime = Builder::new_current_thread()
        .enable_time()
        .start_paused(is_frozen)
        .on_thread_park(move || signal.notify_waiters())
        .build()
        .unwrap();
    std::mem::forget(runtime.enter());
    let driver = if is_frozen {
        Driver::Frozen(runtime)
    } else {
        let (handle, (alive, ended)) = (runtime.handle().clone(), oneshot::channel());
        thread::spawn(move || runtime.block_on(ended));
        Driver::Background(handle, alive)
    };
    RUNTIME.set(Some((driver, idle)));
}

/// Waits until that runtime has delivered every message.
pub(crate) fn settle() {
    RUNTIME.with_borrow(|runtime| match runtime {
        Some((Driver::Frozen(runtime), idle)) => runtime.block_on(idle.notified()),
        Some((Driver::Background(handle, _), idle)) => {
            let idle = Arc::clone(idle);
            let task = handle.spawn(async move { idle.notified().await });
            futures::executor::block_on(task).unwrap();
        }
        None => {}
    });
}
