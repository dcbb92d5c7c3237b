//! A record as stretches of requests in order, with what can be worked out about each.

use std::collections::HashMap;

use crate::meter::Mode;
use crate::meter::record::{Client, Record, Recorded, Step, ThreadUsage, Window};

/// More than a process records of one primitive. Of a file with more, the newest are used.
const MOST_REQUESTS: usize = 1 << 17;
/// In seconds. Times that were the same nanosecond may differ by this much as floats.
const ROUNDING: f64 = 0.5e-9;
/// Anything shorter is the scheduler's everyday work, which a replay keeps.
pub(crate) const STALL: f64 = 1e-3;
/// A waiter that got in so soon after the release was spinning.
const SPUN: f64 = 3e-6;

/// Windows with no gap between them. Times are in seconds from its start.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stretch {
    /// From the primitive's first use.
    #[cfg_attr(
        not(feature = "cli"),
        expect(dead_code, reason = "only a timeline shows it")
    )]
    pub(crate) start: f64,
    pub(crate) length: f64,
    /// How many requests each of its own stands for.
    pub(crate) weight: f64,
    pub(crate) freezes: Vec<[f64; 2]>,
    /// In order of arrival.
    pub(crate) requests: Vec<Request>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Request {
    pub(crate) arrival: f64,
    pub(crate) entered: f64,
    pub(crate) left: f64,
    pub(crate) release: f64,
    pub(crate) client: Client,
    pub(crate) step: Step,
    usage: ThreadUsage,
    /// When nobody kept it out any more. From then until it entered is the hand-off.
    pub(crate) unblocked: f64,
    /// Whether the record shows what it waited for. If not, it is taken to have had no hand-off.
    pub(super) is_explained: bool,
    /// Whether others were waiting when it arrived.
    pub(crate) is_behind: bool,
    /// What its thread did from the end of its last hold to the end of this one.
    pub(crate) cycle: Option<Cycle>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Cycle {
    /// Its share of the CPU time between two readings, and all of that.
    pub(crate) cpu: f64,
    pub(crate) most_cpu: f64,
    pub(crate) sleeps: u8,
}

fn seconds(nanoseconds: u64) -> f64 {
    nanoseconds as f64 * 1e-9
}

impl Request {
    fn new(recorded: &Recorded, window_start: f64) -> Self {
        let arrival = window_start + seconds(recorded.arrival);
        let entered = arrival + seconds(recorded.wait);
        Self {
            arrival,
            entered,
            left: entered + seconds(recorded.hold),
            release: seconds(recorded.release.into()),
            client: recorded.client,
            step: recorded.step,
            usage: recorded.usage,
            unblocked: arrival,
            is_explained: false,
            is_behind: false,
            cycle: None,
        }
    }

    pub(crate) fn wait(&self) -> f64 {
        self.entered - self.arrival
    }

    pub(crate) fn hold(&self) -> f64 {
        self.left - self.entered
    }

    pub(crate) fn handoff(&self) -> f64 {
        self.entered - self.unblocked
    }

    /// Whether it went to sleep in its wait.
    pub(super) fn has_slept(&self) -> bool {
        self.handoff() >= SPUN || !self.is_explained && self.wait() > 0.0
    }

    /// The hold, or one run of a transaction.
    pub(super) fn run_length(&self) -> f64 {
        match self.step {
            Step::Transaction { runs, .. } => self.hold() / f64::from(runs.max(1)),
            _ => self.hold(),
        }
    }

    /// Every transaction waits a moment, even for a worker that is free.
    pub(crate) fn is_contended(&self) -> bool {
        match self.step {
            Step::Transaction { .. } => self.unblocked > self.arrival,
            _ => self.wait() > 0.0,
        }
    }

    /// A transaction counts as a write.
    pub(crate) fn mode(&self) -> Mode {
        match self.step {
            Step::Request(mode) | Step::Downgrade(mode) => mode,
            Step::Transaction { .. } => Mode::Write,
        }
    }

    /// False for the later holds of a guard.
    pub(crate) fn begins_visit(&self) -> bool {
        self.mode() != Mode::Upgrade && !matches!(self.step, Step::Downgrade(_))
    }

    /// Tells apart the threads that hold: a lock's clients, or an executor's workers.
    pub(crate) fn holder(&self) -> u32 {
        match self.step {
            Step::Transaction { worker, .. } => worker.into(),
            _ => self.client.0,
        }
    }
}

/// `servers` is how many can hold it exclusively at once.
pub(crate) fn stretches(record: &Record, servers: usize) -> Vec<Stretch> {
    let mut room = MOST_REQUESTS;
    let fits = |window: &&std::sync::Arc<Window>| {
        let left = room.checked_sub(window.requests.len());
        room = left.unwrap_or(0);
        left.is_some()
    };
    let newest = record.windows.iter().rev().take_while(fits).count();
    let windows = &record.windows[record.windows.len() - newest..];
    let runs = windows.chunk_by(|a, b| a.end == b.start && b.skipped == 0);
    let stretch = |run: &[std::sync::Arc<Window>]| {
        let since_start = |time: u64| seconds(time.saturating_sub(run[0].start));
        let mut stretch = Stretch {
            start: seconds(run[0].start),
            length: since_start(run[run.len() - 1].end),
            ..Stretch::default()
        };
        for window in run {
            let request = |recorded| Request::new(recorded, since_start(window.start));
            stretch.requests.extend(window.requests.iter().map(request));
            (stretch.freezes).extend(window.freezes.iter().map(|it| it.map(since_start)));
        }
        (stretch.requests).sort_by(|a, b| a.arrival.total_cmp(&b.arrival));
        stretch.length = stretch.length.max(stretch.requests.last()?.arrival);
        stretch.weight = 1.0 + run[0].skipped as f64 / stretch.requests.len() as f64;
        find_handoffs(&mut stretch.requests, servers);
        find_cycles(&mut stretch.requests);
        Some(stretch)
    };
    runs.filter_map(stretch).collect()
}

pub(super) fn sorted(times: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut times: Vec<_> = times.into_iter().collect();
    times.sort_unstable_by(f64::total_cmp);
    times
}

fn find_handoffs(requests: &mut [Request], servers: usize) {
    let ends =
        |counts: fn(&&Request) -> bool| sorted(requests.iter().filter(counts).map(|it| it.left));
    let (all_ends, exclusive_ends) = (ends(|_| true), ends(|it| it.mode() != Mode::Read));
    let (mut last_entry, mut workers) = (0.0, HashMap::new());
    for (earlier, request) in requests.iter_mut().enumerate() {
        let is_transaction = matches!(request.step, Step::Transaction { .. });
        let worker_free = is_transaction.then(|| workers.insert(request.holder(), request.left));
        if request.wait() == 0.0 {
            continue;
        }
        let ends = match request.mode() {
            Mode::Read | Mode::Upgradable => &exclusive_ends,
            Mode::Write | Mode::Upgrade => &all_ends,
        };
        let gone = all_ends.partition_point(|&it| it <= request.arrival);
        let before_entry = &ends[..ends.partition_point(|&end| end <= request.entered + ROUNDING)];
        let blocker = (before_entry.last().copied())
            .filter(|&end| end > request.arrival && earlier.saturating_sub(gone) >= servers);
        // Whoever gave up, came before the stretch, or is still there, is not in the record.
        let unblocked = match (blocker, worker_free) {
            (Some(end), _) => Some(end),
            (None, None) => (request.wait() < SPUN).then_some(request.arrival),
            (None, Some(free)) => free
                .filter(|&free| free <= request.arrival || request.wait() < STALL)
                .map(|_| request.arrival),
        };
        request.is_explained = unblocked.is_some();
        request.unblocked = unblocked.unwrap_or(request.entered).min(request.entered);
        request.is_behind = last_entry > request.arrival;
        last_entry = request.unblocked.max(last_entry);
    }
}

/// A thread's readings are at least some microseconds apart, so several requests may share one.
fn find_cycles(requests: &mut [Request]) {
    let mut by_holder: HashMap<u32, Vec<usize>> = HashMap::new();
    let read = (requests.iter().enumerate()).filter(|(_, it)| it.usage.cpu_us != 0);
    read.for_each(|(index, it)| by_holder.entry(it.holder()).or_default().push(index));
    for own in by_holder.values() {
        let mut last = 0;
        for next in 1..own.len() {
            let (before, after) = (requests[own[last]].usage, requests[own[next]].usage);
            if before == after {
                continue;
            }
            let most_cpu = f64::from(after.cpu_us.wrapping_sub(before.cpu_us)) * 1e-6;
            let cycle = Cycle {
                cpu: most_cpu / (next - last) as f64,
                most_cpu,
                sleeps: after.sleeps.wrapping_sub(before.sleeps),
            };
            (own[last + 1..=next].iter()).for_each(|&index| requests[index].cycle = Some(cycle));
            last = next;
        }
    }
}
