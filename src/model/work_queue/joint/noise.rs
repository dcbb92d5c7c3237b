//! How the lattice allows for the noise of production.
//!
//! An exponential producer with the real one's paces has the same steady state, but a change in
//! its probes moves it `noise` times as far: in heavy traffic, `(1 + scv) / 2` times. So the lattice
//! runs the producers' own moves, under their usual probes, `noise` times as fast. That keeps the
//! steady state of independent producers, and scales down whatever else pushes the stock about.

use super::super::stages::Producer;

/// The relative change in the probes by which the answers are compared.
const NUDGE: f64 = 1e-3;

/// The noise of a producer that goes deeper at the rates `arrivals`.
pub(super) fn of(producer: &Producer<'_>, arrivals: &[f64]) -> f64 {
    let mut nudged = arrivals.to_vec();
    (nudged[..producer.buffers].iter_mut()).for_each(|rate| *rate *= 1.0 + NUDGE);
    let [usual, more] = [arrivals, &nudged].map(|arrivals| producer.depths(arrivals));
    let exponential = [arrivals, &nudged].map(|arrivals| {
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
    });
    let real = [usual, more].map(|depths| depths.iter().map(|at| at.ln_weight).collect());
    let answer = |logs: [Vec<f64>; 2]| {
        let [before, after] =
            logs.map(|logs| ln_sum(&logs[producer.buffers..]) - ln_sum(&logs[..producer.buffers]));
        (after - before).max(NUDGE * NUDGE)
    };
    answer(exponential) / answer(real)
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
