//! Ways to order threads by state, and values that count themselves.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use waitline::txn::{Executor, Handle, Interrupt, Optimism, TVar, Transaction, atomically};

/// Far longer than anything should take, even on a loaded machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Runs a whole transaction on another thread, in the middle of the caller's.
pub(crate) fn meanwhile<T: Send>(
    body: impl FnMut(&mut Transaction) -> Result<T, Interrupt> + Send,
) -> T {
    thread::scope(|scope| scope.spawn(|| atomically(body)).join().unwrap())
}

/// Like `atomically`, but tells `body` the number of its run, from 1, and gives the last number.
pub(crate) fn counting_runs<T>(
    mut body: impl FnMut(&mut Transaction, u32) -> Result<T, Interrupt>,
) -> (T, u32) {
    let mut runs = 0;
    let value = atomically(|tx| {
        runs += 1;
        body(tx, runs)
    });
    (value, runs)
}

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "the condition never held");
        thread::sleep(Duration::from_micros(200));
    }
}

/// Waits until `holds`, making garbage meanwhile so that this thread collects.
#[track_caller]
pub(crate) fn eventually_collected(mut holds: impl FnMut() -> bool) {
    let scratch = TVar::new(Some(0));
    eventually(|| {
        (0..500).for_each(|n| scratch.store(Some(n)));
        holds()
    });
}

pub(crate) fn panic_message<R>(code: impl FnOnce() -> R) -> String {
    let payload = catch_unwind(AssertUnwindSafe(code)).err().expect("a panic");
    match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(payload) => payload.downcast_ref::<&str>().unwrap().to_string(),
    }
}

/// Opens once, and stays open.
#[derive(Clone, Default)]
pub(crate) struct Gate(Arc<(Mutex<bool>, Condvar)>);

impl Gate {
    pub(crate) fn open(&self) {
        *self.0.0.lock().unwrap() = true;
        self.0.1.notify_all();
    }

    #[track_caller]
    pub(crate) fn wait(&self) {
        let (open, opened) = &*self.0;
        let waited = opened.wait_timeout_while(open.lock().unwrap(), PATIENCE, |open| !*open);
        assert!(*waited.unwrap().0, "the gate never opened");
    }
}

/// Counts its own clones.
#[derive(Clone, Debug, Default)]
pub(crate) struct Token(Arc<()>);

impl Token {
    pub(crate) fn others(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}

pub(crate) fn executor(workers: usize, capacity: usize, optimism: Optimism) -> Executor {
    let builder = Executor::builder().workers(workers).capacity(capacity);
    builder.optimism(optimism).build().unwrap()
}

/// Keeps one worker busy until the gate opens.
pub(crate) fn occupy(executor: &Executor) -> (Gate, Handle<()>) {
    let (started, release) = (Gate::default(), Gate::default());
    let (start, wait) = (started.clone(), release.clone());
    let handle = executor.submit(move |_| {
        start.open();
        wait.wait();
        Ok(())
    });
    started.wait();
    (release, handle.unwrap())
}
