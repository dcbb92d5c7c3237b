//! Whether requests come from clients that return after their own pauses, or on a schedule that is
//! set elsewhere. It is judged by the arrivals, and never by how well the waits come out.

use std::collections::BTreeMap;

use super::Holds;
use super::history::sorted;
use super::pace::Pace;
use super::script::{Part, Script};
use crate::diagnosis::evidence::ratio;
use crate::meter::Mode;
use crate::sim::Random;
use crate::sim::replay::{Arrivals, Stage, play};

/// A client is a regular if it makes so many visits in a stretch.
const REGULAR: usize = 4;
/// The share of visits that may be by strangers, or overlap their client's last.
const EXCEPTIONS: f64 = 0.2;
/// Arrivals that are this many times more or less even than independent clients would make them
/// have a rhythm of their own.
const UNLIKE: f64 = 1.3;
/// So do those that are this many times as often within a hold of each other.
const CLOSER: f64 = 1.15;
/// The visits that are enough to compare.
const COMPARED: usize = 8_000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::diagnosis) struct Rhythm {
    /// How many regulars there are at once, if it is they who make the requests, one at a time.
    pub(in crate::diagnosis) clients: Option<u32>,
    pub(in crate::diagnosis) are_tasks: bool,
    pub(in crate::diagnosis) is_returning: bool,
    /// Whether they are threads that work from each release until the next request.
    pub(super) never_idle: bool,
    pub(in crate::diagnosis) shape: Shape,
}

/// Of all arrivals together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::diagnosis) enum Shape {
    Paced,
    Poisson,
    Bursts,
    Other,
}

impl Shape {
    pub(super) fn of(scripts: &[Script]) -> Self {
        let sum = |count: fn(&Script) -> usize| scripts.iter().map(count).sum::<usize>();
        let gaps = scripts.iter().map(|it| &it.gaps[..]);
        // Poisson arrivals give 0.69 and 0.2.
        match [1, 16].map(|run| unevenness(gaps.clone(), run)) {
            _ if 2 * sum(|it| it.bursts.len()) > sum(|it| it.gaps.len()) => Self::Bursts,
            [..0.35, _] | [_, ..0.07] => Self::Paced,
            [0.6..0.8, 0.17..0.23] => Self::Poisson,
            _ => Self::Other,
        }
    }
}

impl Rhythm {
    pub(super) fn of(scripts: &[Script], stage: Stage<'_>) -> Self {
        let visits = scripts.iter().map(|it| it.visits.len()).sum::<usize>() as f64;
        let share = |count: &dyn Fn(&Script) -> usize| {
            scripts.iter().map(count).sum::<usize>() as f64 / visits
        };
        let by = |counts: fn(&Part) -> bool| {
            share(&|it| {
                it.parts
                    .iter()
                    .filter(|it| counts(it))
                    .map(|it| it.visits.len())
                    .sum()
            })
        };
        let are_regulars = by(|it| it.visits.len() < REGULAR) < EXCEPTIONS
            && share(&|it| it.overlaps) < EXCEPTIONS / 4.0;
        let are_tasks = by(|it| it.client.is_task()) > 0.5;
        let never_sleep =
            share(&|it| it.visits.iter().filter(|it| it.idle > it.work).count()) < 0.05;
        let is_returning = are_regulars
            && (!are_tasks || are_even(scripts))
            && (never_sleep && !are_tasks || act_independently(scripts, stage));
        Self {
            // A task that has ended lends its identity to a later one, so only a loop counts.
            clients: (is_returning || are_regulars && !are_tasks).then(|| most_at_once(scripts)),
            are_tasks,
            is_returning,
            never_idle: never_sleep && is_returning && !are_tasks,
            shape: Shape::Other,
        }
    }

    /// The threads that scheduled requests have to share.
    pub(super) fn threads(self) -> Option<u32> {
        self.clients.filter(|_| !self.are_tasks)
    }
}

/// Tasks that loop share the visits about equally. New ones favour the addresses freed last.
fn are_even(scripts: &[Script]) -> bool {
    let (mut fair, mut all) = (0, 0);
    for script in scripts {
        let least = 2 * script.fair_share();
        fair += script
            .parts
            .iter()
            .filter(|it| it.visits.len() >= least)
            .count();
        all += script.parts.len();
    }
    3 * fair >= 2 * all
}

/// Plays each client from a random point of its own part, which undoes whatever they had in common.
fn act_independently(scripts: &[Script], stage: Stage<'_>) -> bool {
    let (mut random, mut recorded, mut played) = (Random::new(0), Vec::new(), Vec::new());
    let mut visits = 0;
    for script in scripts.iter().rev() {
        let count = script.visits.len().min(COMPARED);
        let mut times = Vec::with_capacity(count);
        let arrivals = Arrivals::Returning {
            clients: script.returning(
                stage,
                Pace::Scaled {
                    work: 1.0,
                    idle: 1.0,
                },
                1.0,
                true,
                &mut random,
            ),
            visits: count,
        };
        play(stage, &script.visits, &arrivals, &mut random, |served| {
            times.extend((served.mode != Mode::Upgrade).then_some(served.arrival));
        });
        let times = sorted(times);
        played.push(times.windows(2).map(|it| it[1] - it[0]).collect::<Vec<_>>());
        recorded.push(&script.gaps[..count]);
        visits += count;
        if visits >= COMPARED {
            break;
        }
    }
    // Clients that one cause wakes together arrive within a hold of each other more often.
    let hold = Holds::of(scripts).mean;
    let close = |stretches: &mut dyn Iterator<Item = &[f64]>| {
        stretches.flatten().filter(|&&gap| gap < hold).count() as f64
    };
    let (real, independent) = (
        close(&mut recorded.iter().copied()),
        close(&mut played.iter().map(Vec::as_slice)),
    );
    real <= CLOSER * independent + 3.0 * real.sqrt()
        && [2, 16].into_iter().all(|run| {
            let real = unevenness(recorded.iter().copied(), run);
            let independent = unevenness(played.iter().map(Vec::as_slice), run);
            real.max(independent) <= UNLIKE * real.min(independent)
        })
}

/// How far the time that `run` arrivals take is from its median, on average, over its mean.
fn unevenness<'a>(stretches: impl Iterator<Item = &'a [f64]>, run: usize) -> f64 {
    let (mut distance, mut total) = (0.0, 0.0);
    for gaps in stretches {
        let mut times = sorted(gaps.chunks_exact(run).map(|gaps| gaps.iter().sum()));
        // One long silence, as before the load began, says nothing of the rhythm.
        times.pop();
        let median = times.get(times.len() / 2).copied().unwrap_or(0.0);
        distance += times.iter().map(|time| (time - median).abs()).sum::<f64>();
        total += times.iter().sum::<f64>();
    }
    ratio(distance, total)
}

/// Of the clients that make a fair share of the visits, between their first and their last.
fn most_at_once(scripts: &[Script]) -> u32 {
    let mut lives = BTreeMap::new();
    for (index, script) in scripts.iter().enumerate() {
        let least = script.fair_share();
        for part in script.parts.iter().filter(|it| it.visits.len() >= least) {
            let [first, last] = [0, part.visits.len() - 1].map(|it| (index, part.visits[it]));
            lives.entry(part.client).or_insert([first, last])[1] = last;
        }
    }
    let changes = lives
        .values()
        .flat_map(|&[first, last]| [(first, false), (last, true)]);
    let mut changes: Vec<_> = changes.collect();
    changes.sort_unstable();
    let counts = changes.iter().scan(0, |count, &(_, leaves)| {
        *count = if leaves { *count - 1 } else { *count + 1 };
        Some(*count)
    });
    counts.max().unwrap_or(1)
}
