//! What the executor reports: outcomes, statistics and spans.

use std::fmt::{Debug, Write};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use waitline::meter::{self, ExecutorStats};
use waitline::txn::{Executor, Job, Optimism, TVar};

use crate::support::{Gate, executor, meanwhile, occupy};

const PAUSE: Duration = Duration::from_millis(5);

#[test]
fn the_outcome_and_the_statistics_account_for_every_run_and_wait() {
    let (executor, x) = (executor(1, 4, Optimism::Limited(2)), TVar::new(0));
    let (release, _) = occupy(&executor);
    let handle = executor.submit(move |tx| {
        tx.modify(&x, |n| *n += 1)?;
        thread::sleep(PAUSE);
        if !tx.is_guaranteed() {
            meanwhile(|tx| tx.modify(&x, |n| *n += 1));
        }
        Ok(())
    });
    thread::sleep(PAUSE);
    let before = executor.stats();
    assert_eq!((before.queued, before.running, before.committed), (1, 1, 0));
    release.open();

    let outcome = handle.unwrap().wait();
    assert_eq!(outcome.runs, 3);
    assert!(outcome.queue_wait >= PAUSE && outcome.execution >= PAUSE);
    assert!(outcome.service >= outcome.execution + 2 * PAUSE);
    assert_eq!(outcome.response, outcome.queue_wait + outcome.service);

    let stats = executor.stats();
    assert_eq!((stats.runs, stats.reruns, stats.guaranteed_runs), (4, 2, 1));
    assert_eq!(
        (stats.queued, stats.running, stats.rerun_limit),
        (0, 0, Some(2))
    );
    assert_eq!(
        (stats.execution.count(), stats.interarrival.count()),
        (2, 1)
    );
    assert!(stats.service.max() >= outcome.service && stats.load() > 0.0);
    let interval = &stats - &before;
    assert_eq!((interval.submitted, interval.committed), (0, 2));
    assert_eq!(interval.elapsed, stats.elapsed - before.elapsed);
}

#[test]
fn runs_and_lost_time_are_counted_while_the_transaction_goes_on() {
    let (executor, x) = (executor(1, 1, Optimism::Pure), TVar::new(0));
    let (reached, release) = (Gate::default(), Gate::default());
    let (reach, wait, mut runs) = (reached.clone(), release.clone(), 0);
    let start = Instant::now();
    let rerunning = executor.submit(move |tx| {
        tx.modify(&x, |n| *n += 1)?;
        runs += 1;
        if runs <= 3 {
            thread::sleep(PAUSE);
            meanwhile(|tx| tx.modify(&x, |n| *n += 1));
        } else {
            reach.open();
            wait.wait();
        }
        Ok(())
    });
    reached.wait();
    let first = executor.stats();
    assert_eq!((first.runs, first.reruns, first.committed), (4, 3, 0));
    assert!((3 * PAUSE..start.elapsed()).contains(&first.time_lost().unfinished));

    let queued = executor.submit(|_| Ok(())).unwrap();
    assert!(
        executor
            .submit_timeout(Job::new(|_| Ok(())), PAUSE)
            .is_err()
    );
    let second = executor.stats();
    let lost = (&second - &first).time_lost();
    assert!(
        lost.timeouts >= PAUSE && lost.unfinished >= PAUSE,
        "{lost:?}"
    );

    release.open();
    drop((rerunning.unwrap().wait(), queued.wait()));
    let last = executor.stats();
    assert_eq!((last.runs, last.reruns), (5, 3));
    assert!(last.time_lost().reruns >= 3 * PAUSE && last.time_lost().unfinished.is_zero());
    let sum = second.time_lost().total() + (&last - &second).time_lost().total();
    assert!(sum.abs_diff(last.time_lost().total()).as_nanos() < 10);
}

#[test]
fn an_idle_executor_reports_no_nan() {
    for stats in [
        executor(1, 1, Optimism::Pure).stats(),
        ExecutorStats::default(),
    ] {
        assert_eq!((stats.arrival_rate(), stats.load()), (0.0, 0.0));
        assert_eq!(
            (stats.miss_probability(), stats.conflict_probability()),
            (None, None)
        );
    }
}

#[test]
fn the_estimate_of_b_matches_the_data() {
    // Each transaction updates 4 of 100 variables, so b = 1 - C(96, 4) / C(100, 4).
    let b = 1.0 - (96.0 * 95.0 * 94.0 * 93.0) / (100.0 * 99.0 * 98.0 * 97.0);
    let vars: Vec<_> = (0..100).map(|_| TVar::new(0)).collect();
    let executor = executor(4, 64, Optimism::Pure);
    let mut random = Random::seed_from_u64(1);
    for _ in 0..4000 {
        let mut mine: Vec<TVar<i32>> = Vec::new();
        while mine.len() < 4 {
            let var = &vars[random.random_range(0..100)];
            mine.extend((!mine.iter().any(|other| other.ptr_eq(var))).then(|| var.clone()));
        }
        let pause = Duration::from_micros(random.random_range(100..500));
        let submitted = executor.submit(move |tx| {
            mine.iter()
                .try_for_each(|var| tx.modify(var, |n| *n += 1))?;
            thread::sleep(pause);
            Ok(())
        });
        submitted.unwrap();
    }
    executor.shutdown();
    let estimate = executor.stats().conflict_probability().unwrap();
    assert!((estimate / b - 1.0).abs() < 0.2, "{estimate} for {b}");
}

#[test]
fn a_named_executor_is_in_snapshots_while_it_lives() {
    let listed = || {
        let json = serde_json::to_string(&meter::snapshot()).unwrap();
        let snapshot: meter::Snapshot = serde_json::from_str(&json).unwrap();
        let mut executors = snapshot.executors.into_iter();
        executors.find(|stats| stats.name.as_deref() == Some("orders\0\"é"))
    };
    let executor = Executor::builder()
        .name("orders\0\"é")
        .workers(3)
        .build()
        .unwrap();
    executor.submit(|_| Ok(())).unwrap().wait();
    let stats = listed().unwrap();
    assert_eq!((stats.workers, stats.committed), (3, 1));
    assert_eq!(stats.response, executor.stats().response);
    drop(executor);
    assert_eq!(listed(), None);
}

/// Writes down what happens to spans.
#[derive(Clone, Default)]
struct Diary(Arc<Mutex<String>>);

impl Diary {
    fn note(&self, what: std::fmt::Arguments<'_>) {
        write!(self.0.lock().unwrap(), "{what}; ").unwrap();
    }
}

impl Visit for &Diary {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.note(format_args!("{field}={value:?}"));
    }
}

impl tracing::Subscriber for Diary {
    fn enabled(&self, metadata: &tracing::Metadata<'_>) -> bool {
        metadata.target() == "waitline::txn"
    }

    fn new_span(&self, span: &Attributes<'_>) -> Id {
        self.note(format_args!("{}", span.metadata().name()));
        span.record(&mut &*self);
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, values: &Record<'_>) {
        values.record(&mut &*self);
    }

    fn enter(&self, _: &Id) {
        self.note(format_args!("enter"));
    }

    fn exit(&self, _: &Id) {
        self.note(format_args!("exit"));
    }

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn event(&self, _: &tracing::Event<'_>) {}
}

#[test]
fn each_transaction_runs_in_a_span_of_the_submitters_subscriber() {
    let diary = Diary::default();
    // With only one subscriber, tracing lets a thread that has none switch a call site off.
    let _second = tracing::Dispatch::new(Diary::default());
    let executor = Executor::builder().name("traced").build().unwrap();
    let submit = || {
        tracing::callsite::rebuild_interest_cache();
        executor.submit(|_| Ok(())).unwrap()
    };
    tracing::subscriber::with_default(diary.clone(), submit).wait();
    let expected = r#"transaction; executor="traced"; enter; exit; runs=1; outcome="committed"; "#;
    assert_eq!(*diary.0.lock().unwrap(), expected);
}
