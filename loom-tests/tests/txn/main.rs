//! The commit protocol, the guaranteed run, the wake-up of `retry`, cancellation and reclamation.
//!
//! Under loom the third read of a run already goes through the version clock.
#![cfg(waitline_loom)]
#![allow(
    clippy::unit_arg,
    reason = "`Ok(tx.write(..))` keeps a scenario on one line"
)]

mod reclamation;

use std::sync::Arc;

use loom::thread;
use waitline::txn::{
    Cancel, Interrupt, Optimism, TMap, TVar, Transaction, atomically, atomically_async,
    atomically_unless, atomically_with,
};

/// Checks every schedule with at most `preemptions`.
fn model(preemptions: usize, scenario: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(preemptions);
    builder.max_branches = 10_000;
    builder.check(move || {
        waitline::txn::reset();
        scenario();
    });
}

/// Runs both on the same state, `there` on a new thread.
fn race<S: Clone + 'static, A, B: 'static>(
    state: &S,
    here: impl FnOnce(&S) -> A,
    there: impl FnOnce(&S) -> B + 'static,
) -> (A, B) {
    let shared = state.clone();
    let other = thread::spawn(move || there(&shared));
    (here(state), other.join().unwrap())
}

fn zeros<const N: usize>() -> [TVar<u32>; N] {
    std::array::from_fn(|_| TVar::new(0))
}

fn increment(tx: &mut Transaction, vars: &[&TVar<u32>]) -> Result<(), Interrupt> {
    vars.iter().try_for_each(|var| tx.modify(var, |n| *n += 1))
}

/// Makes one run, the guaranteed one, and fails if it needs another.
fn guaranteed<T>(body: impl FnOnce(&mut Transaction) -> Result<T, Interrupt>) -> T {
    let mut body = Some(body);
    let once = |tx: &mut Transaction| body.take().expect("a guaranteed run failed")(tx);
    atomically_with(Optimism::Limited(0), false, once).unwrap()
}

#[test]
fn no_increment_is_lost() {
    model(3, || {
        let vars = zeros::<1>();
        let add = |[x]: &[TVar<u32>; 1]| atomically(|tx| increment(tx, &[x]));
        race(&vars, add, add);
        assert_eq!(vars[0].load(), 2);
    });
}

#[test]
fn commits_that_lock_in_opposite_orders_both_finish() {
    model(2, || {
        let vars = zeros();
        race(
            &vars,
            |[x, y]| atomically(|tx| increment(tx, &[x, y])),
            |[x, y]| atomically(|tx| increment(tx, &[y, x])),
        );
        assert_eq!(vars.each_ref().map(TVar::load), [2, 2]);
    });
}

#[test]
fn writes_are_not_skewed() {
    fn follow(leader: &TVar<u32>, follower: &TVar<u32>) {
        atomically(|tx| Ok(tx.write(follower, tx.read(leader)? + 1)));
    }
    model(3, || {
        let vars = zeros();
        race(&vars, |[x, y]| follow(x, y), |[x, y]| follow(y, x));
        let end = vars.each_ref().map(TVar::load);
        assert!(matches!(end, [1, 2] | [2, 1]), "{end:?}");
    });
}

#[test]
fn no_run_sees_half_a_commit() {
    model(3, || {
        waitline::txn::omit_seq_cst_order();
        race(
            &zeros(),
            |[x, y]| {
                atomically(|tx| Ok(assert_eq!(tx.read(x)?, tx.read(y)?)));
                assert!(x.load() <= y.load());
            },
            |[x, y]| atomically(|tx| increment(tx, &[x, y])),
        );
    });
}

#[test]
fn no_run_that_relies_on_the_clock_sees_half_a_commit() {
    model(3, || {
        let vars: [_; 5] = zeros();
        atomically(|tx| increment(tx, &[&vars[2]]));
        race(
            &vars,
            |[a, b, moves_clock, x, y]| {
                atomically(|tx| {
                    assert_eq!(tx.read(a)? + tx.read(b)? + tx.read(moves_clock)?, 1);
                    Ok(assert_eq!(tx.read(x)?, tx.read(y)?))
                });
            },
            |[.., x, y]| atomically(|tx| increment(tx, &[y, x])),
        );
    });
}

#[test]
fn no_run_sees_half_a_commit_that_moves_the_clock() {
    model(3, || {
        let vars: [_; 4] = zeros();
        // As far ahead of the clock as a version may be, so that the next commit moves the clock.
        (0..2).for_each(|_| atomically(|tx| increment(tx, &[&vars[2]])));
        race(
            &vars,
            |[a, x, hot, y]| {
                atomically(|tx| {
                    let before = tx.read(a)? + tx.read(x)?;
                    assert_eq!(tx.read(hot)?, before + 2);
                    Ok(assert_eq!(tx.read(y)?, before))
                });
            },
            |[_, x, hot, y]| atomically(|tx| increment(tx, &[hot, x, y])),
        );
    });
}

#[test]
fn a_guaranteed_run_never_fails_and_loses_no_update() {
    model(3, || {
        let vars = zeros();
        race(
            &vars,
            |[x, y]| guaranteed(|tx| increment(tx, &[x, y])),
            |[x, y]| atomically(|tx| increment(tx, &[y, x])),
        );
        assert_eq!(vars.each_ref().map(TVar::load), [2, 2]);
    });
}

#[test]
fn a_guaranteed_run_is_not_skewed_by_an_optimistic_one() {
    model(3, || {
        let vars = zeros();
        race(
            &vars,
            |[x, y]| guaranteed(|tx| Ok(tx.write(y, tx.read(x)? + 1))),
            |[x, y]| atomically(|tx| Ok(tx.write(x, tx.read(y)? + 1))),
        );
        let end = vars.each_ref().map(TVar::load);
        assert!(matches!(end, [1, 2] | [2, 1]), "{end:?}");
    });
}

#[test]
fn guaranteed_runs_on_one_variable_take_turns() {
    model(3, || {
        let vars = zeros::<1>();
        let add = |[x]: &[TVar<u32>; 1]| guaranteed(|tx| increment(tx, &[x]));
        race(&vars, add, add);
        assert_eq!(vars[0].load(), 2);
    });
}

#[test]
fn of_two_guaranteed_runs_that_meet_one_never_fails_and_neither_sees_half_a_commit() {
    fn add_to_both(first: &TVar<u32>, second: &TVar<u32>) -> u32 {
        let mut runs = 0;
        atomically_with(Optimism::Limited(0), false, |tx| {
            runs += 1;
            assert_eq!(tx.read(first)?, tx.read(second)?);
            increment(tx, &[first, second])
        });
        runs
    }
    model(2, || {
        let vars = zeros();
        let runs = race(
            &vars,
            |[x, y]| add_to_both(x, y),
            |[x, y]| add_to_both(y, x),
        );
        assert!(matches!(runs, (1, 1 | 2) | (2, 1)), "{runs:?}");
        assert_eq!(vars.each_ref().map(TVar::load), [2, 2]);
    });
}

#[test]
fn two_guaranteed_runs_that_meet_at_their_commits_are_not_skewed() {
    fn follow(leader: &TVar<u32>, follower: &TVar<u32>) {
        let body = |tx: &mut Transaction| Ok(tx.write(follower, tx.read(leader)? + 1));
        atomically_with(Optimism::Limited(0), false, body);
    }
    model(2, || {
        let vars = zeros();
        race(&vars, |[x, y]| follow(x, y), |[x, y]| follow(y, x));
        let end = vars.each_ref().map(TVar::load);
        assert!(matches!(end, [1, 2] | [2, 1]), "{end:?}");
    });
}

#[test]
fn three_guaranteed_runs_in_a_ring_all_end_and_are_serializable() {
    model(1, || {
        let vars = zeros::<3>();
        let follow = |[leader, follower]: [TVar<u32>; 2]| {
            let body = |tx: &mut Transaction| Ok(tx.write(&follower, tx.read(&leader)? + 1));
            atomically_with(Optimism::Limited(0), false, body);
        };
        let pair = |first: usize| [vars[first].clone(), vars[(first + 1) % 3].clone()];
        let others = [pair(1), pair(2)].map(|pair| thread::spawn(move || follow(pair)));
        follow(pair(0));
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_ne!(vars.each_ref().map(TVar::load), [1; 3]);
    });
}

#[test]
fn a_retry_sees_a_write_that_came_before_the_last_handle_went() {
    model(3, || {
        let [var] = zeros();
        let mut mine = Some(var.clone());
        let writer = thread::spawn(move || var.store(1));
        atomically(|tx| match mine.take() {
            Some(var) => tx.retry_unless(tx.read(&var)? == 1),
            None => Ok(()),
        });
        writer.join().unwrap();
    });
}

#[test]
fn giving_up_a_wait_publishes_nothing_and_loses_no_turn() {
    for optimism in [Optimism::Limited(0), Optimism::Pure] {
        model(3, move || {
            let vars = zeros();
            let ((), hasty) = race(
                &vars,
                |[x]| guaranteed(|tx| increment(tx, &[x])),
                move |[x]| atomically_with(optimism, true, |tx| increment(tx, &[x])),
            );
            let total = guaranteed(|tx| tx.read(&vars[0]));
            assert_eq!(total, 1 + u32::from(hasty.is_some()));
        });
    }
}

#[test]
fn retry_is_woken_by_either_kind_of_commit() {
    for optimism in [Optimism::Pure, Optimism::Limited(0)] {
        model(3, move || {
            race(
                &zeros(),
                |[x]| atomically(|tx| tx.retry_unless(tx.read(x)? == 1)),
                move |[x]| atomically_with(optimism, false, |tx| increment(tx, &[x])),
            );
        });
    }
}

#[test]
fn a_guaranteed_run_that_retries_lets_its_waker_commit() {
    model(3, || {
        let wait = |[x]: &[TVar<u32>; 1]| {
            atomically_with(Optimism::Limited(0), false, |tx| {
                tx.retry_unless(tx.read(x)? == 1)
            })
        };
        race(&zeros(), wait, |[x]| atomically(|tx| increment(tx, &[x])));
    });
}

#[test]
fn a_task_is_woken_from_retry_and_from_its_wait_for_a_guaranteed_run() {
    model(2, || {
        let vars = zeros();
        race(
            &vars,
            |[x, y]| {
                loom::future::block_on(atomically_async(|tx| {
                    tx.retry_unless(tx.read(x)? == 1)?;
                    increment(tx, &[y])
                }));
            },
            |[x, y]| {
                x.store(1);
                guaranteed(|tx| increment(tx, &[y]));
            },
        );
        assert_eq!(vars[1].load(), 2);
    });
}

#[test]
fn a_cancellation_that_races_a_wake_up_ends_the_job_and_tells_the_truth() {
    for is_woken in [false, true] {
        model(2, move || {
            let ([x, taken], cancel) = (zeros(), Arc::new(Cancel::default()));
            let waker = is_woken.then(|| x.clone());
            let waker = waker.map(|x| thread::spawn(move || x.store(1)));
            let take = |tx: &mut Transaction| {
                tx.retry_unless(tx.read(&x)? == 1)?;
                increment(tx, &[&taken])
            };
            let (ended, was_in_time) = race(
                &cancel,
                |cancel| atomically_unless(Arc::clone(cancel), take),
                |cancel| cancel.set(),
            );
            waker.into_iter().for_each(|waker| waker.join().unwrap());
            assert_eq!(
                (ended.is_none(), taken.load() == 0),
                (was_in_time, was_in_time)
            );
        });
    }
}

#[test]
fn or_else_is_woken_by_a_variable_that_only_the_first_branch_read() {
    model(3, || {
        race(
            &zeros(),
            |[x, y]| {
                atomically(|tx| {
                    tx.or_else(
                        |tx| tx.retry_unless(tx.read(x)? == 1),
                        |tx| tx.retry_unless(tx.read(y)? == 1),
                    )
                });
            },
            |[x, _]| atomically(|tx| increment(tx, &[x])),
        );
    });
}

#[test]
fn a_lookup_that_races_a_split_finds_its_key() {
    model(2, || {
        let map = TMap::from_iter([(1, 10)]);
        atomically(|tx| map.insert(tx, 3, 30));
        race(
            &map,
            |map| assert_eq!(atomically(|tx| map.get(tx, &3)), Some(30)),
            |map| atomically(|tx| map.insert(tx, 2, 20)),
        );
    });
}

#[test]
fn an_insert_that_races_the_removal_of_its_leaf_is_not_lost() {
    model(1, || {
        // One key in each of two leaves.
        let map = TMap::from_iter([(1, 10), (3, 30)]);
        race(
            &map,
            |map| assert_eq!(atomically(|tx| map.remove(tx, &3)), Some(30)),
            |map| assert_eq!(atomically(|tx| map.insert(tx, 4, 40)), None),
        );
        let entries = atomically(|tx| map.range::<i32>(tx, ..));
        assert_eq!(entries, [(1, 10), (4, 40)]);
    });
}
