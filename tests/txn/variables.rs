//! Reading, writing and committing variables.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use waitline::txn::{Abort, Interrupt, TMap, TVar, atomically, try_atomically};

use crate::support::{counting_runs, meanwhile, panic_message};

#[test]
fn every_kind_of_value_comes_back_as_written() {
    fn check<T: Clone + PartialEq + std::fmt::Debug + Send + Sync + 'static>(first: T, second: T) {
        let var = TVar::new(first.clone());
        assert_eq!(var.load(), first);
        let seen = atomically(|tx| {
            let before = tx.modify(&var, |value| std::mem::replace(value, second.clone()))?;
            Ok((before, tx.read(&var)?))
        });
        assert_eq!((seen, var.load()), ((first, second.clone()), second));
    }
    #[derive(Clone, Debug, PartialEq)]
    #[repr(align(256))]
    struct Aligned(u8);

    check(i64::MIN, -1);
    check(u8::MAX, 1);
    check(-1_i16, 2);
    check(f32::MIN_POSITIVE, -0.5);
    check(true, false);
    check('é', '\u{10ffff}');
    check((), ());
    check([0_u8; 0], []);
    check(u128::MAX, 1);
    check((1_u8, 2_u32), (3, 4));
    check(Aligned(1), Aligned(2));
    check("a".to_owned(), "b".repeat(1000));
}

#[test]
fn four_threads_lose_no_increment() {
    let (inline, boxed) = (TVar::new(0_u64), TVar::new(0_u128));
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                for _ in 0..20_000 {
                    atomically(|tx| tx.modify(&inline, |n| *n += 1));
                    atomically(|tx| tx.modify(&boxed, |n| *n += 1));
                }
            });
        }
    });
    assert_eq!((inline.load(), boxed.load()), (80_000, 80_000));
}

#[test]
fn no_run_sees_equal_variables_differ() {
    for count in [2, 40] {
        let vars: Vec<_> = (0..count).map(|_| TVar::new(0_u64)).collect();
        let text = TVar::new("0".to_owned());
        let done = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                for n in 1..=20_000 {
                    atomically(|tx| {
                        vars.iter().for_each(|var| tx.write(var, n));
                        tx.write(&text, n.to_string());
                        Ok(())
                    });
                }
                done.store(true, Relaxed);
            });
            while !done.load(Relaxed) {
                atomically(|tx| {
                    let first = tx.read(&vars[count - 1])?;
                    for var in &vars {
                        assert_eq!(tx.read(var)?, first);
                    }
                    tx.read_with(&text, |text| assert_eq!(*text, first.to_string()))
                });
                assert!(vars[0].load() <= vars[count - 1].load());
            }
        });
    }
}

#[test]
fn a_commit_to_another_variable_fails_no_run() {
    let vars: Vec<_> = (0..50).map(|_| TVar::new(0)).collect();
    let (sum, runs) = counting_runs(|tx, run| {
        let mut sum = 0;
        for var in &vars {
            if run == 1 {
                meanwhile(|tx| tx.modify(var, |n| *n += 1));
            }
            sum += tx.modify(var, |n| *n)?;
        }
        Ok(sum)
    });
    assert_eq!((sum, runs), (50, 1));
}

#[test]
fn a_swallowed_conflict_commits_nothing_and_aborts_nothing() {
    for abort in [false, true] {
        let (x, y, copy) = (TVar::new(0), TVar::new(0), TVar::new(0));
        let mut runs = 0;
        let result = try_atomically(|tx| {
            runs += 1;
            tx.read(&x)?;
            if runs == 1 {
                meanwhile(|tx| tx.modify(&x, |n| *n = 1).and(tx.modify(&y, |n| *n = 1)));
            }
            let seen = tx.read(&y).unwrap_or(-1);
            tx.write(&copy, seen);
            assert_eq!(tx.read(&copy).is_err(), seen < 0);
            if abort && seen < 0 {
                return tx.abort("decided on a failed read");
            }
            Ok(seen)
        });
        assert_eq!((result, copy.load(), runs), (Ok(1), 1, 2));
    }
}

#[test]
fn a_panic_publishes_nothing_and_leaves_the_thread_usable() {
    let x = TVar::new(1);
    let message = panic_message(|| {
        atomically::<()>(|tx| {
            tx.write(&x, 2);
            panic!("in the closure")
        })
    });
    assert_eq!(message, "in the closure");
    assert_eq!(atomically(|tx| tx.read(&x)), 1);
}

#[test]
fn a_transaction_inside_another_fails_at_once() {
    let x = TVar::new(1);
    let message = panic_message(|| {
        atomically(|tx| {
            tx.write(&x, 2);
            Ok(atomically(|tx| tx.read(&x)))
        })
    });
    assert!(message.contains("inside another"), "{message}");
    assert_eq!(atomically(|tx| tx.read(&x)), 1);
}

#[test]
fn load_inside_a_transaction_gives_the_committed_value() {
    let text = TVar::new("old");
    let seen = atomically(|tx| {
        tx.write(&text, "new");
        Ok((text.load(), format!("{text:?}")))
    });
    assert_eq!(seen, ("old", r#"TVar("old")"#.to_owned()));
}

#[test]
fn a_transaction_can_use_a_hundred_thousand_variables() {
    let vars: Vec<_> = (0..100_000_u64).map(TVar::new).collect();
    let sum = atomically(|tx| {
        for _ in 0..2 {
            vars.iter().try_for_each(|v| tx.modify(v, |n| *n += 1))?;
        }
        vars.iter().map(|var| tx.read(var)).sum::<Result<u64, _>>()
    });
    assert_eq!(sum, (2..100_002).sum::<u64>());
    assert!(vars.iter().map(TVar::load).eq(2..100_002));
}

#[test]
fn a_conflict_is_found_after_a_million_repeated_reads() {
    let (x, y) = (TVar::new(0), TVar::new(0));
    let (_, runs) = counting_runs(|tx, run| {
        let seen = tx.read(&x)?;
        (0..1_000_000).try_for_each(|_| tx.read(&y).map(drop))?;
        if run == 1 {
            meanwhile(|tx| tx.modify(&x, |n| *n = 5));
        }
        tx.write(&y, seen);
        Ok(())
    });
    assert_eq!((y.load(), runs), (5, 2));
}

#[test]
fn transactions_work_while_a_thread_ends() {
    struct AtExit(TVar<Vec<u8>>, #[expect(dead_code)] TMap<u32, u32>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            atomically(|tx| tx.modify(&self.0, |log| log.push(2)));
        }
    }
    thread_local!(static AT_EXIT: std::cell::OnceCell<AtExit> = const { std::cell::OnceCell::new() });

    // Destructors run in one order or its reverse, so one of these comes after the library's.
    for registered_first in [true, false] {
        let log = TVar::new(Vec::new());
        let shared = log.clone();
        let thread = thread::spawn(move || {
            if registered_first {
                AT_EXIT.with(|_| ());
            }
            shared.store(vec![1]);
            let map = (0..1000).map(|key| (key, key)).collect();
            AT_EXIT.with(|slot| _ = slot.set(AtExit(shared, map)));
        });
        thread.join().unwrap();
        assert_eq!(log.load(), [1, 2]);
    }
}

#[test]
fn public_types_cross_threads() {
    use waitline::txn::{Executor, Handle, Job, JobError, SubmitError, Unstarted};
    fn shared<T: Send + Sync + Unpin>() {}
    fn sent<T: Send>() {}
    fn error<T: std::error::Error + Send + Sync + 'static>() {}

    shared::<(TVar<String>, TMap<u8, String>, Executor)>();
    shared::<Handle<std::cell::Cell<u8>>>();
    sent::<(Job<u8>, Unstarted)>();
    error::<Interrupt>();
    error::<Abort<std::fmt::Error>>();
    error::<JobError>();
    error::<SubmitError<u8>>();
}
