//! Makes requests on schedule, from many threads.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{io, panic, thread};

use super::Timer;
use crate::meter::Distribution;

/// The most threads that one experiment may start.
pub const MAX_THREADS: usize = 4096;

/// The head start that a request gets over the next when both are due.
const HEAD_START: Duration = Duration::from_micros(3);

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

/// Calls `request(i)` at `schedule[i]` on the timer's clock, in order, from `workers` threads.
/// Gives how late the calls were.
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
    // Relaxed throughout: the counters order the calls in time, and publish no data.
    let (claimed, made) = (AtomicUsize::new(0), AtomicUsize::new(0));
    let per_worker = side_by_side(workers.max(1), |_| {
        let mut lateness = Distribution::new();
        loop {
            let index = claimed.fetch_add(1, Ordering::Relaxed);
            let Some(&due) = schedule.get(index) else {
                return lateness;
            };
            timer.sleep_until(timer.started() + due);
            let is_tied = index > 0 && due.saturating_sub(schedule[index - 1]) < HEAD_START;
            if timer.elapsed() <= give_up && (wait_for_turn(&made, index) || is_tied) {
                let turn = Instant::now();
                while turn.elapsed() < HEAD_START {}
            }
            let now = timer.elapsed();
            lateness.record(now.saturating_sub(due));
            made.fetch_max(index + 1, Ordering::Relaxed);
            if now <= give_up {
                request(index);
            }
        }
    })?;
    let mut lateness = Distribution::new();
    per_worker.iter().for_each(|part| lateness.merge(part));
    Ok(lateness)
}

/// Waits until the requests before `index` have been made. False if they already were.
fn wait_for_turn(made: &AtomicUsize, index: usize) -> bool {
    let mut has_waited = false;
    loop {
        match index.saturating_sub(made.load(Ordering::Relaxed)) {
            0 => return has_waited,
            1..=4 => thread::yield_now(),
            // Far back in a burst: leave the cores to those in front.
            ahead => thread::sleep(HEAD_START * ahead as u32),
        }
        has_waited = true;
    }
}
