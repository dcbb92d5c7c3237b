//! Long runs of every primitive with random timeouts, cancellations and panics, during which
//! the heap must stay flat. Each lasts `WAITLINE_SOAK_SECONDS`, or one second.

mod heap;
mod lock;
#[cfg(feature = "nats")]
mod nats;
mod queue;
mod txn;

use std::time::{Duration, Instant};

/// How far the heap may drift above its early level: tables that grow by doubling, and the like.
const SLACK_BYTES: usize = 256 << 10;
const WARM_UP_ROUNDS: u64 = 3;

/// The heap is the whole process's, so one test runs at a time. One whose set-up allocates much
/// takes its turn before that.
static TURN: parking_lot::ReentrantMutex<()> = parking_lot::ReentrantMutex::new(());

/// Records fill for a while, up to a bound that `tests/record` checks.
fn bytes_in_records() -> usize {
    let snapshot = serde_json::to_value(waitline::meter::snapshot()).unwrap();
    let primitives = ["locks", "executors"].map(|kind| snapshot[kind].as_array().unwrap());
    let windows = (primitives.into_iter().flatten())
        .filter_map(|primitive| primitive["record"]["windows"].as_array())
        .flatten();
    let requests = windows.map(|window| window["requests"].as_array().unwrap().len());
    requests.sum::<usize>() * 40
}

/// Runs numbered rounds until the time is up, and checks the heap after each.
///
/// A round should take well under a second, and end with nothing in flight. The first quarter
/// of the time sets the level that the rest must keep to.
fn soak(mut round: impl FnMut(u64)) {
    let _turn = TURN.lock();
    let length = std::env::var("WAITLINE_SOAK_SECONDS").map_or(1, |seconds| {
        seconds
            .parse()
            .expect("WAITLINE_SOAK_SECONDS must be a whole number")
    });
    let (start, length) = (Instant::now(), Duration::from_secs(length));
    let (mut rounds, mut checked, mut level, mut peak) = (0, 0, 0, 0);
    while checked == 0 || start.elapsed() < length {
        round(rounds);
        rounds += 1;
        let recorded = bytes_in_records();
        let live = heap::live_bytes() - recorded;
        if rounds <= WARM_UP_ROUNDS || start.elapsed() < length / 4 {
            level = level.max(live);
        } else {
            assert!(
                live <= level + SLACK_BYTES,
                "the heap grew from {level} to {live} bytes in {rounds} rounds"
            );
            (checked, peak) = (checked + 1, peak.max(live));
        }
    }
    println!(
        "{rounds} rounds in {:.0?}; heap at most {level} bytes early, {peak} later",
        start.elapsed()
    );
}
