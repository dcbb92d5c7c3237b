//! Tells bursts from the lulls between them, and makes more arrivals in the same rhythm.
//!
//! The gaps are taken to come from two Poisson processes that take turns, and are labelled by
//! Viterbi training. Only the labels are kept: a replay uses the real gaps.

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

/// At most `most` arrival times, `factor` times as dense as the `gaps`.
///
/// Each burst, and each stretch between two, keeps its time and is filled with the shortened gaps of
/// its sort, from the `offset`th on. A lull in which nothing arrives stays empty.
pub(super) fn denser(
    gaps: &[f64],
    labels: &[bool],
    factor: f64,
    offset: usize,
    most: usize,
) -> Vec<f64> {
    let label = |index: usize| labels.get(index).copied().unwrap_or(true);
    let indices: Vec<_> = (0..gaps.len()).collect();
    let runs = || indices.chunk_by(|&a, &b| label(a) == label(b));
    let is_lull = |run: &[usize]| !label(run[0]) && run.len() == 1;
    let mut sorts = [Vec::new(), Vec::new()];
    for run in runs().filter(|run| !is_lull(run)) {
        sorts[usize::from(label(run[0]))].extend(run.iter().map(|&index| gaps[index]));
    }
    // The bursts also take what the lulls would have gained.
    let lulls = runs().filter(|run| is_lull(run)).count() as f64;
    let extra = (factor - 1.0) * lulls / sorts[1].len().max(1) as f64;
    let factors = [factor, (factor + extra).max(factor / 2.0)];

    let (mut times, mut now) = (Vec::new(), 0.0);
    let (mut taken, mut due) = ([offset; 2], [0.0; 2]);
    for run in runs() {
        let (sort, length) = (
            usize::from(label(run[0])),
            run.iter().map(|&it| gaps[it]).sum::<f64>(),
        );
        now += length;
        if is_lull(run) {
            times.push(now);
            continue;
        }
        // `due` is how far this sort's time is ahead of its last arrival.
        due[sort] += length;
        while times.len() < most {
            let gap = sorts[sort][taken[sort] % sorts[sort].len()] / factors[sort];
            if gap > due[sort] + 1e-12 {
                break;
            }
            (due[sort], taken[sort]) = (due[sort] - gap, taken[sort] + 1);
            times.push(now - due[sort]);
        }
        if times.len() >= most {
            break;
        }
    }
    times
}
