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

/// Runs `during` while another thread is in the middle of `hold`, which calls its argument there.
pub(crate) fn while_paused<R>(
    hold: impl FnOnce(&dyn Fn()) + Send,
    during: impl FnOnce() -> R,
) -> R {
    struct Resume<'a>(&'a Gate);
    impl Drop for Resume<'_> {
        fn drop(&mut self) {
            self.0.open();
        }
    }

    let (paused, resume) = (Gate::default(), Gate::default());
    thread::scope(|scope| {
        scope.spawn(|| {
            hold(&|| {
                paused.open();
                resume.wait();
            });
        });
        paused.wait();
        let _resume = Resume(&resume);
        during()
    })
}

/// Runs `body` as the guaranteed run of a transaction, and as any that follow it.
pub(crate) fn guaranteed<T>(mut body: impl FnMut(&mut Transaction) -> Result<T, Interrupt>) -> T {
    let contested = TVar::new(0);
    atomically(|tx| {
        if tx.is_guaranteed() {
            return body(tx);
        }
        tx.read(&contested)?;
        meanwhile(|tx| tx.modify(&contested, |n| *n += 1));
        tx.read(&contested).map(|_| unreachable!("it has changed"))
    })
}

/// Runs its closure when it is dropped.
pub(crate) struct OnDrop(Box<dyn Fn() + Send + Sync>);

pub(crate) fn on_drop(code: impl Fn() + Send + Sync + 'static) -> Option<Arc<OnDrop>> {
    Some(Arc::new(OnDrop(Box::new(code))))
}

impl Drop for OnDrop {
    fn drop(&mut self) {
        (self.0)();
    }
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
