//! The exact solution for service in phases: a quasi-birth–death chain.
//!
//! A level is a number in the system, and its states are the phases of the busy servers. Levels
//! are folded into the one above, from the lowest up, and carry with them what is counted during a
//! visit. A line without end is folded downwards by cyclic reduction.

use std::ops::RangeInclusive;

use super::phases::Service;
use crate::model::markov::Matrix;
use crate::model::queue::Workload;
use crate::model::queue::answer::Means;

/// Levels whose probability is this far below the greatest, in logarithms, are left out.
const LN_RARE: f64 = -25.0;

/// The levels that matter, for service times of this scv. Without a bound they end at the servers.
pub(super) fn window(workload: &Workload, scv: f64) -> RangeInclusive<u32> {
    let servers = workload.servers as usize;
    let top = workload.most_in_system().unwrap_or(workload.servers);
    let mut ln_weights = vec![0.0];
    for level in 0..top {
        ln_weights.push(ln_weights[level as usize] + ln_rise(workload, scv.max(1.0), level));
    }
    let common = |ln_weights: &[f64]| {
        let least = ln_weights.iter().copied().fold(f64::MIN, f64::max) + LN_RARE;
        move |&ln_weight: &f64| ln_weight > least
    };
    // However seldom anybody waits, the wait is to be right.
    let busy = &ln_weights[servers..];
    let lowest = ln_weights.iter().position(common(&ln_weights)).unwrap_or(0);
    let highest = servers + busy.iter().rposition(common(busy)).unwrap_or(0);
    lowest.saturating_sub(1) as u32..=top.min(highest as u32 + 1)
}

/// The logarithm of the next level's probability over this one's, by the diffusion approximation.
fn ln_rise(workload: &Workload, scv: f64, level: u32) -> f64 {
    let ln_load = (offered(workload, level) / f64::from(workload.servers.min(level + 1))).ln();
    match level < workload.servers {
        true => ln_load,
        false => ln_load * 2.0 / (1.0 + scv),
    }
}

/// The arrivals in a mean service time, which is the chain's unit.
fn offered(workload: &Workload, level: u32) -> f64 {
    workload.arrival_rate(level) * workload.service.seconds()
}

/// The rates of change within a level, to the level below, and the probabilities of an arrival's.
struct Steps {
    within: Matrix,
    down: Matrix,
    up: Matrix,
}

impl Steps {
    fn at(level: u32, servers: u32, service: &Service) -> Self {
        let busy = level.min(servers);
        let [fewer, states] = [busy.saturating_sub(1), busy].map(|busy| service.states(busy));
        let mut down = service.ends(&states, &fewer);
        if level > servers {
            down = down.times(&service.starts(&fewer, &states));
        }
        let up = if level < servers {
            service.starts(&states, &service.states(busy + 1))
        } else {
            let mut same = Matrix::zero(states.len(), states.len());
            (same.rows_mut().enumerate()).for_each(|(state, row)| row[state] = 1.0);
            same
        };
        let within = service.advances(&states);
        Self { within, down, up }
    }
}

/// What is counted in a unit of time, with a column each.
const ADMITTED: usize = 0;
const QUEUED: usize = 1;
const REFUSED: usize = 2;
const WAITING: usize = 3;

fn counts(workload: &Workload, level: u32, is_top: bool, states: usize) -> Matrix {
    let arrivals = offered(workload, level);
    let mut counts = Matrix::zero(states, 4);
    for row in counts.rows_mut() {
        row[if is_top { REFUSED } else { ADMITTED }] = arrivals;
        row[QUEUED] = row[ADMITTED] * f64::from(level >= workload.servers);
        row[WAITING] = f64::from(level.saturating_sub(workload.servers));
    }
    counts
}

pub(super) fn solve(workload: &Workload, service: &Service) -> Means {
    let (servers, most) = (workload.servers, workload.most_in_system());
    let (lowest, top) = window(workload, service.scv).into_inner();
    let mut steps = Steps::at(lowest, servers, service);
    let mut within = steps.within.clone();
    let mut counted = counts(workload, lowest, false, within.rows().len());
    // The visits to lower levels can be too long for a float, so all counts share a scale.
    let mut scale = 1.0;
    for level in lowest + 1..=top {
        let up = steps.up.clone().scaled(offered(workload, level - 1));
        if level <= servers + 1 || level == lowest + 1 {
            steps = Steps::at(level, servers, service);
        }
        let below = steps.down.times(&within.stays(up.row_sums()));
        within = below.times_sparse(&up);
        within.add(&steps.within);
        let is_top = level == top && most.is_some();
        counted = below.times(&counted);
        counted.add(&counts(workload, level, is_top, within.rows().len()).scaled(scale));
        let shrink = 1.0 / counted.largest();
        (counted, scale) = (counted.scaled(shrink), scale * shrink);
    }
    if most.is_none() {
        let (returns, above) = endless_line(workload, service);
        within.add(&returns);
        counted.add(&above.scaled(scale));
    }

    let totals = within.stationary().times(&counted);
    let totals = totals.rows().next().expect("one row");
    let to_capacity =
        (top + 1..=most.unwrap_or(top)).map(|level| ln_rise(workload, service.scv, level));
    Means {
        p_wait: totals[QUEUED] / totals[ADMITTED],
        wait: totals[WAITING] / totals[ADMITTED],
        refusals: totals[REFUSED] / totals[ADMITTED] * to_capacity.sum::<f64>().exp(),
    }
}

/// For the level at which every server is busy and nobody waits: the rates at which it is left
/// upwards and reached again in each state, and what is counted meanwhile.
///
/// Each round folds away every other level, so that those which remain are twice as far apart.
fn endless_line(workload: &Workload, service: &Service) -> (Matrix, Matrix) {
    let (servers, arrivals) = (workload.servers, offered(workload, 0));
    let Steps {
        mut within,
        mut down,
        up,
    } = Steps::at(servers + 1, servers, service);
    let mut up = up.scaled(arrivals);
    let states = within.rows().len();
    // The number waiting is counted from the level itself.
    let mut counted = counts(workload, servers, false, states);
    let (mut returns, mut above) = (Matrix::zero(states, states), Matrix::zero(states, 4));
    let mut apart = 1.0;
    while up.largest() > 1e-15 * arrivals && apart < 1e18 {
        let mut exits = up.clone();
        exits.add(&down);
        let stays = within.clone().stays(exits.row_sums());
        let (higher, lower) = (up.times(&stays), down.times(&stays));
        let moved = |by: f64| {
            let mut moved = counted.clone();
            (moved.rows_mut()).for_each(|row| row[WAITING] += by * row[ADMITTED] / arrivals);
            moved
        };
        let (from_higher, from_lower) = (higher.times(&moved(apart)), lower.times(&moved(-apart)));
        let by_higher = higher.times(&down);
        returns.add(&by_higher);
        above.add(&from_higher);
        within.add(&by_higher);
        within.add(&lower.times(&up));
        counted.add(&from_higher);
        counted.add(&from_lower);
        (up, down, apart) = (higher.times(&up), lower.times(&down), 2.0 * apart);
    }
    (returns, above)
}
