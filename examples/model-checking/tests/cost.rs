//! Counts the executions of three threads that each take two locks.

#![cfg(loom)]

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use waitline::Mutex;

type Logs = [Mutex<Vec<u8>>; 2];

/// Returns how many different pairs of logs the executions left.
fn measure(name: &str, work: fn(&Logs, u8)) -> usize {
    let seen = Arc::new(std::sync::Mutex::new((0, BTreeSet::new())));
    let (record, start) = (Arc::clone(&seen), Instant::now());
    waitline::check::model(move || {
        let logs = Arc::new(Logs::default());
        let others = [1, 2].map(|id| {
            let logs = Arc::clone(&logs);
            loom::thread::spawn(move || work(&logs, id))
        });
        work(&logs, 0);
        for other in others {
            other.join().unwrap();
        }
        let outcome = logs.each_ref().map(|log| log.lock().clone());
        let (executions, outcomes) = &mut *record.lock().unwrap();
        *executions += 1;
        outcomes.insert(outcome);
    });
    let (executions, outcomes) = &*seen.lock().unwrap();
    println!("{name}: {executions} executions, {:.2?}", start.elapsed());
    outcomes.len()
}

#[test]
fn three_threads_take_two_locks_in_every_order() {
    let nested = measure("nested", |[first, second], id| {
        let mut first = first.lock();
        first.push(id);
        second.lock().push(id);
    });
    assert_eq!(nested, 6);
    let in_turn = measure("one after the other", |[first, second], id| {
        first.lock().push(id);
        second.lock().push(id);
    });
    assert_eq!(in_turn, 6 * 6);
}
