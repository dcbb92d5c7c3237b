//! How the lattice allows for the noise of production.
//!
//! An exponential producer with the real one's paces has the same steady state, but a change in
//! its probes moves it `noise` times as far: in heavy traffic, `(1 + scv) / 2` times. So the lattice
//! runs the producers' own moves, under their usual probes, `noise` times as fast. That keeps the
//! steady state of independent producers, and scales down whatever else pushes the stock about.

use super::super::chains::shares;
use super::super::stages::{Depth, Producer};

/// The relative change in the probes by which the answers are compared.
const NUDGE: f64 = 1e-3;

/// How many times as far the exponential producer moves as the real one, when both are probed a
/// little more than at the rates `arrivals`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Noise {
    /// In its odds of being empty, under more probes that find items.
    in_stock: f64,
    /// In its mean depth, under more probes of every kind.
    pub(super) in_depth: f64,
}

impl Noise {
    pub(super) fn of(producer: &Producer<'_>, arrivals: &[f64], scv: f64) -> Self {
        let (buffers, usual) = (producer.buffers, producer.depths(arrivals));
        let before = [real(&usual), exponential(producer, &usual, arrivals)];
        let compare = |nudged_depths: usize, figure: &dyn Fn(&[f64]) -> f64| {
            let mut nudged = arrivals.to_vec();
            (nudged[..nudged_depths].iter_mut()).for_each(|rate| *rate *= 1.0 + NUDGE);
            let answer = |before: &[f64], after: Vec<f64>| {
                (figure(&after) - figure(before)).max(NUDGE * NUDGE)
            };
            answer(&before[1], exponential(producer, &usual, &nudged))
                / answer(&before[0], real(&producer.depths(&nudged)))
        };
        let ln_odds = |logs: &[f64]| ln_sum(&logs[buffers..]) - ln_sum(&logs[..buffers]);
        let mean_depth = |logs: &[f64]| {
            let shares = (0..).zip(shares(logs.to_vec()));
            shares.map(|(depth, share)| f64::from(depth) * share).sum()
        };
        Self {
            in_stock: compare(buffers, &ln_odds).clamp(0.25, 1.0 + scv),
            in_depth: compare(arrivals.len(), &mean_depth).clamp(0.5, 1.0 + scv),
        }
    }

    /// A steady producer's rates by depth already give a first probe its due, and slowing the
    /// lattice for that one too would count a burst of probes twice.
    pub(super) fn of_lattice(self, hops: i32) -> f64 {
        let for_later_hops = self.in_stock.powf(1.0 - f64::from(hops).recip());
        self.in_stock.max(for_later_hops)
    }
}

/// The logarithm of each depth's weight.
fn real(depths: &[Depth]) -> Vec<f64> {
    depths.iter().map(|at| at.ln_weight).collect()
}

/// The same, for an exponential producer with the `usual` paces.
fn exponential(producer: &Producer<'_>, usual: &[Depth], arrivals: &[f64]) -> Vec<f64> {
    let mut logs = vec![0.0];
    for (depth, deeper) in usual[1..].iter().enumerate() {
        let reach = if depth < producer.buffers {
            producer.batch
        } else {
            1
        };
        let passing = (depth + 1).saturating_sub(reach)..=depth;
        let flow = |i: usize| f64::exp(logs[i] - logs[depth]) * arrivals[i].max(1e-40);
        logs.push(logs[depth] + (passing.map(flow).sum::<f64>() / deeper.pace).ln());
    }
    logs
}

fn ln_sum(logs: &[f64]) -> f64 {
    let peak = logs.iter().copied().fold(f64::MIN, f64::max);
    peak + logs.iter().map(|log| (log - peak).exp()).sum::<f64>().ln()
}

/// The lattice's rates of items `made` and `taken`, where the usual probes would take `usual`.
pub(super) fn apply(noise: f64, made: f64, taken: f64, usual: f64) -> (f64, f64) {
    let (up, down) = (noise * made, taken + (noise - 1.0) * usual);
    if noise >= 1.0 {
        return (up, down);
    }
    if made == 0.0 {
        return (0.0, down.max(noise * taken));
    }
    // The same drift from rates that stay positive, and are the same under the usual probes.
    let (drift, product) = (up - down, up * noise * taken);
    let larger = drift.abs() / 2.0 + (drift * drift / 4.0 + product).sqrt();
    let smaller = product / larger.max(f64::MIN_POSITIVE);
    if drift > 0.0 {
        (larger, smaller)
    } else {
        (smaller, larger)
    }
}
