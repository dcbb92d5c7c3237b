//! The percentiles of the three waits.

use std::f64::consts::PI;

use super::line::Line;
use super::turn::{Complex, Turn};
use crate::model::numeric::{find_root, invert_survival};

/// The waits that the share `tail` of reads, upgradable reads and upgrades exceed, in seconds.
pub(super) fn exceeded_by(tail: f64, turn: &Turn, line: &Line) -> [Option<f64>; 3] {
    let (workload, readers) = (&turn.workload, &turn.readers);
    let at_upgrade = turn.until_upgrade.after(&line.at_start);
    let drain_exceeds = |x| readers.survival(&at_upgrade, x);

    // A reader that finds an upgrade present waits for the rest of its drain and its hold.
    let upgrades = workload.rates().1 * workload.upgrade_share.get();
    let hold = workload.write_hold.shape();
    let beyond = |x: f64| hold.excess(x.max(0.0)) - x.min(0.0);
    let read_exceeds = |x: f64| {
        let slice = |(from, to): (f64, f64)| {
            let middle = 0.5 * (from + to);
            let outlasts = match x {
                _ if x - to > 1e6 * (to - from) => (to - from) * hold.survival(x - middle),
                _ if x <= from => to - from,
                _ => beyond(x - to) - beyond(x - from),
            };
            drain_exceeds(middle) * outlasts
        };
        upgrades * (beyond(x) + readers.slices(12).map(slice).sum::<f64>())
    };
    [
        Some(invert_survival(
            tail,
            turn.stay(&line.at_start).mean,
            read_exceeds,
        )),
        upgradable(tail, turn, line),
        Some(invert_survival(tail, readers.end(), drain_exceeds)),
    ]
}

/// `None` if the search fails.
fn upgradable(tail: f64, turn: &Turn, line: &Line) -> Option<f64> {
    if line.waiting_share <= tail {
        return Some(0.0);
    }
    // The first guess takes the waits to be exponential, and Markov's inequality bounds them.
    let fall = (line.waiting_share / tail).ln();
    let mut guess = line.wait / line.waiting_share * fall;
    let (mut low, mut high) = (0.0, line.wait / tail);
    for _ in 0..20 {
        let series = Series::new(guess, |s| line.transform(turn, s));
        let [from, to] = [0.7 * guess, 1.3 * guess];
        let (at_from, at_to) = (series.survival(from), series.survival(to));
        if at_to > tail {
            low = to;
        } else if at_from < tail {
            high = from;
        } else {
            let root = find_root(from, to, |x| series.survival(x) - tail);
            return (at_from + at_to).is_finite().then_some(root);
        }
        let along_slope = from + (to - from) * (at_from / tail).ln() / (at_from / at_to).ln();
        guess = match along_slope {
            _ if high < 1.5 * low => (low * high).sqrt(),
            x if low < x && x < high => x,
            _ if low == 0.0 => high / 8.0,
            _ => (low * high).sqrt(),
        };
    }
    None
}

/// The Fourier series of a damped survival function, summed by Euler's method as Abate and Whitt
/// do. It holds within about 30% of its `centre`.
struct Series {
    centre: f64,
    terms: Vec<Complex<f64>>,
}

impl Series {
    /// Later periods count by `exp(−2 DAMPING)`, and errors in the transform by `exp(DAMPING)`.
    const DAMPING: f64 = 3.0;
    const WHOLE_TERMS: u32 = 8;
    const FADING_TERMS: u32 = 11;

    /// `transform` gives `E[exp(−s X)]`.
    fn new(centre: f64, transform: impl Fn(Complex<f64>) -> Complex<f64>) -> Self {
        let mut weights = vec![1.0; Self::WHOLE_TERMS as usize];
        weights[0] = 0.5;
        let (mut weight, mut binomial) = (1.0, 0.5_f64.powi(Self::FADING_TERMS as i32));
        for k in 0..Self::FADING_TERMS {
            weight -= binomial;
            binomial *= f64::from(Self::FADING_TERMS - k) / f64::from(k + 1);
            weights.push(weight);
        }
        let term = |(k, weight): (u32, f64)| {
            let (a, b) = (Self::DAMPING, PI * f64::from(k));
            let [real, imaginary] = transform([a / centre, b / centre]);
            // The survival function's transform is `(1 − transform) / s`.
            let (c, d, scale) = (1.0 - real, -imaginary, weight / (a * a + b * b));
            [scale * (c * a + d * b), scale * (d * a - c * b)]
        };
        let terms = (0..).zip(weights).map(term).collect();
        Self { centre, terms }
    }

    fn survival(&self, x: f64) -> f64 {
        let x = x / self.centre;
        let wave = |(k, term): (u32, &Complex<f64>)| {
            let (sin, cos) = (PI * f64::from(k) * x).sin_cos();
            term[0] * cos - term[1] * sin
        };
        (Self::DAMPING * x).exp() * (0..).zip(&self.terms).map(wave).sum::<f64>()
    }
}
