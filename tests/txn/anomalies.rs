//! Adya's isolation anomalies, each set up step by step and shown not to happen.

use std::sync::Barrier;
use std::thread;

use waitline::txn::{Interrupt, TMap, TVar, Transaction, atomically, try_atomically};

use crate::support::{counting_runs, meanwhile};

fn two_rows() -> (TVar<i32>, TVar<i32>) {
    (TVar::new(10), TVar::new(20))
}

fn write_both(
    (x, y): (&TVar<i32>, &TVar<i32>),
    values: (i32, i32),
) -> impl FnMut(&mut Transaction) -> Result<(), Interrupt> + Send {
    move |tx| {
        tx.write(x, values.0);
        tx.write(y, values.1);
        Ok(())
    }
}

/// Runs `body` as transactions 0 and 1, whose first runs both end before either commits.
fn side_by_side<T: Send>(
    body: impl Fn(&mut Transaction, usize) -> Result<T, Interrupt> + Sync,
) -> [T; 2] {
    let both_done = Barrier::new(2);
    let transaction = |me| {
        let run = |tx: &mut Transaction, run| {
            let result = body(tx, me);
            if run == 1 {
                both_done.wait();
            }
            result
        };
        counting_runs(run).0
    };
    thread::scope(|scope| {
        let threads = [0, 1].map(|me| scope.spawn(move || transaction(me)));
        threads.map(|thread| thread.join().unwrap())
    })
}

#[test]
fn g0_writes_of_two_transactions_do_not_interleave() {
    let (x, y) = two_rows();
    counting_runs(|tx, run| {
        tx.write(&x, 11);
        if run == 1 {
            meanwhile(write_both((&x, &y), (12, 22)));
        }
        tx.write(&y, 21);
        Ok(())
    });
    assert_eq!((x.load(), y.load()), (11, 21));
}

#[test]
fn g1a_an_aborted_write_is_never_read() {
    let x = TVar::new(10);
    let seen = try_atomically::<(), _>(|tx| {
        tx.write(&x, 101);
        tx.abort(meanwhile(|tx| tx.read(&x)))
    });
    assert_eq!((seen, x.load()), (Err(10), 10));
}

#[test]
fn g1b_an_intermediate_write_is_never_read() {
    let x = TVar::new(10);
    let seen = atomically(|tx| {
        tx.write(&x, 101);
        let seen = meanwhile(|tx| tx.read(&x));
        tx.write(&x, 11);
        Ok(seen)
    });
    assert_eq!((seen, x.load()), (10, 11));
}

#[test]
fn g1c_two_transactions_do_not_each_read_the_others_write() {
    let rows = [TVar::new(10), TVar::new(20)];
    let seen = side_by_side(|tx, me| {
        tx.write(&rows[me], [11, 22][me]);
        tx.read(&rows[1 - me])
    });
    assert!(matches!(seen, [20, 11] | [22, 10]), "{seen:?}");
}

#[test]
fn otv_an_observed_transaction_does_not_vanish() {
    let (x, y) = two_rows();
    meanwhile(write_both((&x, &y), (11, 19)));
    let mut seen = Vec::new();
    counting_runs(|tx, run| {
        let first = tx.read(&x)?;
        if run == 1 {
            meanwhile(write_both((&x, &y), (12, 18)));
        }
        seen.push((first, tx.read(&y)?));
        Ok(())
    });
    assert_eq!(seen, [(12, 18)]);
}

#[test]
fn pmp_a_predicate_read_twice_gives_the_same_rows() {
    let table = TMap::from_iter([(1, 10), (2, 20)]);
    let (rows, runs) = counting_runs(|tx, run| {
        let before = table.range(tx, 3..)?;
        if run == 1 {
            meanwhile(|tx| table.insert(tx, 3, 30));
        }
        assert_eq!(table.range(tx, 3..)?, before);
        Ok(before)
    });
    assert_eq!((rows, runs), (vec![(3, 30)], 2));
}

#[test]
fn p4_an_update_is_not_lost() {
    let x = TVar::new(10);
    side_by_side(|tx, _| tx.modify(&x, |n| *n += 1));
    assert_eq!(x.load(), 12);
}

#[test]
fn g_single_a_read_is_not_skewed_however_many_came_before() {
    // Few reads are checked one by one, and many through the clock.
    for earlier_reads in [0, 1, 7, 8, 9, 100] {
        let (x, y) = two_rows();
        let others: Vec<_> = (0..earlier_reads).map(TVar::new).collect();
        meanwhile(|tx| others.iter().try_for_each(|var| tx.modify(var, |_| ())));
        let (_, runs) = counting_runs(|tx, run| {
            let first = tx.read(&x)?;
            others.iter().try_for_each(|var| tx.read(var).map(drop))?;
            if run == 1 {
                meanwhile(write_both((&x, &y), (12, 18)));
            }
            assert_eq!(first + tx.read(&y)?, 30);
            Ok(())
        });
        assert_eq!(runs, 2);
    }
}

#[test]
fn g2_item_writes_are_not_skewed() {
    let on_call = [TVar::new(true), TVar::new(true)];
    side_by_side(|tx, me| {
        if tx.read(&on_call[0])? && tx.read(&on_call[1])? {
            tx.write(&on_call[me], false);
        }
        Ok(())
    });
    assert_ne!(on_call[0].load(), on_call[1].load());
}

#[test]
fn g2_two_inserts_cannot_both_rely_on_an_empty_predicate() {
    let table = TMap::from_iter((0..1000).map(|key| (2 * key, 1)));
    let inserted = side_by_side(|tx, me| {
        let none = table.range(tx, ..)?.iter().all(|&(_, n)| n % 3 != 0);
        if none {
            table.insert(tx, [3, 1901][me], 30)?;
        }
        Ok(none)
    });
    assert_ne!(inserted[0], inserted[1]);
}

#[test]
fn sums_of_ranges_inserted_crosswise_match_a_serial_order() {
    let ranges = [1000..2000, 5000..6000];
    let padding = || (0..300).flat_map(|n| [(n, 0), (3000 + n, 0), (7000 + n, 0)]);
    let rows = [(1001, 10), (1002, 20), (5001, 100), (5002, 200)];
    for (filled, padded) in [(true, true), (true, false), (false, true), (false, false)] {
        let rows = rows.into_iter().filter(|_| filled);
        let table = TMap::from_iter(rows.chain(padding().filter(|_| padded)));
        let sums = side_by_side(|tx, me| {
            let rows = table.range(tx, ranges[me].clone())?;
            let sum: i32 = rows.iter().map(|(_, n)| n).sum();
            table.insert(tx, ranges[1 - me].start + 500, sum + 1)?;
            Ok(sum)
        });
        let serial = match filled {
            true => [[30, 331], [331, 300]],
            false => [[0, 1], [1, 0]],
        };
        assert!(serial.contains(&sums), "{sums:?}");
    }
}
