//! Where a prediction can be more than 10% off.

use super::executor::{Executor, Traffic};
use crate::model::{Warning, WarningKind};

/// The reason, if there is one, to doubt a prediction with this mean `wait`.
pub(super) fn doubt(executor: &Executor, traffic: Traffic, wait: f64) -> Option<Warning> {
    let (fate, lengths) = (traffic.fate, &executor.reruns.lengths);
    // A wait that is next to nothing beside the service can be far off and do no harm.
    let by_wait = |felt: f64, unfelt: f64| match wait > 0.005 * fate.service {
        true => felt,
        false => unfelt,
    };
    let held_up = fate.held_up / fate.service;
    let lost = 1.0 - fate.service.recip();
    let conflicts = executor.conflict * executor.workers as f64;
    // Unless the commits paused, the service would have no variance from 1/2, and no mean from 1.
    let starvation = executor.conflict * traffic.rate / lengths.critical_hazard();

    // From 1/4 it would have no fourth moment. A long line feels that, and the census of over four
    // workers has too few kinds of setback to follow it.
    let starving = if wait > 0.5 * fate.service && executor.workers > 4 {
        0.25
    } else {
        by_wait(0.45, 0.65)
    };

    let reason = if held_up > by_wait(0.005, 0.15) {
        format!(
            "transactions spend {:.1}% of their service waiting for guaranteed runs, and one long \
             run can hold up many workers at once",
            100.0 * held_up
        )
    } else if held_up < 0.005 && starvation > starving {
        "the longest transactions starve until they clog the workers, so rare long stalls decide \
         the times"
            .into()
    } else if executor.capacity < 1.45 && lost > 0.28 && starvation > 0.3 {
        format!(
            "conflicts leave the {} workers the capacity of {:.2}, so long transactions commit \
             only when the others happen to pause",
            executor.workers, executor.capacity
        )
    } else if lost > 0.7 && wait > 0.01 * fate.service {
        format!(
            "reruns take {:.0}% of the service, so the wait turns on how they bunch together",
            100.0 * lost
        )
    } else if executor.conflict > 0.4 && conflicts > 4.0 && wait > 0.01 * fate.service {
        "a commit invalidates so many of the others that the wait turns on the order in which they \
         validate"
            .into()
    } else {
        return None;
    };
    let message = format!("{reason}; the model can be over 10% off, so check it by simulation");
    Some(Warning::new(WarningKind::Approximation, message))
}

pub(super) fn paper_is_unstable() -> Warning {
    let message = "the paper's model takes this load for unstable, so `paper` repeats `predicted`";
    Warning::new(WarningKind::Input, message)
}
