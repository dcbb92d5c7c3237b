//! Makes requests on schedule, from many threads.

use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{io, panic, thread};

use parking_lot::Mutex;

use super::Timer;
use crate::meter::Distribution;

/// The most threads that one experiment may start.
pub const MAX_THREADS: usize = 4096;

/// The head start that a request gets over the next when they are due at the same time.
const HEAD_START: Duration = Duration::from_micros(20);

/// Runs `job(0)` to `job(count - 1)`, each on its own thread, and gives their results in order.
///
/// # Errors
///
/// If a thread cannot be started. No job has run then.
pub fn side_by_side<T: Send>(count: usize, job: impl Fn(usize) -> T + Sync) -> io::Result<Vec<T>> {
    let all_started = Arc::new(OnceLock::new());
    thread::scope(|scope| {
        let spawn = |index| {
            let (job, all_started) = (&job, Arc::clone(&all_started));
            thread::Builder::new()
                .stack_size(512 << 10)
                .spawn_scoped(scope, move || {
                    bool::then(*all_started.wait(), || job(index))
                })
        };
        let threads: io::Result<Vec<_>> = (0..count).map(spawn).collect();
        all_started.get_or_init(|| threads.is_ok());
        let results = threads?.into_iter().map(|thread| thread.join());
        Ok(results
            .filter_map(|result| result.unwrap_or_else(|cause| panic::resume_unwind(cause)))
            .collect())
    })
}

/// Calls `request(i)` at `schedule[i]` on the timer's clock, from `workers` threads. Calls that
/// are due at the same time are made in order. Gives how late the calls were.
///
/// A slow call delays no other while a worker is free. When none is, requests keep their due
/// times, so the whole backlog shows as lateness. A request that is not yet made at `give_up` is
/// dropped, and counts as late by as much as it was then.
///
/// # Errors
///
/// If a thread cannot be started.
pub fn issue(
    timer: &Timer,
    schedule: &[Duration],
    workers: usize,
    give_up: Duration,
    request: impl Fn(usize) + Sync,
) -> io::Result<Distribution> {
    // The next index, and if it is tied with the last, the signal that the last has been made.
    // Nobody polls: after a stall, hundreds of polling workers would keep the backlog alive.
    let next = Mutex::new((0, None::<Receiver<()>>));
    let claim = || {
        let mut next = next.lock();
        let index = next.0;
        let due = *schedule.get(index)?;
        let (made, signal) = (schedule.get(index + 1) == Some(&due))
            .then(mpsc::channel)
            .unzip();
        let (_, turn) = std::mem::replace(&mut *next, (index + 1, signal));
        Some((index, due, turn, made))
    };
    let per_worker = side_by_side(workers.max(1), |_| {
        let mut lateness = Distribution::new();
        while let Some((index, due, turn, made)) = claim() {
            timer.sleep_until(timer.started() + due);
            if let Some(turn) = turn.filter(|_| timer.elapsed() <= give_up) {
                // The signal is the sender's drop. A sleep then gives that thread its core back.
                let _ = turn.recv();
                thread::sleep(HEAD_START);
            }
            let now = timer.elapsed();
            lateness.record(now.saturating_sub(due));
            drop(made);
            if now <= give_up {
                request(index);
            }
        }
        lateness
    })?;
    let mut lateness = Distribution::new();
    per_worker.iter().for_each(|part| lateness.merge(part));
    Ok(lateness)
}
