//! The Markov chain of a fixed number of clients with exponential holds and no hand-off.
//!
//! A state is who holds the lock and how many wait; a waiter's mode is drawn when it reaches the
//! head of the line. There are about `clients² / 2` states, but from the start of one write to the
//! start of the next the line only grows and the readers only leave. So one sweep carries a
//! distribution from write to write, and the chain of those moments has only `clients` states.

use std::array;

use super::{Clients, Steady};
use crate::model::markov::stationary;

/// Sweeps run this many at a time, which hides the latency of their recurrences.
const LANES: usize = 8;
/// Added to every flow, to keep it clear of the slow subnormal range.
const TRICKLE: f64 = 1e-140;

#[derive(Clone, Copy, Debug)]
enum State {
    Writing {
        waiting: usize,
    },
    /// If any wait, the first is a writer.
    Reading {
        waiting: usize,
    },
}

pub(super) fn solve(clients: &Clients) -> Steady {
    let count = clients.count;
    let mut rows = Vec::with_capacity(count);
    for first in (0..count).step_by(LANES) {
        let unit = |waiting| array::from_fn(|lane| f64::from(waiting == first + lane));
        let start: Vec<[f64; LANES]> = (0..count).map(unit).collect();
        let end = clients.sweep(&start, |_, _| {});
        let lanes = 0..LANES.min(count - first);
        rows.extend(lanes.map(|lane| end.iter().map(|flow| flow[lane]).collect()));
    }
    let start: Vec<[f64; 1]> = stationary(rows).into_iter().map(|share| [share]).collect();

    // Sums over the time from one write to the next. `undrawn` counts waiters of unknown mode.
    let (mut draining, mut undrawn) = (0.0, 0.0);
    clients.sweep(&start, |state, [time]| match state {
        State::Writing { waiting } => undrawn += time * waiting as f64,
        State::Reading { waiting } => {
            draining += time * f64::from(waiting > 0);
            undrawn += time * waiting.saturating_sub(1) as f64;
        }
    });
    // Little's law, with one write and `1 / write_share` requests in a cycle.
    let read_wait = undrawn * clients.write_share;
    Steady {
        read_wait,
        write_wait: read_wait + draining,
        writer_first: draining,
    }
}

impl Clients {
    /// Takes the distribution of the number waiting at the start of a write to that at the start
    /// of the next, and tells `spend` the mean time spent in each state on the way.
    fn sweep<const N: usize>(
        &self,
        start: &[[f64; N]],
        mut spend: impl FnMut(State, [f64; N]),
    ) -> Vec<[f64; N]> {
        let (count, write_share) = (self.count, self.write_share);
        let think_rate = 1.0 / self.think;

        let mut releases = Vec::with_capacity(count);
        let mut flow = [0.0; N];
        for (waiting, &starts) in start.iter().enumerate() {
            let (arrive, leave) = (
                (count - 1 - waiting) as f64 * think_rate,
                1.0 / self.write_hold.seconds(),
            );
            let time = add(flow, 1.0, starts).map(|flow| (flow + TRICKLE) / (arrive + leave));
            spend(State::Writing { waiting }, time);
            releases.push(scale(leave, time));
            flow = scale(arrive, time);
        }

        let all_read = |readers: usize| self.all_read(readers).max(TRICKLE);
        let admitted = (0..count).map(|readers| scale(all_read(readers), releases[readers]));
        let writers = self.read_freely(admitted.collect(), &mut spend);

        // `ends[n]` is the flow into the states with `n + 1` waiting and one reader fewer.
        let mut ends = vec![[0.0; N]; count];
        for readers in (1..count).rev() {
            let (leave, batch) = (
                readers as f64 / self.read_hold.seconds(),
                all_read(readers) * write_share,
            );
            let mut flow = writers[readers];
            for waiting in 1..=count - readers {
                let arrive = (count - readers - waiting) as f64 * think_rate;
                let released = releases.get(readers + waiting).unwrap_or(&[0.0; N]);
                let inflow = add(ends[waiting - 1], batch, *released).map(|flow| flow + TRICKLE);
                let time = scale(1.0 / (arrive + leave), add(flow, 1.0, inflow));
                spend(State::Reading { waiting }, time);
                ends[waiting - 1] = scale(leave, time);
                flow = scale(arrive, time);
            }
        }
        ends[0] = add(ends[0], 1.0, writers[0]);
        for (end, &released) in ends.iter_mut().zip(&releases[1..]) {
            *end = add(*end, write_share, released);
        }
        ends
    }

    /// The stretch in which no writer is present, a birth–death process that a writer's arrival
    /// ends. Takes the distribution of the readers at its start to that at its end.
    fn read_freely<const N: usize>(
        &self,
        mut inflow: Vec<[f64; N]>,
        spend: &mut impl FnMut(State, [f64; N]),
    ) -> Vec<[f64; N]> {
        let arrive = |readers: usize| (self.count - readers) as f64 / self.think;
        let join = |readers| arrive(readers) * (1.0 - self.write_share);
        let leave = |readers: usize| readers as f64 / self.read_hold.seconds();
        // Fold each state into the one below. `stop[k]` is the rate at which the stretch ends in
        // state `k` or in an excursion above it.
        inflow.push([0.0; N]);
        let mut stop = vec![0.0; self.count + 1];
        for readers in (0..self.count).rev() {
            let above = readers + 1;
            let out = stop[above] + leave(above);
            stop[readers] = arrive(readers) * self.write_share + join(readers) * stop[above] / out;
            inflow[readers] = add(inflow[readers], leave(above) / out, inflow[above]);
        }
        let mut joins = [0.0; N];
        let end = |readers: usize| {
            let out = stop[readers] + leave(readers);
            let time = scale(1.0 / out, add(inflow[readers], 1.0, joins));
            spend(State::Reading { waiting: 0 }, time);
            joins = scale(join(readers), time);
            scale(arrive(readers) * self.write_share, time)
        };
        (0..=self.count).map(end).collect()
    }
}

#[inline(always)]
fn add<const N: usize>(sum: [f64; N], factor: f64, term: [f64; N]) -> [f64; N] {
    array::from_fn(|lane| sum[lane] + factor * term[lane])
}

#[inline(always)]
fn scale<const N: usize>(factor: f64, term: [f64; N]) -> [f64; N] {
    term.map(|value| factor * value)
}
