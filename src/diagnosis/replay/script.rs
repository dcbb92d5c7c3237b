//! A stretch as visits, and who makes them when.

use std::collections::BTreeMap;

use super::bursts;
use super::history::{Request, Stretch, sorted};
use super::pace::{Budget, Pace};
use crate::meter::Mode;
use crate::meter::record::{Client, Step};
use crate::sim::Random;
use crate::sim::replay::{Arrivals, Regular, Stage, Visit};

/// In seconds. No thread sleeps and is woken in less.
const SHORTEST_SLEEP: f64 = 10e-6;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Script {
    pub(super) length: f64,
    pub(super) weight: f64,
    /// In order of arrival, each with the time since the one before.
    pub(super) visits: Vec<Visit>,
    pub(super) gaps: Vec<f64>,
    /// Whether each gap is inside a burst. Empty if there are none.
    pub(super) bursts: Vec<bool>,
    pub(super) parts: Vec<Part>,
    /// The visits that began before their client's last had ended.
    pub(super) overlaps: usize,
    /// For each visit but a client's first, the times since its last one ended, and began.
    pub(super) returns: Vec<[f64; 2]>,
    /// The usual pause of a thread that finds its next request waiting, if that is common. Going
    /// to sleep and waking take CPU time too, which a busy thread is spared.
    turnaround: f64,
}

/// The visits of one client.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Part {
    pub(super) client: Client,
    pub(super) visits: Vec<usize>,
    /// When each arrived.
    arrivals: Vec<f64>,
    budget: Budget,
    /// When its latest visit, with its release, was over.
    free_at: f64,
    /// The mode of its latest hold, and when that ended.
    latest: (Mode, f64),
}

/// Where in their stretch the clients begin.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Start {
    AsRecorded,
    /// All at the same random time.
    Shifted,
    /// Each at a random time of its own.
    Scattered,
}

impl Script {
    /// `None` if it has too few visits to have a rhythm.
    pub(super) fn new(stretch: &Stretch) -> Option<Self> {
        let mut parts: BTreeMap<Client, Part> = BTreeMap::new();
        let (mut visits, mut gaps) = (Vec::<Visit>::new(), Vec::new());
        let (mut overlaps, mut last_arrival) = (0, 0.0);
        let (mut sleepless, mut returns) = (Vec::new(), Vec::new());
        for request in &stretch.requests {
            let hold = (request.mode(), request.run_length());
            let (free_at, latest) = (request.left + request.release, (hold.0, request.left));
            if !request.begins_visit() {
                if let Some(part) = parts
                    .get_mut(&request.client)
                    .filter(|it| it.goes_on_with(request))
                {
                    visits[part.visits[part.visits.len() - 1]]
                        .later_holds
                        .push(hold);
                    (part.free_at, part.latest) = (free_at, latest);
                }
                continue;
            }
            let part = parts.entry(request.client).or_insert_with(|| Part {
                client: request.client,
                visits: Vec::new(),
                arrivals: Vec::new(),
                budget: Budget::default(),
                free_at: 0.0,
                latest: (hold.0, 0.0),
            });
            overlaps += usize::from(request.arrival < part.latest.1);
            let pause = (request.arrival - part.free_at).max(0.0);
            sleepless.extend(request.cycle.filter(|it| it.sleeps == 0).map(|_| pause));
            returns.extend(
                part.arrivals
                    .last()
                    .map(|last| [pause, request.arrival - last]),
            );
            part.visits.push(visits.len());
            part.arrivals.push(request.arrival);
            (part.free_at, part.latest) = (free_at.max(part.free_at), latest);
            visits.push(visit(request, hold, pause));
            gaps.push(request.arrival - std::mem::replace(&mut last_arrival, request.arrival));
        }
        // A part is played round and round, so its first pause includes its last.
        for part in parts.values_mut() {
            visits[part.visits[0]].idle += (stretch.length - part.free_at).max(0.0);
            part.budget = Budget::of(part.visits.iter().map(|&it| &visits[it]));
        }
        let turnaround = match 20 * sleepless.len() > visits.len() {
            true => sorted(sleepless.iter().copied())[sleepless.len() / 2],
            false => f64::INFINITY,
        };
        (visits.len() >= 2 && last_arrival > 0.0).then(|| Self {
            length: stretch.length,
            weight: stretch.weight,
            visits,
            bursts: bursts::find(&gaps),
            gaps,
            parts: parts.into_values().collect(),
            overlaps,
            returns,
            turnaround,
        })
    }

    /// The visits on their own schedule, with `traffic` times as many. Each `round` pairs gaps and
    /// holds differently, and the first as they were.
    pub(super) fn scheduled(
        &self,
        traffic: f64,
        threads: Option<u32>,
        round: usize,
    ) -> Arrivals<'_> {
        let count = self.visits.len();
        let offset = |step: f64| ((round as f64 * step).fract() * count as f64) as usize;
        // Past these, bursts cannot be thinned, or would take too long to play.
        let shaped = if self.bursts.is_empty() {
            1.0
        } else {
            traffic.clamp(0.25, 16.0)
        };
        let times = bursts::denser(&self.gaps, &self.bursts, shaped, offset(0.618));
        let covered = self.span() / count as f64 * times.len() as f64 / traffic;
        let stretch = covered / times.last().map_or(1.0, |last| last.max(1e-12));
        let visits = (0..count).cycle().skip(offset(0.414));
        let times = times
            .iter()
            .map(|time| time * stretch)
            .zip(visits)
            .collect();
        Arrivals::Scheduled {
            times,
            threads,
            turnaround: self.turnaround,
        }
    }

    /// The clients with their pauses, at that `pace`.
    ///
    /// `crowd` multiplies those that make a fair share of the visits, which leaves a timer alone. Each
    /// further copy of them begins at a random time of the stretch.
    pub(super) fn returning(
        &self,
        stage: Stage<'_>,
        pace: Pace,
        crowd: f64,
        start: Start,
        random: &mut Random,
    ) -> Vec<Regular<'_>> {
        let least = self.fair_share();
        let (frequent, rare): (Vec<_>, Vec<_>) =
            self.parts.iter().partition(|it| it.visits.len() >= least);
        let count = ((frequent.len() as f64 * crowd).round() as usize).max(1);
        let (first_copy, each_copy, mut from) = (rare.len() + frequent.len(), frequent.len(), 0.0);
        let parts = rare
            .into_iter()
            .chain(frequent.into_iter().cycle().take(count));
        let regulars = parts.enumerate().map(|(index, part)| {
            let [work_factor, idle_factor] = part.budget.factors(pace, stage);
            let begins_copy = (index.checked_sub(first_copy)).is_some_and(|it| it % each_copy == 0);
            if begins_copy || start == Start::Scattered || start == Start::Shifted && index == 0 {
                from = random.uniform() * self.length;
            }
            let first = part.arrivals.partition_point(|&arrival| arrival < from);
            let (first, first_at) = match part.arrivals.get(first) {
                Some(arrival) => (first, arrival - from),
                None => (0, self.length - from + part.arrivals[0]),
            };
            Regular {
                visits: &part.visits,
                first,
                first_at: first_at * idle_factor,
                work_factor,
                idle_factor,
            }
        });
        regulars.collect()
    }

    /// A burst in which each of the `threads` comes only once or twice cannot get denser. It is what
    /// a stall or a long hold leaves behind.
    pub(super) fn forget_small_bursts(&mut self, threads: u32) {
        let bursts = self.bursts.chunk_by(|a, b| a == b).filter(|run| run[0]);
        let (count, gaps) = bursts.fold((0, 0), |(count, gaps), run| (count + 1, gaps + run.len()));
        if gaps < 3 * threads as usize * count {
            self.bursts = Vec::new();
        }
    }

    /// The time until its last arrival.
    pub(super) fn span(&self) -> f64 {
        self.gaps.iter().sum()
    }

    /// A quarter of the visits of the client that a random visit belongs to.
    pub(super) fn fair_share(&self) -> usize {
        let squares: usize = self.parts.iter().map(|part| part.visits.len().pow(2)).sum();
        squares / self.visits.len() / 4
    }
}

impl Part {
    fn goes_on_with(&self, request: &Request) -> bool {
        let (held, ended) = self.latest;
        let is_allowed = match request.step {
            Step::Request(_) => held == Mode::Upgradable,
            _ => (request.mode() as u8) < (held as u8).min(Mode::Write as u8),
        };
        is_allowed && (request.arrival - ended).abs() < 1e-7
    }
}

fn visit(request: &Request, hold: (Mode, f64), pause: f64) -> Visit {
    let cycle = request.cycle;
    let is_computing = cycle.is_some_and(|cycle| request.hold() <= 2.0 * cycle.most_cpu);
    let work = match (request.step, cycle) {
        (Step::Request(_), _) if pause < SHORTEST_SLEEP && !request.client.is_task() => pause,
        (Step::Request(_), Some(cycle)) => {
            let spin = if request.has_slept() {
                0.0
            } else {
                request.wait()
            };
            let held = if is_computing { request.hold() } else { 0.0 };
            (cycle.cpu - held - spin).clamp(0.0, pause)
        }
        _ => 0.0,
    };
    Visit {
        hold,
        later_holds: Vec::new(),
        work,
        idle: pause - work,
        had_waited: request.is_contended(),
        is_computing: is_computing || cycle.is_none() && work > 0.0,
    }
}
