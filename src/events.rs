//! Hands `tracing` events to the subscriber on a thread of their own.
//!
//! A subscriber is foreign code that takes locks and uses thread-locals. The thread that causes an
//! event may hold those locks, be inside the subscriber already, or be past its thread-locals.

use std::cell::Cell;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Once;
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::NoSubscriber;
use tracing::{Dispatch, Level, dispatcher};

/// The most events that wait for the subscriber. Those below `INFO` may take only half.
const CAPACITY: usize = 4096;
/// The thread ends when it has had nothing to do for this long.
const IDLE: Duration = Duration::from_secs(5);
/// How long a process that exits waits for a subscriber, which may be stuck.
const EXIT_PATIENCE: Duration = Duration::from_millis(500);

/// Emits an event. The fields are owned values, and are evaluated only if someone may listen.
macro_rules! emit {
    ($level:ident, $target:literal, $message:expr $(, $field:ident = $value:expr)* $(,)?) => {
        $crate::events::send(tracing::Level::$level, || {
            let ($($field,)*) = ($($value,)*);
            move || tracing::event!(
                target: $target, tracing::Level::$level, $($field,)* "{}", $message
            )
        })
    };
}
pub(crate) use emit;

struct Event {
    /// The subscriber of the thread that caused it.
    subscriber: Option<Subscriber>,
    emit: Box<dyn FnOnce() + Send>,
}

/// No foreign code runs under its mutex.
struct Backlog {
    events: VecDeque<Event>,
    accepted: u64,
    delivered: u64,
    /// The events that found no room, since that was last reported.
    dropped: u64,
    has_thread: bool,
}

static BACKLOG: Mutex<Backlog> = Mutex::new(Backlog {
    events: VecDeque::new(),
    accepted: 0,
    delivered: 0,
    dropped: 0,
    has_thread: false,
});
static ACCEPTED: Condvar = Condvar::new();
static DELIVERED: Condvar = Condvar::new();

thread_local! {
    /// Set where we call the subscriber, whose own events would call it again without end.
    static IS_DELIVERING: Cell<bool> = const { Cell::new(false) };
}

/// Whether any subscriber takes events of this level.
#[inline]
pub(crate) fn is_heard(level: Level) -> bool {
    level <= LevelFilter::current()
}

/// Queues the event that `prepare` gives, if someone may listen.
#[inline]
pub(crate) fn send<E: FnOnce() + Send + 'static>(level: Level, prepare: impl FnOnce() -> E) {
    // With no subscriber at all, tracing may still pass a warning on to the `log` crate.
    if is_heard(level) || level <= Level::WARN {
        queue(level, Box::new(prepare()));
    }
}

#[derive(Clone)]
pub(crate) struct Subscriber {
    dispatch: Dispatch,
    /// Where tracing keeps it, which for the global one is the same on every thread.
    address: usize,
}

/// The calling thread's subscriber, which is asked only for its type.
pub(crate) fn subscriber() -> Option<Subscriber> {
    dispatcher::get_default(|current| {
        let is_none = catch_unwind(AssertUnwindSafe(|| current.is::<NoSubscriber>()));
        (is_none.map_err(std::mem::forget) != Ok(true)).then(|| Subscriber {
            dispatch: current.clone(),
            address: std::ptr::from_ref(current).addr(),
        })
    })
}

#[cold]
fn queue(level: Level, emit: Box<dyn FnOnce() + Send>) {
    let subscriber = subscriber();
    let is_silenced = subscriber.is_none() && is_heard(Level::ERROR);
    if is_silenced || IS_DELIVERING.get() {
        return;
    }
    let event = Event { subscriber, emit };
    let room = if level <= Level::INFO {
        CAPACITY
    } else {
        CAPACITY / 2
    };
    let mut backlog = BACKLOG.lock();
    if backlog.events.len() >= room {
        backlog.dropped += 1;
        return;
    }
    backlog.events.push_back(event);
    backlog.accepted += 1;
    let has_thread = std::mem::replace(&mut backlog.has_thread, true);
    drop(backlog);
    if has_thread {
        ACCEPTED.notify_one();
    } else {
        start_thread();
    }
}

fn start_thread() {
    extern "C" fn flush_at_exit() {
        flush_events(EXIT_PATIENCE);
    }
    static AT_EXIT: Once = Once::new();
    AT_EXIT.call_once(|| crate::os::at_exit(flush_at_exit));

    let thread = thread::Builder::new().name("waitline-events".to_owned());
    if thread.spawn(deliver_until_idle).is_err() {
        // The next event tries again.
        BACKLOG.lock().has_thread = false;
    }
}

fn deliver_until_idle() {
    let mut backlog = BACKLOG.lock();
    loop {
        ACCEPTED.wait_while_for(&mut backlog, |backlog| backlog.events.is_empty(), IDLE);
        let Some(Event { subscriber, emit }) = backlog.events.pop_front() else {
            backlog.events.shrink_to_fit();
            backlog.has_thread = false;
            return;
        };
        // Reported once the backlog has room, so that the reports do not double the load.
        let is_last = backlog.events.is_empty();
        let dropped = if is_last {
            std::mem::take(&mut backlog.dropped)
        } else {
            0
        };
        MutexGuard::unlocked(&mut backlog, || {
            deliver(subscriber, || {
                emit();
                if dropped > 0 {
                    tracing::warn!(target: "waitline", dropped, "the subscriber fell behind");
                }
            });
        });
        backlog.delivered += 1;
        DELIVERED.notify_all();
    }
}

/// Runs `emit` with `subscriber`, on a thread of ours that holds no lock. Never unwinds: the panic
/// hook has reported a subscriber's panic.
pub(crate) fn deliver(subscriber: Option<Subscriber>, emit: impl FnOnce()) {
    IS_DELIVERING.set(true);
    // While any thread has a scoped one, tracing drops the events of thread-locals' destructors.
    let global = dispatcher::get_default(|global| std::ptr::from_ref(global).addr());
    std::mem::forget(catch_unwind(AssertUnwindSafe(|| match subscriber {
        Some(it) if it.address != global => dispatcher::with_default(&it.dispatch, emit),
        _ => emit(),
    })));
}

/// Waits until the subscriber has had every event so far. False if `timeout` passed first.
///
/// The library's `tracing` events reach the subscriber from a thread of their own, a moment after
/// they happen. Call this before you look at them in a test, or shut a subscriber down. On Unix, a
/// process that exits does so by itself, for up to half a second.
///
/// ```
/// assert!(waitline::meter::flush_events(std::time::Duration::from_secs(1)));
/// ```
pub fn flush_events(timeout: Duration) -> bool {
    // After a fork, the mutex may belong to a thread that is gone.
    let start = Instant::now();
    let Some(mut backlog) = BACKLOG.try_lock_for(timeout) else {
        return false;
    };
    let (due, timeout) = (backlog.accepted, timeout.saturating_sub(start.elapsed()));
    DELIVERED.wait_while_for(&mut backlog, |backlog| backlog.delivered < due, timeout);
    backlog.delivered >= due
}
