//! The distribution of the response time: a wait, and then runs until one commits.
//!
//! The two are taken to be independent. Time held up by guaranteed runs counts with the wait.

use super::lengths::{Lengths, snap};
use super::line::{Delay, Wait};
use super::powers::{mixed_powers, power};
use super::reruns::Fate;
use crate::model::numeric::invert_survival;

/// Being late jumps wherever one more run fits in the time. Later jumps are too small to matter.
const JUMPS: u32 = 32;

pub(super) struct Responses<'a> {
    lengths: &'a Lengths,
    fate: Fate,
    delays: Vec<Delay>,
}

impl<'a> Responses<'a> {
    pub(super) fn new(lengths: &'a Lengths, fate: Fate, wait: Wait) -> Self {
        Self {
            lengths,
            fate,
            delays: wait
                .followed_by(fate.chance_of_hold_up(), fate.held_up)
                .delays(),
        }
    }

    /// The time that is exceeded with probability `tail`.
    pub(super) fn upper_quantile(&self, tail: f64) -> f64 {
        snap(invert_survival(tail, 1.0, |time| self.survival(time)))
    }

    /// The chance of a response longer than `time`.
    pub(super) fn survival(&self, time: f64) -> f64 {
        let late_after = |delay: &Delay| {
            let left = snap((time - delay.least).max(0.0));
            let jumps: Vec<f64> = (1..=JUMPS).map(|runs| left / f64::from(runs)).collect();
            let points = self.lengths.by_count(&jumps).into_iter();
            let late = points.map(|(x, share)| share * self.late(x, left, delay.mean));
            delay.share * late.sum::<f64>()
        };
        self.delays.iter().map(late_after).sum()
    }

    /// The chance that an exponential `wait` and the runs of this `length` take over `time`.
    fn late(&self, length: f64, time: f64, wait: f64) -> f64 {
        let (fate, fitting) = (self.fate, (time / length).floor());
        let ln_failure = fate.ln_failure(length);
        let waits_past = |runs: f64| match wait {
            0.0 => 0.0,
            _ => (-(time - runs * length).max(0.0) / wait).exp(),
        };
        let runs = fitting.min(fate.limit);
        let mut late = power(ln_failure, runs);
        if fitting > fate.limit {
            late *= waits_past(fate.limit + 1.0);
        }
        if wait > 0.0 {
            let earlier = mixed_powers(ln_failure, -length / wait, runs);
            late += fate.success(length) * waits_past(runs) * earlier;
        }
        late
    }
}
