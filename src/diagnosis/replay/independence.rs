//! Sets the recorded arrivals beside those of the same clients, each played from a random time of
//! its own part. That undoes whatever they had in common.

use super::Holds;
use super::history::sorted;
use super::pace::Pace;
use super::script::{Script, Start};
use crate::diagnosis::evidence::ratio;
use crate::meter::Mode;
use crate::sim::Random;
use crate::sim::replay::{Arrivals, Stage, play};

/// Arrivals that are this many times more or less even than independent clients would make them
/// have a rhythm of their own.
const UNLIKE: f64 = 1.3;
/// So do those that are this many times as often within a hold of each other.
const CLOSER: f64 = 1.15;
/// Those that are so less often take turns on one core.
const APART: f64 = 0.7;
/// The visits that are enough to compare.
const COMPARED: usize = 8_000;

/// Each pair is of the recorded arrivals, and of the independent ones.
pub(super) struct Comparison {
    /// How many came less than a hold after another client's.
    close: [f64; 2],
    /// The [`unevenness`] of a few arrivals, and of many.
    few: [f64; 2],
    many: [f64; 2],
}

impl Comparison {
    pub(super) fn new(scripts: &[Script], holds: Holds, stage: Stage<'_>) -> Self {
        let (mut random, mut gaps) = (Random::new(0), [Vec::new(), Vec::new()]);
        let mut close = [0.0; 2];
        let stride = (holds.count / COMPARED).max(1);
        for script in scripts.iter().rev().step_by(stride) {
            let visits = script.visits.len().min(2 * COMPARED);
            let pace = Pace::Scaled {
                work: 1.0,
                idle: 1.0,
            };
            let clients = script.returning(stage, pace, 1.0, Start::Scattered, &mut random);
            let (arrivals, mut played) = (Arrivals::Returning { clients, visits }, Vec::new());
            play(stage, &script.visits, &arrivals, &mut random, |served| {
                played.extend(
                    (served.mode != Mode::Upgrade).then_some((served.arrival, served.visit)),
                );
            });
            played.sort_by(|a, b| a.0.total_cmp(&b.0));
            let times = script.gaps[..visits].iter().scan(0.0, |time, gap| {
                *time += gap;
                Some(*time)
            });
            for (which, arrivals) in [times.zip(0..).collect(), played].iter().enumerate() {
                close[which] += count_close(script, arrivals) as f64;
                gaps[which].push(
                    arrivals
                        .windows(2)
                        .map(|it| it[1].0 - it[0].0)
                        .collect::<Vec<_>>(),
                );
            }
        }
        let uneven =
            |run| (gaps.each_ref()).map(|gaps| unevenness(gaps.iter().map(Vec::as_slice), run));
        Self {
            close,
            few: uneven(2),
            many: uneven(16),
        }
    }

    pub(super) fn are_independent(&self) -> bool {
        let are_alike = |[real, played]: [f64; 2]| real.max(played) <= UNLIKE * real.min(played);
        // Clients that one cause wakes together arrive close together more often.
        let [real, played] = self.close;
        real <= CLOSER * played + 3.0 * real.sqrt() && are_alike(self.few) && are_alike(self.many)
    }

    /// How often threads avoid each other, if that is marked, and not because they keep to a pace.
    pub(super) fn avoidance(&self) -> Option<f64> {
        let ([real, played], is_paced) = (self.close, UNLIKE * self.few[0] < self.few[1]);
        (real + 3.0 * played.sqrt() < APART * played && !is_paced).then(|| 1.0 - real / played)
    }
}

/// Each arrival is a time and a place among the visits of the `script`.
fn count_close(script: &Script, arrivals: &[(f64, usize)]) -> usize {
    let mut clients = vec![None; script.visits.len()];
    for part in &script.parts {
        (part.visits.iter()).for_each(|&visit| clients[visit] = Some(part.client));
    }
    let is_close = |[(before, first), (time, second)]: [(f64, usize); 2]| {
        time - before < script.visits[first].hold.1 && clients[first] != clients[second]
    };
    arrivals
        .array_windows()
        .filter(|&&pair| is_close(pair))
        .count()
}

/// How far the time that `run` arrivals take is from its median, on average, over its mean.
pub(super) fn unevenness<'a>(stretches: impl Iterator<Item = &'a [f64]>, run: usize) -> f64 {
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
