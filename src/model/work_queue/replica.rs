//! The plain queue that stands in for a workload which the [joint](super::joint) model cannot take as it is.
//!
//! The [refined] model takes any workload, but misses how the endpoints move together. The joint
//! model has that, but only for a small queue of alike endpoints. So both are solved for such a
//! replica, and their ratio corrects the refined model of the workload itself. The distance of
//! that ratio from 1 falls in inverse proportion to the size of the queue.

use super::correction::Correction;
use super::network::Network;
use super::plain::Plain;
use super::refined::{self, Form, Refined};
use super::{Layout, Metrics};
use crate::model::numeric::find_root;

/// Both sides shrink until a round of the joint model takes about this many steps, or one side is
/// down to `FEWEST`. Past `MOST_STEPS` the largest dimension shrinks by itself.
const USUAL_STEPS: f64 = 5e6;
const MOST_STEPS: f64 = 2e7;
const FEWEST: f64 = 8.0;

pub(super) struct Replica {
    plain: Plain,
    /// Its size over that of the part of the queue which moves together.
    scale: f64,
    felt: f64,
    /// Whether one dimension had to shrink to less than a quarter by itself.
    pub(super) is_distorted: bool,
}

impl Replica {
    pub(super) fn new(layout: &Layout<'_>, refined: &Refined) -> Self {
        let (workload, metrics) = (layout.workload, &refined.metrics);
        let (all_producers, all_consumers) = (layout.producers() as f64, layout.consumers() as f64);
        let whole = Plain {
            consume: metrics.consume_time(workload) / workload.mean_produce_time(),
            ..Plain::average(workload)
        };
        let per_consumer = all_producers / all_consumers;
        let sized = |consumers: f64| {
            let consumers = consumers.round().max(1.0);
            let producers = (consumers * per_consumer).round().max(1.0);
            Plain {
                producers: producers as usize,
                consumers: consumers as usize,
                ..whole
            }
        };
        // One consumer's window, with its share of the consumers.
        let window = layout.window(0).len();
        let sharing = window as f64 / per_consumer;
        let mut plain = Plain {
            producers: window,
            ..sized(sharing)
        };
        let together = neighbours(layout) * plain.consumers as f64 / sharing;
        let fewest = FEWEST * per_consumer.recip().max(1.0);
        while plain.steps() > USUAL_STEPS && plain.consumers as f64 > fewest.ceil() {
            plain = sized((0.95 * plain.consumers as f64).floor().max(fewest));
        }
        let scale = (plain.consumers as f64 / together).min(1.0);

        let even = plain;
        while plain.steps() > MOST_STEPS {
            let largest = match plain.producers.max(plain.consumers / 4) {
                most if most < 8 * plain.buffers && plain.buffers > 8 => &mut plain.buffers,
                most if most == plain.producers => &mut plain.producers,
                _ => &mut plain.consumers,
            };
            *largest = *largest * 15 / 16;
            plain.batch = (even.batch * plain.buffers).div_ceil(even.buffers);
        }
        let sizes = |plain: Plain| [plain.producers, plain.consumers, plain.buffers].into_iter();
        let is_distorted = sizes(even).zip(sizes(plain)).any(|(was, is)| was > 4 * is);

        // The same load, or else the one that leaves as many consumers waiting.
        plain.consume *= per_consumer * plain.consumers as f64 / plain.producers as f64;
        plain = plain.bounded();
        if workload.producers.len() > 1
            || !layout.is_fully_connected()
            || plain.buffers != whole.buffers
        {
            plain.consume = matching_consume(layout, plain, refined);
        }
        Self {
            plain,
            scale,
            felt: felt(layout),
            is_distorted,
        }
    }

    /// What a `better` model shows about the refined one in this `form`, if both have a solution.
    pub(super) fn correction(
        &self,
        form: Form,
        better: impl Fn(&Layout<'_>) -> Option<Metrics>,
    ) -> Option<Correction> {
        Some(Correction {
            rougher: solve_refined(self.plain, form)?,
            better: better(&Layout::new(&self.plain.workload()).ok()?)?,
            buffers: self.plain.buffers as f64,
            share: self.scale,
            felt: self.felt,
        })
    }
}

/// How much a swing in the stock shows to the probes, where 1 is as much as among alike producers.
///
/// Rescue serves every request from any stock, so what is spare gathers at the class that is probed
/// least for what it makes.
fn felt(layout: &Layout<'_>) -> f64 {
    if !layout.workload.rescue || layout.workload.producers.len() == 1 {
        return 1.0;
    }
    let pooled = Network::new(layout).pooled();
    let supply = pooled.supply();
    let attention = pooled.sinks[0].access.iter().map(|&(to, share)| {
        let source = &pooled.sources[to];
        share * supply / (source.count * source.rate)
    });
    attention.fold(1.0, f64::min)
}

/// How many consumers move together: the effective number that share one's producers, itself
/// included, each weighted by how many it shares.
fn neighbours(layout: &Layout<'_>) -> f64 {
    let (producers, consumers) = (layout.producers(), layout.consumers());
    let reach = layout.window(0).len();
    let (mut sum, mut squares) = (0.0, 0.0);
    for consumer in 0..consumers {
        let start = layout.window(consumer).producer(0);
        let shared = reach.saturating_sub(start) + (start + reach).saturating_sub(producers);
        sum += shared as f64;
        squares += (shared as f64).powi(2);
    }
    sum * sum / squares
}

/// The consume time at which `plain` has the same odds of a parked consumer as the workload has,
/// by the refined model with exponential times.
fn matching_consume(layout: &Layout<'_>, plain: Plain, refined: &Refined) -> f64 {
    let form = Form {
        stages: 1,
        ..refined.form
    };
    let ln_odds = |metrics: Metrics, transit: f64, consumers: usize, reach: usize| {
        let rescues = f64::from(plain.rescue) * metrics.p_park.get() * (1.0 - 1.0 / reach as f64);
        let parked = metrics.wait.as_secs_f64() - (metrics.probes - rescues + 1.0) * transit;
        let requests = metrics.throughput.as_per_second() / metrics.items_per_reply;
        let share = (parked * requests / consumers as f64).clamp(1e-8, 1.0 - 1e-12);
        (share / (1.0 - share)).ln()
    };
    let metrics = match refined.form.stages {
        1 => refined.metrics,
        _ => refined::solve_as(layout, form).metrics,
    };
    let target = ln_odds(
        metrics,
        layout.workload.transit.seconds(),
        layout.consumers(),
        layout.window(0).len(),
    );
    let consume_at = |power: f64| plain.consume * 8.0_f64.powf(power - 2.0);
    let excess = |power: f64| {
        let consume = consume_at(power);
        let metrics = solve_refined(Plain { consume, ..plain }, form);
        let excess = metrics.map_or(0.0, |m| {
            ln_odds(m, plain.transit, plain.consumers, plain.producers) - target
        });
        if excess.abs() < 1e-4 { 0.0 } else { excess }
    };
    let end = if excess(2.0) > 0.0 { 3.0 } else { 1.0 };
    consume_at(find_root(2.0, end, excess))
}

fn solve_refined(plain: Plain, form: Form) -> Option<Metrics> {
    let refined = refined::solve_as(&Layout::new(&plain.workload()).ok()?, form);
    refined.is_balanced.then_some(refined.metrics)
}

/// The workload itself, if it is plain and small enough for the joint model.
pub(super) fn unchanged(layout: &Layout<'_>) -> Option<Plain> {
    let workload = layout.workload;
    let plain = Plain::average(workload);
    let is_alike = workload.producers.len() == 1 && workload.consumers.len() == 1;
    let is_few = plain.producers.min(plain.consumers) as f64 <= FEWEST;
    let fits = plain.steps() <= if is_few { MOST_STEPS } else { USUAL_STEPS };
    (is_alike && layout.is_fully_connected() && fits && plain.bounded() == plain).then_some(plain)
}
