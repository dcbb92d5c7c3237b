//! The guaranteed run.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use waitline::txn::{Job, JobError, Optimism, TVar, atomically};

use crate::support::{
    Gate, counting_runs, eventually, executor, guaranteed, meanwhile, while_paused,
};

#[test]
fn a_large_update_racing_short_writers_commits_within_nine_runs() {
    let vars: Vec<_> = (0..10_000).map(|_| TVar::new(0_u64)).collect();
    let done = AtomicBool::new(false);
    let short_updates: u64 = thread::scope(|scope| {
        let writers = [1, 7919].map(|stride| {
            let (vars, done) = (&vars, &done);
            scope.spawn(move || {
                let updates = (0..).take_while(|_| !done.load(Relaxed));
                let add =
                    |n: usize| atomically(|tx| tx.modify(&vars[n * stride % 10_000], |v| *v += 1));
                updates.map(add).count() as u64
            })
        });
        let update =
            || counting_runs(|tx, _| vars.iter().try_for_each(|v| tx.modify(v, |v| *v += 1)));
        let most_runs = (0..20).map(|_| update().1).max();
        done.store(true, Relaxed);
        assert!(most_runs <= Some(9), "{most_runs:?}");
        writers.into_iter().map(|w| w.join().unwrap()).sum()
    });
    let total: u64 = vars.iter().map(TVar::load).sum();
    assert_eq!(total, 200_000 + short_updates);
}

#[test]
fn the_ninth_run_is_guaranteed_and_holds_up_only_writers_of_its_variables() {
    let (contested, elsewhere) = (TVar::new(0), TVar::new(0));
    let at_commit = Gate::default();
    thread::scope(|scope| {
        let (seen, runs) = counting_runs(|tx, run| {
            let seen = tx.modify(&contested, |n| std::mem::replace(n, 100))?;
            assert_eq!(tx.is_guaranteed(), run == 9);
            if run < 9 {
                meanwhile(|tx| tx.modify(&contested, |n| *n += 1));
                return Ok(seen);
            }
            scope.spawn(|| {
                atomically(|tx| {
                    tx.modify(&contested, |n| *n += 1)?;
                    at_commit.open();
                    Ok(())
                });
            });
            at_commit.wait();
            meanwhile(|tx| Ok(tx.write(&elsewhere, tx.read(&contested)?)));
            Ok(seen)
        });
        assert_eq!((seen, runs), (8, 9));
    });
    assert_eq!((contested.load(), elsewhere.load()), (101, 8));
}

#[test]
fn pure_optimism_never_makes_a_guaranteed_run() {
    let cases = [(Optimism::Pure, 31, false), (Optimism::Limited(2), 3, true)];
    for (optimism, runs, guaranteed) in cases {
        let (x, executor) = (TVar::new(0), executor(1, 1, optimism));
        let handle = executor.submit(move |tx| {
            if tx.modify(&x, |n| *n)? < 30 && !tx.is_guaranteed() {
                meanwhile(|tx| tx.modify(&x, |n| *n += 1));
            }
            Ok(())
        });
        let outcome = handle.unwrap().wait();
        assert_eq!((outcome.runs, outcome.guaranteed), (runs, guaranteed));
    }
}

#[test]
fn a_guaranteed_run_lets_go_however_it_ends() {
    let executor = executor(1, 4, Optimism::Limited(0));
    let x = TVar::new(0);
    let job = |ending: &'static str| {
        let x = x.clone();
        let job = Job::fallible(move |tx| match (tx.read(&x)?, ending) {
            (_, "abort") => tx.abort(()),
            (_, "panic") => panic!("in a guaranteed run"),
            (seen, _) => Ok(tx.retry_unless(seen == 3)?),
        });
        executor.submit_job(job).unwrap()
    };
    assert_eq!(job("abort").wait().result, Err(JobError::Aborted(())));
    x.store(1);
    assert!(matches!(
        job("panic").wait().result,
        Err(JobError::Panicked(_))
    ));
    x.store(2);
    let sleeper = job("retry");
    eventually(|| executor.stats().running == 1);
    x.store(3);
    assert_eq!(sleeper.wait().result, Ok(()));
}

#[test]
fn a_firm_deadline_ends_a_wait_for_a_guaranteed_run() {
    let (careful, hopeful) = (
        executor(2, 4, Optimism::Limited(0)),
        executor(1, 4, Optimism::Pure),
    );
    let x = TVar::new(0);
    let ((reserved, is_reserved), finish) = (mpsc::channel(), Gate::default());
    let (var, gate) = (x.clone(), finish.clone());
    let holder = careful.submit(move |tx| {
        reserved.send(tx.read(&var)?).unwrap();
        gate.wait();
        Ok(())
    });
    is_reserved.recv().unwrap();
    // One waits in line, and the other at its commit.
    for executor in [&careful, &hopeful] {
        let x = x.clone();
        let job = Job::new(move |tx| Ok(tx.write(&x, 1))).firm_deadline(Duration::from_millis(20));
        let outcome = executor.submit_job(job).unwrap().wait();
        assert_eq!(outcome.result, Err(JobError::Expired));
    }
    finish.open();
    assert_eq!(holder.unwrap().wait().result, Ok(()));
    assert_eq!(
        careful.submit(move |tx| tx.read(&x)).unwrap().wait().result,
        Ok(0)
    );
}

#[test]
fn a_transaction_that_loses_and_retries_by_turns_gets_its_guaranteed_run() {
    let item = TVar::new(true);
    let ((), runs) = counting_runs(|tx, run| {
        assert!(run < 100, "it starves");
        if !tx.modify(&item, std::mem::take)? {
            if tx.is_guaranteed() {
                let item = item.clone();
                thread::spawn(move || item.store(true));
            } else {
                meanwhile(|tx| Ok(tx.write(&item, true)));
            }
            return tx.retry();
        }
        if !tx.is_guaranteed() {
            meanwhile(|tx| Ok(tx.write(&item, false)));
        }
        Ok(())
    });
    assert_eq!(runs, 17);
}

#[test]
fn guaranteed_runs_on_other_variables_go_on_beside_a_slow_one() {
    let (slow, other) = (TVar::new(0), TVar::new(0));
    let hold = |pause: &dyn Fn()| guaranteed(|tx| tx.modify(&slow, |_| pause()));
    while_paused(hold, || guaranteed(|tx| tx.modify(&other, |n| *n += 1)));
    assert_eq!(other.load(), 1);
}

#[test]
fn one_that_waits_for_a_slow_one_does_not_hold_up_its_own_other_variables() {
    let (slow, other, has_other) = (TVar::new(0), TVar::new(0), Gate::default());
    let hold = |pause: &dyn Fn()| guaranteed(|tx| tx.modify(&slow, |_| pause()));
    thread::scope(|scope| {
        while_paused(hold, || {
            scope.spawn(|| {
                guaranteed(|tx| {
                    let seen = tx.read(&other)?;
                    has_other.open();
                    tx.modify(&slow, |n| *n += seen)
                });
            });
            has_other.wait();
            other.store(1);
            guaranteed(|tx| tx.modify(&other, |n| *n += 1));
        });
    });
    assert_eq!(slow.load(), 2);
}

#[test]
fn of_two_that_meet_the_older_goes_first_and_the_younger_sees_nothing_torn() {
    let (x, y) = (TVar::new(0), TVar::new(0));
    let (has_x, has_y, older_is_done) = (Gate::default(), Gate::default(), Gate::default());
    let (mut older_runs, mut younger_runs) = (0, 0);
    thread::scope(|scope| {
        scope.spawn(|| {
            has_x.wait();
            guaranteed(|tx| {
                younger_runs += 1;
                let seen = tx.read(&y)?;
                has_y.open();
                older_is_done.wait();
                assert_eq!(tx.read(&x)?, seen);
                Ok(tx.write(&y, 10 * seen))
            });
        });
        guaranteed(|tx| {
            older_runs += 1;
            tx.modify(&x, |n| *n += 1)?;
            has_x.open();
            has_y.wait();
            tx.modify(&y, |n| *n += 1)
        });
        older_is_done.open();
    });
    assert_eq!((older_runs, younger_runs, y.load()), (1, 2, 10));
}

#[test]
fn guaranteed_runs_that_begin_with_the_same_variable_never_fail() {
    let (executor, x) = (executor(6, 64, Optimism::Limited(0)), TVar::new(0));
    for _ in 0..5_000 {
        let x = x.clone();
        executor
            .submit(move |tx| tx.modify(&x, |n| *n += 1))
            .unwrap();
    }
    executor.shutdown();
    assert_eq!((x.load(), executor.stats().runs), (5_000, 5_000));
}

#[test]
fn guaranteed_runs_that_meet_in_any_order_all_end_and_see_the_sum_kept() {
    let executor = executor(6, 64, Optimism::Limited(0));
    let accounts = std::sync::Arc::new([(); 5].map(|()| TVar::new(0_i64)));
    for job in 0..10_000_usize {
        let accounts = accounts.clone();
        let handle = executor.submit(move |tx| {
            let order = |step: usize| &accounts[(job + step * (1 + job / 5 % 4)) % 5];
            tx.modify(order(0), |n| *n -= 1)?;
            thread::yield_now();
            tx.modify(order(1), |n| *n += 1)?;
            let balances = (0..5).map(|step| tx.read(order(step)));
            Ok(assert_eq!(balances.sum::<Result<i64, _>>()?, 0))
        });
        handle.unwrap();
    }
    executor.shutdown();
    assert_eq!(executor.stats().committed, 10_000);
}

#[test]
fn a_guaranteed_run_that_keeps_retrying_does_not_keep_its_waker_out() {
    let (restless, ready) = (TVar::new(0), TVar::new(false));
    let (has_begun, is_done) = (Gate::default(), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Relaxed) {
                restless.store(1);
            }
        });
        scope.spawn(|| {
            has_begun.wait();
            ready.store(true);
        });
        guaranteed(|tx| {
            let is_ready = tx.read(&ready)?;
            has_begun.open();
            (0..100).for_each(|_| thread::yield_now());
            tx.read(&restless)?;
            tx.retry_unless(is_ready)
        });
        is_done.store(true, Relaxed);
    });
    assert!(ready.load());
}
