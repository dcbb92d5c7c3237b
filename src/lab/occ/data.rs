//! Shared variables, sized so that two transactions conflict with a chosen probability.

use std::sync::Arc;

use crate::model::Probability;
use crate::sim::Random;
use crate::txn::{Interrupt, TVar, Transaction};

/// With this many updates each, whether A conflicts with B says next to nothing about B and C.
const UPDATED: u32 = 8;
/// A rare conflict is had from fewer updates rather than from more variables than this.
const MOST_VARIABLES: u32 = 20_000;

/// Each transaction updates `updated` of `variables` variables, chosen at random.
#[derive(Clone, Copy, Debug)]
pub(super) struct Footprint {
    pub(super) updated: u32,
    pub(super) variables: u32,
}

impl Footprint {
    /// The footprint whose conflict probability is nearest to `conflict`, among those with the
    /// most updates. Under about 1 in 40,000 that is one with no updates.
    pub(super) fn for_conflict(conflict: Probability) -> Self {
        let target = conflict.get();
        let of = |updated, variables| Self { updated, variables };
        let is_rare_enough = |&updated: &u32| of(updated, MOST_VARIABLES).conflict() <= target;
        let fallback = u32::from(target * f64::from(MOST_VARIABLES) > 0.5);
        let updated = (1..=UPDATED).rev().find(is_rare_enough).unwrap_or(fallback);
        let error = |footprint: &Self| (footprint.conflict() - target).abs();
        (updated..=MOST_VARIABLES)
            .map(|variables| of(updated, variables))
            .min_by(|a, b| error(a).total_cmp(&error(b)))
            .expect("there are more variables than updates")
    }

    /// The chance that two transactions share a variable: 1 − C(D − k, k) / C(D, k).
    pub(super) fn conflict(self) -> f64 {
        let untouched = self.variables - self.updated;
        let misses = |i| f64::from(untouched.saturating_sub(i)) / f64::from(self.variables - i);
        1.0 - (0..self.updated).map(misses).product::<f64>()
    }

    /// The variables of one transaction.
    pub(super) fn draw(self, random: &mut Random) -> Arc<[u32]> {
        let mut chosen = Vec::new();
        while chosen.len() < self.updated as usize {
            let index = random.below(self.variables as usize) as u32;
            if !chosen.contains(&index) {
                chosen.push(index);
            }
        }
        chosen.into()
    }
}

/// Counters, each of which counts the commits that updated it.
pub(super) struct Table(Vec<TVar<u64>>);

impl Table {
    pub(super) fn new(footprint: Footprint) -> Self {
        Self((0..footprint.variables).map(|_| TVar::new(0)).collect())
    }

    /// One run as the paper has it: it reads at its start, and learns of a conflict at its end.
    pub(super) fn update(
        &self,
        tx: &mut Transaction,
        indices: &[u32],
        work: impl FnOnce(),
    ) -> Result<(), Interrupt> {
        for &index in indices {
            let counter = &self.0[index as usize];
            let count = tx.read(counter)?;
            tx.write(counter, count + 1);
        }
        work();
        Ok(())
    }

    pub(super) fn total(&self) -> u64 {
        self.0.iter().map(TVar::load).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn footprints_conflict_as_often_as_asked() {
        let mut random = Random::new(1);
        for target in [0.0, 1e-3, 0.1, 0.6, 1.0] {
            let footprint = Footprint::for_conflict(Probability::of(target));
            assert!((footprint.conflict() - target).abs() <= 0.01 * target);
            let overlaps = (0..100_000).filter(|_| {
                let (a, b) = (footprint.draw(&mut random), footprint.draw(&mut random));
                a.iter().any(|index| b.contains(index))
            });
            let share = overlaps.count() as f64 / 1e5;
            assert!((share - target).abs() <= 4.0 * (target / 1e5).sqrt());
        }
    }
}
