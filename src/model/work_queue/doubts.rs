//! Where the predicted wait can be over 10% off, and why.
//!
//! Every approximation is of the part of the wait that chance decides. The rest, which the round
//! trip or a shortage of supply forces, is exact; so no doubt counts unless that part is large.

use super::Layout;
use super::plain::Plain;
use super::predicted::{Method, Solution};

/// The reasons to check `solution` with the simulator.
pub(super) fn list(layout: &Layout<'_>, solution: &Solution) -> Vec<&'static str> {
    let workload = layout.workload;
    let plain = Plain::average(workload);
    let (produce, consume) = (plain.produce_scv, plain.consume_scv);
    let (metrics, method) = (&solution.metrics, solution.method);
    let by_chance = 1.0 - metrics.least_wait(workload) / metrics.wait.as_secs_f64();
    let has_every_producer = matches!(method, Method::Few { .. });
    let reach = layout.window(0).len();
    let consumers_each = (reach * plain.consumers) as f64 / plain.producers as f64;

    let replies_stocked = plain.buffers as f64 / plain.batch as f64;
    let all_steady = produce + consume < 0.35 && replies_stocked <= 6.0;
    let consumers_steady = consume < 0.1 && produce < 2.0 && plain.consumers > 1;
    let is_tight = reach <= 8 && reach as f64 * replies_stocked <= 12.0;
    let falls_into_step = (all_steady && (plain.hops > 1 || reach <= 16))
        || (consumers_steady && is_tight && (plain.hops > 1 || plain.batch > 1));
    let stalls_consumers = produce >= 5.0 && (plain.consumers <= 8 || plain.rescue);
    let bursts_drain = consume > 2.0 && produce < 0.6 && plain.consumers <= 16;
    let bursts_drain = bursts_drain && plain.buffers > 1 && reach > 1;
    let is_thin = consumers_each < 3.0 && plain.buffers > 1;
    let overlaps = (2..plain.producers).contains(&reach) && (plain.rescue || is_thin);
    let are_few_unlike = workload.producers.len() > 1 && plain.producers <= 24 && plain.hops > 1;
    let leans_on_replica = match method {
        Method::Replica {
            factor,
            is_distorted,
        } => is_distorted || factor.ln().abs() > 0.3,
        _ => false,
    };
    let doubts = [
        (
            !solution.is_balanced,
            "the consumers differ too much for the model to balance them, so it takes them as one \
             average class; check it with the simulator",
        ),
        (
            !solution.is_shaped,
            "with so many classes, or such large batches, the model takes production times to be \
             exponential: steadier ones give shorter waits than predicted, and burstier ones longer",
        ),
        (
            method == Method::Refined,
            "the model could not work out how the producers run empty together, so the wait can be \
             longer than predicted; check it with the simulator",
        ),
        (
            by_chance > 0.25 && falls_into_step,
            "with such steady times and few buffers the endpoints can fall into step, and then wait \
             far less than predicted; check it with the simulator",
        ),
        (
            by_chance > 0.6 && stalls_consumers && !has_every_producer,
            "while consumers wait out one very slow item the other producers recover, which the \
             model underrates, so the predicted wait can be a third too long",
        ),
        (
            by_chance > 0.25 && bursts_drain && !(has_every_producer && plain.consumers == 1),
            "with a few bursty consumers and steady producers, the predicted wait can be a quarter \
             off",
        ),
        (
            by_chance > 0.25 && overlaps,
            "the model only roughly follows how consumers with limited reach share producers with \
             their neighbours, so the wait can be half off; check it with the simulator",
        ),
        (
            by_chance > 0.3 && are_few_unlike && !has_every_producer,
            "the model takes a few unlike producers to run empty together as alike ones would, so \
             the wait can be a quarter off",
        ),
        (
            by_chance > 0.1 && leans_on_replica,
            "much of the wait comes from producers that run empty together, which the model \
             carries over from a simpler queue; check it with the simulator",
        ),
    ];
    let doubts = doubts.into_iter();
    doubts
        .filter_map(|(holds, doubt)| holds.then_some(doubt))
        .collect()
}

/// Whether nothing was approximated: every producer is in the chain with its real time, and the
/// consumers' rates follow from its state.
pub(super) fn is_exact(layout: &Layout<'_>, solution: &Solution) -> bool {
    let workload = layout.workload;
    let plain = Plain::average(workload);
    let is_instant = plain.transit == 0.0;
    let is_followed = plain.consumers == 1
        && plain.consume_scv * super::cycle::FEWEST_STAGES as f64 >= 1.0
        && (is_instant || plain.transit_scv == 1.0);
    let is_memoryless = plain.consume_scv == 1.0 && is_instant && workload.batch == 1;
    solution.method
        == Method::Few {
            is_simplified: false,
        }
        && (plain.producers == 1 || !(workload.rescue || workload.adaptive))
        && (is_followed || is_memoryless)
}
