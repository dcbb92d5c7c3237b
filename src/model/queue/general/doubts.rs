//! Where the means of a regular service do not follow smoothly from those of more variable ones.

use crate::model::queue::answer::Means;
use crate::model::queue::{Arrivals, Workload};

/// Why `means`, continued from Erlangs of at most so many `phases`, may be over 10% off.
pub(super) fn about_regular_service(
    workload: &Workload,
    phases: u32,
    means: &Means,
) -> Option<&'static str> {
    let scv = workload.service.scv();
    if scv < 0.05 && takes_turns(workload, means) {
        Some(
            "with so regular a service and barely more clients than servers, the clients space \
             themselves out, so the wait can be shorter; simulate to check it",
        )
    } else if phases > 2 {
        None
    } else if scv < 0.25 && (1e-9..0.01).contains(&means.refusals) {
        Some(
            "with many servers and so regular a service, the model continues a small `p_reject` \
             from more variable services, and it tends to be too low; simulate to check it",
        )
    } else if scv < 1e-3 && stays_full(workload, means) {
        Some(
            "servers that never idle and take a constant time stay in the step in which they \
             started, so the wait can be shorter; simulate to check it",
        )
    } else {
        None
    }
}

/// Whether clients think too briefly to lose their spacing, and too few are spare to keep a line.
fn takes_turns(workload: &Workload, means: &Means) -> bool {
    let Arrivals::Closed { clients, think } = workload.arrivals else {
        return false;
    };
    let think = think.as_secs_f64() / workload.service.seconds();
    let spare = f64::from(clients - workload.servers);
    workload.servers > 2 && (means.wait..0.4).contains(&think) && spare <= 1.0 + spread(workload)
}

/// Whether an overload keeps a short line nearly full.
fn stays_full(workload: &Workload, means: &Means) -> bool {
    let is_short = |capacity| f64::from(capacity - workload.servers) < 10.0 * spread(workload);
    workload.capacity.is_some_and(is_short) && means.refusals > 0.1 && means.p_wait > 0.999
}

/// The standard deviation of the arrivals in one service time, at full load.
fn spread(workload: &Workload) -> f64 {
    f64::from(workload.servers).sqrt()
}
