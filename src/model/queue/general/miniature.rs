//! A smaller queue with the same diffusion limit, for one whose chain is too large to solve.
//!
//! Let the servers and the clients be `s²` times as many, the room to wait `s` times as much, and
//! the load `1 / s` times as far from 1. The number waiting is then the same process at `s` times
//! the size, in the limit of Halfin and Whitt. So the service time's distribution changes each
//! mean by the same factor in both queues.

use super::levels;
use crate::model::queue::{Arrivals, Workload};
use crate::model::{Rate, Time, TimeDistribution};

/// The most multiplications for one chain.
const MOST_WORK: f64 = 3e8;
/// Folding a line without end costs as much as this many levels.
const ENDLESS: f64 = 80.0;
/// An endless line is not solved any nearer to saturation, where the factors have long settled.
pub(super) const HEAVIEST: f64 = 1.0 - 1e-6;

/// The queue to solve in place of `workload`, if it has to be another. `states` tells how many a
/// level has with so many servers, and `chains` how many chains are to be solved.
pub(super) fn of(
    workload: &Workload,
    states: impl Fn(u32) -> f64,
    chains: f64,
) -> Option<Workload> {
    let work = |workload: &Workload| {
        let levels = levels::window(workload, workload.service.scv()).count() as f64;
        let endless = if workload.unbounded_rate().is_some() {
            ENDLESS
        } else {
            0.0
        };
        // Even the smallest level takes as long as a few thousand multiplications.
        chains * (levels + endless) * (states(workload.servers).powi(3) + 3000.0)
    };
    let is_saturated = workload.unbounded_rate().is_some() && load(workload) > HEAVIEST;
    let mut miniature = is_saturated.then(|| scaled(workload, 1.0));
    let mut scale = 1.0;
    loop {
        let excess = work(miniature.as_ref().unwrap_or(workload)) / MOST_WORK;
        if excess <= 1.0 {
            return miniature;
        }
        // Work grows as the fourth power of the scale at most.
        scale *= excess.powf(-0.25).min(0.9);
        miniature = Some(scaled(workload, scale));
    }
}

/// The load while every server is busy and nobody waits.
fn load(workload: &Workload) -> f64 {
    workload.arrival_rate(workload.servers) / workload.full_rate()
}

fn scaled(workload: &Workload, scale: f64) -> Workload {
    let part = |count: u32, share: f64| ((f64::from(count) * share).round() as u32).max(1);
    let servers = part(workload.servers, scale * scale);
    let beyond = |count: u32, share| servers + part(count - workload.servers, share);
    let heaviest = if workload.unbounded_rate().is_some() {
        HEAVIEST
    } else {
        1e15
    };
    let rate = f64::from(servers) * load(workload).powf(1.0 / scale).clamp(1e-15, heaviest);
    let arrivals = match workload.arrivals {
        Arrivals::Open(_) => Arrivals::Open(Rate::of(rate)),
        Arrivals::Closed { clients, .. } => {
            let clients = beyond(clients, scale * scale);
            let think = Time::of(f64::from(clients - servers) / rate);
            Arrivals::Closed { clients, think }
        }
    };
    Workload {
        arrivals,
        service: TimeDistribution::fitted(1.0, workload.service.scv()),
        servers,
        capacity: workload.capacity.map(|capacity| beyond(capacity, scale)),
    }
}
