//! Small dense square matrices with entries of either sign, and their exponentials.

use std::ops::{Index, IndexMut, Mul};

use crate::model::markov::add_scaled;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Matrix {
    size: usize,
    /// Row after row.
    pub(super) entries: Vec<f64>,
}

impl Matrix {
    pub(super) fn zero(size: usize) -> Self {
        let entries = vec![0.0; size * size];
        Self { size, entries }
    }

    pub(super) fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut matrix = Self::zero(size);
        for row in 0..size {
            for (column, value) in matrix[row].iter_mut().enumerate() {
                *value = entry(row, column);
            }
        }
        matrix
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    /// `self + factor * other`.
    pub(super) fn plus(mut self, factor: f64, other: &Self) -> Self {
        add_scaled(&mut self.entries, factor, &other.entries);
        self
    }

    /// `self + factor * I`.
    pub(super) fn plus_identity(mut self, factor: f64) -> Self {
        (0..self.size).for_each(|i| self[i][i] += factor);
        self
    }

    pub(super) fn scaled(&self, factor: f64) -> Self {
        Self::zero(self.size).plus(factor, self)
    }

    /// The greatest sum of magnitudes in a column.
    pub(super) fn norm(&self) -> f64 {
        let sum = |column: usize| (0..self.size).map(|row| self[row][column].abs()).sum();
        (0..self.size).map(sum).fold(0.0, f64::max)
    }

    /// `row * self`.
    pub(super) fn after(&self, row: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.size];
        self.add_after(&mut product, row);
        product
    }

    /// `self * column`.
    pub(super) fn before(&self, column: &[f64]) -> Vec<f64> {
        (0..self.size).map(|row| dot(&self[row], column)).collect()
    }

    /// Adds `row * self` to `sums`. Nearly all of a prediction's time is spent here, and taking
    /// four rows at once halves it.
    fn add_after(&self, sums: &mut [f64], row: &[f64]) {
        let (size, (fours, rest)) = (sums.len(), row.as_chunks::<4>());
        for (&[a, b, c, d], rows) in fours.iter().zip(self.entries.chunks_exact(4 * size)) {
            let [w, x, y, z] = [0, 1, 2, 3].map(|i| &rows[i * size..][..size]);
            for i in 0..size {
                sums[i] += a * w[i] + b * x[i] + c * y[i] + d * z[i];
            }
        }
        for (i, &factor) in rest.iter().enumerate() {
            add_scaled(sums, factor, &self[4 * fours.len() + i]);
        }
    }

    /// `exp(self * time) - I`, which keeps its digits however short the time is.
    pub(super) fn exp_m1(&self, time: f64) -> Self {
        let halvings = self.halvings(time);
        let small = self.scaled(time / 2_f64.powi(halvings));
        let mut change = small.scaled(1.0 / 6.0);
        for term in (1..6).rev() {
            change = (&small * &change.plus_identity(1.0)).scaled(1.0 / f64::from(term));
        }
        (0..halvings).fold(change, |change, _| change.twice())
    }

    /// How often to halve `time` before a short series gives the exponential.
    fn halvings(&self, time: f64) -> i32 {
        (4.0 * self.norm() * time).log2().ceil().clamp(0.0, 200.0) as i32
    }

    /// From `exp(X) - I` to `exp(2 X) - I`.
    pub(super) fn twice(&self) -> Self {
        (self * self).plus(2.0, self)
    }

    /// The matrix whose row `i` is `rows[i] * (exp(self * times[i]) - I)`.
    pub(super) fn exp_m1_by_row(&self, rows: &Self, times: &[f64]) -> Self {
        let longest = times.iter().copied().fold(0.0, f64::max);
        let halvings = self.halvings(longest);
        let mut unit = longest / 2_f64.powi(halvings);
        let (mut changes, mut term) = (Self::zero(self.size), rows.clone());
        for order in 1..=6 {
            term = &term * self;
            for (row, time) in times.iter().enumerate() {
                let factor = time % unit / f64::from(order);
                term[row].iter_mut().for_each(|entry| *entry *= factor);
            }
            changes = changes.plus(1.0, &term);
        }
        // What remains of each time is a sum of powers of two, in units.
        let mut power = self.exp_m1(unit);
        for _ in 0..=halvings {
            for (row, time) in times.iter().enumerate() {
                if time % (2.0 * unit) >= unit {
                    let mut so_far = rows[row].to_vec();
                    add_scaled(&mut so_far, 1.0, &changes[row]);
                    power.add_after(&mut changes[row], &so_far);
                }
            }
            (power, unit) = (power.twice(), 2.0 * unit);
        }
        changes
    }

    /// The `x` with `self * x = column`, by Gaussian elimination with partial pivoting.
    pub(super) fn solve(mut self, column: &[f64]) -> Vec<f64> {
        let (size, mut x) = (self.size, column.to_vec());
        for i in 0..size {
            let magnitude = |row: usize| self[row][i].abs();
            let larger = |best, row| [best, row][usize::from(magnitude(row) > magnitude(best))];
            let best = (i..size).fold(i, larger);
            (i..size).for_each(|j| self.entries.swap(i * size + j, best * size + j));
            x.swap(i, best);
            let (above, below) = self.entries.split_at_mut((i + 1) * size);
            let pivot = &above[i * size + i..];
            for (row, entries) in (i + 1..).zip(below.chunks_exact_mut(size)) {
                let factor = -entries[i] / pivot[0];
                add_scaled(&mut entries[i..], factor, pivot);
                x[row] += factor * x[i];
            }
        }
        for i in (0..size).rev() {
            x[i] = (x[i] - dot(&self[i][i + 1..], &x[i + 1..])) / self[i][i];
        }
        x
    }

    /// The `x` with `x * self = row`.
    pub(super) fn solve_row(&self, row: &[f64]) -> Vec<f64> {
        Self::from_fn(self.size, |i, j| self[j][i]).solve(row)
    }
}

impl Index<usize> for Matrix {
    type Output = [f64];

    fn index(&self, row: usize) -> &[f64] {
        &self.entries[row * self.size..][..self.size]
    }
}

impl IndexMut<usize> for Matrix {
    fn index_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.entries[row * self.size..][..self.size]
    }
}

impl Mul for &Matrix {
    type Output = Matrix;

    fn mul(self, other: Self) -> Matrix {
        let mut product = Matrix::zero(self.size);
        (0..self.size).for_each(|row| other.add_after(&mut product[row], &self[row]));
        product
    }
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exponentials_of_a_rotation_are_sines_and_cosines() {
        let rotation = Matrix::from_fn(2, |row, column| column as f64 - row as f64);
        for time in [1e-30, 0.1, 9.0] {
            let change = rotation.exp_m1(time);
            assert!((change[0][1] / time.sin() - 1.0).abs() < 1e-6);
            let by_row = rotation.exp_m1_by_row(&Matrix::zero(2).plus_identity(1.0), &[time, 20.0]);
            assert!((by_row[0][1] / time.sin() - 1.0).abs() < 1e-6);
            assert!((by_row[1][1] + 1.0 - 20_f64.cos()).abs() < 1e-6);
        }
    }

    #[test]
    fn a_system_with_a_zero_on_its_diagonal_is_solved() {
        let matrix = Matrix::from_fn(5, |row, column| (row as f64 - column as f64).abs());
        let x = [1.0, -2.0, 3.0, 0.5, 0.0];
        let solved = matrix.clone().solve(&matrix.before(&x));
        assert!(solved.iter().zip(x).all(|(a, b)| (a - b).abs() < 1e-12));
    }
}
