//! The ordered map.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ops::{Bound, ControlFlow, RangeBounds};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::thread;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use waitline::txn::{Interrupt, TMap, TVar, Transaction, atomically, try_atomically};

use crate::support::{Token, counting_runs, meanwhile};

type Model = BTreeMap<u32, u32>;

fn bound(random: &mut Random, keys: u32) -> Bound<u32> {
    match (random.random_range(0..9), random.random_range(0..keys)) {
        (0, _) => Bound::Unbounded,
        (1..5, key) => Bound::Included(key),
        (_, key) => Bound::Excluded(key),
    }
}

fn assert_same(tx: &Transaction, map: &TMap<u32, u32>, model: &Model) -> Result<(), Interrupt> {
    let copied = |(key, value): (&u32, &u32)| (*key, *value);
    assert_eq!(map.range(tx, ..)?, Vec::from_iter(model.clone()));
    assert_eq!(map.len(tx)?, model.len());
    assert_eq!(map.is_empty(tx)?, model.is_empty());
    assert_eq!(
        map.first_key_value(tx)?,
        model.first_key_value().map(copied)
    );
    assert_eq!(map.last_key_value(tx)?, model.last_key_value().map(copied));
    Ok(())
}

#[test]
fn it_agrees_with_a_btree_map_as_it_grows_and_empties() {
    for (seed, keys) in [(1, 30), (2, 400), (3, 3000)] {
        let mut random = Random::seed_from_u64(seed);
        let mut model: Model = (0..keys * (seed as u32 % 2)).map(|key| (key, 0)).collect();
        let map = TMap::from_iter(model.clone());
        for round in 0..600 {
            let (growing, keep) = (round / 150 % 2 == 1, random.random_bool(0.9));
            let mut changed = model.clone();
            let _ = try_atomically(|tx| {
                for _ in 0..keys / 30 {
                    let key = random.random_range(0..keys);
                    assert_eq!(map.get(tx, &key)?, changed.get(&key).copied());
                    assert_eq!(map.contains_key(tx, &key)?, changed.contains_key(&key));
                    if growing {
                        assert_eq!(map.insert(tx, key, round)?, changed.insert(key, round));
                    } else {
                        let key = changed.range(key..).next().map_or(key, |(key, _)| *key);
                        assert_eq!(map.remove(tx, &key)?, changed.remove(&key));
                    }
                }
                let range = (bound(&mut random, keys), bound(&mut random, keys));
                let expected = changed.clone().into_iter().filter(|e| range.contains(&e.0));
                assert_eq!(map.range(tx, range)?, Vec::from_iter(expected));
                if keep { Ok(()) } else { tx.abort(()) }
            });
            if keep {
                model = changed;
            }
            atomically(|tx| assert_same(tx, &map, &model));
        }
    }
}

#[test]
fn one_transaction_can_fill_and_empty_a_large_map() {
    let (map, token) = (TMap::new(), Token::default());
    let fill = |tx: &mut Transaction| {
        (0..50_000).try_for_each(|key| map.insert(tx, key, token.clone()).map(drop))
    };
    let empty =
        |tx: &mut Transaction| (0..50_000).try_for_each(|key| map.remove(tx, &key).map(drop));
    atomically(|tx| fill(tx).and_then(|()| empty(tx)));
    assert!(atomically(|tx| map.is_empty(tx)));
    atomically(fill);
    assert_eq!(atomically(|tx| map.len(tx)), 50_000);
    atomically(empty);
    assert_eq!(token.others(), 0);
}

#[test]
fn string_keys_are_looked_up_by_str() {
    let map = TMap::from_iter(["a", "b", "c"].map(|key| (key.to_owned(), 1)));
    atomically(|tx| {
        assert_eq!(map.remove(tx, "a")?, Some(1));
        let from_c = map.range::<str>(tx, (Bound::Excluded("b"), Bound::Unbounded))?;
        assert_eq!(from_c, [("c".to_owned(), 1)]);
        Ok(())
    });
}

#[test]
fn changes_to_distant_keys_fail_no_run_even_when_they_reshape_the_tree() {
    let map = TMap::from_iter((0..100).map(|key| (key * 10, 0)));
    let (_, runs) = counting_runs(|tx, run| {
        map.insert(tx, 15, 1)?;
        map.remove(tx, &30)?;
        map.range(tx, 100..150)?;
        if run == 1 {
            meanwhile(|tx| (900..5000).try_for_each(|key| map.insert(tx, key, 2).map(drop)));
            meanwhile(|tx| (500..900).try_for_each(|key| map.remove(tx, &key).map(drop)));
        }
        map.insert(tx, 4000, 3)
    });
    assert_eq!(runs, 1);
}

#[test]
fn updates_of_neighbouring_keys_do_not_conflict() {
    let map = TMap::from_iter([(1, 0), (2, 0)]);
    let (_, runs) = counting_runs(|tx, run| {
        map.insert(tx, 1, 1)?;
        if run == 1 {
            meanwhile(|tx| map.insert(tx, 2, 2));
        }
        Ok(())
    });
    assert_eq!(runs, 1);
}

#[test]
fn a_scan_that_stops_early_does_not_depend_on_the_rest() {
    let map = TMap::from_iter((0..200).map(|key| (key, key)));
    let out = TVar::new(None);
    let (_, runs) = counting_runs(|tx, run| {
        let found = map.scan(tx, 10.., |_, &value| ControlFlow::Break(value))?;
        if run == 1 {
            meanwhile(|tx| map.remove(tx, &150));
        }
        tx.write(&out, found);
        Ok(())
    });
    assert_eq!((out.load(), runs), (Some(10), 1));
}

#[test]
fn a_run_does_not_take_a_newer_leaf_for_part_of_its_snapshot() {
    let (map, count) = (TMap::from_iter([(0, ())]), TVar::new(1));
    counting_runs(|tx, run| {
        let expected = tx.read(&count)?;
        if run == 1 {
            meanwhile(|tx| {
                tx.write(&count, 100);
                (1..100).try_for_each(|key| map.insert(tx, key, ()).map(drop))
            });
        }
        assert_eq!(map.contains_key(tx, &99)?, expected == 100);
        Ok(())
    });
}

#[test]
fn every_scan_sees_all_the_entries_that_threads_move_about() {
    let map = TMap::from_iter((0..300_u32).map(|key| (key, 1)));
    thread::scope(|scope| {
        for seed in 0..3 {
            let map = &map;
            scope.spawn(move || {
                let mut random = Random::seed_from_u64(seed);
                for step in 0..6000 {
                    // The keys drift upwards, so leaves split at one end and go at the other.
                    let offset = random.random_range(1..600);
                    atomically(|tx| {
                        let (key, value) = map.first_key_value(tx)?.unwrap();
                        map.remove(tx, &key)?;
                        let there = map.get(tx, &(key + offset))?.unwrap_or(0);
                        map.insert(tx, key + offset, value + there)?;
                        if step % 20 == 0 {
                            let entries = map.range(tx, ..)?;
                            assert!(entries.is_sorted_by(|a, b| a.0 < b.0));
                            assert_eq!(entries.iter().map(|e| e.1).sum::<u32>(), 300);
                        }
                        Ok(())
                    });
                }
            });
        }
    });
}

thread_local! {
    /// Clones and comparisons of keys until one panics.
    static FUSE: Cell<u32> = const { Cell::new(u32::MAX) };
}

#[derive(Debug, PartialEq, Eq)]
struct Fragile(u32);

fn burn() {
    if FUSE.replace(FUSE.get().wrapping_sub(1)) == 0 {
        resume_unwind(Box::new("in a key"));
    }
}

impl Clone for Fragile {
    fn clone(&self) -> Self {
        burn();
        Self(self.0)
    }
}

impl Ord for Fragile {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        burn();
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Fragile {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

#[test]
fn a_panic_in_a_key_that_the_closure_catches_leaves_the_map_whole() {
    let mut random = Random::seed_from_u64(4);
    let (map, mut model) = (TMap::new(), BTreeMap::new());
    let mut panics = 0;
    for step in 0..24_000 {
        let (key, adding) = (random.random_range(0..900), step / 6000 % 2 == 0);
        atomically(|tx| {
            FUSE.set(random.random_range(0..120));
            let changed = catch_unwind(AssertUnwindSafe(|| match adding {
                true => map.insert(tx, Fragile(key), ()),
                false => map.remove(tx, &Fragile(key)),
            }));
            FUSE.set(u32::MAX);
            panics += u32::from(changed.is_err());
            let present = map.get(tx, &Fragile(key))?;
            assert!(changed.is_err() || present.is_some() == adding);
            model.insert(key, present.is_some());
            Ok(())
        });
        if step % 100 == 0 {
            let keys = atomically(|tx| map.range(tx, ..))
                .into_iter()
                .map(|e| e.0.0);
            assert!(keys.eq(model.iter().filter(|e| *e.1).map(|e| *e.0)));
        }
    }
    assert!(panics > 1000);
}
