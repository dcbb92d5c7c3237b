//! Waiting in a task, and with a timeout.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures::executor::block_on;
use waitline::txn::{
    TQueue, TVar, atomically, atomically_async, atomically_timeout, try_atomically_async,
    try_atomically_timeout,
};

use crate::support::{
    Gate, PATIENCE, eventually, guaranteed, meanwhile, panic_message, while_paused,
};

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        assert!(!waitline::txn::in_transaction());
        self.0.fetch_add(1, SeqCst);
    }
}

fn poll<F: Future>(future: Pin<&mut F>, wakes: &Arc<Wakes>) -> Poll<F::Output> {
    future.poll(&mut Context::from_waker(&Waker::from(Arc::clone(wakes))))
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_hundred_thousand_tasks_wait_on_their_own_variables() {
    let (runs, vars) = (
        Arc::new(AtomicUsize::new(0)),
        (0..100_000).map(|_| TVar::new(0)),
    );
    let tasks = Vec::from_iter(vars.map(|var| {
        let (runs, own) = (Arc::clone(&runs), var.clone());
        let task = tokio::spawn(atomically_async(move |tx| {
            let value = tx.read(&own)?;
            runs.fetch_add(1, SeqCst);
            tx.retry_unless(value > 0).map(|()| value)
        }));
        (var, task)
    }));
    while runs.load(SeqCst) < tasks.len() {
        tokio::task::yield_now().await;
    }
    (1..)
        .zip(&tasks)
        .for_each(|(value, (var, _))| var.store(value));
    for (value, (_, task)) in (1..).zip(tasks) {
        assert_eq!(task.await.unwrap(), value);
    }
    assert_eq!(runs.load(SeqCst), 200_000);
}

#[test]
fn the_latest_waker_is_woken_and_a_dropped_future_takes_nothing() {
    let (queue, [old, new]) = (TQueue::new(), <[Arc<Wakes>; 2]>::default());
    let pop = || Box::pin(atomically_async(|tx| queue.pop(tx)));
    let (mut woken, mut dropped_asleep) = (pop(), pop());
    assert!(poll(dropped_asleep.as_mut(), &old).is_pending());
    drop(dropped_asleep);
    assert!(poll(woken.as_mut(), &old).is_pending() && poll(woken.as_mut(), &new).is_pending());
    assert_eq!(Arc::strong_count(&old), 1);
    atomically(|tx| queue.push(tx, 7));
    assert_eq!((old.0.load(SeqCst), new.0.load(SeqCst)), (0, 1));
    drop(woken);
    assert_eq!(block_on(pop()), 7);
}

#[test]
fn a_task_whose_variables_keep_changing_yields() {
    let (var, wakes) = (TVar::new(0), Arc::default());
    let mut restless = pin!(atomically_async::<()>(|tx| {
        tx.read(&var)?;
        meanwhile(|tx| tx.modify(&var, |n| *n += 1));
        tx.retry()
    }));
    assert!(poll(restless.as_mut(), &wakes).is_pending());
    assert_eq!((var.load(), wakes.0.load(SeqCst)), (1, 1));
}

#[test]
fn a_guaranteed_run_holds_up_no_tasks_thread_and_no_timeout() {
    let (var, wakes) = (TVar::new(0), Arc::default());
    let mut add = pin!(atomically_async(|tx| tx.modify(&var, |n| *n += 1)));
    let hold = |pause: &dyn Fn()| guaranteed(|tx| tx.modify(&var, |n| *n = 10).map(|()| pause()));
    while_paused(hold, || {
        assert!(poll(add.as_mut(), &wakes).is_pending());
        assert!(atomically_timeout(Duration::from_millis(1), |tx| Ok(tx.write(&var, 5))).is_err());
    });
    assert_eq!(wakes.0.load(SeqCst), 1);
    assert!(poll(add, &wakes).is_ready());
    assert_eq!(var.load(), 11);
}

#[test]
fn a_guaranteed_run_that_stands_back_wakes_a_task_from_outside_its_closure() {
    let (a, b, wakes) = (TVar::new(0), TVar::new(0), Arc::default());
    let (has_b, task_waits) = (Gate::default(), Gate::default());
    let mut write_b = pin!(atomically_async(|tx| Ok(tx.write(&b, 1))));
    let older = |pause: &dyn Fn()| guaranteed(|tx| tx.read(&a).map(|_| pause()));
    let younger = || {
        guaranteed(|tx| {
            tx.read(&b)?;
            has_b.open();
            task_waits.wait();
            tx.read(&a)
        })
    };
    std::thread::scope(|scope| {
        while_paused(older, || {
            scope.spawn(younger);
            has_b.wait();
            assert!(poll(write_b.as_mut(), &wakes).is_pending());
            task_waits.open();
            eventually(|| wakes.0.load(SeqCst) == 1);
            assert!(poll(write_b, &wakes).is_ready());
        });
    });
}

#[test]
fn a_timeout_ends_only_waits() {
    let queue = TQueue::bounded(1);
    for (item, timeout, fits) in [
        (1, Duration::ZERO, true),
        (2, Duration::from_millis(1), false),
    ] {
        assert_eq!(
            atomically_timeout(timeout, |tx| queue.push(tx, item)).is_ok(),
            fits
        );
    }
    assert_eq!(atomically_timeout(Duration::MAX, |tx| queue.pop(tx)), Ok(1));
    let mut runs = 0;
    let woken = atomically_timeout(PATIENCE, |tx| {
        let popped = queue.pop(tx);
        runs += 1;
        meanwhile(|tx| queue.try_push(tx, 3).map(drop));
        popped
    });
    assert_eq!((woken, runs), (Ok(3), 2));
}

#[test]
fn a_timeout_ends_a_retry_whose_variables_keep_changing() {
    let var = TVar::new(0);
    let restless = atomically_timeout::<()>(Duration::from_millis(1), |tx| {
        tx.read(&var)?;
        meanwhile(|tx| tx.modify(&var, |n| *n += 1));
        tx.retry()
    });
    assert!(restless.is_err());
}

#[test]
fn a_question_mark_aborts_either_kind_of_wait() {
    let (text, out) = (TVar::new("x"), TVar::new(0));
    let parse = |tx: &mut waitline::txn::Transaction| {
        tx.write(&out, 1);
        Ok(tx.read(&text)?.parse::<u8>()?)
    };
    let error: Result<u8, std::num::ParseIntError> = "x".parse();
    assert_eq!(block_on(try_atomically_async(parse)), error);
    assert_eq!(try_atomically_timeout(PATIENCE, parse), Ok(error));
    assert_eq!(out.load(), 0);

    let mixed = waitline::txn::try_atomically::<u8, Box<dyn std::error::Error>>(|tx| {
        Ok(tx.read(&text)?.strip_prefix('#').ok_or("no #")?.parse()?)
    });
    assert_eq!(mixed.unwrap_err().to_string(), "no #");
}

#[test]
fn a_sleeper_panics_when_the_last_of_its_variables_goes() {
    let (slots, wakes) = ([(); 2].map(|()| TVar::new(TVar::new(0))), Arc::default());
    let mut sleeper = pin!(atomically_async::<()>(|tx| {
        (slots.iter()).try_for_each(|slot| tx.read(&slot.load()).map(drop))?;
        tx.retry()
    }));
    for (slot, woken) in slots.iter().zip([0, 1]) {
        assert!(poll(sleeper.as_mut(), &wakes).is_pending());
        slot.store(TVar::new(0));
        assert_eq!(wakes.0.load(SeqCst), woken);
    }
    assert!(panic_message(|| poll(sleeper, &wakes)).contains("for ever"));
}
