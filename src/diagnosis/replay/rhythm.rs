//! Whether requests come from clients that return after their own pauses, or on a schedule that is
//! set elsewhere. It is judged by the arrivals, and never by how well the waits come out.

use std::collections::BTreeMap;

use super::Holds;
use super::history::sorted;
use super::independence::{Comparison, unevenness};
use super::script::{Part, Script};
use crate::sim::replay::{Server, Stage};

/// A client is a regular if it makes so many visits in a stretch.
const REGULAR: usize = 4;
/// The share of visits that may be by strangers, or overlap their client's last.
const EXCEPTIONS: f64 = 0.2;
/// Pauses that differ by less than this share are fixed, but for a timer's rounding.
const FIXED: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::diagnosis) struct Rhythm {
    /// How many regulars there are at once, if it is they who make the requests, one at a time.
    pub(in crate::diagnosis) clients: Option<u32>,
    pub(in crate::diagnosis) are_tasks: bool,
    pub(in crate::diagnosis) is_returning: bool,
    /// Whether they are threads that work from each release until the next request.
    pub(super) never_idle: bool,
    /// How often a thread cannot ask during another's hold, since they are on one core.
    pub(super) core_sharing: f64,
    pub(in crate::diagnosis) shape: Shape,
}

/// Of all arrivals together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::diagnosis) enum Shape {
    Paced,
    Poisson,
    Bursts,
    /// A few long stretches, at different rates.
    Changing,
    Other,
}

impl Shape {
    pub(super) fn of(scripts: &[Script]) -> Self {
        let sum = |count: fn(&Script) -> usize| scripts.iter().map(count).sum::<usize>();
        let gaps = scripts.iter().map(|it| &it.gaps[..]);
        let is_uneven = 2 * sum(|it| it.bursts.len()) > sum(|it| it.gaps.len());
        let runs = sum(|it| it.bursts.chunk_by(|a, b| a == b).count());
        // Poisson arrivals give 0.69 and 0.2.
        match [1, 16].map(|run| unevenness(gaps.clone(), run)) {
            _ if is_uneven && runs <= 4 => Self::Changing,
            _ if is_uneven => Self::Bursts,
            [..0.35, _] | [_, ..0.07] => Self::Paced,
            [0.6..0.8, 0.17..0.23] => Self::Poisson,
            _ => Self::Other,
        }
    }
}

impl Rhythm {
    pub(super) fn of(scripts: &[Script], holds: Holds, stage: Stage<'_>) -> Self {
        let share = |count: &dyn Fn(&Script) -> usize| {
            scripts.iter().map(count).sum::<usize>() as f64 / holds.count as f64
        };
        let by = |counts: fn(&Part) -> bool| {
            let visits = |part: &Part| usize::from(counts(part)) * part.visits.len();
            share(&|it| it.parts.iter().map(visits).sum())
        };
        let are_tasks = by(|it| it.client.is_task()) > 0.5;
        // A task that has ended lends its identity to a later one, so tasks need more evidence.
        let are_regulars = by(|it| it.visits.len() < REGULAR) < EXCEPTIONS
            && share(&|it| it.overlaps) < EXCEPTIONS / 4.0
            && (!are_tasks || are_even(scripts));
        let mut rhythm = Self {
            clients: None,
            are_tasks,
            is_returning: false,
            never_idle: false,
            core_sharing: 0.0,
            shape: Shape::Other,
        };
        if !are_regulars {
            return rhythm;
        }
        let (clients, comparison) = (
            most_at_once(scripts),
            Comparison::new(scripts, holds, stage),
        );
        let idle = share(&|it| it.visits.iter().filter(|it| it.idle > it.work).count());
        let avoidance = (comparison.avoidance())
            .filter(|_| holds.are_computing && stage.server == Server::Lock);
        rhythm.never_idle = idle < 0.05 && !are_tasks;
        rhythm.core_sharing = avoidance.unwrap_or(0.0);
        rhythm.is_returning = rhythm.never_idle
            || avoidance.is_some()
            || clients > 1 && have_fixed_pauses(scripts, clients)
            || comparison.are_independent();
        rhythm.clients = (rhythm.is_returning || !are_tasks).then_some(clients);
        rhythm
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

/// Whether clients pause for about the same time whatever they waited. Such clients fall into step
/// through the lock itself, and so do not look independent.
fn have_fixed_pauses(scripts: &[Script], clients: u32) -> bool {
    let [(pause, pause_spread), (_, cycle_spread)] = [0, 1].map(|which| {
        let times = sorted(
            scripts
                .iter()
                .flat_map(|it| &it.returns)
                .map(|it| it[which]),
        );
        let at = |share: f64| {
            times
                .get((share * times.len() as f64) as usize)
                .copied()
                .unwrap_or(0.0)
        };
        (at(0.5), at(0.85) - at(0.15))
    });
    // Closely enough to keep their order, which identities that an allocator recycles do not.
    let most = FIXED.min(f64::from(clients).recip());
    pause_spread < most * pause && pause_spread <= 1.2 * cycle_spread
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
