//! Workers that run transactions from a bounded line.

mod builder;
mod handle;
mod job;
mod line;
mod meter;
mod submit;
mod task;

use std::sync::Arc;
use std::thread::{self, JoinHandle, ThreadId};
use std::{fmt, io};

use parking_lot::Mutex;

use super::Optimism;
use super::engine::Cancel;
use super::run::in_transaction;
use crate::meter::{ExecutorStats, Snapshot, Source, register};
pub use builder::{BuildError, Builder};
use handle::Withdraw;
pub use handle::{Cancellation, Handle, JobError, Outcome};
pub use job::{Job, SubmitError, SubmitErrorKind};
use line::Line;
use meter::Meter;
use task::Fate;
pub use task::Unstarted;

/// Worker threads that take transactions from a bounded line, first come first served.
///
/// A transaction keeps its worker through all its runs, and while it sleeps in
/// [`retry`](super::Transaction::retry). A panic ends the transaction and not the worker. To share
/// an executor, put it in an `Arc`.
///
/// Dropping the executor runs what is in line and waits for the workers. So that it cannot hang,
/// it cancels any transaction that sleeps in `retry`; call [`shutdown`](Self::shutdown) first to
/// wait for those too.
///
/// ```
/// use waitline::txn::{Executor, TVar};
///
/// let executor = Executor::builder().workers(4).capacity(64).build()?;
/// let counter = TVar::new(0);
/// for _ in 0..100 {
///     let counter = counter.clone();
///     executor.submit(move |tx| tx.modify(&counter, |n| *n += 1))?;
/// }
/// executor.shutdown();
/// assert_eq!((counter.load(), executor.stats().committed), (100, 100));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Executor {
    core: Arc<Core>,
    /// The workers, and then the timer that ends waits in line at their firm deadlines.
    threads: Vec<ThreadId>,
    /// Locked while joining, so that a second shutdown waits as well.
    unjoined: Mutex<Vec<JoinHandle<()>>>,
}

/// What the workers share.
struct Core {
    name: Option<String>,
    optimism: Optimism,
    line: Line,
    meter: Meter,
    /// Ends each sleep in `retry`.
    shutdown: Arc<Cancel>,
}

impl Withdraw for Core {
    fn withdraw(&self, ticket: u64) {
        if let Some(task) = self.line.withdraw(ticket) {
            task.settle(Fate::Cancel(Some(self)));
        }
    }
}

impl Source for Core {
    fn add_to(&self, snapshot: &mut Snapshot, _: u64) {
        snapshot.executors.push(self.meter.stats(&self.line));
    }
}

impl Executor {
    /// The most workers that an executor can have.
    pub const MAX_WORKERS: usize = 4096;

    /// The default settings.
    pub fn builder() -> Builder {
        Builder::default()
    }

    fn start(settings: Builder) -> io::Result<Self> {
        if crate::sync::UNDER_LOOM {
            let why = "an executor cannot run under loom";
            return Err(io::Error::new(io::ErrorKind::Unsupported, why));
        }
        let mut executor = Self {
            core: Arc::new(Core {
                meter: Meter::new(&settings),
                line: Line::new(settings.capacity),
                optimism: settings.optimism,
                name: settings.name,
                shutdown: Arc::default(),
            }),
            threads: Vec::new(),
            unjoined: Mutex::default(),
        };
        for index in 0..settings.workers {
            executor.spawn(format!("waitline-txn-{index}"), move |core| {
                while let Some(task) = core.line.next_task() {
                    task.settle(Fate::RunOnWorker(core, index));
                }
            })?;
        }
        executor.spawn("waitline-txn-timer".to_owned(), |core| {
            while let Some(task) = core.line.next_expired() {
                task.settle(Fate::Expire(core));
            }
        })?;
        if executor.core.name.is_some() {
            register(Arc::downgrade(&executor.core) as _);
        }
        Ok(executor)
    }

    fn spawn(&mut self, name: String, work: impl FnOnce(&Core) + Send + 'static) -> io::Result<()> {
        let core = Arc::clone(&self.core);
        let thread = (thread::Builder::new().name(name)).spawn(move || work(&core))?;
        self.threads.push(thread.thread().id());
        self.unjoined.get_mut().push(thread);
        Ok(())
    }

    /// The statistics since the executor was built.
    #[must_use]
    pub fn stats(&self) -> ExecutorStats {
        self.core.meter.stats(&self.core.line)
    }

    /// Refuses new transactions, and waits until all that were accepted have ended. That includes
    /// one that sleeps in `retry`, unless another thread calls [`shutdown_now`](Self::shutdown_now).
    ///
    /// Called by one of the workers or inside a transaction, it does not wait.
    pub fn shutdown(&self) {
        self.core.line.close();
        self.join();
    }

    /// Refuses new transactions, hands back those in line, and waits for those that are running.
    /// One that sleeps in `retry` is cancelled.
    ///
    /// Called by one of the workers or inside a transaction, it does not wait.
    ///
    /// ```
    /// use waitline::txn::Executor;
    ///
    /// let executor = Executor::builder().workers(1).build()?;
    /// let handle = executor.submit(|_| Ok(7))?;
    /// for unstarted in executor.shutdown_now() {
    ///     unstarted.run();
    /// }
    /// assert_eq!(handle.wait().result, Ok(7));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn shutdown_now(&self) -> Vec<Unstarted> {
        let tasks = self.core.line.close_and_take(true);
        self.core.shutdown.set();
        self.join();
        Vec::from_iter(tasks.into_iter().map(|(_, task)| Unstarted(Some(task))))
    }

    fn join(&self) {
        // A worker cannot wait for itself, and workers may be waiting for the caller's transaction.
        let caller = thread::current().id();
        if in_transaction() || self.threads.contains(&caller) {
            return;
        }
        for worker in self.unjoined.lock().drain(..) {
            // Workers contain every panic, so there is nothing to pass on.
            let _ = worker.join();
        }
    }
}

impl Drop for Executor {
    fn drop(&mut self) {
        self.core.shutdown.set();
        self.shutdown();
    }
}

impl fmt::Debug for Executor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Executor")
            .field("name", &self.core.name)
            .field("workers", &(self.threads.len() - 1))
            .field("optimism", &self.core.optimism)
            .finish_non_exhaustive()
    }
}
