//! Short lookups in a table that another thread rebuilds on a timer.

use std::collections::HashMap;
use std::hint::black_box;
use std::time::Duration;
use std::{io, thread};

use rand::RngExt;
use waitline::meter::Snapshot;
use waitline::{MeteredExt, MeteredRwLock};

use super::{Load, Random};

const READERS: usize = 4;
const ROUTES: u32 = 12_000;
const BACKENDS: u16 = 64;
const PAUSE: Duration = Duration::from_millis(1);
const REBUILD_PERIOD: Duration = Duration::from_millis(8);

pub(super) fn run(load: &Load) -> io::Result<Snapshot> {
    let mut table = HashMap::new();
    rebuild(&mut table, &mut load.random(0));
    let routes = MeteredRwLock::named("routes", table);

    load.measure_threads(READERS + 1, |number, running| {
        let mut random = load.random(number);
        if number == READERS {
            let ticks = load.even_arrivals(REBUILD_PERIOD);
            running.follow(ticks, || rebuild(&mut routes.write(), &mut random));
        } else {
            while running.get() {
                let route = random.random_range(0..ROUTES);
                black_box(routes.read().get(&route).copied());
                thread::sleep(load.random_gap(PAUSE, &mut random));
            }
        }
    })
}

fn rebuild(table: &mut HashMap<u32, u16>, random: &mut Random) {
    table.clear();
    table.extend((0..ROUTES).map(|route| (route, random.random_range(0..BACKENDS))));
}
