//! The worst stretch of waiting in a primitive's record, laid out for a timeline.

use crate::diagnosis::replay::history::{self, Request, Stretch};
use crate::diagnosis::replay::stalls;
use crate::diagnosis::{Finding, Kind};
use crate::meter::record::Client;
use crate::meter::{Mode, Snapshot};

/// Further clients share one more row.
const MOST_ROWS: usize = 24;
const MOST_REQUESTS: usize = 400;

/// A time in which the primitive was never idle, or the part of it round its longest wait. Times
/// are in seconds from its start.
#[derive(Clone, Debug)]
pub struct Episode {
    /// When it began, from the primitive's first use.
    pub start: f64,
    /// How long the part that is shown lasted.
    pub length: f64,
    /// The sum of the waits in all of it.
    pub waited: f64,
    /// A row for each client, in order of first arrival.
    pub rows: Vec<Row>,
    /// The beginning and the end of each stall of the machine.
    pub stalls: Vec<[f64; 2]>,
}

/// The requests of one client.
#[derive(Clone, Debug)]
pub struct Row {
    /// Such as `thread 3`.
    pub client: String,
    /// The mode of each, and when it arrived, entered and left.
    pub requests: Vec<(Mode, [f64; 3])>,
}

/// The episode with the most waiting. If that has a stall, the worst without one follows.
#[must_use]
pub fn worst_episodes(finding: &Finding, snapshot: &Snapshot) -> Vec<Episode> {
    let stretches = match finding.kind {
        Kind::Lock => history::stretches(&snapshot.locks[finding.index].record, 1),
        Kind::Executor => {
            let stats = &snapshot.executors[finding.index];
            history::stretches(&stats.record, stats.workers)
        }
        Kind::Queue => Vec::new(),
    };
    let stalls: Vec<_> = stretches.iter().map(stalls::find).collect();
    let periods = stretches.iter().zip(&stalls).flat_map(|(stretch, stalls)| {
        busy_periods(&stretch.requests).map(move |requests| Period {
            stretch,
            requests,
            stalls,
            waited: requests.iter().map(Request::wait).sum(),
        })
    });
    let is_contended = |it: &Period<'_>| it.requests.iter().any(Request::is_contended);
    let mut periods: Vec<_> = periods.filter(is_contended).collect();
    periods.sort_by(|a, b| b.waited.total_cmp(&a.waited));
    let calm = periods.iter().position(|it| !it.has_stall());
    let shown = periods
        .first()
        .into_iter()
        .chain(calm.filter(|&it| it > 0).map(|it| &periods[it]));
    shown.map(Period::episode).collect()
}

fn busy_periods(requests: &[Request]) -> impl Iterator<Item = &[Request]> {
    let mut idle_from = 0.0;
    requests.chunk_by(move |last, next| {
        idle_from = last.left.max(idle_from);
        next.arrival <= idle_from
    })
}

fn end_of(requests: &[Request]) -> f64 {
    requests.iter().map(|it| it.left).fold(0.0, f64::max)
}

struct Period<'a> {
    stretch: &'a Stretch,
    requests: &'a [Request],
    /// All of its stretch's.
    stalls: &'a [[f64; 2]],
    waited: f64,
}

impl Period<'_> {
    fn stalls_in(&self, from: f64, to: f64) -> impl Iterator<Item = &[f64; 2]> {
        let later = &self.stalls[self.stalls.partition_point(|stall| stall[1] <= from)..];
        later.iter().take_while(move |stall| stall[0] < to)
    }

    fn has_stall(&self) -> bool {
        let mut stalls = self.stalls_in(self.requests[0].arrival, end_of(self.requests));
        stalls.next().is_some()
    }

    /// All of it if it is short, and otherwise from whoever the longest wait was behind.
    fn shown(&self) -> &[Request] {
        let all = self.requests;
        let longest = (0..all.len()).max_by(|&a, &b| all[a].wait().total_cmp(&all[b].wait()));
        let longest = longest.unwrap_or(0);
        let first = match all.len() {
            ..=MOST_REQUESTS => 0,
            _ => (all.iter().position(|it| it.left >= all[longest].arrival)).unwrap_or(longest),
        };
        let first = first.max((longest + 1).saturating_sub(MOST_REQUESTS));
        &all[first..all.len().min(first + MOST_REQUESTS)]
    }

    fn episode(&self) -> Episode {
        let requests = self.shown();
        let (from, to) = (requests[0].arrival, end_of(requests));
        let (mut clients, mut rows): (Vec<Client>, Vec<Row>) = Default::default();
        for request in requests {
            let known = clients.iter().position(|&it| it == request.client);
            let place = known.unwrap_or(clients.len()).min(MOST_ROWS);
            if place == rows.len() {
                clients.push(request.client);
                let client = match request.client {
                    _ if place == MOST_ROWS => "others".to_owned(),
                    task if task.is_task() => format!("task {}", place + 1),
                    Client(thread) => format!("thread {}", thread >> 1),
                };
                let requests = Vec::new();
                rows.push(Row { client, requests });
            }
            let times = [request.arrival, request.entered, request.left];
            (rows[place].requests).push((request.mode(), times.map(|time| time - from)));
        }
        let clipped = |stall: &[f64; 2]| stall.map(|time| time.max(from).min(to) - from);
        Episode {
            start: self.stretch.start + from,
            length: to - from,
            waited: self.waited,
            rows,
            stalls: self.stalls_in(from, to).map(clipped).collect(),
        }
    }
}
