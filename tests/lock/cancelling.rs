//! Futures that are dropped or leaked, and wakers that misbehave.

use std::mem::{ManuallyDrop, forget};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::task::{RawWaker, RawWakerVTable, Wake, Waker};

use waitline::*;

use crate::support::Task;

#[test]
fn a_future_that_is_never_polled_has_no_place() {
    let lock = RwLock::new(0);
    let unpolled = lock.write_async();
    assert!(lock.try_write().is_some());
    drop(unpolled);
    assert!(!lock.is_locked());
}

#[test]
fn dropping_a_queued_writer_lets_in_the_readers_behind_it() {
    let lock = RwLock::new(0);
    let _held = lock.read();
    let writer = Task::queued(lock.write_async());
    let reader = Task::queued(lock.read_async());
    drop(writer);
    assert_eq!(*reader.finish(), 0);
    assert_eq!(lock.waiters(), 0);
}

#[test]
fn dropping_a_granted_future_passes_the_lock_on() {
    let lock = Arc::new(RwLock::new(0));
    let held = lock.write();
    let granted = Task::queued(lock.write_arc_async());
    let next = Task::queued(lock.upgradable_read_async());
    drop(held);
    assert!(granted.is_woken() && !next.is_woken());
    drop(granted);
    drop(next.finish());
    assert!(!lock.is_locked());
    assert_eq!(Arc::strong_count(&lock), 1);
}

#[test]
fn a_cancelled_upgrade_async_releases_the_lock() {
    let lock = RwLock::new(0);
    let _inside = lock.read();
    let upgrade = Task::queued(lock.upgradable_read().upgrade_async());
    let (reader, next) = (
        Task::queued(lock.read_async()),
        Task::queued(lock.upgradable_read_async()),
    );
    assert_eq!(lock.waiters(), 3);
    drop(upgrade);
    drop((reader.finish(), next.finish()));
}

#[test]
fn a_cancelled_with_upgraded_async_keeps_its_hold_and_lets_readers_in() {
    let lock = RwLock::new(0);
    let mut held = lock.upgradable_read();
    for readers_leave_first in [false, true] {
        let mut inside = Some(lock.read());
        let upgrade = Task::queued(held.with_upgraded_async(|value| *value += 1));
        let blocked = Task::queued(lock.read_async());
        inside.take_if(|_| readers_leave_first);
        assert_eq!(upgrade.is_woken(), readers_leave_first);
        drop(upgrade);
        assert_eq!(*blocked.finish(), 0);
        assert!(lock.try_upgradable_read().is_none());
    }
    assert_eq!(
        Task::new(held.with_upgraded_async(|value| *value + 7)).poll(),
        Some(7)
    );
}

#[test]
fn a_panic_under_an_async_upgrade_goes_back_to_upgradable() {
    let lock = RwLock::new(0);
    let mut held = lock.upgradable_read();
    let inside = lock.read();
    let upgrade = Task::queued(held.with_upgraded_async(|_| resume_unwind(Box::new(()))));
    drop(inside);
    assert!(catch_unwind(AssertUnwindSafe(|| upgrade.finish())).is_err());
    assert!(lock.try_read().is_some() && lock.try_upgradable_read().is_none());
}

#[test]
fn a_lock_with_leaked_guards_and_futures_can_be_moved_and_dropped() {
    let lock = RwLock::new(vec![1]);
    forget(lock.read());
    forget(Task::queued(lock.write_async()));
    let moved = Box::new(lock);
    drop(Task::queued(moved.read_async()));
    assert_eq!(moved.waiters(), 1);
    assert_eq!(moved.into_inner(), [1]);
}

#[test]
fn a_leaked_upgrade_never_gives_its_guard_more_than_it_holds() {
    let lock = RwLock::new(0);
    let mut held = lock.upgradable_read();
    let inside = lock.read();
    forget(Task::queued(held.with_upgraded_async(|value| *value += 1)));
    forget(Task::queued(held.with_upgraded_async(|value| *value += 1)));
    assert!(held.try_with_upgraded(|_| ()).is_none());
    drop(inside);
    assert!(!lock.is_locked_exclusive());
    held.with_upgraded(|value| *value += 10);
    drop(held);
    assert_eq!(lock.try_write().as_deref(), Some(&10));
}

struct OnWake<F>(F);

impl<F: Fn()> Wake for OnWake<F> {
    fn wake(self: Arc<Self>) {
        self.0();
    }
}

fn on_wake(run: impl Fn() + Send + Sync + 'static) -> Waker {
    Arc::new(OnWake(run)).into()
}

#[test]
fn a_waker_that_panics_does_not_strand_the_rest_of_its_batch() {
    let lock = RwLock::new(0);
    let held = lock.write();
    let mut first = Task::new(lock.read_async());
    assert!(
        first
            .poll_with(&on_wake(|| resume_unwind(Box::new(()))))
            .is_none()
    );
    let rest: Vec<_> = (0..100).map(|_| Task::queued(lock.read_async())).collect();
    drop(held);
    rest.into_iter().for_each(|reader| drop(reader.finish()));
    assert!(first.poll().is_some());
}

#[test]
fn a_waker_may_drop_the_other_futures_of_its_batch() {
    let lock = Arc::new(RwLock::new(0));
    let held = lock.write();
    let rest = Arc::new(Mutex::new(Vec::new()));
    let mut first = Task::new(lock.read_arc_async());
    let doomed = Arc::clone(&rest);
    assert!(
        first
            .poll_with(&on_wake(move || doomed.lock().clear()))
            .is_none()
    );
    rest.lock()
        .extend((0..100).map(|_| Task::queued(lock.read_arc_async())));
    let writer = Task::queued(lock.write_async());
    drop(held);
    assert!(rest.lock().is_empty());
    drop(first);
    *writer.finish() += 1;
}

/// Cloning it releases the lock, so that a grant comes in the middle of a poll.
#[test]
fn a_waker_that_panics_when_dropped_loses_no_grant_of_a_metered_lock() {
    static LOCK: MeteredMutex<()> = MeteredMutex::new(());
    static HELD: Mutex<Option<MutexGuard<'static, (), Metered>>> = Mutex::new(None);
    static TABLE: RawWakerVTable = RawWakerVTable::new(clone, |_| (), |_| (), panic);
    fn clone(data: *const ()) -> RawWaker {
        drop(HELD.lock().take());
        RawWaker::new(data, &TABLE)
    }
    fn panic(_: *const ()) {
        resume_unwind(Box::new(()));
    }

    *HELD.lock() = Some(LOCK.lock());
    let mut task = Task::queued(LOCK.lock_async());
    // SAFETY: none of the table's functions uses the data.
    let waker = ManuallyDrop::new(unsafe { Waker::new(std::ptr::null(), &TABLE) });
    drop(catch_unwind(AssertUnwindSafe(|| task.poll_with(&waker))));
    drop(task);
    assert!(!LOCK.is_locked());
}
