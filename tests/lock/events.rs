//! The events of a metered lock. A sleep here makes a time to measure, and is only a lower bound.

use std::cell::RefCell;
use std::io::{self, Write};
use std::sync::Arc;
use std::thread::{self, sleep};
use std::time::Duration;

use waitline::meter::Mode;
use waitline::*;

use crate::log::Log;
use crate::support::{MS, PATIENCE, Task};

#[test]
fn long_waits_and_holds_name_their_call_sites() {
    let (log, _listening) = Log::listen();
    let lock = MeteredRwLock::named("orders", ());
    lock.set_long_thresholds(MS, MS);
    let (held, held_at) = (lock.write(), format!("{}:{}:", file!(), line!()));
    let reader = Task::queued(lock.read_async());
    sleep(2 * MS);
    drop(held);
    let inside = reader.finish();
    lock.set_long_thresholds(MS, Duration::MAX);
    drop(inside);

    let [hold, wait] = log.take();
    let start = "waitline::lock: long hold lock=\"orders\" mode=write";
    assert!(hold.contains(start), "{hold}");
    assert!(hold.contains(&format!("site={held_at}")), "{hold}");
    assert!(wait.contains("long wait"), "{wait}");
    assert!(wait.contains(&format!("behind={held_at}")), "{wait}");
    assert!(wait.contains(&format!("site={}", file!())), "{wait}");
    let [long] = &lock.stats().long_holds[..] else {
        panic!("one site held it long")
    };
    assert!(long.site.starts_with(&held_at) && long.mode == Mode::Write && long.count == 1);
}

#[test]
fn events_follow_a_guard_through_every_change_of_mode() {
    let (log, _listening) = Log::listen();
    let lock = MeteredRwLock::named("changing", ());
    lock.set_long_thresholds(Duration::ZERO, Duration::ZERO);
    let inside = lock.read();
    let upgrade = Task::queued(lock.upgradable_read().upgrade_async());
    drop(inside);
    drop(RwLockWriteGuard::downgrade(upgrade.finish()));

    let expected = [
        ("hold", "read"),
        ("hold", "upgradable"),
        ("wait", "upgrade"),
        ("hold", "upgrade"),
        ("hold", "read"),
    ];
    for (line, (kind, mode)) in log.take::<5>().iter().zip(expected) {
        let words = format!("long {kind} lock=\"changing\" mode={mode} ");
        assert!(line.contains(&words), "{line}");
    }
}

#[test]
fn a_long_wait_that_gives_up_is_reported_with_the_holder() {
    let (log, _listening) = Log::listen();
    let lock = MeteredMutex::new(());
    lock.set_long_thresholds(MS, Duration::MAX);
    let (_held, held_at) = (lock.lock(), format!("behind={}:{}:", file!(), line!()));
    let future = Task::queued(lock.lock_async());
    assert!(lock.try_lock_for(2 * MS).is_none());
    drop(future);

    for (line, outcome) in log.take::<2>().iter().zip(["timed out", "cancelled"]) {
        assert!(
            line.contains("long wait") && line.contains(outcome),
            "{line}"
        );
        assert!(line.contains(&held_at), "{line}");
    }
}

/// Holds a metered mutex for a long time on each write.
struct SlowWriter(Arc<MeteredMutex<Vec<u8>>>);

impl Write for SlowWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut file = self.0.lock();
        sleep(15 * MS);
        file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A global subscriber lasts for the process, and tracing does not guard it against re-entry.
#[test]
fn a_global_subscriber_survives_its_own_long_holds_and_thread_local_destructors() {
    static LOCK: MeteredMutex<()> = MeteredMutex::new(());
    thread_local! {
        static GUARD: RefCell<Option<MutexGuard<'static, (), Metered>>> =
            const { RefCell::new(None) };
    }

    if !crate::support::is_alone_in_process() {
        return;
    }
    let file = Arc::new(MeteredMutex::named("log file", Vec::new()));
    let writer = std::sync::Mutex::new(SlowWriter(Arc::clone(&file)));
    tracing_subscriber::fmt().with_writer(writer).init();
    LOCK.set_name("left behind");
    let thread = thread::spawn(|| {
        // Made first, so that it is destroyed after the subscriber's own thread-locals.
        GUARD.set(Some(LOCK.lock()));
        tracing::info!("from the program");
    });
    thread.join().unwrap();

    assert!(meter::flush_events(PATIENCE));
    let text = String::from_utf8(file.lock().clone()).unwrap();
    assert_eq!(text.lines().count(), 3, "{text}");
    for words in ["from the program", "log file", "left behind"] {
        assert!(text.contains(words), "{text}");
    }
}

#[test]
fn the_caller_may_hold_the_lock_that_the_subscriber_needs() {
    let (log, _listening) = Log::listen();
    let lock = MeteredMutex::new(());
    lock.set_long_thresholds(Duration::ZERO, Duration::ZERO);
    let stuck = log.block();
    drop(lock.lock());
    assert!(!meter::flush_events(MS));
    drop(stuck);
    let [line] = log.take();
    assert!(line.contains("long hold"), "{line}");
}

#[test]
fn a_stuck_subscriber_costs_bounded_memory_and_hears_what_it_missed() {
    if !crate::support::is_alone_in_process() {
        return;
    }
    let (log, _listening) = Log::listen();
    let stuck = log.block();
    for _ in 0..10_000 {
        let lock = MeteredMutex::new(());
        lock.set_long_thresholds(Duration::ZERO, Duration::ZERO);
        drop(lock.lock());
    }
    drop(stuck);

    let lines = log.lines();
    let (last, heard) = lines.split_last().unwrap();
    assert!((4096..=4097).contains(&heard.len()), "{}", heard.len());
    let dropped = format!("fell behind dropped={}", 10_000 - heard.len());
    assert!(last.ends_with(&dropped), "{last}");
}

#[test]
fn a_subscriber_that_panics_spoils_no_lock_and_no_later_event() {
    // The subscriber leaves its text in a thread-local, where another test's event would find it.
    if !crate::support::is_alone_in_process() {
        return;
    }
    let lock = MeteredMutex::new(());
    lock.set_long_thresholds(Duration::ZERO, Duration::ZERO);
    let (log, _listening) = Log::listen();
    let panics = || -> io::Sink { std::panic::resume_unwind(Box::new("from the subscriber")) };
    let broken = tracing_subscriber::fmt().with_writer(panics).finish();
    tracing::subscriber::with_default(broken, || drop(lock.lock()));
    let site = format!("{}:{}:", file!(), (drop(lock.lock()), line!()).1);
    assert!(log.lines().pop().unwrap().contains(&site));
}
