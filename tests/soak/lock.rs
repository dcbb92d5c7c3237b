//! The locks' memory, over time and at a single step.

#[path = "../lock/traffic.rs"]
mod traffic;

use std::pin::pin;
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

use rand::SeedableRng;
use waitline::*;

use self::traffic::Traffic;
use crate::heap::allocations_of;
use crate::soak;

#[test]
fn soak_locks_while_threads_and_named_locks_come_and_go() {
    let (plain, metered) = (Traffic::<Plain>::new(), Traffic::<Metered>::new());
    metered.lock.set_name("soaked");
    soak(|round| {
        thread::scope(|scope| {
            for number in 0..2 + round % 15 {
                let (plain, metered) = (&plain, &metered);
                scope.spawn(move || {
                    let mut random = SeedableRng::seed_from_u64(round << 8 | number);
                    (0..500).for_each(|_| plain.request(&mut random));
                    (0..500).for_each(|_| metered.request(&mut random));
                    (0..100).for_each(|_| drop(MeteredMutex::named("brief", ()).lock()));
                });
            }
        });
        plain.assert_at_rest();
        metered.assert_at_rest();
    });
}

#[test]
fn waiting_granting_and_cancelling_allocate_nothing() {
    let lock = RwLock::new(0);
    let context = &mut Context::from_waker(Waker::noop());
    let mut readers: Vec<_> = (0..1000).map(|_| Box::pin(lock.read_async())).collect();
    let allocations = allocations_of(|| {
        let held = lock.write();
        assert!(
            readers
                .iter_mut()
                .all(|reader| reader.as_mut().poll(context).is_pending())
        );
        assert!(lock.try_write_for(Duration::from_millis(1)).is_none());
        assert!(pin!(lock.write_async()).poll(context).is_pending());
        let mut upgrade = pin!(RwLockWriteGuard::downgrade_to_upgradable(held).upgrade_async());
        assert!(upgrade.as_mut().poll(context).is_pending());
        assert!(
            readers
                .iter_mut()
                .all(|reader| reader.as_mut().poll(context).is_ready())
        );
        assert!(upgrade.poll(context).is_ready());
    });
    assert_eq!(allocations, 0);
}

/// Elsewhere, the standard library's own mutex may allocate.
#[test]
#[cfg(target_os = "linux")]
fn l8_threads_that_fight_over_the_line_allocate_nothing() {
    let (lock, mutex, condvar) = (ReadMostlyRwLock::new(()), Mutex::new(()), Condvar::new());
    let fight = || {
        for _ in 0..300 {
            drop((lock.write(), thread::yield_now(), lock.waiters()));
            (0..10).for_each(|_| drop(lock.read()));
            condvar.wait_for(&mut mutex.lock(), Duration::from_micros(50));
            condvar.notify_all();
        }
    };
    thread::scope(|scope| {
        let threads = [(); 64].map(|()| scope.spawn(|| allocations_of(fight)));
        assert_eq!(threads.map(|thread| thread.join().unwrap()), [0; 64]);
    });
}
