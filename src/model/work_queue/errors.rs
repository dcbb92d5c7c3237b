//! An estimate of how far off the predicted wait can be, as a sum over its approximations.
//!
//! Each part is the size of the effect that is approximated, times the share of it that can be
//! wrong. Two sizes serve. The *gap* is the logarithm of the ratio between the prediction and the
//! [refined](super::refined) model, which is all that the endpoints' moving together adds. The
//! *chance* is the part of the wait that neither the round trip nor a shortage of supply forces.
//!
//! The shares are calibrated against the simulator, on some thousands of random workloads. They
//! decide the warnings only, and no predicted figure depends on them.

use super::Layout;
use super::plain::Plain;
use super::predicted::{Method, Solution};

/// Waits under this share of the consume time are all as good as none.
const NEGLIGIBLE: f64 = 1e-9;

/// What one approximation can add to the error.
pub(super) struct Error {
    /// As a share of the wait.
    pub(super) size: f64,
    pub(super) reason: &'static str,
}

/// How far a time is from exponential, in either direction: the logarithm of `(1 + scv) / 2`.
#[derive(Default)]
struct Skew {
    bursty: f64,
    steady: f64,
}

impl Skew {
    fn of(scv: f64) -> Self {
        let ln = (0.5 + scv / 2.0).ln();
        Self {
            bursty: ln.max(0.0),
            steady: (-ln).max(0.0),
        }
    }
}

pub(super) fn estimate(layout: &Layout<'_>, solution: &Solution) -> [Error; 8] {
    let (workload, metrics) = (layout.workload, &solution.metrics);
    let (plain, reach) = (Plain::average(workload), layout.window(0).len());
    let negligible = NEGLIGIBLE * metrics.consume_time(workload);
    let wait = metrics.wait.as_secs_f64().max(negligible);
    let apart = solution.refined.metrics.consistent(workload).wait;
    let chance = (1.0 - metrics.least_wait(workload).max(negligible) / wait).max(0.0);
    let gap = (wait / apart.as_secs_f64().max(negligible)).ln().abs();

    // The chain of every producer leaves little to approximate.
    let (is_few, has_real_producers, counts_slow) = match solution.method {
        Method::Few {
            is_simplified,
            counts_slow,
        } => (true, !is_simplified, counts_slow && !is_simplified),
        _ => (false, false, false),
    };
    let of_producers = f64::from(!has_real_producers);
    let of_consumers = f64::from(!has_real_producers || plain.consumers > 1);
    let (produce, consume) = (Skew::of(plain.produce_scv), Skew::of(plain.consume_scv));
    let by_production = gap * (0.055 + 0.08 * produce.bursty + 0.2 * produce.steady)
        + chance * 0.03 * produce.bursty;
    let by_consumption =
        gap * (0.085 * consume.bursty * f64::from(!counts_slow) + 0.14 * consume.steady);
    let by_rescue = f64::from(plain.rescue) * 0.05 * (1.0 + produce.bursty + produce.steady);
    let by_overlap = 0.1 / reach as f64 + 0.26 * f64::from(plain.rescue);
    let by_classes = 0.25 / (plain.producers as f64).sqrt();
    let by_replica = match solution.method {
        Method::Replica { is_distorted } => 0.1 * gap + f64::from(is_distorted) * chance,
        _ => 0.0,
    };
    [
        (
            in_step(&plain, reach, chance, metrics.p_park.get()),
            "with such steady times and few buffers the endpoints can fall into step, and then wait \
             far more or less than predicted; check it with the simulator",
        ),
        (
            of_producers * by_production,
            "much of the wait depends on how the producers run empty together, which the model \
             follows only roughly unless their times are exponential; check it with the simulator",
        ),
        (
            of_consumers * by_consumption,
            "much of the wait depends on how steady or bursty the consumers are, which the model \
             follows only roughly; check it with the simulator",
        ),
        (
            of_consumers * f64::from(plain.batch > 1) * (0.19 * gap + 0.02 * chance),
            "the model only roughly follows when consumers that took batches come back; check it \
             with the simulator",
        ),
        (
            of_producers * chance * by_rescue,
            "under rescue the wait depends on all producers being empty at once, which the model \
             follows only roughly; check it with the simulator",
        ),
        (
            f64::from((2..plain.producers).contains(&reach)) * chance * by_overlap,
            "the model only roughly follows how consumers with limited reach share producers with \
             their neighbours; check it with the simulator",
        ),
        (
            f64::from(workload.producers.len() > 1 && !is_few) * chance * by_classes,
            "the model takes a few unlike producers to run empty together as alike ones would; \
             check it with the simulator",
        ),
        (
            by_replica,
            "much of the wait comes from producers that run empty together, which the model \
             carries over from a simpler queue; check it with the simulator",
        ),
    ]
    .map(|(size, reason)| Error { size, reason })
}

/// Steady consumers keep the spacing that a wait gave them, which every model here forgets. That
/// matters when they share few replies' worth of stock, and lasts until something random, or
/// another wait, undoes it.
fn in_step(plain: &Plain, reach: usize, chance: f64, p_park: f64) -> f64 {
    let replies_stocked = (reach * plain.buffers) as f64 / plain.batch as f64;
    let at_stake = (chance * (1.0 - p_park) / replies_stocked).sqrt();
    // The spread of a round trip, in items that the producers within reach make meanwhile.
    let trip_scv = 2.0 * plain.transit_scv + f64::from(plain.hops > 1);
    let jitter = plain.transit * trip_scv.sqrt() * reach as f64;
    let kept = ((1.0 + 12.0 * plain.consume_scv) * (1.0 + jitter / 2.0)).recip();
    let by_steady_producers = at_stake / (1.0 + 5.0 * plain.produce_scv);
    if plain.consumers == 1 {
        return kept * 0.14 * by_steady_producers;
    }
    // A burst of replies comes back as a burst of requests.
    let echo = chance * Skew::of(plain.produce_scv).bursty / (reach as f64).sqrt();
    kept * (0.17 * at_stake + 0.68 * by_steady_producers + 0.02 * echo)
}
