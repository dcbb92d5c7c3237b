//! Root finding and the special functions that several models need.

use std::f64::consts::TAU;

/// The root of `f` between `low` and `high`, to about 13 digits.
///
/// `f` may rise or fall, jump, or be infinite. If it has one sign at both ends, the end at which
/// it is nearer zero is returned. This is Chandrupatla's method: inverse quadratic interpolation
/// where that is safe, and bisection elsewhere.
pub(crate) fn find_root(low: f64, high: f64, mut f: impl FnMut(f64) -> f64) -> f64 {
    let (mut a, mut fa) = (low, f(low));
    let (mut b, mut fb) = (high, f(high));
    let mut step = 0.5;
    for _ in 0..400 {
        if fa == 0.0 || fb == 0.0 || (fa > 0.0) == (fb > 0.0) {
            break;
        }
        let least_step = 5e-14 * a.abs().min(b.abs()) / (b - a).abs();
        if least_step > 0.5 {
            break;
        }
        let x = a + f64::clamp(step, least_step, 1.0 - least_step) * (b - a);
        let fx = f(x);
        // `a` is the newest point, `b` brackets the root with it, and `c` has just been dropped.
        let (c, fc) = if (fx > 0.0) == (fa > 0.0) {
            (a, fa)
        } else {
            (std::mem::replace(&mut b, a), std::mem::replace(&mut fb, fa))
        };
        (a, fa) = (x, fx);
        let (along, up) = ((a - b) / (c - b), (fa - fb) / (fc - fb));
        step = if up * up < along && (1.0 - up).powi(2) < 1.0 - along {
            fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
        } else {
            0.5
        };
    }
    if fa.abs() <= fb.abs() { a } else { b }
}

/// The least `x ≥ 0` at which the falling function `survival` is at most `tail`.
///
/// `scale` is a positive first guess, such as the mean.
pub(crate) fn invert_survival(tail: f64, scale: f64, mut survival: impl FnMut(f64) -> f64) -> f64 {
    if survival(0.0) <= tail {
        return 0.0;
    }
    let (mut low, mut high) = (0.0, scale.max(f64::MIN_POSITIVE));
    while high.is_finite() && survival(high) > tail {
        (low, high) = (high, 2.0 * high);
    }
    find_root(low, high, |x| survival(x) - tail)
}

/// `ln(n!)`.
pub(crate) fn ln_factorial(n: u64) -> f64 {
    if n < 20 {
        return ((2..=n).product::<u64>() as f64).ln();
    }
    let n = n as f64;
    let inverse_square = 1.0 / (n * n);
    let stirling = 1.0 / 12.0
        - inverse_square
            * (1.0 / 360.0 - inverse_square * (1.0 / 1260.0 - inverse_square / 1680.0));
    n * n.ln() - n + 0.5 * (TAU * n).ln() + stirling / n
}

/// The probability that a Poisson variable of this `mean` equals `k`.
pub(crate) fn poisson_at(k: u64, mean: f64) -> f64 {
    match k {
        0 => (-mean).exp(),
        _ if mean.is_infinite() => 0.0,
        _ => (k as f64 * mean.ln() - mean - ln_factorial(k)).exp(),
    }
}

/// The probability that a Poisson variable of this `mean` is below `k`.
///
/// It is also the probability that the sum of `k` exponential times of mean 1 exceeds `mean`.
pub(crate) fn poisson_below(k: u64, mean: f64) -> f64 {
    if k == 0 {
        return 0.0;
    }
    // Sum the tail that lies away from the mode, whose terms only shrink.
    let downwards = k as f64 <= mean;
    let mut index = if downwards { k - 1 } else { k };
    let mut term = poisson_at(index, mean);
    let mut tail = 0.0;
    while term > 1e-17 * tail {
        tail += term;
        if downwards {
            term *= index as f64 / mean;
            index = index.saturating_sub(1);
        } else {
            index += 1;
            term *= mean / index as f64;
        }
    }
    if downwards { tail } else { 1.0 - tail }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn smooth_roots_take_few_steps() {
        let mut steps = 0;
        let root = find_root(0.0, 2.0, |x| {
            steps += 1;
            2.0 - x * x
        });
        assert!((root - 2f64.sqrt()).abs() < 1e-12);
        assert!(steps < 15, "{steps}");
    }

    #[test]
    fn roots_are_found_at_jumps_poles_and_tiny_scales() {
        let jump = find_root(0.0, 1.0, |x| if x < 0.3 { -1.0 } else { f64::INFINITY });
        assert!((jump - 0.3).abs() < 1e-12);
        let tiny = find_root(0.0, 1.0, |x| x.sqrt() - 1e-15);
        assert!((tiny / 1e-30 - 1.0).abs() < 1e-9);
        assert_eq!(find_root(0.0, 1.0, |x| x + 1.0), 0.0);
    }

    #[test]
    fn poisson_tails_match_direct_sums() {
        for (k, mean) in [(1, 0.0), (3, 0.5), (3, 9.0), (40, 40.0), (900, 1000.0)] {
            let direct: f64 = (0..k).map(|i| poisson_at(i, mean)).sum();
            assert!((poisson_below(k, mean) / direct - 1.0).abs() < 1e-10);
        }
        assert!((ln_factorial(20) - 2_432_902_008_176_640_000_f64.ln()).abs() < 1e-13);
    }
}
