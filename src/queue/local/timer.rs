//! Runs chores after a pause, on one thread that the whole process shares.
//!
//! A task would not do: the worker that it needs may be the very one that is too busy. The thread
//! exists only while there are chores, and giving it one takes no lock.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::AcqRel};
use std::sync::{LazyLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Handle;

use crate::sync::Parker;

type Chore = Box<dyn FnOnce() + Send>;

/// How long the thread waits for another chore before it ends.
const LINGER: Duration = Duration::from_secs(1);

struct Timer {
    post: mpsc::Sender<(Instant, Chore)>,
    /// Held by the thread. It never blocks on the channel, which would make senders take a lock.
    inbox: Mutex<mpsc::Receiver<(Instant, Chore)>>,
    parker: Parker,
    /// Swapped with AcqRel, so that a thread that is about to end sees each chore whose sender
    /// counted on it.
    has_thread: AtomicBool,
}

static TIMER: LazyLock<Timer> = LazyLock::new(|| {
    let (post, inbox) = mpsc::channel();
    Timer {
        post,
        inbox: Mutex::new(inbox),
        parker: Parker::new(),
        has_thread: AtomicBool::new(false),
    }
});

/// Runs `chore` after `pause`. Fails if the thread cannot be started.
pub(super) fn schedule(pause: Duration, chore: Chore) -> io::Result<()> {
    let Some(runtime) = runtime_with_test_clock() else {
        return schedule_on_thread(pause, chore);
    };
    let mut pending = Pending(Some(chore));
    runtime.spawn(async move {
        tokio::time::sleep(pause).await;
        pending.run();
    });
    Ok(())
}

/// A chore in a task. It goes to the thread if its runtime shuts down first.
struct Pending(Option<Chore>);

impl Pending {
    fn run(&mut self) {
        self.0.take().into_iter().for_each(|chore| chore());
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        if let Some(chore) = self.0.take() {
            // If there is no thread to be had, the chore waits for the next one.
            _ = schedule_on_thread(Duration::ZERO, chore);
        }
    }
}

/// The current runtime, if `tokio::time::pause` has parted its clock from the real one. Its
/// timeouts would expire before any real pause had passed.
fn runtime_with_test_clock() -> Option<Handle> {
    let (before, runtime, after) = (Instant::now(), tokio::time::Instant::now(), Instant::now());
    let is_real = (before..=after).contains(&runtime.into_std());
    if is_real {
        None
    } else {
        Handle::try_current().ok()
    }
}

fn schedule_on_thread(pause: Duration, chore: Chore) -> io::Result<()> {
    // The receiver is never dropped.
    _ = TIMER.post.send((Instant::now() + pause, chore));
    if TIMER.has_thread.swap(true, AcqRel) {
        TIMER.parker.unpark();
        return Ok(());
    }
    let builder = thread::Builder::new().name("waitline-timer".into());
    builder.spawn(run_chores).map(drop).inspect_err(|_| {
        TIMER.has_thread.swap(false, AcqRel);
    })
}

fn run_chores() {
    let inbox = TIMER.inbox.lock();
    let mut chores: Vec<(Instant, Chore)> = Vec::new();
    let mut last_chore = Instant::now();
    loop {
        let now = Instant::now();
        for (_, chore) in chores.extract_if(.., |(due, _)| *due <= now) {
            // A waker that panics must not stop the chores of other queues.
            _ = catch_unwind(AssertUnwindSafe(chore));
            last_chore = now;
        }
        chores.extend(inbox.try_iter());
        let first = chores.iter().map(|(due, _)| *due).min();
        if first.is_some() || now < last_chore + LINGER {
            TIMER.parker.park_until(first.or(Some(last_chore + LINGER)));
            continue;
        }
        TIMER.has_thread.swap(false, AcqRel);
        chores.extend(inbox.try_iter());
        if chores.is_empty() {
            return;
        }
        if TIMER.has_thread.swap(true, AcqRel) {
            // Another thread has been started, and waits for the inbox.
            return chores
                .into_iter()
                .for_each(|chore| _ = TIMER.post.send(chore));
        }
    }
}
