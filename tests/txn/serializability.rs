//! Random histories, checked for a cycle in their graph of dependencies.
//!
//! Each item holds the id of its last writer, and a writer first reads it. That gives the order
//! of every item's versions, with no shared counter that would serialise the transactions.

use std::collections::{BTreeMap, HashMap};
use std::thread;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use waitline::txn::{Interrupt, TMap, TVar, Transaction, atomically};

const THREADS: usize = 4;
const EACH: usize = 3000;
/// The writer of every first version.
const NOBODY: usize = THREADS * EACH;

#[derive(Clone, Default)]
struct Record {
    /// The writer of each version that was read, by item.
    reads: BTreeMap<usize, usize>,
    writes: Vec<usize>,
}

/// Whether some serial order explains `history`, in which a transaction's id is its index.
fn is_serializable(history: &[Record]) -> bool {
    let mut overwriter = HashMap::new();
    for (id, record) in history.iter().enumerate() {
        for &item in &record.writes {
            if overwriter.insert((item, record.reads[&item]), id).is_some() {
                return false;
            }
        }
    }
    let mut later = vec![Vec::new(); history.len()];
    for (id, record) in history.iter().enumerate() {
        for (&item, &writer) in &record.reads {
            if writer != NOBODY {
                assert!(history[writer].writes.contains(&item));
                later[writer].push(id);
            }
            later[id].extend(overwriter.get(&(item, writer)).filter(|&&next| next != id));
        }
        // Each thread's own order is part of real time.
        if (id + 1) % EACH != 0 && id + 1 < history.len() {
            later[id].push(id + 1);
        }
    }
    let mut earlier = vec![0; history.len()];
    later.iter().flatten().for_each(|&id| earlier[id] += 1);
    let mut ready: Vec<_> = (0..history.len()).filter(|&id| earlier[id] == 0).collect();
    while let Some(id) = ready.pop() {
        for &next in &later[id] {
            earlier[next] -= 1;
            ready.extend((earlier[next] == 0).then_some(next));
        }
    }
    earlier.iter().all(|&count| count == 0)
}

fn random_history(
    items: usize,
    read: impl Fn(&Transaction, usize) -> Result<Vec<(usize, usize)>, Interrupt> + Sync,
    write: impl Fn(&mut Transaction, usize, usize) -> Result<(), Interrupt> + Sync,
) -> Vec<Record> {
    let transact = |id: usize| {
        atomically(|tx| {
            let mut random = Random::seed_from_u64(id as u64);
            let mut record = Record::default();
            for _ in 0..[2, 3, 5, 20][random.random_range(0..4)] {
                let item = random.random_range(0..items);
                for (item, writer) in read(tx, item)? {
                    let expected = *record.reads.entry(item).or_insert(writer);
                    let mine = record.writes.contains(&item);
                    assert_eq!(writer, if mine { id } else { expected });
                }
                if random.random_bool(0.25) && !record.writes.contains(&item) {
                    write(tx, item, id)?;
                    record.writes.push(item);
                }
                // Makes runs overlap even when the threads share one core.
                if random.random_bool(0.01) {
                    thread::yield_now();
                }
            }
            Ok(record)
        })
    };
    thread::scope(|scope| {
        let ids = (0..THREADS).map(|thread| thread * EACH..(thread + 1) * EACH);
        let threads = ids.map(|ids| scope.spawn(|| Vec::from_iter(ids.map(&transact))));
        let threads: Vec<_> = threads.collect();
        threads
            .into_iter()
            .flat_map(|t| t.join().unwrap())
            .collect()
    })
}

#[test]
fn the_checker_refuses_write_skew_and_lost_updates() {
    let history = |first: usize, second: usize| {
        let record = |written| Record {
            reads: BTreeMap::from([(0, NOBODY), (1, NOBODY)]),
            writes: vec![written],
        };
        let mut history = vec![Record::default(); EACH + 1];
        (history[0], history[EACH]) = (record(first), record(second));
        history
    };
    assert!(!is_serializable(&history(0, 1)));
    assert!(!is_serializable(&history(0, 0)));
    assert!(is_serializable(&history(0, 1)[..EACH]));
}

#[test]
fn random_histories_over_variables_are_serializable() {
    for items in [4, 64] {
        let vars: Vec<_> = (0..items).map(|_| TVar::new(NOBODY)).collect();
        let history = random_history(
            items,
            |tx, item| Ok(vec![(item, tx.read(&vars[item])?)]),
            |tx, item, id| Ok(tx.write(&vars[item], id)),
        );
        assert!(is_serializable(&history));
    }
}

#[test]
fn random_histories_of_scans_and_inserts_are_serializable() {
    // A key that a scan does not find counts as read, so a phantom makes a cycle.
    let map = TMap::new();
    let scan = |tx: &Transaction, start: usize| {
        let mut seen: BTreeMap<_, _> = (start..start + 30).map(|key| (key, NOBODY)).collect();
        seen.extend(map.range(tx, start..start + 30)?);
        Ok(Vec::from_iter(seen))
    };
    let history = random_history(20_000, scan, |tx, key, id| {
        map.insert(tx, key, id).map(drop)
    });
    assert!(is_serializable(&history));
}
