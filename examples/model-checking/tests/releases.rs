//! A model that cannot see the moment of a release explores fewer orders. It must miss no outcome.

#![cfg(loom)]

use std::collections::BTreeSet;
use std::sync::Arc;

use waitline::{RwLock, RwLockWriteGuard};

type Locks = [RwLock<u32>; 2];
/// Each takes a thread's digit, and gives what it saw.
const ACTIONS: [fn(&Locks, u32) -> u32; 6] = [
    |[first, _], _| *first.read(),
    |[first, _], digit| append(&mut first.write(), digit),
    |[first, _], digit| (first.upgradable_read()).with_upgraded(|log| append(log, digit)),
    |[first, second], digit| append(&mut second.write(), digit + *first.read()),
    |[first, second], digit| {
        let seen = *first.read();
        append(&mut second.write(), digit + seen)
    },
    |[first, _], digit| {
        let mut log = first.write();
        append(&mut log, digit);
        *RwLockWriteGuard::downgrade(log)
    },
];

fn append(log: &mut u32, digit: u32) -> u32 {
    *log = *log * 10 + digit;
    *log
}

fn outcomes(program: [usize; 3], looks: bool) -> BTreeSet<[u32; 3]> {
    let seen = Arc::new(std::sync::Mutex::new(BTreeSet::new()));
    let record = Arc::clone(&seen);
    waitline::check::model(move || {
        let locks = Arc::new(Locks::default());
        assert!(!(looks && locks[0].is_locked()));
        let [second, third] = [1, 2].map(|thread| {
            let locks = Arc::clone(&locks);
            loom::thread::spawn(move || ACTIONS[program[thread]](&locks, thread as u32 + 1))
        });
        let first = ACTIONS[program[0]](&locks, 1);
        let outcome = [first, second.join().unwrap(), third.join().unwrap()];
        record.lock().unwrap().insert(outcome);
    });
    std::mem::take(&mut seen.lock().unwrap())
}

#[test]
fn programs_of_three_actions_have_the_same_outcomes_either_way() {
    for first in 0..ACTIONS.len() {
        let program = [0, 1, 3].map(|step| (first + step) % ACTIONS.len());
        let in_full = outcomes(program, true);
        assert_eq!(outcomes(program, false), in_full, "{program:?}");
    }
}
