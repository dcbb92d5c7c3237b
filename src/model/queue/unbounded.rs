//! Poisson arrivals and no limit to the line: M/M/c, M/D/c, and M/G/c from the two.

use std::sync::Arc;

use super::answer::{Answer, Means};
use super::constant::ConstantQueue;
use super::{Solution, TAILS};
use crate::model::TimeDistribution;
use crate::model::numeric::invert_survival;

/// Beyond this scv the shape of the distribution matters too much to extrapolate percentiles.
const HIGHEST_SCV_FOR_PERCENTILES: f64 = 2.0;

pub(super) fn solve(rate: f64, service: TimeDistribution, servers: u32) -> Answer {
    let (mean, scv) = (service.seconds(), service.scv());
    if scv == 1.0 {
        return exponential(rate, mean, servers);
    }
    let constant = constant(rate, mean, servers);
    if scv == 0.0 {
        return constant;
    }
    // With one server this line through the two means is the Pollaczek–Khinchine formula.
    let (constant, exponential) = (constant.solution, exponential(rate, mean, servers).solution);
    let between = |at_0: f64, at_1: f64, scv: f64| at_0 + scv * (at_1 - at_0);
    let p_wait = between(constant.p_wait, exponential.p_wait, scv.min(1.0));
    let mut answer = Answer::new(
        rate,
        p_wait,
        0.0,
        between(constant.wait, exponential.wait, scv),
    );
    answer.solution.wait_tail = (constant.wait_tail.zip(exponential.wait_tail))
        .filter(|_| scv <= HIGHEST_SCV_FOR_PERCENTILES)
        .map(|(at_0, at_1)| [0, 1].map(|i| between(at_0[i], at_1[i], scv)));
    answer
}

fn exponential(rate: f64, service: f64, servers: u32) -> Answer {
    let offered = rate * service;
    let p_wait = erlang_c(offered, servers);
    // In units of the service time, a request that waits does so for an exponential time.
    let spare = f64::from(servers) - offered;
    let response_exceeds = move |x: f64| {
        let gap = (spare - 1.0).abs() * x;
        let spread = if gap > 0.0 {
            -(-gap).exp_m1() / gap
        } else {
            1.0
        };
        (-x).exp() + p_wait * x * spread * (-spare.min(1.0) * x).exp()
    };
    Answer::new(rate, p_wait, 0.0, service * p_wait / spare)
        .with_waits(move |tail| service * (p_wait / tail).ln().max(0.0) / spare)
        .with_responses(move |tail| service * invert_survival(tail, 1.0, response_exceeds))
}

/// The wait's percentiles for a `solution` that has only means. The wait of those who have to wait
/// keeps its mean, and takes a shape between those of M/D/c and M/M/c.
pub(super) fn wait_tail(solution: &Solution, service: TimeDistribution, servers: u32) -> [f64; 2] {
    let constant = ConstantQueue::solve(solution.throughput * service.seconds(), servers);
    let p_wait = constant.wait_exceeds(0.0);
    let mean = constant.mean_wait() / p_wait;
    TAILS.map(|tail| {
        let beyond = tail / solution.p_wait;
        if beyond >= 1.0 {
            return 0.0;
        }
        let at_0 = invert_survival(beyond * p_wait, mean, |x| constant.wait_exceeds(x)) / mean;
        let shape = at_0 * (-beyond.ln() / at_0).powf(service.scv());
        shape * solution.wait / solution.p_wait
    })
}

pub(super) fn exponential_means(offered: f64, servers: u32) -> Means {
    let p_wait = erlang_c(offered, servers);
    Means {
        p_wait,
        wait: p_wait / (f64::from(servers) - offered),
        refusals: 0.0,
    }
}

pub(super) fn constant_means(offered: f64, servers: u32) -> Means {
    let queue = ConstantQueue::solve(offered, servers);
    Means {
        p_wait: queue.wait_exceeds(0.0),
        wait: queue.mean_wait(),
        refusals: 0.0,
    }
}

/// The probability of waiting in M/M/c, from the recurrence for Erlang's loss formula.
///
/// `offered` is the arrival rate times the mean service time, and is below `servers`.
pub(crate) fn erlang_c(offered: f64, servers: u32) -> f64 {
    let next = |loss: f64, n| offered * loss / (f64::from(n) + offered * loss);
    let loss = (1..=servers).fold(1.0, next);
    loss / (1.0 - offered / f64::from(servers) * (1.0 - loss))
}

fn constant(rate: f64, service: f64, servers: u32) -> Answer {
    let queue = Arc::new(ConstantQueue::solve(rate * service, servers));
    let wait = queue.mean_wait();
    let answer = Answer::new(rate, queue.wait_exceeds(0.0), 0.0, service * wait);
    let waits =
        move |tail| service * invert_survival(tail, wait.max(1e-3), |x| queue.wait_exceeds(x));
    answer
        .with_waits(waits.clone())
        .with_responses(move |tail| waits(tail) + service)
}
