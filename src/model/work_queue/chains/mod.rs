//! The tools that the work queue's Markov chains share.

mod band;
mod ladder;
mod mixing;

pub(super) use crate::model::markov::add_scaled;
pub(super) use band::Band;
pub(super) use ladder::Ladder;
pub(super) use mixing::{Round, settle};

/// Keeps a state that nothing leaves from dividing by zero.
const SLOWEST: f64 = 1e-100;

/// A Markov chain that can be left from any state.
///
/// The elimination is that of Grassmann, Taksar and Heyman. It never subtracts, so it stays
/// accurate however rare a state is.
pub(super) trait Transient: Clone {
    /// The rate of leaving from each state.
    fn leave(&mut self) -> &mut [f64];

    /// Eliminates the states from the last to the first, which overwrites the rates.
    fn reduce(&mut self);

    /// Once reduced, turns the flows into each state into the mass that they keep there.
    fn fill(&self, flows: &mut [f64]);
}

#[inline]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// A mean under a condition that may never hold.
#[inline]
pub(super) fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

/// Probabilities in proportion to the weights with these logarithms.
pub(super) fn shares(mut logs: Vec<f64>) -> Vec<f64> {
    let peak = logs.iter().copied().fold(f64::MIN, f64::max);
    logs.iter_mut().for_each(|log| *log = (*log - peak).exp());
    let sum: f64 = logs.iter().sum();
    logs.iter_mut().for_each(|weight| *weight /= sum);
    logs
}
