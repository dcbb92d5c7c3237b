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
    // The standard library may allocate a thread's handle at first use.
    drop(thread::current());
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
