//! The lattice's likely states, solved together while the others keep their probabilities.

use super::super::chains::{Band, Transient};
use super::lattice::{LEAK, Lattice};

/// A state counts as likely from this share of the likeliest one's probability.
const LIKELY: f64 = 1e-9;
/// The most steps that the elimination may take. Fewer states count as likely if need be.
const MOST_STEPS: f64 = 1.5e7;

pub(super) fn solve(lattice: &mut Lattice) {
    let levels = choose(lattice);
    let sizes: Vec<usize> = levels.iter().map(Vec::len).collect();
    let (mut band, states) = (Band::new(&sizes, lattice.batch), levels.concat());
    let mut rows = vec![None; lattice.share.len()];
    (states.iter().enumerate()).for_each(|(row, &state)| rows[state] = Some(row));
    let mut flows = vec![0.0; states.len()];
    for (state, &share) in lattice.share.iter().enumerate() {
        lattice.moves(state, |to, rate| match (rows[state], rows[to]) {
            (Some(from), Some(to)) => {
                band.add(from, to, rate);
                band.leave()[from] += LEAK * rate;
                flows[from] += LEAK * rate * share;
            }
            (Some(from), None) => band.leave()[from] += rate,
            (None, Some(to)) => flows[to] += rate * share,
            (None, None) => {}
        });
    }
    band.reduce();
    band.fill(&mut flows);
    (states.iter().zip(flows)).for_each(|(&state, share)| lattice.share[state] = share);
}

/// The likely states at each level.
fn choose(lattice: &Lattice) -> Vec<Vec<usize>> {
    let mut least = LIKELY * lattice.share.iter().copied().fold(0.0, f64::max);
    let mut levels = vec![Vec::new(); lattice.levels()];
    lattice.states().for_each(|(state, stock, parked)| {
        if lattice.share[state] > least {
            levels[lattice.level(stock, parked)].push(state);
        }
    });
    while Band::steps(levels.iter().map(Vec::len), lattice.batch) > MOST_STEPS {
        least *= 2.0;
        (levels.iter_mut()).for_each(|level| level.retain(|&state| lattice.share[state] > least));
    }
    levels
}
