//! Jobs that are cancelled, or whose firm deadline passes before they have a worker.

use std::error::Error;
use std::time::Duration;

use futures::executor::block_on;
use waitline::txn::Cancellation::{Committed, NotCommitted};
use waitline::txn::{Job, JobError, Optimism, TQueue, TVar, atomically};

use crate::support::{Gate, Token, eventually, executor, guaranteed, occupy, while_paused};

const BRIEF: Duration = Duration::from_millis(5);

fn add(total: &TVar<u32>) -> Job<()> {
    let total = total.clone();
    Job::new(move |tx| tx.modify(&total, |n| *n += 1))
}

#[test]
fn a_job_in_line_ends_at_once_and_frees_its_slot() {
    let (executor, total, token) = (
        executor(1, 3, Optimism::Pure),
        TVar::new(0),
        Token::default(),
    );
    let (release, _) = occupy(&executor);
    let held = token.clone();
    let first = executor.submit_job(add(&total)).unwrap();
    let middle = executor.submit(move |_| Ok(held.others())).unwrap();
    executor.submit_job(add(&total)).unwrap();
    assert_eq!([middle.cancel(), middle.cancel()], [NotCommitted; 2]);
    assert!(middle.is_finished() && token.others() == 0);
    assert_eq!(middle.wait().result, Err(JobError::Cancelled));
    executor.try_submit(add(&total)).unwrap();
    release.open();
    executor.shutdown();
    assert_eq!((first.cancel(), first.wait().result), (Committed, Ok(())));
    let stats = executor.stats();
    assert_eq!(
        (total.load(), stats.cancelled, stats.running, stats.queued),
        (3, 1, 0, 0)
    );
}

#[test]
fn a_running_job_does_not_commit_once_it_is_cancelled() {
    let (executor, total) = (executor(1, 1, Optimism::Pure), TVar::new(0));
    let (running, resume) = (Gate::default(), Gate::default());
    let (var, start, wait) = (total.clone(), running.clone(), resume.clone());
    let handle = executor.submit(move |tx| {
        start.open();
        wait.wait();
        Ok(tx.write(&var, 1))
    });
    running.wait();
    let handle = handle.unwrap();
    assert_eq!(handle.cancel(), NotCommitted);
    resume.open();
    assert_eq!(
        (handle.wait().result, total.load()),
        (Err(JobError::Cancelled), 0)
    );
}

#[test]
fn a_job_that_waits_for_a_guaranteed_run_is_cancelled() {
    for optimism in [Optimism::Pure, Optimism::Limited(0)] {
        let (executor, total) = (executor(1, 1, optimism), TVar::new(0));
        let hold = |pause: &dyn Fn()| guaranteed(|tx| tx.read(&total).map(|_| pause()));
        while_paused(hold, || {
            let handle = executor.submit_job(add(&total)).unwrap();
            eventually(|| executor.stats().runs == 1);
            assert_eq!(handle.cancel(), NotCommitted);
            assert_eq!(handle.wait().result, Err(JobError::Cancelled));
        });
        assert_eq!(total.load(), 0);
    }
}

#[tokio::test]
async fn sleepers_that_time_out_free_their_workers_and_swallow_nothing() {
    let (executor, queue) = (executor(2, 4, Optimism::default()), TQueue::new());
    for asleep in 1..=2 {
        let queue = queue.clone();
        let handle = executor.submit(move |tx| queue.pop(tx)).unwrap();
        eventually(|| executor.stats().retries == asleep);
        assert!(
            tokio::time::timeout(BRIEF, handle.cancel_on_drop())
                .await
                .is_err()
        );
    }
    let same = queue.clone();
    let pushed = executor.submit(move |tx| same.push(tx, 7)).unwrap().await;
    executor.shutdown();
    assert_eq!((pushed.result, executor.stats().cancelled), (Ok(()), 2));
    assert_eq!(atomically(|tx| queue.try_pop(tx)), Some(7));
}

#[test]
fn a_cancellation_that_races_the_commit_tells_the_truth() {
    let (executor, total) = (executor(2, 4, Optimism::default()), TVar::new(0));
    let mut committed = 0;
    for round in 0..5_000 {
        let handle = executor.submit_job(add(&total)).unwrap();
        (0..round % 1000).for_each(|_| std::hint::spin_loop());
        let has_committed = handle.cancel() == Committed;
        committed += u32::from(has_committed);
        assert_eq!(handle.wait().result.is_ok(), has_committed);
    }
    assert_eq!(total.load(), committed);
}

#[test]
fn a_firm_deadline_ends_a_wait_in_line_or_for_room_while_the_workers_are_busy() {
    let (executor, total) = (executor(1, 1, Optimism::Pure), TVar::new(0));
    let (release, _) = occupy(&executor);
    let hasty = || add(&total).firm_deadline(BRIEF);
    let in_line = executor.submit_job(hasty()).unwrap();
    // It gets the slot that the first gives up, and has a later deadline than those that follow.
    let patient = executor.submit_job(add(&total).firm_deadline(Duration::from_secs(3600)));
    let blocked = executor.submit_job(hasty()).unwrap();
    let awaited = block_on(executor.submit_async(hasty())).unwrap();
    for outcome in [in_line, blocked, awaited].map(|handle| handle.wait()) {
        assert!(outcome.missed_deadline && outcome.response >= BRIEF);
        assert_eq!((outcome.result, outcome.runs), (Err(JobError::Expired), 0));
    }
    release.open();
    assert_eq!(patient.unwrap().wait().result, Ok(()));
    executor.shutdown();
    let stats = executor.stats();
    assert_eq!(
        (
            stats.submitted,
            stats.expired,
            stats.rejected,
            stats.running
        ),
        (5, 3, 0, 0)
    );
    assert_eq!((total.load(), stats.queued), (1, 0));
}

#[test]
fn a_job_error_is_an_error_for_ordinary_error_types() {
    let errors: [Box<dyn Error>; 4] = [
        JobError::Aborted("no").into(),
        JobError::Aborted("no".to_owned()).into(),
        JobError::Aborted(Box::<dyn Error>::from("no")).into(),
        JobError::Aborted(std::io::Error::other("no")).into(),
    ];
    assert_eq!(errors.map(|error| error.to_string()), ["no"; 4]);
}
