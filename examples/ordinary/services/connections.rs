//! A thread for each connection, with range queries and updates on one ordered map.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::time::Duration;
use std::{io, thread};

use rand::RngExt;
use waitline::meter::Snapshot;
use waitline::{MeteredExt, MeteredRwLock};

use super::Load;

const CONNECTIONS: usize = 16;
const ROWS: u64 = 50_000;
const ROWS_PER_QUERY: u64 = 8_000;
const UPDATE_SHARE: f64 = 0.2;
const PAUSE: Duration = Duration::from_micros(1_500);

pub(super) fn run(load: &Load) -> io::Result<Snapshot> {
    let rows: BTreeMap<u64, u64> = (0..ROWS).map(|key| (key, key % 100)).collect();
    let stock = MeteredRwLock::named("stock", rows);

    load.measure_threads(CONNECTIONS, |connection, running| {
        let mut random = load.random(connection);
        while running.get() {
            let first = random.random_range(0..=ROWS - ROWS_PER_QUERY);
            let keys = first..first + ROWS_PER_QUERY;
            if random.random_bool(UPDATE_SHARE) {
                for (_, count) in stock.write().range_mut(keys) {
                    *count += 1;
                }
            } else {
                let total: u64 = stock.read().range(keys).map(|(_, count)| count).sum();
                black_box(total);
            }
            thread::sleep(load.random_gap(PAUSE, &mut random));
        }
    })
}
