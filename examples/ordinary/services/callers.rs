//! Threads that each hand a transaction to an executor, wait for its result, and pause.

use std::hint::black_box;
use std::time::Duration;
use std::{io, thread};

use rand::RngExt;
use waitline::meter::Snapshot;
use waitline::txn::{Executor, TVar};

use super::Load;

const CALLERS: usize = 8;
const WORKERS: usize = 2;
const SENSORS: usize = 64;
const READINGS_KEPT: usize = 1_500;
const PAUSE: Duration = Duration::from_millis(1);

#[derive(Clone, Debug)]
struct Sensor {
    readings: TVar<Vec<u32>>,
    median: TVar<u32>,
}

pub(super) fn run(load: &Load) -> io::Result<Snapshot> {
    let executor = Executor::builder().name("readings").workers(WORKERS);
    let executor = executor.build().map_err(io::Error::other)?;
    let mut random = load.random(CALLERS);
    let sensors: [Sensor; SENSORS] = std::array::from_fn(|_| Sensor {
        readings: TVar::new((0..READINGS_KEPT).map(|_| random.random()).collect()),
        median: TVar::new(0),
    });

    load.measure_threads(CALLERS, |caller, running| {
        let mut random = load.random(caller);
        while running.get() {
            let sensor = sensors[random.random_range(0..SENSORS)].clone();
            let reading: u32 = random.random();
            let job = executor.submit(move |tx| {
                tx.modify(&sensor.readings, |readings| {
                    readings.remove(0);
                    readings.push(reading);
                })?;
                let mut sorted = tx.read(&sensor.readings)?;
                sorted.sort_unstable();
                let median = sorted[READINGS_KEPT / 2];
                tx.write(&sensor.median, median);
                Ok(median)
            });
            let outcome = job.expect("the executor outlives its callers").wait();
            black_box(outcome.result.expect("it has no deadline and never aborts"));
            thread::sleep(load.random_gap(PAUSE, &mut random));
        }
    })
}
