//! M/D/c, exactly, with the service time as the unit of time.
//!
//! Whoever is in service now has left one service time later. So the number waiting obeys
//! `L' = max(L + A − c, 0)`, where `A` is Poisson with mean `a`, the offered load. The stationary
//! `L` is the maximum of a random walk, whose generating function is `exp Σ b_m (z^m − 1)`.
//!
//! Under light load Spitzer's series gives the `b_m` in a few terms. Under heavy load it crawls,
//! because `L` has a long geometric tail. That tail is then split off in closed form, and the
//! `b_m` of what remains are Fourier coefficients (a Wiener–Hopf factorisation).

use std::f64::consts::PI;

use crate::model::numeric::{find_root, poisson_at};

/// Series are cut off where their terms have shrunk by `exp(−CUT_OFF)`.
const CUT_OFF: f64 = 40.0;
/// Spitzer's series is used when each term is at most `exp(−FAST)` of the one before.
const FAST: f64 = 0.5;

#[derive(Debug)]
pub(super) struct ConstantQueue {
    offered: f64,
    servers: f64,
    mean_length: f64,
    /// `P(L > m)` for small `m`.
    exceeds: Vec<f64>,
    /// Past those, each is `exp(−decay)` of the one before.
    decay: f64,
}

impl ConstantQueue {
    /// `offered` is below `servers`.
    pub(super) fn solve(offered: f64, servers: u32) -> Self {
        let (a, c) = (offered, f64::from(servers));
        let terms = (20.0 * c.sqrt() + CUT_OFF) as usize;
        let shrink = a - c - c * (a / c).ln();
        let (b, decay) = if shrink > FAST {
            let b = spitzer(a, servers, terms, (CUT_OFF / shrink) as u64 + 1);
            (b, f64::INFINITY)
        } else {
            let decay = find_root(1e-14, 3.0, |x| a * x.exp_m1() / x - c);
            (wiener_hopf(a, c, decay, terms), decay)
        };
        let weighted: Vec<f64> = (1..).zip(&b).map(|(m, b)| f64::from(m) * b).collect();
        let geometric_mean = 1.0 / decay.exp_m1();

        // Panjer's recursion undoes the logarithm; then the geometric part is added back.
        let mut mass = vec![(-b.iter().sum::<f64>()).exp()];
        for m in 1..=terms {
            let sum: f64 = mass.iter().rev().zip(&weighted).map(|(p, b)| p * b).sum();
            mass.push(sum / m as f64);
        }
        let mut last = 0.0;
        for p in &mut mass {
            last = (-decay).exp() * last - (-decay).exp_m1() * *p;
            *p = last;
        }
        let mut beyond = last * geometric_mean;
        for p in mass.iter_mut().rev() {
            beyond += std::mem::replace(p, beyond);
        }
        Self {
            offered,
            servers: c,
            mean_length: weighted.iter().sum::<f64>() + geometric_mean,
            exceeds: mass,
            decay,
        }
    }

    pub(super) fn mean_wait(&self) -> f64 {
        self.mean_length / self.offered.max(f64::MIN_POSITIVE)
    }

    /// `P(W > x)`. With `k` the next whole number above `x`, a request waits longer than `x` if
    /// those waiting `k − x` before it came, and those who came since, number `k·c` or more.
    pub(super) fn wait_exceeds(&self, x: f64) -> f64 {
        let k = x.floor() + 1.0;
        let mean = self.offered * (k - x);
        let first = (mean - 10.0 * mean.sqrt()).max(0.0) as u64;
        let last = (self.servers + 10.0 * self.servers.sqrt() + CUT_OFF) as u64;
        let term = |came: u64| {
            poisson_at(came, mean) * self.length_exceeds(k * self.servers - came as f64 - 1.0)
        };
        (first..=last).map(term).sum()
    }

    fn length_exceeds(&self, m: f64) -> f64 {
        let last = self.exceeds.len() - 1;
        match m {
            ..0.0 => 1.0,
            _ if m <= last as f64 => self.exceeds[m as usize],
            _ => self.exceeds[last] * (-self.decay * (m - last as f64)).exp(),
        }
    }
}

/// `b_m = Σ P(the walk is at m after n steps) / n`.
fn spitzer(a: f64, c: u32, terms: usize, steps: u64) -> Vec<f64> {
    let at = |m, n| poisson_at(n * u64::from(c) + m, n as f64 * a) / n as f64;
    let coefficient = |m| (1..=steps).map(|n| at(m, n)).sum();
    (1..=terms as u64).map(coefficient).collect()
}

/// Minus the Fourier coefficients of `ln(1 − E[z^(A−c)])` on the unit circle, once its zeros at
/// `z = 1` and `z = exp(decay)` are divided out.
fn wiener_hopf(a: f64, c: f64, decay: f64, terms: usize) -> Vec<f64> {
    let mut b = vec![0.0; terms];
    for point in 0..terms {
        let angle = PI * (point as f64 + 0.5) / terms as f64;
        let (sin, cos) = angle.sin_cos();
        let whole = ln_one_minus_exp(-2.0 * a * (angle / 2.0).sin().powi(2), a * sin - c * angle);
        let (at_one, at_pole) = (
            ln_one_minus_exp(0.0, -angle),
            ln_one_minus_exp(-decay, angle),
        );
        let (mut re, mut im) = (
            whole.0 - at_one.0 - at_pole.0,
            whole.1 - at_one.1 - at_pole.1,
        );
        for b in &mut b {
            (re, im) = (re * cos + im * sin, im * cos - re * sin);
            *b -= re / terms as f64;
        }
    }
    b
}

/// The real and imaginary parts of `ln(1 − exp(x + iy))`, for `x ≤ 0`, without cancellation.
fn ln_one_minus_exp(x: f64, y: f64) -> (f64, f64) {
    let re = 2.0 * (y / 2.0).sin().powi(2) - x.exp_m1() * y.cos();
    let im = -x.exp() * y.sin();
    (re.hypot(im).ln(), im.atan2(re))
}
