//! Lookups, updates, inserts, removals and scans of an ordered map.
//!
//! fast-stm has no map. It gets the best that a user could build who knew the keys beforehand: a
//! fixed array of small sorted shards. The ordered mutexes guard the same shards.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use criterion::Criterion;
use parking_lot::Mutex;
use waitline::txn::{TMap, atomically};

use crate::harness::{Random, Row, Table, rate};

/// Half of them are present.
const KEYS: usize = 1 << 15;
const SHARD_KEYS: usize = 16;
const SCAN_KEYS: usize = 100;
const THREADS: usize = 2;

type Sorted = BTreeMap<usize, u64>;

fn present(keys: Range<usize>) -> Sorted {
    keys.step_by(2).map(|key| (key, 1)).collect()
}

fn shards() -> impl Iterator<Item = Sorted> {
    let starts = (0..KEYS).step_by(SHARD_KEYS);
    starts.map(|start| present(start..start + SHARD_KEYS))
}

fn shards_of(keys: &Range<usize>) -> Range<usize> {
    keys.start / SHARD_KEYS..keys.end.div_ceil(SHARD_KEYS)
}

fn toggle(map: &mut Sorted, key: usize) {
    if map.remove(&key).is_none() {
        map.insert(key, 1);
    }
}

fn bump(map: &mut Sorted, key: usize) {
    map.entry(key).and_modify(|value| *value += 1);
}

fn sum(map: &Sorted, keys: &Range<usize>) -> u64 {
    map.range(keys.clone()).map(|(_, value)| value).sum()
}

trait Map: Sync {
    const NAME: &str;
    fn filled() -> Self;
    fn lookup(&self, key: usize) -> Option<u64>;
    /// Adds one to the value of a key that is present.
    fn bump(&self, key: usize);
    /// Removes the key, or else inserts it.
    fn toggle(&self, key: usize);
    fn sum(&self, keys: Range<usize>) -> u64;
}

impl Map for TMap<usize, u64> {
    const NAME: &str = "waitline";

    fn filled() -> Self {
        present(0..KEYS).into_iter().collect()
    }

    fn lookup(&self, key: usize) -> Option<u64> {
        atomically(|tx| self.get(tx, &key))
    }

    fn bump(&self, key: usize) {
        atomically(|tx| self.modify(tx, &key, |value| *value += 1));
    }

    fn toggle(&self, key: usize) {
        atomically(|tx| match self.remove(tx, &key)? {
            None => self.insert(tx, key, 1),
            removed => Ok(removed),
        });
    }

    fn sum(&self, keys: Range<usize>) -> u64 {
        atomically(|tx| {
            let mut sum = 0;
            self.scan(tx, keys.clone(), |_, value| {
                sum += value;
                ControlFlow::<()>::Continue(())
            })?;
            Ok(sum)
        })
    }
}

struct StmShards(Vec<fast_stm::TVar<Arc<Sorted>>>);

impl StmShards {
    fn change(&self, key: usize, change: fn(&mut Sorted, usize)) {
        let var = &self.0[key / SHARD_KEYS];
        fast_stm::atomically(|tx| {
            let mut shard = var.read(tx)?;
            change(Arc::make_mut(&mut shard), key);
            var.write(tx, shard)
        });
    }
}

impl Map for StmShards {
    const NAME: &str = "fast-stm";

    fn filled() -> Self {
        Self(shards().map(Arc::new).map(fast_stm::TVar::new).collect())
    }

    fn lookup(&self, key: usize) -> Option<u64> {
        fast_stm::atomically(|tx| Ok(self.0[key / SHARD_KEYS].read(tx)?.get(&key).copied()))
    }

    fn bump(&self, key: usize) {
        self.change(key, bump);
    }

    fn toggle(&self, key: usize) {
        self.change(key, toggle);
    }

    fn sum(&self, keys: Range<usize>) -> u64 {
        let vars = &self.0[shards_of(&keys)];
        fast_stm::atomically(|tx| vars.iter().map(|v| Ok(sum(&*v.read(tx)?, &keys))).sum())
    }
}

/// With one shard, this is the global mutex.
struct Locked<const SHARD: usize>(Vec<Mutex<Sorted>>);

impl<const SHARD: usize> Map for Locked<SHARD> {
    const NAME: &str = match SHARD {
        KEYS => "one mutex",
        _ => "ordered mutexes",
    };

    fn filled() -> Self {
        let shard = |start| Mutex::new(present(start..start + SHARD));
        Self((0..KEYS).step_by(SHARD).map(shard).collect())
    }

    fn lookup(&self, key: usize) -> Option<u64> {
        self.0[key / SHARD].lock().get(&key).copied()
    }

    fn bump(&self, key: usize) {
        bump(&mut self.0[key / SHARD].lock(), key);
    }

    fn toggle(&self, key: usize) {
        toggle(&mut self.0[key / SHARD].lock(), key);
    }

    fn sum(&self, keys: Range<usize>) -> u64 {
        let shards = &self.0[keys.start / SHARD..keys.end.div_ceil(SHARD)];
        let guards: Vec<_> = shards.iter().map(Mutex::lock).collect();
        guards.iter().map(|shard| sum(shard, &keys)).sum()
    }
}

#[derive(Clone, Copy)]
enum Mix {
    MostlyLookups,
    InsertsAndRemovals,
    MostlyScans,
}

fn measure<M: Map>(criterion: &mut Criterion, case: &str, mix: Mix) -> Option<f64> {
    let map = M::filled();
    rate(
        criterion,
        (case, M::NAME),
        THREADS,
        |random: &mut Random| {
            let key = random.below(KEYS - SCAN_KEYS);
            match (mix, random.below(10)) {
                (Mix::MostlyLookups, 0) => map.bump(key & !1),
                (Mix::MostlyLookups, _) => _ = black_box(map.lookup(key)),
                (Mix::InsertsAndRemovals, _) | (Mix::MostlyScans, 0) => map.toggle(key),
                (Mix::MostlyScans, _) => _ = black_box(map.sum(key..key + SCAN_KEYS)),
            }
        },
    )
}

pub(crate) fn run(criterion: &mut Criterion, table: &mut Table) {
    for (name, mix, target) in [
        ("90% lookups, 10% updates", Mix::MostlyLookups, Some(2.0)),
        ("inserts and removals", Mix::InsertsAndRemovals, Some(1.5)),
        ("90% scans of 50 entries", Mix::MostlyScans, None),
    ] {
        let case = format!("map, {name}, {THREADS} thr");
        let rates = [
            measure::<TMap<_, _>>(criterion, &case, mix),
            measure::<StmShards>(criterion, &case, mix),
            measure::<Locked<KEYS>>(criterion, &case, mix),
            measure::<Locked<SHARD_KEYS>>(criterion, &case, mix),
        ];
        table.0.push(Row {
            case,
            rates,
            target,
        });
    }
}
