//! Tells bursts from the lulls between them, and makes more arrivals in the same rhythm.
//!
//! The gaps are taken to come from two Poisson processes that take turns, and are labelled by
//! Viterbi training. Only the labels are kept: a replay uses the real gaps.

use crate::diagnosis::evidence::ratio;

/// Arrivals in a burst are at least this many times as dense as outside.
const LEAST_CONTRAST: f64 = 2.0;
/// The gain in log-likelihood over a single rate, beyond which bursts are no accident.
const LEAST_GAIN: f64 = 20.0;
const ROUNDS: usize = 6;

/// Whether each gap is inside a burst. Empty if there are no bursts.
pub(super) fn find(gaps: &[f64]) -> Vec<bool> {
    let mean = gaps.iter().sum::<f64>() / gaps.len().max(1) as f64;
    if !mean.is_normal() {
        return Vec::new();
    }
    let gaps: Vec<_> = gaps.iter().map(|gap| gap / mean).collect();
    // Bursts may be told apart by single long gaps, or only by the sums of many.
    let trained = [1, 16].into_iter().filter_map(|width| {
        let is_dense =
            |some: &[f64]| vec![some.iter().sum::<f64>() < some.len() as f64; some.len()];
        train(&gaps, gaps.chunks(width).flat_map(is_dense).collect())
    });
    let best = trained.max_by(|a, b| a.1.total_cmp(&b.1));
    let Some((labels, likelihood)) = best else {
        return Vec::new();
    };
    let dense = labels.iter().filter(|&&is_dense| is_dense).count();
    let bursts = labels.chunk_by(|a, b| a == b).filter(|run| run[0]).count();
    // Pairs that share a tick of some timer are no bursts.
    let are_sizeable = dense >= 3 * bursts || 2 * dense >= gaps.len();
    match likelihood + gaps.len() as f64 >= LEAST_GAIN && are_sizeable {
        true => labels,
        false => Vec::new(),
    }
}

/// Improves `labels`, and gives their log-likelihood. `None` if one rate is all that is left.
fn train(gaps: &[f64], mut labels: Vec<bool>) -> Option<(Vec<bool>, f64)> {
    let mut likelihood = 0.0;
    for _ in 0..ROUNDS {
        let (mut counts, mut sums, mut switches) = ([0.0; 2], [0.0; 2], [0.0; 2]);
        for (index, (&gap, &label)) in gaps.iter().zip(&labels).enumerate() {
            counts[usize::from(label)] += 1.0;
            sums[usize::from(label)] += gap;
            switches[usize::from(label)] += f64::from(labels.get(index + 1) == Some(&!label));
        }
        let means = [0, 1].map(|state| f64::max(sums[state] / counts[state], 1e-9));
        if counts.contains(&0.0) || means[0] < LEAST_CONTRAST * means[1] {
            return None;
        }
        let leaves = [0, 1].map(|state| (switches[state] + 0.5) / (counts[state] + 1.0));
        (labels, likelihood) = viterbi(gaps, means, leaves);
    }
    Some((labels, likelihood))
}

fn viterbi(gaps: &[f64], means: [f64; 2], leaves: [f64; 2]) -> (Vec<bool>, f64) {
    let (log_means, log_leaves) = (means.map(f64::ln), leaves.map(f64::ln));
    let log_stays = leaves.map(|leaves| (1.0 - leaves).ln());
    let (mut best, mut has_switched) = ([0.0; 2], Vec::with_capacity(gaps.len()));
    for gap in gaps {
        let ways = [0, 1].map(|to| (best[to] + log_stays[to], best[1 - to] + log_leaves[1 - to]));
        has_switched.push(ways.map(|(stay, switch)| switch > stay));
        best = [0, 1].map(|to| ways[to].0.max(ways[to].1) - log_means[to] - gap / means[to]);
    }
    let mut label = best[1] > best[0];
    let back = has_switched.iter().rev().map(|switched| {
        let before = label ^ switched[usize::from(label)];
        std::mem::replace(&mut label, before)
    });
    let mut labels: Vec<_> = back.collect();
    labels.reverse();
    (labels, best[0].max(best[1]))
}

/// A burst, or the time between two.
struct Run {
    is_dense: bool,
    gaps: usize,
    length: f64,
}

impl Run {
    /// One long gap, in which nothing arrives. The arrival that ends it belongs to a burst.
    fn is_lull(&self) -> bool {
        !self.is_dense && self.gaps == 1
    }
}

/// Arrival times that are `factor` times as dense as the `gaps`.
///
/// Each burst, and each stretch between two, keeps its time and gets more arrivals. Those are spaced
/// like the gaps of its sort, from the `offset`th on. A lull stays empty.
pub(super) fn denser(gaps: &[f64], labels: &[bool], factor: f64, offset: usize) -> Vec<f64> {
    let labelled: Vec<_> = (labels.iter().copied().chain(std::iter::repeat(true)))
        .zip(gaps)
        .collect();
    let (mut runs, mut sorts) = (Vec::new(), [Vec::new(), Vec::new()]);
    for alike in labelled.chunk_by(|a, b| a.0 == b.0) {
        let run = Run {
            is_dense: alike[0].0,
            gaps: alike.len(),
            length: alike.iter().map(|it| it.1).sum(),
        };
        if !run.is_lull() {
            sorts[usize::from(run.is_dense)].extend(alike.iter().map(|it| *it.1));
        }
        runs.push(run);
    }
    let growths = [false, true].map(|is_dense| Growth::new(&runs, is_dense, factor));
    let mut streams = sorts
        .each_ref()
        .map(|gaps| gaps.iter().cycle().skip(offset % gaps.len().max(1)));

    let (mut times, mut now, mut owed) = (Vec::new(), 0.0, 0.0);
    for run in &runs {
        let sort = usize::from(run.is_dense);
        if run.is_lull() {
            times.push(now + run.length);
        } else {
            owed += growths[sort].of(run);
            let count = (owed + 0.5) as usize;
            owed -= count as f64;
            let spacing: Vec<f64> = streams[sort].by_ref().take(count).copied().collect();
            let (scale, mut at) = (ratio(run.length, spacing.iter().sum()), now);
            times.extend(spacing.iter().map(|gap| {
                at += gap * scale;
                at
            }));
        }
        now += run.length;
    }
    times
}

/// How the sizes of the runs of one sort grow.
struct Growth {
    mean: f64,
    new_mean: f64,
    /// What a run's distance from the mean is multiplied by.
    spread: f64,
}

impl Growth {
    fn new(runs: &[Run], is_dense: bool, factor: f64) -> Self {
        let alike = runs
            .iter()
            .filter(|run| run.is_dense == is_dense && !run.is_lull());
        let sizes: Vec<_> = alike.map(|run| run.gaps as f64).collect();
        let count = sizes.len() as f64;
        let mean = ratio(sizes.iter().sum(), count);
        let variance = ratio(sizes.iter().map(|size| (size - mean).powi(2)).sum(), count);
        let lulls = runs.iter().filter(|run| is_dense && run.is_lull()).count();
        let whole = mean + ratio(lulls as f64, count);
        // As much as Poisson counts vary is chance, which grows more slowly than real differences.
        let chance = ratio(variance.min(whole), variance);
        Self {
            mean,
            new_mean: mean + (factor - 1.0) * whole,
            spread: (chance * factor + (1.0 - chance) * factor * factor).sqrt(),
        }
    }

    fn of(&self, run: &Run) -> f64 {
        (self.new_mean + self.spread * (run.gaps as f64 - self.mean)).max(0.0)
    }
}
