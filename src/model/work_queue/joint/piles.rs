//! How a total, of items or of parked requests, is spread over the producers.
//!
//! A producer holds a pile of `k` with odds `odds[k]` against holding none, independently of the
//! others but for the total. Convolution then gives the chance that `n` producers hold any.

use super::super::chains::{add_scaled, dot};

pub(super) struct Piles {
    producers: usize,
    largest: usize,
    /// The length of each row: one more than the most piles that there can be.
    pub(super) width: usize,
    /// For each total, the chance of each number of piles.
    chances: Vec<f64>,
    /// The same, times the number of producers with none.
    vacancies: Vec<f64>,
    /// For each total, what turns the vacancies at `total − k` into the piles of `k`.
    steps: Vec<f64>,
    /// The logarithm of each total's odds, if the producers were independent.
    pub(super) ln_totals: Vec<f64>,
}

impl Piles {
    /// `ln_odds` starts with a pile of 1.
    pub(super) fn new(producers: usize, totals: usize, ln_odds: &[f64]) -> Self {
        let (width, largest) = (totals.min(producers + 1), ln_odds.len());
        let mut piles = Self {
            producers,
            largest,
            width,
            chances: vec![0.0; totals * width],
            vacancies: vec![0.0; totals * width],
            steps: vec![0.0; totals * largest],
            ln_totals: vec![0.0; totals],
        };
        piles.chances[0] = 1.0;
        piles.note_vacancies(0);
        for total in 1..totals {
            let sizes = largest.min(total);
            let ln_step = |size: usize| ln_odds[size - 1] + piles.ln_totals[total - size];
            let scale = (1..=sizes).map(ln_step).fold(f64::MIN, f64::max);
            let chances = &mut piles.chances[total * width..][..width];
            let steps = &mut piles.steps[total * largest..][..sizes];
            for (size, step) in (1..).zip(&mut *steps) {
                *step = (ln_step(size) - scale).exp();
                let from = &piles.vacancies[(total - size) * width..][..width];
                add_scaled(chances, *step, from);
            }
            // Each of the piles was counted as the last one.
            (1..)
                .zip(&mut chances[1..])
                .for_each(|(n, x)| *x /= f64::from(n));
            let sum = chances.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            piles.ln_totals[total] = scale + sum.ln();
            for value in chances.iter_mut().chain(steps) {
                *value = Some(*value / sum).filter(|&x| x > 1e-280).unwrap_or(0.0);
            }
            piles.note_vacancies(total);
        }
        piles
    }

    /// Vacancies are filed under the number of piles that filling one would make.
    fn note_vacancies(&mut self, total: usize) {
        let start = total * self.width;
        for piles in 1..self.width {
            let vacant = (self.producers + 1 - piles) as f64;
            self.vacancies[start + piles] = vacant * self.chances[start + piles - 1];
        }
    }

    pub(super) fn chances(&self, total: usize) -> &[f64] {
        &self.chances[total * self.width..][..self.width]
    }

    /// At this `total`, the chance of each number of piles times the sum of the piles' `values`.
    pub(super) fn sums(&self, total: usize, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.width];
        let steps = &self.steps[total * self.largest..][..self.largest.min(total)];
        for ((size, step), value) in (1..).zip(steps).zip(values) {
            add_scaled(
                &mut sums,
                step * value,
                &self.vacancies[(total - size) * self.width..],
            );
        }
        sums
    }

    /// For each size from 1 up, the mean at this `total` of the number of piles of that size times
    /// `factors`, which has a value for each number of piles.
    pub(super) fn sizes(&self, total: usize, factors: &[f64]) -> impl Iterator<Item = f64> {
        let steps = &self.steps[total * self.largest..][..self.largest.min(total)];
        (1..).zip(steps).map(move |(size, step)| {
            step * dot(factors, &self.vacancies[(total - size) * self.width..])
        })
    }
}
