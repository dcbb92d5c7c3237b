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
use super::refined::{self, Refined};
use super::replica::{self, Replica};
use super::{Consumers, Layout, Metrics, Workload, joint};
use crate::model::TimeDistribution;

/// Metrics, and how they came about.
#[derive(Clone, Copy, Debug)]
pub(super) struct Solution {
    pub(super) metrics: Metrics,
    pub(super) method: Method,
    /// The second opinion, which takes the producers to be independent.
    pub(super) refined: Refined,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    /// The chain of every producer, of the workload itself or with fewer stages or classes.
    Few {
        is_simplified: bool,
        /// Whether it also counts the consumers that have a slow item.
        counts_slow: bool,
    },
    Joint,
    /// The refined model, corrected by a replica.
    Replica {
        is_distorted: bool,
    },
    /// The refined model alone, since the chains did not settle.
    Refined,
}

pub(super) fn solve(layout: &Layout<'_>) -> Solution {
    let as_few = by_few(layout, |layout| Some(by_joint(layout)));
    as_few.unwrap_or_else(|| by_joint(layout))
}

/// The chain of every producer. If that needs a simpler workload, it corrects the `rougher` model.
fn by_few(
    layout: &Layout<'_>,
    rougher: impl Fn(&Layout<'_>) -> Option<Solution>,
) -> Option<Solution> {
    let workload = layout.workload;
    let few = (!layout.is_restricted()).then(|| Few::new(layout))??;
    let (better, simpler) = (few.solve()?, simplified(layout, few.stages));
    let is_simplified = simpler != *workload;
    let (metrics, refined) = if is_simplified {
        let correction = Correction {
            better,
            rougher: rougher(&Layout::new(&simpler).ok()?)?.metrics,
            buffers: workload.mean_buffers(),
            share: 1.0,
            felt: 1.0,
        };
        let base = rougher(layout)?;
        (correction.apply(workload, &base.metrics), base.refined)
    } else {
        (better, refined::solve(layout))
    };
    Some(Solution {
        metrics,
        method: Method::Few {
            is_simplified,
            counts_slow: few.counts_slow(),
        },
        refined,
    })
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
    if let Some(solution) = unchanged.and_then(|_| solve_plain(layout)) {
        return solution;
    }
    let refined = refined::solve(layout);
    let mut solution = Solution {
        metrics: refined.metrics.consistent(workload),
        method: Method::Refined,
        refined,
    };
    if unchanged.is_some() {
        return solution;
    }
    let replica = Replica::new(layout, &refined);
    let better = |layout: &Layout<'_>| {
        let as_few = workload
            .connectivity
            .and_then(|_| by_few(layout, solve_plain));
        Some(as_few.or_else(|| solve_plain(layout))?.metrics)
    };
    if let Some(correction) = replica.correction(refined.form, better) {
        solution.metrics = correction.apply(workload, &refined.metrics);
        solution.method = Method::Replica {
            is_distorted: replica.is_distorted,
        };
    }
    solution
}

/// The joint model, with its excess over the refined one scaled to the real producers.
fn solve_plain(layout: &Layout<'_>) -> Option<Solution> {
    let (workload, plain) = (layout.workload, Plain::average(layout.workload));
    let joint::Outcome { totals, noise } = joint::solve(&plain)?;
    let mut metrics = totals.metrics(&plain, workload.mean_produce_time());
    let refined = refined::solve(layout);
    let apart = refined.metrics.consistent(workload);
    if refined.is_balanced && refined.form.stages > 1 && apart.wait < metrics.wait {
        let correction = Correction {
            better: apart,
            rougher: metrics,
            buffers: workload.mean_buffers(),
            share: overrated(&plain, noise),
            felt: 1.0,
        };
        metrics = correction.apply(workload, &metrics);
    }
    Some(Solution {
        metrics,
        method: Method::Joint,
        refined,
    })
}

/// The share of the joint model's excess wait that is too much: negative for steady producers.
///
/// The excess comes from swings in the rate of probes, which move a real producer `1 / noise` times
/// as far as an exponential one with its paces. For a steady producer the lattice already has that
/// in all hops but the first, and in the swings that bursty consumers add.
fn overrated(plain: &Plain, noise: f64) -> f64 {
    let share = 1.0 - noise.recip();
    if share >= 0.0 {
        return share;
    }
    let by_stalls = (2.0 / (1.0 + plain.consume_scv)).min(1.0);
    share * by_stalls / f64::from(plain.hops)
}
