//! Blocking with `retry`, and choosing with `or_else`.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use waitline::txn::{
    Abort, Interrupt, TMap, TVar, Transaction, atomically, try_atomically, try_atomically_timeout,
};

use crate::support::{Gate, counting_runs, eventually, meanwhile, panic_message};

#[test]
fn a_sleeper_runs_again_only_when_something_it_read_is_written() {
    let (wanted, unrelated) = (TVar::new(0), TVar::new(0));
    let runs = AtomicU32::new(0);
    thread::scope(|scope| {
        scope.spawn(|| {
            atomically(|tx| {
                let seen = tx.read(&wanted)?;
                runs.fetch_add(1, SeqCst);
                tx.retry_unless(seen == 2)
            });
        });
        for round in 1..=2 {
            eventually(|| runs.load(SeqCst) == round);
            (0..5000).for_each(|n| unrelated.store(n));
            assert_eq!(runs.load(SeqCst), round);
            wanted.store(round);
        }
    });
    assert_eq!(runs.into_inner(), 3);
}

#[test]
fn a_write_just_before_the_sleep_is_not_missed() {
    let ready = TVar::new(false);
    let (_, runs) = counting_runs(|tx, _| {
        let seen = tx.read(&ready)?;
        meanwhile(|tx| Ok(tx.write(&ready, true)));
        tx.retry_unless(seen)
    });
    assert_eq!(runs, 2);
}

#[test]
fn a_bounded_channel_delivers_each_item_once() {
    let channel = TVar::new(VecDeque::new());
    let send = |item: u32| {
        atomically(|tx| {
            tx.retry_unless(tx.read_with(&channel, VecDeque::len)? < 2)?;
            tx.modify(&channel, |items| items.push_back(item))
        });
    };
    let receive = || {
        atomically(|tx| match tx.modify(&channel, VecDeque::pop_front)? {
            Some(item) => Ok(item),
            None => tx.retry(),
        })
    };
    let mut received: Vec<u32> = thread::scope(|scope| {
        for sender in 0..3 {
            scope.spawn(move || (0..500).for_each(|n| send(sender * 500 + n)));
        }
        let receivers =
            [(); 3].map(|()| scope.spawn(|| Vec::from_iter((0..500).map(|_| receive()))));
        receivers
            .into_iter()
            .flat_map(|r| r.join().unwrap())
            .collect()
    });
    received.sort_unstable();
    assert!(received.into_iter().eq(0..1500));
}

#[test]
fn when_both_branches_wait_a_write_to_either_wakes() {
    for written in 0..2 {
        let vars = [TVar::new(false), TVar::new(false)];
        let waiting = Gate::default();
        let branch = |tx: &mut Transaction, index: usize| {
            let is_set = tx.read(&vars[index])?;
            if index == 1 {
                waiting.open();
            }
            tx.retry_unless(is_set).map(|()| index)
        };
        thread::scope(|scope| {
            let either = || atomically(|tx| tx.or_else(|tx| branch(tx, 0), |tx| branch(tx, 1)));
            let sleeper = scope.spawn(either);
            waiting.wait();
            vars[written].store(true);
            assert_eq!(sleeper.join().unwrap(), written);
        });
    }
}

#[test]
fn a_conflict_in_the_first_branch_does_not_choose_the_second() {
    let x = TVar::new(0);
    let (chosen, runs) = counting_runs(|tx, run| {
        tx.read(&x)?;
        if run == 1 {
            meanwhile(|tx| Ok(tx.write(&x, 1)));
        }
        tx.or_else(|tx| tx.read(&x), |_| panic!("the first did not retry"))
    });
    assert_eq!((chosen, runs), (1, 2));
}

#[test]
fn what_the_first_branch_read_is_checked_at_the_commit() {
    let (first_ready, chosen) = (TVar::new(false), TVar::new(0));
    counting_runs(|tx, run| {
        let first = |tx: &mut Transaction| tx.retry_unless(tx.read(&first_ready)?).map(|()| 1);
        let choice = tx.or_else(first, |_| Ok(2))?;
        if run == 1 {
            meanwhile(|tx| Ok(tx.write(&first_ready, true)));
        }
        tx.write(&chosen, choice);
        Ok(())
    });
    assert_eq!(chosen.load(), 1);
}

#[test]
fn an_abort_in_the_first_branch_ends_the_transaction() {
    let result = try_atomically(|tx| tx.try_or_else(|tx| tx.abort("no"), |_| Ok(2)));
    assert_eq!(result, Err("no"));
}

#[test]
fn an_insert_wakes_whoever_waits_for_the_key() {
    let map = TMap::from_iter((0..500).map(|key| (key * 10, 0)));
    let waiting = Gate::default();
    thread::scope(|scope| {
        let sleeper = scope.spawn(|| {
            atomically(|tx| {
                let found = map.get(tx, &2505)?;
                waiting.open();
                found.map_or_else(|| tx.retry(), Ok)
            })
        });
        waiting.wait();
        for key in (2450..2550).rev() {
            atomically(|tx| map.insert(tx, key, 7));
        }
        assert_eq!(sleeper.join().unwrap(), 7);
    });
}

#[test]
fn a_retry_that_nothing_could_wake_panics() {
    let preludes: [fn(&mut Transaction); 3] = [
        |_| (),
        |tx| _ = tx.read(&TVar::new(0)),
        // The pending write has a handle, until the run ends.
        |tx| _ = tx.modify(&TVar::new(String::new()), |_| ()),
    ];
    for prelude in preludes {
        let message = panic_message(|| {
            atomically::<()>(|tx| {
                prelude(tx);
                tx.retry()
            });
        });
        assert!(message.contains("read no variable"), "{message}");
    }
}

#[test]
fn a_retry_whose_error_is_ignored_neither_commits_nor_aborts() {
    let (ready, out) = (TVar::new(false), TVar::new(0));
    let careless = |tx: &mut Transaction| {
        let _ = tx.retry_unless(tx.read(&ready)?);
        Ok(tx.write(&out, 1))
    };
    let never = |body: &dyn Fn(&mut Transaction) -> Result<(), Abort<()>>| {
        assert!(try_atomically_timeout(Duration::ZERO, body).is_err());
    };
    never(&|tx| Ok(careless(tx)?));
    never(&|tx| careless(tx).map_err(Abort::from).and(tx.abort(())));
    never(&|tx| Ok(tx.or_else(careless, careless)?));
    never(&|tx| Ok(careless(tx).and(tx.or_else(|tx| tx.retry(), |_| Ok(())))?));
    let chosen = atomically(|tx| tx.or_else(|tx| careless(tx).map(|()| 1), |_| Ok(2)));
    assert_eq!((chosen, out.load()), (2, 0));
}

#[derive(Clone, Debug)]
enum Step {
    Write(usize, u32),
    Add(usize, u32),
    Branch { steps: Vec<Step>, retries: bool },
}

const VARIABLES: usize = 40;

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let leaf = prop_oneof![
        (0..VARIABLES, 0..100_u32).prop_map(|(var, n)| Step::Write(var, n)),
        (0..VARIABLES, 0..100_u32).prop_map(|(var, n)| Step::Add(var, n)),
    ];
    let step = leaf.prop_recursive(4, 200, 12, |inner| {
        (prop::collection::vec(inner, 0..12), any::<bool>())
            .prop_map(|(steps, retries)| Step::Branch { steps, retries })
    });
    prop::collection::vec(step, 0..40)
}

fn perform(
    tx: &mut Transaction,
    vars: &[TVar<Box<u32>>],
    model: &mut Vec<u32>,
    steps: &[Step],
) -> Result<(), Interrupt> {
    for step in steps {
        match *step {
            Step::Write(var, n) => {
                tx.write(&vars[var], Box::new(n));
                model[var] = n;
            }
            Step::Add(var, n) => {
                tx.modify(&vars[var], |value| **value += n)?;
                model[var] += n;
            }
            Step::Branch { ref steps, retries } => {
                let mut inner = model.clone();
                let first = |tx: &mut Transaction| {
                    perform(tx, vars, &mut inner, steps)?;
                    tx.retry_unless(!retries)
                };
                tx.or_else(first, |_| Ok(()))?;
                if !retries {
                    *model = inner;
                }
            }
        }
    }
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn nested_branches_undo_exactly_their_own_writes(steps in steps()) {
        let vars: Vec<_> = (0..VARIABLES).map(|_| TVar::default()).collect();
        let mut model = vec![0; VARIABLES];
        atomically(|tx| perform(tx, &vars, &mut model, &steps));
        prop_assert_eq!(Vec::from_iter(vars.iter().map(|var| *var.load())), model);
    }
}
