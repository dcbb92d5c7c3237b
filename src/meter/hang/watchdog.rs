//! Reports a hang while it goes on.

use std::collections::HashMap;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};
use std::{io, thread};

use super::{Hangs, MOST_SHOWN};
use crate::events;
use crate::meter::registry::snapshot_of_lasting;

/// A thread that reports stuck locks through `tracing`, until this is dropped.
///
/// It looks at every metered lock that has a name or has ever been waited for, four times in each
/// period that it is given and at most 100 times a second. A lock with a hold or a wait that has
/// lasted for that period gets a warning, and a [`Cycle`](super::Cycle) gets an error unless it is
/// tentative, all with the target `waitline::watchdog`. While they last they are repeated, at gaps
/// that double.
///
/// ```
/// use std::time::Duration;
/// use waitline::meter::Watchdog;
///
/// let _watchdog = Watchdog::start(Duration::from_secs(5))?;
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
#[must_use = "a watchdog stops when it is dropped"]
pub struct Watchdog {
    /// The thread is not joined, since its subscriber may be stuck.
    _stop: Sender<()>,
}

const LEAST_PAUSE: Duration = Duration::from_millis(10);

impl Watchdog {
    /// Starts to report holds and waits that have lasted for `after`.
    ///
    /// Events go to the calling thread's subscriber or, if it has none yet, to the global one.
    ///
    /// # Errors
    ///
    /// If the thread cannot be started.
    pub fn start(after: Duration) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let subscriber = events::subscriber();
        let watch = move || {
            let (pause, mut reported) = ((after / 4).max(LEAST_PAUSE), Reported::default());
            while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let snapshot = snapshot_of_lasting(after);
                let mut hangs = snapshot.hangs(after);
                let id = |index: usize| snapshot.locks[index].id();
                reported.keep_due(&mut hangs, id, after.max(LEAST_PAUSE), Instant::now());
                if !hangs.is_empty() {
                    events::deliver(subscriber.clone(), || report(&hangs));
                }
            }
        };
        let thread = thread::Builder::new().name("waitline-watchdog".to_owned());
        thread.spawn(watch).map(|_| Self { _stop: stop })
    }
}

fn report(hangs: &Hangs) {
    for cycle in hangs.cycles.iter().take(MOST_SHOWN) {
        let waits = cycle.links().len();
        match cycle.is_tentative() {
            true => tracing::warn!(target: "waitline::watchdog", waits, "{cycle}"),
            false => tracing::error!(target: "waitline::watchdog", waits, "{cycle}"),
        }
    }
    for stuck in hangs.locks.iter().take(MOST_SHOWN) {
        let (lock, holders, waiters) = (&stuck.name, stuck.holders.len(), stuck.waiters.len());
        tracing::warn!(target: "waitline::watchdog", lock, holders, waiters, "{stuck}");
    }
    let [cycles, locks] = [hangs.cycles.len(), hangs.locks.len()];
    let (cycles, locks) = (
        cycles.saturating_sub(MOST_SHOWN),
        locks.saturating_sub(MOST_SHOWN),
    );
    if cycles + locks > 0 {
        tracing::warn!(target: "waitline::watchdog", cycles, locks, "more are stuck");
    }
}

/// A hang that is reported, by the id of a lock. One that gets worse is news.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Subject {
    Lock { id: u64, has_waiters: bool },
    Cycle { id: u64, is_tentative: bool },
}

/// When each hang that goes on was last reported, and the gap until the next time.
#[derive(Default)]
struct Reported(HashMap<Subject, (Instant, Duration)>);

impl Reported {
    fn keep_due(
        &mut self,
        hangs: &mut Hangs,
        id: impl Fn(usize) -> u64,
        first_gap: Duration,
        now: Instant,
    ) {
        let before = std::mem::take(&mut self.0);
        let mut is_due = |subject| {
            let (next, is_due) = match before.get(&subject) {
                None => ((now, first_gap), true),
                Some(&(at, gap)) if now - at >= gap => ((now, gap.saturating_mul(2)), true),
                Some(&last) => (last, false),
            };
            self.0.insert(subject, next);
            is_due
        };
        hangs.cycles.retain(|cycle| {
            let ids = cycle.links().iter().map(|link| id(link.index));
            is_due(Subject::Cycle {
                id: ids.min().unwrap_or(0),
                is_tentative: cycle.is_tentative(),
            })
        });
        hangs.locks.retain(|lock| {
            is_due(Subject::Lock {
                id: id(lock.index),
                has_waiters: !lock.waiters.is_empty(),
            })
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::meter::StuckLock;

    #[test]
    fn reports_come_at_gaps_that_double_and_anew_after_a_recovery() {
        let (mut reported, start) = (Reported::default(), Instant::now());
        let is_reported = |&second: &u64| {
            let mut hangs = Hangs::default();
            hangs.locks.extend((second != 20).then_some(StuckLock {
                name: None,
                index: 0,
                holders: Vec::new(),
                waiters: Vec::new(),
            }));
            let now = start + Duration::from_secs(second);
            reported.keep_due(&mut hangs, |_| 1, Duration::from_secs(1), now);
            !hangs.is_empty()
        };
        let times: Vec<_> = (0..25).filter(is_reported).collect();
        assert_eq!(times, [0, 1, 3, 7, 15, 21, 22, 24]);
    }
}
