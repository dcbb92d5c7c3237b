//! Runs chores after a pause, on one thread that the whole process shares.
//!
//! A task would not do: the worker that it needs may be the very one that is too busy. The thread
//! exists only while there are chores, and giving it one takes no lock.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::AcqRel};
use std::sync::{Arc, LazyLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Handle;

use crate::sync::Parker;

type Chore = Box<dyn FnOnce() + Send>;

/// How long the thread waits for another chore before it ends.
const LINGER: Duration = Duration::from_secs(1);

/// The real time after which a chore no longer waits for a paused clock.
const STALLED_TEST_CLOCK: Duration = Duration::from_secs(1);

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
    // Nothing moves that clock while its runtime is not driven, or waits for a blocking task.
    let on_thread = Arc::new(Mutex::new(Some(chore)));
    let in_task = Arc::clone(&on_thread);
    runtime.spawn(async move {
        tokio::time::sleep(pause).await;
        run_once(&in_task);
    });
    schedule_on_thread(STALLED_TEST_CLOCK, Box::new(move || run_once(&on_thread)))
}

fn run_once(chore: &Mutex<Option<Chore>>) {
    let chore = chore.lock().take();
    chore.into_iter().for_each(|chore| chore());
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
    // By when they are due, and then by a number of their own.
    let (mut chores, mut numbers) = (BTreeMap::new(), 0_u64..);
    let mut last_chore = Instant::now();
    loop {
        let posted = inbox.try_iter().zip(&mut numbers);
        chores.extend(posted.map(|((due, chore), number)| ((due, number), chore)));
        let now = Instant::now();
        match chores.first_entry() {
            Some(first) if first.key().0 <= now => {
                // One queue's panic must not stop the chores of others.
                _ = catch_unwind(AssertUnwindSafe(first.remove()));
                last_chore = now;
            }
            Some(first) => _ = TIMER.parker.park_until(Some(first.key().0)),
            None if now < last_chore + LINGER => {
                _ = TIMER.parker.park_until(Some(last_chore + LINGER))
            }
            None => {
                TIMER.has_thread.swap(false, AcqRel);
                let Ok(late) = inbox.try_recv() else { return };
                _ = TIMER.post.send(late);
                if TIMER.has_thread.swap(true, AcqRel) {
                    // Another thread has been started, and waits for the inbox.
                    return;
                }
            }
        }
    }
}
