//! A futex made of the standard library's mutexes and condition variables.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

/// A prime, since threads' stacks lie at regular distances.
const BUCKETS: usize = 251;

fn bucket(address: usize) -> &'static (Mutex<()>, Condvar) {
    static ALL: [(Mutex<()>, Condvar); BUCKETS] =
        [const { (Mutex::new(()), Condvar::new()) }; BUCKETS];
    &ALL[address % BUCKETS]
}

pub(super) fn wait(word: &AtomicU32, expected: u32, timeout: Option<Duration>) {
    let (mutex, sleepers) = bucket(word.as_ptr().addr());
    let guard = mutex.lock().unwrap_or_else(PoisonError::into_inner);
    // Relaxed: the mutex orders this after the change, if the wake-up has been and gone.
    match timeout {
        _ if word.load(Relaxed) != expected => {}
        Some(timeout) => drop(sleepers.wait_timeout(guard, timeout)),
        None => drop(sleepers.wait(guard)),
    }
}

pub(super) fn wake(address: usize) {
    let (mutex, sleepers) = bucket(address);
    drop(mutex.lock());
    sleepers.notify_all();
}

#[test]
fn two_threads_take_turns_without_losing_a_wake_up() {
    let word = AtomicU32::new(0);
    let play = |first: u32, timeout| {
        for turn in (first..2_000).step_by(2) {
            while word.load(Relaxed) != turn {
                wait(&word, turn.wrapping_sub(1), timeout);
            }
            word.store(turn + 1, Relaxed);
            wake(word.as_ptr().addr());
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| play(0, None));
        play(1, Some(Duration::MAX));
    });
    assert_eq!(word.into_inner(), 2_000);
}
