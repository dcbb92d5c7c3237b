//! The times that hand-offs and releases took, by the circumstances that they depend on.

use crate::meter::Mode;

/// Each class of waits is four times as long as the last, from a quarter of a microsecond.
const CLASSES: usize = 12;
/// A class with fewer samples borrows those of the nearest one.
const LEAST_SAMPLES: usize = 8;

/// A waiter that has not been blocked for long, and is alone, still spins. Any other has to be woken.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Costs {
    /// By whether others waited ahead, and by class.
    handoffs: [[Vec<f64>; CLASSES]; 2],
    /// Of holders that had not waited themselves, and of those that had.
    releases: [Vec<f64>; 2],
    /// For when no hand-off was recorded.
    usual_handoff: f64,
    /// By mode, a hold that follows a wait as a multiple of one that does not, less one. Its cache
    /// may be cold, or its timer in step with the last holder's.
    pub(crate) after_waiting: [f64; 4],
}

fn class(blocked: f64) -> usize {
    match blocked > 0.0 {
        true => (((blocked * 4e6) as u64 | 1).ilog2() as usize / 2 + 1).min(CLASSES - 1),
        false => 0,
    }
}

/// `times` are in order, and `luck` is from 0 to below 1.
fn draw(times: &[f64], luck: f64) -> Option<f64> {
    times.get((luck * times.len() as f64) as usize).copied()
}

impl Costs {
    pub(crate) fn new(usual_handoff: f64) -> Self {
        Self {
            usual_handoff,
            ..Self::default()
        }
    }

    /// `blocked` is the part of the wait before the hand-off.
    pub(crate) fn add_handoff(&mut self, blocked: f64, is_behind: bool, handoff: f64) {
        self.handoffs[usize::from(is_behind)][class(blocked)].push(handoff);
    }

    pub(crate) fn add_release(&mut self, had_waited: bool, release: f64) {
        self.releases[usize::from(had_waited)].push(release);
    }

    /// Ends the adding.
    pub(crate) fn sort(&mut self) {
        let all = self.handoffs.iter_mut().flatten().chain(&mut self.releases);
        all.for_each(|times| times.sort_unstable_by(f64::total_cmp));
    }

    pub(super) fn handoff(&self, blocked: f64, is_behind: bool, luck: f64) -> f64 {
        let (own, row) = (class(blocked), usize::from(is_behind));
        let classes = (0..CLASSES).flat_map(|step| [own + step, own.wrapping_sub(step)]);
        let rows = |class: usize| [row, 1 - row].map(|row| self.handoffs[row].get(class));
        let mut nearest = classes.flat_map(rows).flatten();
        let times = nearest.find(|times| times.len() >= LEAST_SAMPLES);
        (times.and_then(|times| draw(times, luck))).unwrap_or(self.usual_handoff)
    }

    pub(super) fn hold_factor(&self, mode: Mode, had_waited: bool, has_waited: bool) -> f64 {
        let factor = 1.0 + self.after_waiting[mode as usize];
        match (had_waited, has_waited) {
            (false, true) => factor,
            (true, false) => factor.recip(),
            _ => 1.0,
        }
    }

    pub(super) fn release(&self, had_waited: bool, luck: f64) -> f64 {
        draw(&self.releases[usize::from(had_waited)], luck).unwrap_or(0.0)
    }
}
