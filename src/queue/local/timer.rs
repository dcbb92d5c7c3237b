//! Runs chores after a pause, on one thread that the whole process shares.
//!
//! A task would not do: the worker that it needs may be the very one that is too busy. The thread
//! exists only while there are chores. Giving it one takes no lock, and no system call if it has had
//! one lately, since that would take many times as long as the send that causes it.

use std::collections::BTreeMap;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::sync::{Arc, LazyLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Handle;

use crate::sync::Parker;

type Chore = Box<dyn FnOnce() + Send>;

/// For so long after a chore, the thread looks for more by itself.
const VIGIL: Duration = Duration::from_millis(100);
/// How often it then looks. No pause is shorter.
const GLANCE: Duration = Duration::from_millis(2);
/// How long after a chore it ends.
const LINGER: Duration = Duration::from_secs(1);

/// The real time after which a chore no longer waits for a paused clock.
const STALLED_TEST_CLOCK: Duration = Duration::from_secs(1);

struct Timer {
    post: mpsc::Sender<(Instant, Chore)>,
    /// Held by the thread. It never blocks on the channel, which would make senders take a lock.
    inbox: Mutex<mpsc::Receiver<(Instant, Chore)>>,
    parker: Parker,
    /// Swapped with AcqRel, so that a thread that stops looking sees each chore whose sender
    /// counted on it.
    thread: AtomicU8,
}

const ABSENT: u8 = 0;
const LOOKING: u8 = 1;
const ASLEEP: u8 = 2;

static TIMER: LazyLock<Timer> = LazyLock::new(|| {
    let (post, inbox) = mpsc::channel();
    Timer {
        post,
        inbox: Mutex::new(inbox),
        parker: Parker::new(),
        thread: AtomicU8::new(ABSENT),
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
    match TIMER.thread.swap(LOOKING, AcqRel) {
        LOOKING => {}
        ASLEEP => TIMER.parker.unpark(),
        _ => {
            let builder = thread::Builder::new().name("waitline-timer".into());
            let spawned = builder.spawn(run_chores);
            spawned.inspect_err(|_| _ = TIMER.thread.swap(ABSENT, AcqRel))?;
        }
    }
    Ok(())
}

fn run_chores() {
    let inbox = TIMER.inbox.lock();
    // By when they are due, and then by a number of their own.
    let (mut chores, mut numbers) = (BTreeMap::new(), 0_u64..);
    let mut last_chore = Instant::now();
    loop {
        let now = Instant::now();
        let is_idle = chores.is_empty() && now >= last_chore + VIGIL;
        TIMER
            .thread
            .swap(if is_idle { ASLEEP } else { LOOKING }, AcqRel);
        let posted = inbox.try_iter().zip(&mut numbers);
        chores.extend(posted.map(|((due, chore), number)| ((due, number), chore)));
        let until = match chores.first_entry() {
            Some(first) if first.key().0 <= now => {
                // One queue's panic must not stop the chores of others.
                _ = catch_unwind(AssertUnwindSafe(first.remove()));
                last_chore = now;
                continue;
            }
            Some(first) => first.key().0.min(now + GLANCE),
            None if !is_idle => now + GLANCE,
            None if now < last_chore + LINGER => last_chore + LINGER,
            // Relaxed: it fails if a chore has come since the swap above, and that is all it is for.
            None => match TIMER
                .thread
                .compare_exchange(ASLEEP, ABSENT, Relaxed, Relaxed)
            {
                Ok(_) => return,
                Err(_) => continue,
            },
        };
        TIMER.parker.park_until(Some(until));
    }
}
