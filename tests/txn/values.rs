//! The lives of values: when they are dropped, and what their `Clone` and `Drop` may do.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use std::thread;

use waitline::txn::{TVar, atomically, try_atomically};

use crate::support::{Token, counting_runs, meanwhile, on_drop, panic_message};

#[test]
fn the_value_goes_with_the_last_handle() {
    let token = Token::default();
    let var = TVar::new(token.clone());
    let same = var.clone();
    assert!(var.ptr_eq(&same) && !var.ptr_eq(&TVar::default()));
    atomically(|tx| tx.read(&var));
    drop(var);
    assert_eq!(token.others(), 1);
    drop(same);
    assert_eq!(token.others(), 0);
}

#[test]
fn replaced_values_are_all_dropped() {
    let token = Token::default();
    let var = TVar::new(token.clone());
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..20_000).for_each(|_| atomically(|tx| tx.modify(&var, |_| ()))));
        }
    });
    assert_eq!(token.others(), 1);
}

#[test]
fn writes_that_are_not_published_are_dropped_at_once() {
    let token = Token::default();
    let var = TVar::new(None);
    let aborted = try_atomically::<(), _>(|tx| {
        for _ in 0..10 {
            tx.write(&var, Some(token.clone()));
        }
        assert_eq!(token.others(), 1);
        let undone = |tx: &mut waitline::txn::Transaction| {
            tx.write(&var, Some(token.clone()));
            tx.retry()
        };
        tx.or_else(undone, |_| Ok(()))?;
        assert_eq!(token.others(), 1);
        tx.abort(())
    });
    assert_eq!((aborted, token.others()), (Err(()), 0));
}

#[test]
fn a_large_value_is_read_without_a_clone_and_outlives_its_replacement() {
    struct NotClone(Vec<u32>);
    let var = TVar::new(NotClone(vec![7; 1000]));
    let sum_after_churn = |value: &NotClone| {
        for _ in 0..300 {
            meanwhile(|tx| Ok(tx.write(&var, NotClone(vec![1; 1000]))));
        }
        value.0.iter().sum::<u32>()
    };
    assert_eq!(atomically(|tx| tx.read_with(&var, sum_after_churn)), 7000);
    assert_eq!(var.load_with(sum_after_churn), 1000);
}

#[test]
fn a_loan_keeps_its_own_value_and_does_not_stall_reclamation() {
    let (lent, token) = (Token::default(), Token::default());
    let var = TVar::new(lent.clone());
    var.load_with(|_| {
        for _ in 0..50_000 {
            var.store(token.clone());
            var.load_with(|_| ());
        }
        assert_eq!(token.others(), 1);
        assert_eq!(lent.others(), 1);
    });
    assert_eq!(lent.others(), 0);
}

#[test]
fn deeply_nested_loans_each_keep_their_value() {
    fn lend(var: &TVar<Vec<u32>>, depth: u32) {
        (0..200).for_each(|_| var.store(vec![depth; 4]));
        var.load_with(|value| {
            if depth < 20 {
                lend(var, depth + 1);
            }
            assert_eq!(*value, [depth; 4]);
        });
    }
    lend(&TVar::default(), 0);
}

#[test]
fn a_destructor_sees_the_variables_that_it_drops_go_at_once() {
    struct Level {
        inner: Option<TVar<Level>>,
        depth: usize,
        seen: mpsc::Sender<usize>,
    }
    impl Drop for Level {
        fn drop(&mut self) {
            self.inner = None;
            self.seen.send(self.depth).unwrap();
        }
    }
    let (seen, reports) = mpsc::channel();
    drop((1..=16).rev().fold(None, |inner, depth| {
        let seen = seen.clone();
        Some(TVar::new(Level { inner, depth, seen }))
    }));
    // The innermost ends first, while all the others are still in their destructors.
    assert_eq!(
        Vec::from_iter(reports.try_iter()),
        Vec::from_iter((1..=16).rev())
    );
}

#[test]
fn a_variable_can_be_dropped_in_the_middle_of_a_transaction() {
    let token = Token::default();
    let out = TVar::new(0);
    atomically(|tx| {
        for n in 0..1000 {
            let (read, inline) = (TVar::new(token.clone()), TVar::new(n));
            let written = TVar::new(token.clone());
            tx.read(&read)?;
            tx.write(&written, token.clone());
            // A new variable at an old address must not inherit the old one's pending write.
            assert_eq!(tx.read(&inline)?, n);
            tx.write(&inline, -1);
            if n % 100 == 0 {
                thread::spawn(move || drop((read, inline, written)))
                    .join()
                    .unwrap();
            }
        }
        tx.write(&out, 1);
        Ok(())
    });
    assert_eq!(out.load(), 1);
    assert_eq!(token.others(), 0);
}

#[test]
fn a_change_to_a_variable_that_was_then_dropped_is_still_a_conflict() {
    let slot = TVar::new(TVar::new(1));
    let out = TVar::new(0);
    let (_, runs) = counting_runs(|tx, run| {
        let seen = tx.read(&slot.load())?;
        if run == 1 {
            meanwhile(|tx| tx.modify(&tx.read(&slot)?, |n| *n = 2));
            meanwhile(|tx| Ok(tx.write(&slot, TVar::new(3))));
        }
        tx.write(&out, seen);
        Ok(())
    });
    assert_eq!((out.load(), runs), (3, 2));
}

#[test]
fn a_long_chain_of_variables_is_dropped_on_a_small_stack() {
    struct Link(
        #[expect(dead_code)] Option<TVar<Link>>,
        #[expect(dead_code)] Token,
    );
    let token = Token::default();
    let mut head = TVar::new(Link(None, token.clone()));
    for _ in 0..300_000 {
        head = TVar::new(Link(Some(head), token.clone()));
    }
    let small = thread::Builder::new().stack_size(256 << 10);
    small.spawn(|| drop(head)).unwrap().join().unwrap();
    assert_eq!(token.others(), 0);
}

#[test]
fn a_destructor_can_run_a_transaction() {
    let drops = TVar::new(0);
    let counted = || {
        let drops = drops.clone();
        on_drop(move || atomically(|tx| tx.modify(&drops, |n| *n += 1)))
    };
    // Replaced, discarded by an abort, and dropped with the variable.
    let var = TVar::new(counted());
    var.store(counted());
    let aborted = try_atomically::<(), _>(|tx| {
        tx.write(&var, counted());
        tx.abort(())
    });
    assert_eq!(aborted, Err(()));
    drop(var);
    assert_eq!(drops.load(), 3);
}

#[test]
fn a_panic_in_a_destructor_fails_no_transaction_and_leaks_nothing() {
    let drops = Arc::new(AtomicUsize::new(0));
    let bomb = || {
        let drops = Arc::clone(&drops);
        on_drop(move || {
            drops.fetch_add(1, SeqCst);
            std::panic::resume_unwind(Box::new("in a destructor"));
        })
    };
    let var = TVar::new(bomb());
    (0..200).for_each(|_| var.store(bomb()));
    // Also while another panic unwinds.
    panic_message(|| {
        atomically::<()>(|tx| {
            tx.write(&var, bomb());
            panic!("in the closure")
        })
    });
    drop(var);
    assert_eq!(drops.load(SeqCst), 202);
}

#[test]
fn a_panic_in_clone_leaves_the_variable_usable() {
    struct Fragile(u8);
    impl Clone for Fragile {
        fn clone(&self) -> Self {
            assert!(self.0 != 0, "cannot clone");
            Self(self.0)
        }
    }
    let var = TVar::new(Fragile(0));
    assert_eq!(panic_message(|| var.load()), "cannot clone");
    panic_message(|| atomically(|tx| tx.read(&var)));
    panic_message(|| atomically(|tx| tx.modify(&var, |_| ())));
    meanwhile(|tx| Ok(tx.write(&var, Fragile(1))));
    assert_eq!(atomically(|tx| tx.read(&var)).0, 1);
}

#[test]
fn a_value_that_is_not_clone_is_stored_past_any_number_of_guaranteed_runs() {
    struct NotClone(u32);
    let var = TVar::new(NotClone(0));
    let look = |tx: &mut waitline::txn::Transaction| tx.read_with(&var, |value| value.0);
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| while crate::support::guaranteed(look) < 200 {});
        }
        (1..=200).for_each(|n| var.store(NotClone(n)));
    });
    assert_eq!(var.load_with(|value| value.0), 200);
}

#[test]
fn a_small_value_keeps_its_place_while_it_is_read() {
    use std::sync::atomic::AtomicU64;

    let var = TVar::new([0; 3].map(AtomicU64::new));
    let churn = || (0..200).for_each(|_| var.store([1; 3].map(AtomicU64::new)));
    let look = |value: &[AtomicU64; 3]| {
        value.iter().for_each(|word| word.store(7, SeqCst));
        assert_eq!(var.load_with(|same| same[2].load(SeqCst)), 7);
        thread::scope(|scope| _ = scope.spawn(churn));
        assert!(value.iter().all(|word| word.load(SeqCst) == 7));
    };
    // After some of these numbers of writes the value is in the variable, and after some in a block.
    for writes in 0..40 {
        (0..writes).for_each(|_| var.store(Default::default()));
        match writes % 2 {
            0 => var.load_with(look),
            _ => atomically(|tx| tx.read_with(&var, look)),
        }
    }
}

#[test]
fn small_values_are_never_seen_torn() {
    let vars = Vec::from_iter((0..64).map(|_| TVar::new([0_u64; 3])));
    let check = |value: &[u64; 3]| {
        let first = value[0];
        (0..20).for_each(|_| assert_eq!(*std::hint::black_box(value), [first; 3]));
    };
    thread::scope(|scope| {
        for stride in [1, 3, 5, 7] {
            let vars = vars.iter().cycle().step_by(stride).take(50_000);
            scope.spawn(move || {
                for var in vars {
                    var.load_with(check);
                    atomically(|tx| {
                        tx.read_with(var, check)?;
                        tx.modify(var, |value| *value = [value[0] + 1; 3])
                    });
                }
            });
        }
    });
    assert_eq!(vars.iter().map(|var| var.load()[2]).sum::<u64>(), 200_000);
}
