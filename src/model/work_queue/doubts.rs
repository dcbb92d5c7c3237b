//! Where the predicted wait can be over 10% off, and why.

use super::plain::Plain;
use super::predicted::{Method, Solution};
use super::{Layout, Producers, errors};

/// The estimated error from which a prediction has a warning.
const TOLERATED: f64 = 0.1;

/// The reasons to check `solution` with the simulator.
pub(super) fn list(layout: &Layout<'_>, solution: &Solution) -> Vec<&'static str> {
    let (workload, method) = (layout.workload, solution.method);
    let is_exponential = |class: &Producers| class.produce_time.scv() == 1.0;
    let is_shaped =
        solution.refined.form.stages > 1 || workload.producers.iter().all(is_exponential);
    let is_from_refined = matches!(method, Method::Replica { .. } | Method::Refined);
    let errors = errors::estimate(layout, solution);
    let total: f64 = errors.iter().map(|error| error.size).sum();
    let largest = errors.iter().max_by(|a, b| a.size.total_cmp(&b.size));
    let doubts = [
        (
            is_from_refined && !solution.refined.is_balanced,
            "the consumers differ too much for the model to balance them, so it takes them as one \
             average class; check it with the simulator",
        ),
        (
            is_from_refined && !is_shaped,
            "with so many classes, or such large batches, the model takes production times to be \
             exponential: steadier ones give shorter waits than predicted, and burstier ones longer",
        ),
        (
            method == Method::Refined,
            "the model could not work out how the producers run empty together, so the wait can be \
             longer than predicted; check it with the simulator",
        ),
    ];
    let doubts = doubts.into_iter();
    doubts
        .chain(largest.map(|error| (total > TOLERATED, error.reason)))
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
    matches!(
        solution.method,
        Method::Few {
            is_simplified: false,
            ..
        }
    ) && (plain.producers == 1 || !(workload.rescue || workload.adaptive))
        && (is_followed || is_memoryless)
}
