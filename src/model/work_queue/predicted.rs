//! Takes the best of three models that a workload allows.
//!
//! | model | workloads | how the producers are treated |
//! |---|---|---|
//! | [`few`](super::few) | a few producers that every consumer reaches | each by itself |
//! | [`joint`] | alike endpoints, up to some dozens of each | one by itself, and their totals |
//! | [`refined`] | any | as independent, with a correction from a [`replica`] |

use super::correction::Correction;
use super::few::Few;
use super::network::Network;
use super::plain::Plain;
use super::replica::{self, Replica};
use super::{Consumers, Layout, Metrics, Producers, Workload, joint, refined};
use crate::model::TimeDistribution;

/// Metrics, and how they came about.
#[derive(Clone, Copy, Debug)]
pub(super) struct Solution {
    pub(super) metrics: Metrics,
    pub(super) method: Method,
    /// Whether the consumers' classes were balanced, and production had its real distribution.
    pub(super) is_balanced: bool,
    pub(super) is_shaped: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    /// The chain of every producer, of the workload itself or with fewer stages or classes.
    Few {
        is_simplified: bool,
    },
    Joint,
    /// The refined model, whose wait a replica multiplied by `factor`.
    Replica {
        factor: f64,
        is_distorted: bool,
    },
    /// The refined model alone, since the chains did not settle.
    Refined,
}

impl Solution {
    fn new(metrics: Metrics, method: Method) -> Self {
        Self {
            metrics,
            method,
            is_balanced: true,
            is_shaped: true,
        }
    }
}

pub(super) fn solve(layout: &Layout<'_>) -> Solution {
    let as_few = by_few(layout, |layout| Some(by_joint(layout).metrics));
    as_few.unwrap_or_else(|| by_joint(layout))
}

/// The chain of every producer. If that needs a simpler workload, it corrects the `rougher` model.
fn by_few(
    layout: &Layout<'_>,
    rougher: impl Fn(&Layout<'_>) -> Option<Metrics>,
) -> Option<Solution> {
    let workload = layout.workload;
    let few = (!layout.is_restricted()).then(|| Few::new(layout))??;
    let (better, simpler) = (few.solve()?, simplified(layout, few.stages));
    let is_simplified = simpler != *workload;
    let mut solution = Solution::new(better, Method::Few { is_simplified });
    if is_simplified {
        let correction = Correction {
            better,
            rougher: rougher(&Layout::new(&simpler).ok()?)?,
            buffers: workload.mean_buffers(),
            share: 1.0,
        };
        solution.metrics = correction.apply(workload, &rougher(layout)?);
    }
    Some(solution)
}

/// The workload with one class of consumers, and at most so many `stages` of production.
fn simplified(layout: &Layout<'_>, stages: usize) -> Workload {
    let mut workload = layout.workload.clone();
    if workload.consumers.len() > 1 {
        let (plain, pooled) = (Plain::average(&workload), Network::new(layout).pooled());
        let time = TimeDistribution::fitted(pooled.sinks[0].consume, plain.consume_scv);
        let shares = pooled.sinks[0].access.iter().zip(&workload.producers);
        let weights = shares.map(|(link, class)| (link.1 / f64::from(class.count)).max(1e-15));
        workload.consumers = vec![Consumers {
            weights: Some(weights.collect()),
            ..Consumers::new(plain.consumers as u32, time)
        }];
        workload.adaptive = false;
    }
    for class in &mut workload.producers {
        let steadiest = 1.0 / stages as f64;
        if class.produce_time.scv() < steadiest {
            class.produce_time = TimeDistribution::fitted(class.produce_time.seconds(), steadiest);
        }
    }
    workload
}

/// The joint model of the workload itself, or else of a replica.
fn by_joint(layout: &Layout<'_>) -> Solution {
    let workload = layout.workload;
    let unchanged = replica::unchanged(layout);
    if let Some(metrics) = unchanged.and_then(|_| solve_plain(layout)) {
        return Solution::new(metrics, Method::Joint);
    }
    let refined = refined::solve(layout);
    let is_exponential = |class: &Producers| class.produce_time.scv() == 1.0;
    let mut solution = Solution {
        is_balanced: refined.is_balanced,
        is_shaped: refined.form.stages > 1 || workload.producers.iter().all(is_exponential),
        ..Solution::new(refined.metrics.consistent(workload), Method::Refined)
    };
    if unchanged.is_some() {
        return solution;
    }
    let replica = Replica::new(layout, &refined);
    let better = |layout: &Layout<'_>| {
        let as_few = workload
            .connectivity
            .and_then(|_| by_few(layout, solve_plain));
        as_few
            .map(|few| few.metrics)
            .or_else(|| solve_plain(layout))
    };
    if let Some(correction) = replica.correction(refined.form, better) {
        solution.metrics = correction.apply(workload, &refined.metrics);
        solution.method = Method::Replica {
            factor: solution.metrics.wait.as_secs_f64() / refined.metrics.wait.as_secs_f64(),
            is_distorted: replica.is_distorted,
        };
    }
    solution
}

fn solve_plain(layout: &Layout<'_>) -> Option<Metrics> {
    let plain = Plain::average(layout.workload);
    Some(joint::solve(&plain)?.metrics(&plain, layout.workload.mean_produce_time()))
}
