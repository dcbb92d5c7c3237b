//! The Markov chain of the number waiting at successive writers' releases.
//!
//! Everybody else thinks at such a moment, and a waiter's mode can be drawn when it reaches the
//! head of the line, so that number is the whole state. A step is the next writer's drain, its
//! hand-off if it had to queue, and its hold.

use super::batch::Batches;
use super::hold::Hold;
use super::thinking::Drain;
use super::write::Write;
use super::{Clients, Steady, free, newcomer};
use crate::model::markov::{add_scaled, stationary};

/// The chain keeps one state in every `d / SPACING`, at a distance `d` from an empty or full line.
const SPACING: usize = 10;

pub(super) fn solve(clients: &Clients) -> Steady {
    let states = kept_states(clients.count - 1);
    let drains = drains(clients, &states);
    let [direct, queued] = [0.0, clients.handoff].map(|delay| Write::after(delay, clients));

    let starts: Vec<&[f64]> = drains.iter().map(|drain| &drain.thinking[..]).collect();
    let step = |(from, mut ends): (usize, Vec<f64>)| {
        add_scaled(&mut ends, drains[from].unopposed, &direct.thinking);
        // Those of the other clients who do not think, wait.
        ends.reverse();
        onto_states(&ends, &states, from)
    };
    let shares = stationary(
        queued
            .carry(&starts)
            .into_iter()
            .enumerate()
            .map(step)
            .collect(),
    );

    // Means over one step: the time spent behind a writer, and that for which one is first in line.
    let (mut behind, mut first, mut p_queued) = (0.0, 0.0, 0.0);
    let others = (clients.count - 1) as f64;
    for ((share, drain), &waiting) in shares.iter().zip(&drains).zip(&states) {
        behind += share * (drain.waited + drain.unopposed * others * direct.waited);
        first += share * drain.time;
        for (thinking, mass) in drain.thinking.iter().enumerate() {
            let thinking = thinking as f64;
            behind += share * mass * ((others - thinking) * queued.time + thinking * queued.waited);
            first += share * mass * clients.handoff;
        }
        // A request finds a writer ahead of it as often as a release leaves one in the line.
        if waiting > 0 {
            p_queued -= share * (waiting as f64 * (-clients.write_share).ln_1p()).exp_m1();
        }
    }
    // A step has `1 / write_share` requests.
    let behind = behind * clients.write_share;
    Steady {
        read_wait: behind + p_queued * clients.handoff,
        write_wait: behind + first,
        writer_first: first,
    }
}

fn drains(clients: &Clients, states: &[usize]) -> Vec<Drain> {
    let hold = Hold::new(clients.read_hold.shape(), clients.count);
    let moments = free::moments(clients, &hold);
    let mut batches = Batches::new(clients, &hold);
    let drain = |&waiting: &usize| {
        let mut drain = Drain::none(clients.count);
        batches.add_to(&mut drain, waiting);
        let counts = [clients.count - waiting, waiting];
        newcomer::add_to(&mut drain, &moments, counts, clients.all_read(waiting));
        drain
    };
    states.iter().map(drain).collect()
}

fn kept_states(most: usize) -> Vec<usize> {
    let next =
        |&state: &usize| (state < most).then(|| state + (state.min(most - state) / SPACING).max(1));
    std::iter::successors(Some(0), next).collect()
}

/// Moves the distribution of the step from `states[from]` onto the kept states.
///
/// Splitting each value between its neighbours keeps the mean but adds variance, which would swamp
/// that of short steps. It is taken back from the steps to the two nearest states.
fn onto_states(ends: &[f64], states: &[usize], from: usize) -> Vec<f64> {
    let mut row = vec![0.0; states.len()];
    let mut added = 0.0;
    row[0] = ends[0];
    for (index, pair) in states.windows(2).enumerate() {
        let gap = (pair[1] - pair[0]) as f64;
        for (past, mass) in (1..).map(f64::from).zip(&ends[pair[0] + 1..=pair[1]]) {
            row[index] += mass * (gap - past) / gap;
            row[index + 1] += mass * past / gap;
            added += mass * past * (gap - past);
        }
    }
    if 0 < from && from + 1 < states.len() {
        let [down, up] = [from, from + 1].map(|next| (states[next] - states[next - 1]) as f64);
        let drift = (added / (down + up))
            .min(row[from - 1] * down)
            .min(row[from + 1] * up);
        row[from - 1] = (row[from - 1] - drift / down).max(0.0);
        row[from + 1] = (row[from + 1] - drift / up).max(0.0);
        row[from] += drift / down + drift / up;
    }
    row
}
