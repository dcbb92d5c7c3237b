//! Small matrices of rates, with operations that never subtract.

use std::ops::{Index, IndexMut};

use super::{add_scaled, stationary};

/// A rate below this is dropped, since products of such would be subnormal, and slow.
const NEGLIGIBLE: f64 = 1e-100;

/// Indexing gives a row.
#[derive(Clone, Debug)]
pub(crate) struct Matrix {
    columns: usize,
    cells: Vec<f64>,
}

impl Matrix {
    pub(crate) fn zero(rows: usize, columns: usize) -> Self {
        let cells = vec![0.0; rows * columns];
        Self { columns, cells }
    }

    pub(crate) fn diagonal(size: usize, value: f64) -> Self {
        let mut matrix = Self::zero(size, size);
        (0..size).for_each(|index| matrix[index][index] = value);
        matrix
    }

    pub(crate) fn rows(&self) -> std::slice::ChunksExact<'_, f64> {
        self.cells.chunks_exact(self.columns)
    }

    pub(crate) fn rows_mut(&mut self) -> std::slice::ChunksExactMut<'_, f64> {
        self.cells.chunks_exact_mut(self.columns)
    }

    pub(crate) fn row_sums(&self) -> Vec<f64> {
        self.rows().map(|row| row.iter().sum()).collect()
    }

    pub(crate) fn largest(&self) -> f64 {
        self.cells.iter().copied().fold(0.0, f64::max)
    }

    pub(crate) fn scaled(mut self, factor: f64) -> Self {
        self.cells.iter_mut().for_each(|cell| *cell *= factor);
        self
    }

    pub(crate) fn add(&mut self, other: &Self) {
        add_scaled(&mut self.cells, 1.0, &other.cells);
    }

    pub(crate) fn plus(mut self, other: &Self) -> Self {
        self.add(other);
        self
    }

    /// The row vector `shares` times this matrix.
    pub(crate) fn after(&self, shares: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.columns];
        self.add_after(&mut sums, shares);
        sums
    }

    fn add_after(&self, sums: &mut [f64], shares: &[f64]) {
        for (&share, terms) in shares.iter().zip(self.rows()) {
            if share.abs() > NEGLIGIBLE {
                add_scaled(sums, share, terms);
            }
        }
    }

    /// Quick if this matrix is sparse.
    pub(crate) fn times(&self, other: &Self) -> Self {
        let mut product = Self::zero(self.rows().len(), other.columns);
        for (sums, row) in product.rows_mut().zip(self.rows()) {
            other.add_after(sums, row);
        }
        product
    }

    /// Quick if the other matrix is sparse.
    pub(crate) fn times_sparse(&self, other: &Self) -> Self {
        let mut product = Self::zero(self.rows().len(), other.columns);
        for (inner, terms) in other.rows().enumerate() {
            for (column, term) in terms.iter().enumerate().filter(|(_, term)| **term > 0.0) {
                for (sums, row) in product.rows_mut().zip(self.rows()) {
                    sums[column] += row[inner] * term;
                }
            }
        }
        product
    }

    /// The mean time in each state, from each, of a chain with these rates that stops at the rates
    /// `exits`. This is Gauss–Jordan elimination, with each pivot found as a sum of rates.
    pub(crate) fn stays(mut self, mut exits: Vec<f64>) -> Self {
        let mut pivot = vec![0.0; self.columns];
        for state in 0..self.columns {
            let row = &mut self.cells[state * self.columns..][..self.columns];
            let stay = 1.0 / (exits[state] + row[state + 1..].iter().sum::<f64>());
            row[state] = 1.0;
            row.iter_mut().for_each(|cell| *cell *= stay);
            pivot.copy_from_slice(row);
            let exit = exits[state] * stay;
            for (other, row) in self
                .rows_mut()
                .enumerate()
                .filter(|(other, _)| *other != state)
            {
                let rate = std::mem::take(&mut row[state]);
                if rate > NEGLIGIBLE {
                    add_scaled(row, rate, &pivot);
                    exits[other] += rate * exit;
                }
            }
        }
        self
    }

    /// The stationary distribution of a chain with these rates, as one row.
    pub(crate) fn stationary(&self) -> Self {
        Self {
            columns: self.columns,
            cells: stationary(self.rows().map(<[f64]>::to_vec).collect()),
        }
    }
}

impl Index<usize> for Matrix {
    type Output = [f64];

    fn index(&self, row: usize) -> &[f64] {
        &self.cells[row * self.columns..][..self.columns]
    }
}

impl IndexMut<usize> for Matrix {
    fn index_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.cells[row * self.columns..][..self.columns]
    }
}
