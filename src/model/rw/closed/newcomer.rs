//! The drain when a release lets the whole line in, and the next writer is yet to come.
//!
//! Clients are independent until it does. So its arrival is the first of theirs, and the drain is
//! the longest of what is left of their reads. Given both times, the number who are back in the
//! line is binomial for each [kind](super::free) of client.

use std::f64::consts::SQRT_2;

use super::free::Moment;
use super::hold::{all_weights, weights};
use super::thinking::{Drain, Thinkers};

/// Arrivals that are less likely than this are left out.
const UNLIKELY: f64 = 1e-8;

/// Adds the case, which has this `probability`, that `counts` of each kind have no writer in line.
pub(super) fn add_to(drain: &mut Drain, moments: &[Moment], counts: [usize; 2], probability: f64) {
    let mut outcomes = Outcomes::new(counts[0] + counts[1] - 2);
    let counts = counts.map(|count| count as f64);
    let later = |moment: &Moment| dot(counts, moment.ln_no_write).exp();
    let later: Vec<f64> = moments.iter().map(later).collect();
    let mut arrivals = all_weights(&later);
    arrivals[moments.len() - 1] += later[moments.len() - 1];

    for (moment, arrival) in moments.iter().zip(arrivals) {
        let writers = shares([0, 1].map(|kind| counts[kind] * moment.thinking[kind]));
        for (kind, share) in writers.into_iter().enumerate() {
            let weight = probability * arrival * share;
            if weight > UNLIKELY {
                let mut others = counts;
                others[kind] -= 1.0;
                add_arrival(drain, &mut outcomes, moment, others, weight);
            }
        }
    }
    outcomes.add_to(&mut drain.thinking);
}

fn add_arrival(
    drain: &mut Drain,
    outcomes: &mut Outcomes,
    moment: &Moment,
    others: [f64; 2],
    weight: f64,
) {
    let at = |node: usize| [&moment.progress[0][node], &moment.progress[1][node]];
    let outlasts = |node| -dot(others, at(node).map(|client| client.ln_gone)).exp_m1();
    let mut longer = outlasts(0);
    drain.unopposed += weight * (1.0 - longer);
    for start in (0..moment.times.len() - 1).step_by(2) {
        let exceeds = [longer, outlasts(start + 1), outlasts(start + 2)];
        longer = exceeds[2];
        if exceeds[0] <= longer {
            continue;
        }
        // The last reader to leave has had no time to come back. Which kind is it?
        let (before, after) = (at(start), at(start + 2));
        let leaves = |kind: usize| (1.0 - before[kind].gone / after[kind].gone).max(0.0);
        let last = match others {
            [0.0, _] => [0.0, 1.0],
            _ => shares([others[0] * leaves(0), others[1] * leaves(1)]),
        };
        let rest = [others[0] - last[0], others[1] - last[1]];
        for (node, share) in (start..).zip(weights(exceeds)) {
            let (weight, [thinker, reader]) = (weight * share, at(node));
            drain.time += weight * moment.times[node];
            drain.waited += weight * dot(rest, [thinker.waited, reader.waited]);
            outcomes.add(
                weight,
                rest[0],
                [rest[0] * thinker.back, rest[1] * reader.back],
            );
        }
    }
}

fn dot(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

fn shares([first, second]: [f64; 2]) -> [f64; 2] {
    let share = if second > 0.0 {
        second / (first + second)
    } else {
        0.0
    };
    [1.0 - share, share]
}

/// Sums over outcomes, each term times its probability.
#[derive(Clone, Copy, Default)]
struct Pool {
    probability: f64,
    of_first_kind: f64,
    back: [f64; 2],
}

/// Pools the outcomes whose mean numbers back in line are within about half a standard deviation,
/// so that few binomials have to be convolved.
struct Outcomes {
    /// All but the writer and the last reader.
    clients: usize,
    pools: Vec<Pool>,
}

impl Outcomes {
    fn new(clients: usize) -> Self {
        let pools = vec![Pool::default(); (8.0 * SQRT_2 * (clients as f64).sqrt()) as usize + 2];
        Self { clients, pools }
    }

    fn add(&mut self, probability: f64, of_first_kind: f64, back: [f64; 2]) {
        let (all, mean) = (self.clients as f64, back[0] + back[1]);
        let place = mean.max(0.0).sqrt() + all.sqrt() - (all - mean).max(0.0).sqrt();
        let pool = &mut self.pools[(4.0 * SQRT_2 * place) as usize];
        pool.probability += probability;
        pool.of_first_kind += probability * of_first_kind;
        pool.back[0] += probability * back[0];
        pool.back[1] += probability * back[1];
    }

    fn add_to(&self, thinking: &mut [f64]) {
        let all = self.clients as f64;
        for pool in self.pools.iter().filter(|pool| pool.probability > 0.0) {
            let first = (pool.of_first_kind / pool.probability).clamp(0.0, all);
            let each =
                |back: f64, count: f64| back / (count * pool.probability).max(f64::MIN_POSITIVE);
            let back = [each(pool.back[0], first), each(pool.back[1], all - first)];
            let fewer = first as usize;
            for (count, share) in [(fewer, 1.0 - first.fract()), (fewer + 1, first.fract())] {
                if share > 0.0 {
                    let others = Thinkers::left_of(self.clients - count, back[1]);
                    let sums = &mut thinking[others.fewest + 1..];
                    Thinkers::left_of(count, back[0]).add_with(
                        &others.mass,
                        share * pool.probability,
                        sums,
                    );
                }
            }
        }
    }
}
