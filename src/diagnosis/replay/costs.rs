//! Gathers from a record what hand-offs, releases and waits cost.

use super::history::{Request, Stretch, sorted};
use crate::diagnosis::evidence::ratio;
use crate::meter::Mode;
use crate::sim::replay::Costs;

/// Means that are so many standard errors apart differ.
const SIGNIFICANT: f64 = 3.0;
const LEAST_PAIRS: usize = 30;

/// `usual_handoff` stands in if the record has too few.
pub(super) fn of(stretches: &[Stretch], usual_handoff: f64) -> Costs {
    let requests = || stretches.iter().flat_map(|it| &it.requests);
    let mut costs = Costs::new(usual_handoff);
    for request in requests() {
        let has_waited = request.wait() > 0.0;
        if request.is_explained {
            let blocked = request.unblocked - request.arrival;
            costs.add_handoff(blocked, request.is_behind, request.handoff());
        }
        if has_waited || request.release > 0.0 {
            costs.add_release(has_waited, request.release);
        }
    }
    costs.sort();
    costs.after_waiting = Mode::ALL.map(|mode| change_after_waiting(stretches, mode));
    costs
}

/// By what share a hold in `mode` is longer if it follows a wait, if that is beyond doubt.
///
/// A slow spell makes for both waits and long holds. So the holds that followed waits are set against
/// the next one that did not, and the longest are capped.
fn change_after_waiting(stretches: &[Stretch], mode: Mode) -> f64 {
    let (mut pairs, mut first_in_line) = (Vec::new(), None);
    let alike = || (stretches.iter().flat_map(|it| &it.requests)).filter(|it| it.mode() == mode);
    let holds = sorted(alike().map(Request::run_length));
    let cap = holds.get(holds.len() * 9 / 10).copied().unwrap_or(0.0);
    for request in alike() {
        let hold = request.run_length().min(cap);
        if request.is_contended() {
            // The first, since the last is one that was short enough to end the line.
            first_in_line.get_or_insert(hold);
        } else {
            pairs.extend(first_in_line.take().map(|first| first - hold));
        }
    }
    let count = pairs.len() as f64;
    let mean = ratio(pairs.iter().sum(), count);
    let squares: f64 = pairs.iter().map(|it| (it - mean).powi(2)).sum();
    let is_sure = pairs.len() >= LEAST_PAIRS && mean.abs() > SIGNIFICANT * squares.sqrt() / count;
    let usual = ratio(holds.iter().sum(), holds.len() as f64);
    f64::from(is_sure) * ratio(mean, usual).clamp(-0.5, 0.5)
}
