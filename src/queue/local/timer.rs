//! Runs chores after a pause, on one thread that the whole process shares.
//!
//! A task would not do: the worker that it needs may be the very one that is too busy. The thread
//! exists only while there are chores.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use tokio::runtime::Handle;

/// Gives the pause before it is to run again, if it is.
type Chore = Box<dyn FnMut() -> Option<Duration> + Send>;

/// How long the thread waits for another chore before it ends.
const LINGER: Duration = Duration::from_secs(1);

struct Schedule {
    chores: Vec<(Instant, Chore)>,
    has_thread: bool,
}

static SCHEDULE: Mutex<Schedule> = Mutex::new(Schedule {
    chores: Vec::new(),
    has_thread: false,
});
static CHANGED: Condvar = Condvar::new();

/// Runs `chore` after `pause`. Fails if the thread cannot be started.
pub(super) fn schedule(pause: Duration, mut chore: Chore) -> io::Result<()> {
    if let Some(runtime) = runtime_with_test_clock() {
        runtime.spawn(async move {
            let mut next = Some(pause);
            while let Some(pause) = next {
                tokio::time::sleep(pause).await;
                next = chore();
            }
        });
        return Ok(());
    }
    let mut schedule = SCHEDULE.lock();
    if !schedule.has_thread {
        thread::Builder::new()
            .name("waitline-timer".into())
            .spawn(run_chores)?;
        schedule.has_thread = true;
    }
    schedule.chores.push((Instant::now() + pause, chore));
    drop(schedule);
    CHANGED.notify_one();
    Ok(())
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

fn run_chores() {
    while let Some(due) = wait_for_due() {
        for mut chore in due {
            // A waker or a subscriber that panics must not stop the chores of other queues.
            if let Ok(Some(pause)) = catch_unwind(AssertUnwindSafe(&mut chore)) {
                SCHEDULE.lock().chores.push((Instant::now() + pause, chore));
            }
        }
    }
}

/// The chores that are due, or `None` if the thread is to end.
fn wait_for_due() -> Option<Vec<Chore>> {
    let mut schedule = SCHEDULE.lock();
    loop {
        let now = Instant::now();
        match schedule.chores.iter().map(|(due, _)| *due).min() {
            Some(first) if first <= now => {
                let due = schedule.chores.extract_if(.., |(due, _)| *due <= now);
                return Some(due.map(|(_, chore)| chore).collect());
            }
            Some(first) => _ = CHANGED.wait_until(&mut schedule, first),
            None => {
                if CHANGED.wait_for(&mut schedule, LINGER).timed_out() && schedule.chores.is_empty()
                {
                    schedule.has_thread = false;
                    return None;
                }
            }
        }
    }
}
