//! Exponential service with a capacity or a fixed number of clients: a birth–death chain.

use super::Workload;
use super::answer::{Answer, Means};
use crate::model::numeric::{invert_survival, poisson_at};

/// The stationary probability of each number in the system, without end.
pub(super) fn lengths(workload: &Workload) -> impl Iterator<Item = f64> {
    // An unbounded line is geometric from the state in which every server is busy.
    let ratio = workload.unbounded_rate().unwrap_or(0.0) / workload.full_rate();
    let head = weights(workload, |_| 0.0);
    let last = head[head.len() - 1];
    let total = head.iter().sum::<f64>() + last * ratio / (1.0 - ratio);
    let tail = std::iter::successors(Some(last * ratio), move |weight| Some(weight * ratio));
    head.into_iter()
        .chain(tail)
        .map(move |weight| weight / total)
}

/// The relative weight of each state, times `exp(ln_factor(state))`, scaled so that the largest
/// is 1. Logarithms keep thousands of servers from overflowing.
fn weights(workload: &Workload, ln_factor: impl Fn(u32) -> f64) -> Vec<f64> {
    let last = workload.most_in_system().unwrap_or(workload.servers);
    let mut ln_weight = 0.0;
    let next = |n: u32| {
        let this = ln_weight + ln_factor(n);
        let busy = f64::from(workload.servers.min(n + 1));
        ln_weight += (workload.arrival_rate(n) * workload.service.seconds() / busy).ln();
        this
    };
    let logarithms: Vec<f64> = (0..=last).map(next).collect();
    let largest = logarithms.iter().copied().fold(f64::MIN, f64::max);
    logarithms.iter().map(|ln| (ln - largest).exp()).collect()
}

/// The probability that an admitted request waits for so many departures, and the refusals for
/// each such request.
fn departures_awaited(workload: &Workload) -> (Vec<f64>, f64) {
    let servers = workload.servers as usize;
    // Arrivals see a state in proportion to its arrival rate. A rate of zero sees only the first.
    let first_rate = workload.arrival_rate(0);
    let mut seen = weights(workload, |n| match first_rate {
        0.0 => 0.0,
        _ => (workload.arrival_rate(n) / first_rate).ln(),
    });
    let rejected = seen.pop().unwrap_or(0.0);
    let admitted: f64 = seen.iter().sum();

    // One who finds `n ≥ c` waits for `n − c + 1` departures, which come at the rate `c·μ`.
    let mut waits_for: Vec<f64> = seen
        .iter()
        .skip(servers - 1)
        .map(|w| w / admitted)
        .collect();
    waits_for.resize(waits_for.len().max(1), 0.0);
    waits_for[0] = seen.iter().take(servers).sum::<f64>() / admitted;
    (waits_for, rejected / admitted)
}

pub(super) fn means(workload: &Workload) -> Means {
    let (waits_for, refusals) = departures_awaited(workload);
    let exceeds = Phases::new(&waits_for, None).exceeds;
    Means {
        p_wait: exceeds[0],
        wait: exceeds.iter().sum::<f64>() / f64::from(workload.servers),
        refusals,
    }
}

pub(super) fn solve(workload: &Workload) -> Answer {
    let answer = means(workload).answer(workload);
    let per_phase = 1.0 / workload.full_rate();
    if workload.service.scv() == 1.0 {
        let (waits_for, _) = departures_awaited(workload);
        let wait = Phases::new(&waits_for, None);
        let response = Phases::new(&waits_for, Some(workload.servers));
        answer
            .with_waits(move |tail| per_phase * wait.upper_quantile(tail))
            .with_responses(move |tail| per_phase * response.upper_quantile(tail))
    } else if !workload.can_wait() {
        let service = workload.service.shape();
        answer
            .with_waits(|_| 0.0)
            .with_responses(move |tail| service.upper_quantile(tail))
    } else if answer.solution.wait == 0.0 {
        answer.with_waits(|_| 0.0)
    } else {
        answer
    }
}

/// A time that is the sum of a random number of exponential phases of mean 1.
struct Phases {
    /// The probability of more than `j` phases, for small `j`.
    exceeds: Vec<f64>,
    /// Past those, each is this share of the one before.
    ratio: f64,
}

impl Phases {
    /// `mass[j]` is the probability of `j` phases. With `servers`, the request's own service is
    /// added: each further phase ends it with probability `1 / servers`.
    fn new(mass: &[f64], servers: Option<u32>) -> Self {
        let mut exceeds = vec![0.0; mass.len()];
        for j in (1..mass.len()).rev() {
            exceeds[j - 1] = exceeds[j] + mass[j];
        }
        let ratio = servers.map_or(0.0, |servers| 1.0 - 1.0 / f64::from(servers));
        if servers.is_some() {
            let mut in_service = 0.0;
            for (exceeds, mass) in exceeds.iter_mut().zip(mass) {
                in_service = in_service * ratio + mass;
                *exceeds += in_service;
            }
        }
        Self { exceeds, ratio }
    }

    fn survival(&self, x: f64) -> f64 {
        let last = self.exceeds.len() - 1;
        let exceeds =
            |j: usize| self.exceeds[j.min(last)] * self.ratio.powf(j.saturating_sub(last) as f64);
        let reach = 8.0 * x.sqrt() + 20.0;
        let ended = (x - reach) as usize..=(x + reach) as usize;
        ended.map(|j| poisson_at(j as u64, x) * exceeds(j)).sum()
    }

    fn upper_quantile(&self, tail: f64) -> f64 {
        invert_survival(tail, 1.0, |x| self.survival(x))
    }
}
