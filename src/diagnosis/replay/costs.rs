//! Gathers from a record what hand-offs, releases and waits cost.

use super::history::{Request, Stretch};
use crate::diagnosis::evidence::ratio;
use crate::meter::Mode;
use crate::sim::replay::Costs;

/// Means that are so many standard errors apart differ.
const SIGNIFICANT: f64 = 3.0;
const LEAST_SAMPLES: usize = 30;

/// `usual_handoff` stands in if the record has too few.
pub(super) fn of(stretches: &[Stretch], usual_handoff: f64) -> Costs {
    let requests = || stretches.iter().flat_map(|it| &it.requests);
    let mut costs = Costs::new(usual_handoff);
    for request in requests() {
        let has_waited = request.wait() > 0.0;
        if has_waited {
            let blocked = request.unblocked - request.arrival;
            costs.add_handoff(blocked, request.is_behind, request.handoff());
        }
        if has_waited || request.release > 0.0 {
            costs.add_release(has_waited, request.release);
        }
    }
    costs.sort();
    costs.after_waiting = Mode::ALL.map(|mode| {
        let holds = |has_waited| {
            let alike =
                requests().filter(|it| it.mode() == mode && it.is_contended() == has_waited);
            mean_and_variance(&alike.map(Request::run_length).collect::<Vec<_>>())
        };
        let (Some(direct), Some(after)) = (holds(false), holds(true)) else {
            return 0.0;
        };
        let differs = (after.0 - direct.0).abs() > SIGNIFICANT * (after.1 + direct.1).sqrt();
        f64::from(differs) * (ratio(after.0, direct.0).clamp(0.5, 2.0) - 1.0)
    });
    costs
}

/// The mean, and the variance of that mean.
fn mean_and_variance(times: &[f64]) -> Option<(f64, f64)> {
    let count = times.len() as f64;
    let mean = ratio(times.iter().sum(), count);
    let squares: f64 = times.iter().map(|time| (time - mean).powi(2)).sum();
    (times.len() >= LEAST_SAMPLES).then(|| (mean, squares / count / count))
}
