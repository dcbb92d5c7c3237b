//! Spitzer's sum, and the requests at which it is taken.

use super::waits::Wait;
use super::work::Excess;

/// A request at which the arrival curve is measured.
#[derive(Clone, Copy, Debug)]
pub(super) struct Probe {
    pub(super) index: usize,
    /// From 0 to 1: where it falls in each band of time scales.
    phase: f64,
}

/// How many probes a kind of request gets, unless it has fewer requests.
pub(super) const PROBES: usize = 16_384;

/// Up to `most` of `count` requests, one from each equal stretch. Steps by irrational fractions
/// keep them from falling into step with a periodic trace.
pub(super) fn probes(count: usize, most: usize) -> impl Iterator<Item = Probe> {
    let taken = count.min(most);
    (0..taken).map(move |probe| {
        let [start, end] =
            [probe, probe + 1].map(|edge| (edge as u64 * count as u64 / taken as u64) as usize);
        let fraction = |step: f64| (probe as f64 * step).fract();
        Probe {
            index: start + (fraction(std::f64::consts::SQRT_2) * (end - start) as f64) as usize,
            phase: fraction(std::f64::consts::GOLDEN_RATIO),
        }
    })
}

/// The work that a probe finds in the line.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Backlog {
    pub(super) wait: Wait,
    /// The probability that it finds more than the last request there.
    pub(super) is_deep: f64,
    /// The length of the window, of two requests or more, that leaves the most work.
    pub(super) deepest: usize,
}

impl Backlog {
    /// Sums over the windows of up to `ahead` requests. `left(n)` is what remains of the work of
    /// the last `n`. Each band of lengths is a third longer than the last, and has one term.
    pub(super) fn sum(probe: Probe, ahead: usize, mut left: impl FnMut(usize) -> Excess) -> Self {
        let mut backlog = Self::default();
        let (mut shortest, mut chances, mut most_left) = (1, 0.0, 0.0);
        while shortest <= ahead {
            let width = (shortest / 3).clamp(1, ahead - shortest + 1);
            let length = shortest + (probe.phase * width as f64) as usize;
            let (excess, weight) = (left(length), width as f64 / length as f64);
            let wait = &mut backlog.wait;
            wait.mean += weight * excess.mean;
            wait.chance = wait.chance.max(excess.chance);
            chances += weight * excess.chance;
            if excess.mean > wait.floor {
                (wait.floor, wait.deviation) = (excess.mean, excess.deviation);
            }
            if length > 1 {
                backlog.is_deep = backlog.is_deep.max(excess.chance);
                if excess.mean > most_left {
                    (most_left, backlog.deepest) = (excess.mean, length);
                }
            }
            shortest += width;
        }
        // Spitzer's probability of an empty line, unless one window alone makes it less.
        backlog.wait.chance = backlog.wait.chance.max(-(-chances).exp_m1());
        backlog
    }
}
