//! Ideal programs whose snapshots have a record, which is written here as a file has it.

use serde_json::{Value, json};
use waitline::meter::{ExecutorStats, Mode, Snapshot};

use crate::ideal::{Dice, Lock, time};

fn nanoseconds(seconds: f64) -> u64 {
    (seconds * 1e9) as u64
}

/// Who made a request, and what its thread had used when it left.
#[derive(Clone, Copy, Default)]
pub(crate) struct Who {
    pub(crate) client: usize,
    pub(crate) cpu: f64,
    pub(crate) sleeps: u64,
}

impl Who {
    pub(crate) fn task(number: usize) -> Self {
        let client = 2 * number + 1;
        Self {
            client,
            ..Self::default()
        }
    }

    fn row(self, [at, wait, hold]: [f64; 3], step: usize) -> Value {
        let (cpu, sleeps) = (nanoseconds(self.cpu) / 1000, self.sleeps % 256);
        // Each from the two times that it lies between, as a meter has it.
        let [at, entered, left] = [at, at + wait, at + wait + hold].map(nanoseconds);
        json!([
            at,
            entered - at,
            left - entered,
            0,
            self.client,
            step,
            cpu,
            sleeps
        ])
    }
}

fn record(rows: Vec<Value>, end: f64) -> Value {
    let window =
        json!({"start": 0, "end": nanoseconds(end), "skipped": 0, "freezes": [], "requests": rows});
    json!({"windows": [window]})
}

pub(crate) fn open(json: &Value) -> Snapshot {
    Snapshot::from_json(json.to_string()).unwrap()
}

#[derive(Default)]
pub(crate) struct Program {
    lock: Lock,
    clients: Vec<Who>,
}

impl Program {
    /// Returns when the request leaves.
    pub(crate) fn request(&mut self, who: Who, at: f64, mode: Mode, hold: f64) -> f64 {
        self.clients.push(who);
        self.lock.request(at, mode, hold)
    }

    /// A new task for each request to a mutex. It has the identity of the task that ended last.
    pub(crate) fn of_tasks(requests: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let (mut program, mut ends) = (Self::default(), Vec::<f64>::new());
        for (at, hold) in requests {
            let ended = (0..ends.len()).filter(|&task| ends[task] <= at);
            let task = ended
                .max_by(|&a, &b| ends[a].total_cmp(&ends[b]))
                .unwrap_or(ends.len());
            ends.resize(ends.len().max(task + 1), 0.0);
            ends[task] = program.request(Who::task(task), at, Mode::Write, hold);
        }
        program
    }

    /// Threads that sleep between holds. `next` gives one's pause, mode, hold and the CPU time in it.
    pub(crate) fn of_threads(
        count: usize,
        requests: usize,
        mut next: impl FnMut(usize) -> (f64, Mode, f64, f64),
    ) -> Self {
        let mut program = Self::default();
        let mut threads: Vec<_> = (0..count)
            .map(|it| {
                (
                    Who {
                        client: 2 * it + 2,
                        cpu: 1e-6,
                        sleeps: 0,
                    },
                    next(it),
                )
            })
            .collect();
        for _ in 0..requests {
            let first = (0..count)
                .min_by(|&a, &b| threads[a].1.0.total_cmp(&threads[b].1.0))
                .unwrap();
            let (who, (at, mode, hold, cpu)) = &mut threads[first];
            // A negative CPU time stands for a hold that sleeps.
            who.cpu += cpu.max(0.0) + 2e-6;
            who.sleeps += 1 + u64::from(*cpu < 0.0);
            let left = program.request(*who, *at, *mode, *hold);
            threads[first].1 = next(first);
            threads[first].1.0 += left;
        }
        program
    }

    pub(crate) fn json(mut self) -> Value {
        let log = std::mem::take(&mut self.lock.log);
        let rows = log.iter().zip(&self.clients);
        let rows = rows.map(|(it, who)| who.row([it.at, it.wait, it.hold], it.mode as usize));
        let mut lock = serde_json::to_value(self.lock.stats(1)).unwrap();
        lock["record"] = record(rows.collect(), log[log.len() - 1].at);
        json!({"format": 1, "taken_at": 0, "locks": [lock]})
    }

    pub(crate) fn snapshot(self) -> Snapshot {
        open(&self.json())
    }
}

/// Eight callers that each wait for a transaction of 30 µs. A worker takes 10 µs to start one.
pub(crate) fn executor(workers: usize, pause: f64, seed: u64) -> Snapshot {
    let (mut stats, mut dice, mut rows) = (ExecutorStats::default(), Dice::new(seed), Vec::new());
    let mut due = [(); 8].map(|()| dice.exponential(pause));
    let (mut free, mut contended, mut now) = (vec![0.0; workers], 0, 0.0);
    for _ in 0..40_000 {
        let earliest = |times: &[f64]| {
            (0..times.len())
                .min_by(|&a, &b| times[a].total_cmp(&times[b]))
                .unwrap()
        };
        let (caller, worker) = (earliest(&due), earliest(&free));
        stats.interarrival.record(time(due[caller] - now));
        now = due[caller];
        contended += u64::from(free[worker] > now);
        let (wait, run) = (
            (free[worker] - now).max(0.0) + 10e-6,
            dice.exponential(30e-6),
        );
        free[worker] = now + wait + run;
        due[caller] = free[worker] + dice.exponential(pause);
        stats.queue_wait.record(time(wait));
        stats.execution.record(time(run));
        stats.service.record(time(run));
        stats.response.record(time(wait + run));
        let who = Who {
            client: 2 * caller + 2,
            ..Who::default()
        };
        rows.push(who.row([now, wait, run], 8 + worker + 256));
    }
    stats.submitted = stats.response.count();
    (stats.committed, stats.runs, stats.contended) =
        (stats.submitted, stats.submitted, Some(contended));
    (stats.workers, stats.elapsed) = (workers, time(now));
    let mut executor = serde_json::to_value(stats).unwrap();
    executor["record"] = record(rows, now);
    open(&json!({"format": 1, "taken_at": 0, "executors": [executor]}))
}
