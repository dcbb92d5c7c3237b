//! The executor's line, deadlines and shutdown.

use std::pin::pin;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use futures::FutureExt;
use futures::executor::block_on;
use waitline::txn::{
    BuildError, Executor, Job, JobError, Optimism, SubmitErrorKind, TVar, atomically,
};

use crate::support::{
    Gate, PATIENCE, Token, eventually, executor, meanwhile, occupy, panic_message,
};

const BRIEF: Duration = Duration::from_millis(5);

fn one_worker(capacity: usize) -> Executor {
    executor(1, capacity, Optimism::default())
}

fn append(log: &TVar<Vec<u32>>, item: u32) -> Job<()> {
    let log = log.clone();
    Job::new(move |tx| tx.modify(&log, |log| log.push(item)))
}

fn wait_for(flag: &TVar<bool>) -> Job<()> {
    let flag = flag.clone();
    Job::new(move |tx| tx.retry_unless(tx.read(&flag)?))
}

#[test]
fn bad_settings_are_refused() {
    for workers in [0, Executor::MAX_WORKERS + 1, usize::MAX] {
        let error = Executor::builder().workers(workers).build().unwrap_err();
        assert!(matches!(error, BuildError::Workers(given) if given == workers));
    }
    let error = Executor::builder().capacity(0).build().unwrap_err();
    assert!(matches!(error, BuildError::ZeroCapacity));
    assert!(Executor::builder().capacity(usize::MAX).build().is_ok());
}

#[test]
fn four_workers_lose_no_increment() {
    for optimism in [Optimism::Pure, Optimism::Limited(0), Optimism::Limited(1)] {
        let (executor, counter) = (executor(4, 64, optimism), TVar::new(0));
        for _ in 0..3000 {
            let counter = counter.clone();
            executor
                .submit(move |tx| tx.modify(&counter, |n| *n += 1))
                .unwrap();
        }
        executor.shutdown();
        assert_eq!((counter.load(), executor.stats().committed), (3000, 3000));
    }
}

#[test]
fn a_full_line_pushes_back_and_gives_the_job_back() {
    let (executor, log) = (one_worker(2), TVar::default());
    let (release, _) = occupy(&executor);
    executor.try_submit(append(&log, 1)).unwrap();
    executor.try_submit(append(&log, 2)).unwrap();
    let refused = executor.try_submit(append(&log, 3)).unwrap_err();
    assert_eq!(refused.kind(), SubmitErrorKind::Full);
    let refused = executor
        .submit_timeout(refused.into_job(), BRIEF)
        .unwrap_err();
    assert_eq!(refused.kind(), SubmitErrorKind::Full);
    thread::scope(|scope| {
        let blocked = scope.spawn(|| executor.submit_job(refused.into_job()).unwrap().wait());
        assert!(!blocked.is_finished());
        release.open();
    });
    assert_eq!(log.load(), [1, 2, 3]);
    let stats = executor.stats();
    assert_eq!(
        (stats.submitted, stats.rejected, stats.longest_line),
        (4, 2, 2)
    );
}

#[test]
fn submitters_enter_in_order_and_one_that_leaves_passes_its_turn_on() {
    let (executor, log) = (one_worker(1), TVar::default());
    let (release, _) = occupy(&executor);
    let first = executor.submit_job(append(&log, 0)).unwrap();
    let mut waiting =
        Vec::from_iter((1..5).map(|n| Box::pin(executor.submit_async(append(&log, n)))));
    assert!(waiting.iter_mut().all(|w| w.now_or_never().is_none()));
    release.open();
    first.wait();
    // There is room now, but it is not for a newcomer.
    assert!(executor.try_submit(append(&log, 9)).is_err());
    let leaver = waiting.remove(0);
    thread::scope(|scope| {
        for submission in waiting.into_iter().rev() {
            scope.spawn(|| block_on(async { submission.await.unwrap().await }));
        }
        drop(leaver);
    });
    assert_eq!(log.load(), [0, 2, 3, 4]);
    assert_eq!(executor.stats().held_back, 3);
}

#[test]
fn a_submitter_that_is_no_longer_polled_costs_one_slot() {
    let (executor, log) = (one_worker(2), TVar::default());
    let (release, _) = occupy(&executor);
    let [_, last] = [1, 2].map(|n| executor.submit_job(append(&log, n)).unwrap());
    let mut stalled = pin!(executor.submit_async(append(&log, 6)));
    assert!(stalled.as_mut().now_or_never().is_none());
    let mut behind = pin!(executor.submit_async(append(&log, 3)));
    assert!(behind.as_mut().now_or_never().is_none());
    release.open();
    last.wait();
    behind.now_or_never().expect("room").unwrap().wait();
    executor.try_submit(append(&log, 4)).unwrap().wait();

    // Its slot is still kept for it.
    let (release, _) = occupy(&executor);
    executor.try_submit(append(&log, 5)).unwrap();
    assert!(executor.try_submit(append(&log, 9)).is_err());
    let handle = stalled.now_or_never().expect("room").unwrap();
    release.open();
    handle.wait();
    assert_eq!(log.load(), [1, 2, 3, 4, 5, 6]);
}

#[test]
fn a_panic_costs_no_worker() {
    struct Bomb;
    impl Drop for Bomb {
        fn drop(&mut self) {
            panic!("in a destructor");
        }
    }
    let (executor, x) = (one_worker(8), TVar::new(0));
    let (release, _) = occupy(&executor);
    let var = x.clone();
    let panicked = executor.submit::<()>(move |tx| {
        tx.write(&var, 1);
        panic!("number {}", tx.read(&var)?)
    });
    // In the payload, in the closure's captures, and in a result that nobody takes.
    executor
        .submit::<()>(|_| std::panic::panic_any(Bomb))
        .unwrap();
    let bomb = Bomb;
    let captured = executor.submit(move |_| Ok(size_of_val(&bomb))).unwrap();
    executor.submit(|_| Ok(Bomb)).unwrap();
    release.open();

    let expected = Err(JobError::Panicked("number 1".to_owned()));
    assert_eq!(panicked.unwrap().wait().result, expected);
    assert_eq!(captured.wait().result, Ok(0));
    assert_eq!(
        executor
            .submit(move |tx| tx.read(&x))
            .unwrap()
            .wait()
            .result,
        Ok(0)
    );
    assert_eq!(executor.stats().panicked, 2);
}

#[test]
fn a_soft_deadline_counts_a_miss_and_a_firm_one_discards() {
    let (executor, log) = (one_worker(8), TVar::default());
    let (release, _) = occupy(&executor);
    let jobs = [
        append(&log, 1).soft_deadline(BRIEF),
        append(&log, 2).firm_deadline(BRIEF),
        append(&log, 3).soft_deadline(PATIENCE),
        append(&log, 4).firm_deadline(Duration::MAX),
    ];
    let handles = jobs.map(|job| executor.submit_job(job).unwrap());
    thread::sleep(2 * BRIEF);
    release.open();
    let outcomes = handles
        .map(|handle| handle.wait())
        .map(|o| (o.result, o.runs, o.missed_deadline));
    let on_time = (Ok(()), 1, false);
    let expired = (Err(JobError::Expired), 0, true);
    assert_eq!(
        outcomes,
        [(Ok(()), 1, true), expired, on_time.clone(), on_time]
    );
    assert_eq!(log.load(), [1, 3, 4]);
    let stats = executor.stats();
    assert_eq!((stats.deadline_misses, stats.expired), (2, 1));
    assert_eq!(stats.miss_probability(), Some(0.5));
}

#[test]
fn a_run_that_outlasts_its_firm_deadline_never_commits() {
    for optimism in [Optimism::Pure, Optimism::Limited(0)] {
        let (executor, x) = (executor(1, 1, optimism), TVar::new(0));
        let var = x.clone();
        let job = Job::new(move |tx| {
            tx.write(&var, 1);
            thread::sleep(5 * BRIEF);
            Ok(())
        });
        let outcome = executor
            .submit_job(job.firm_deadline(4 * BRIEF))
            .unwrap()
            .wait();
        assert_eq!((outcome.result, x.load()), (Err(JobError::Expired), 0));
    }
}

#[test]
fn shutdown_drains_the_line_and_waits_for_sleepers() {
    let (executor, log, flag) = (one_worker(2), TVar::default(), TVar::new(false));
    let sleeper = executor.submit_job(wait_for(&flag)).unwrap();
    (1..=2).for_each(|n| drop(executor.submit_job(append(&log, n))));
    let mut held_back = pin!(executor.submit_async(append(&log, 3)));
    assert!(held_back.as_mut().now_or_never().is_none());
    thread::scope(|scope| {
        scope.spawn(|| executor.shutdown());
        assert_eq!(
            block_on(held_back).unwrap_err().kind(),
            SubmitErrorKind::ShutDown
        );
        flag.store(true);
    });
    assert_eq!((sleeper.wait().result, log.load()), (Ok(()), vec![1, 2]));
}

#[test]
fn shutdown_now_hands_back_the_line_and_cancels_sleepers() {
    let (executor, log) = (one_worker(4), TVar::default());
    let sleeper = executor.submit_job(wait_for(&TVar::new(false))).unwrap();
    eventually(|| executor.stats().running == 1);
    let [kept, dropped] = [1, 2].map(|n| executor.submit_job(append(&log, n)).unwrap());
    let mut unstarted = executor.shutdown_now();
    assert_eq!(sleeper.wait().result, Err(JobError::Cancelled));
    assert!(unstarted.len() == 2 && !kept.is_finished());
    unstarted.remove(0).run();
    drop(unstarted);
    assert_eq!(kept.wait().result, Ok(()));
    assert_eq!(dropped.wait().result, Err(JobError::Cancelled));
    assert_eq!((log.load(), executor.stats().cancelled), (vec![1], 3));
}

#[test]
fn dropping_the_executor_runs_the_line_and_does_not_hang_on_a_sleeper() {
    let (executor, log) = (one_worker(4), TVar::default());
    let sleeper = executor.submit_job(wait_for(&TVar::new(false))).unwrap();
    executor.submit_job(append(&log, 1)).unwrap();
    drop(executor);
    assert_eq!(log.load(), [1]);
    assert_eq!(sleeper.wait().result, Err(JobError::Cancelled));
}

#[test]
fn a_retry_whose_variables_keep_changing_is_cancelled() {
    let stops: [fn(Executor); 2] = [drop, |executor| drop(executor.shutdown_now())];
    for stop in stops {
        let (executor, tick, started) = (one_worker(1), TVar::new(0_u64), Gate::default());
        let start = started.clone();
        let restless = Job::<()>::new(move |tx| {
            start.open();
            tx.read(&tick)?;
            meanwhile(|tx| tx.modify(&tick, |n| *n += 1));
            tx.retry()
        });
        let handle = executor.submit_job(restless.firm_deadline(PATIENCE));
        started.wait();
        stop(executor);
        assert_eq!(handle.unwrap().wait().result, Err(JobError::Cancelled));
    }
}

#[test]
fn a_write_made_before_a_cancellation_still_wakes_its_job() {
    let (executor, flag) = (one_worker(1), TVar::new(false));
    let (has_read, go_on) = (Gate::default(), Gate::default());
    let (var, read, gate) = (flag.clone(), has_read.clone(), go_on.clone());
    let handle = executor.submit(move |tx| {
        let set = tx.read(&var)?;
        read.open();
        gate.wait();
        tx.retry_unless(set)
    });
    has_read.wait();
    flag.store(true);
    // Inside a transaction it cancels and does not wait.
    atomically(|_| Ok(executor.shutdown_now()));
    go_on.open();
    assert_eq!(handle.unwrap().wait().result, Ok(()));
}

#[test]
fn a_job_can_hold_the_last_reference_to_its_executor() {
    let (executor, go) = (Arc::new(one_worker(4)), Gate::default());
    let (inner, gate) = (Arc::clone(&executor), go.clone());
    let handle = executor.submit(move |_| {
        gate.wait();
        Ok(inner.stats().running)
    });
    drop(executor);
    go.open();
    assert_eq!(handle.unwrap().wait().result, Ok(1));
}

#[test]
fn a_transaction_can_neither_submit_nor_wait_for_another() {
    let executor = one_worker(1);
    let refused = atomically(|_| Ok(executor.submit(|_| Ok(())).unwrap_err().kind()));
    assert_eq!(refused, SubmitErrorKind::InTransaction);
    let handle = Mutex::new(executor.submit(|_| Ok(())).ok());
    let wait = || atomically(|_| Ok(handle.lock().unwrap().take().unwrap().wait()));
    assert!(panic_message(wait).contains("cannot wait"));
}

#[test]
fn a_dropped_handle_lets_the_transaction_finish_and_leaks_nothing() {
    let (executor, token) = (one_worker(1), Token::default());
    let (done, is_done) = mpsc::channel();
    let captured = token.clone();
    drop(executor.submit(move |_| Ok((done.send(()), captured.clone()))));
    is_done.recv().unwrap();
    executor.shutdown();
    assert_eq!(token.others(), 0);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tasks_submit_and_await_through_a_short_line() {
    let (executor, counter) = (Arc::new(executor(2, 1, Optimism::default())), TVar::new(0));
    let tasks = (0..200).map(|_| {
        let (executor, counter) = (Arc::clone(&executor), counter.clone());
        let job = Job::new(move |tx| tx.modify(&counter, |n| std::mem::replace(n, *n + 1)));
        tokio::spawn(async move {
            executor
                .submit_async(job)
                .await
                .unwrap()
                .await
                .result
                .unwrap()
        })
    });
    let mut tickets = futures::future::try_join_all(tasks).await.unwrap();
    tickets.sort_unstable();
    assert!(tickets.into_iter().eq(0..200));
}
