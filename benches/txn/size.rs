//! How the cost of one transaction grows with its number of variables.

use std::hint::black_box;

use criterion::Criterion;
use waitline::txn::{TMap, TVar, atomically};

use crate::harness::{cell, rate};

/// Gives a Markdown table.
pub(crate) fn run(criterion: &mut Criterion) -> String {
    let mut table = "Nanoseconds per variable or key, in one transaction:\n\n\
        | size | read | update | update, fast-stm | map insert |\n|--:|--:|--:|--:|--:|\n"
        .to_owned();
    for size in [100, 1000, 10_000, 100_000] {
        let case = format!("size {size}");
        let ours = Vec::from_iter((0..size).map(TVar::new));
        let theirs = Vec::from_iter((0..size).map(fast_stm::TVar::new));
        let update = rate(criterion, (&case, "update"), 1, |_| {
            atomically(|tx| ours.iter().try_for_each(|var| tx.modify(var, |n| *n += 1)));
        });
        let read = rate(criterion, (&case, "read"), 1, |_| {
            black_box::<u64>(atomically(|tx| ours.iter().map(|var| tx.read(var)).sum()));
        });
        let peer = rate(criterion, (&case, "update, fast-stm"), 1, |_| {
            fast_stm::atomically(|tx| theirs.iter().try_for_each(|var| var.modify(tx, |n| n + 1)));
        });
        let insert = rate(criterion, (&case, "map insert"), 1, |_| {
            let map = TMap::new();
            atomically(|tx| (0..size).try_for_each(|key| map.insert(tx, key, key).map(drop)));
        });
        let nanoseconds = |rate: Option<f64>| cell(rate.map(|rate| 1e9 / rate / size as f64), 1);
        let cells = [read, update, peer, insert].map(nanoseconds).join(" | ");
        table += &format!("| {size} | {cells} |\n");
    }
    table
}
