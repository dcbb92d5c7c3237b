//! Servers that real threads take turns at.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, Thread};
use std::time::Duration;

use parking_lot::Mutex;

use crate::lab::harness::Timer;
use crate::model::queue::Workload;

/// One request. Times are in seconds, and a request that was turned away has no wait.
#[derive(Debug)]
pub(super) struct Record {
    pub(super) arrival: Duration,
    pub(super) wait: Option<f64>,
    pub(super) service: f64,
    pub(super) ideal_wait: Option<f64>,
}

/// A first-come-first-served counting semaphore that records its requests.
pub(super) struct Servers<'a> {
    pub(super) timer: &'a Timer,
    pub(super) end: Duration,
    count: usize,
    capacity: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    busy: usize,
    /// Each waiter, with the flag that hands it a server.
    line: VecDeque<(Thread, Arc<AtomicBool>)>,
    records: Vec<Record>,
}

impl<'a> Servers<'a> {
    pub(super) fn new(workload: &Workload, timer: &'a Timer, end: Duration) -> Self {
        Self {
            timer,
            end,
            count: workload.servers as usize,
            capacity: workload.capacity.map_or(usize::MAX, |most| most as usize),
            state: Mutex::default(),
        }
    }

    pub(super) fn into_records(self) -> Vec<Record> {
        self.state.into_inner().records
    }

    pub(super) fn serve(&self, work: Duration) {
        let mut state = self.state.lock();
        let (arrival, index) = (self.timer.elapsed(), state.records.len());
        state.records.push(Record {
            arrival,
            wait: None,
            service: work.as_secs_f64(),
            ideal_wait: None,
        });
        if state.busy + state.line.len() >= self.capacity {
            return;
        }
        let start = if state.busy < self.count {
            state.busy += 1;
            drop(state);
            arrival
        } else {
            let granted = Arc::new(AtomicBool::new(false));
            state
                .line
                .push_back((thread::current(), Arc::clone(&granted)));
            drop(state);
            // Relaxed: the flag guards no data, and `unpark` makes the store visible.
            while !granted.load(Ordering::Relaxed) {
                thread::park();
            }
            self.timer.elapsed()
        };
        // The line drains for at most half the duration again, however long a service is.
        let left = (self.end + self.end / 2).saturating_sub(start);
        self.timer.work(work.min(left));

        let mut state = self.state.lock();
        let record = &mut state.records[index];
        record.wait = Some((start - arrival).as_secs_f64());
        if work < left {
            record.service = (self.timer.elapsed() - start).as_secs_f64();
        }
        if let Some((next, granted)) = state.line.pop_front() {
            drop(state);
            granted.store(true, Ordering::Relaxed);
            next.unpark();
        } else {
            state.busy -= 1;
        }
    }
}
