//! Small matrices of rates, with operations that never subtract.

use crate::model::markov::{add_scaled, stationary};

/// A rate below this is dropped, since products of such would be subnormal, and slow.
const NEGLIGIBLE: f64 = 1e-100;

#[derive(Clone, Debug)]
pub(super) struct Matrix {
    columns: usize,
    cells: Vec<f64>,
}

impl Matrix {
    pub(super) fn zero(rows: usize, columns: usize) -> Self {
        let cells = vec![0.0; rows * columns];
        Self { columns, cells }
    }

    pub(super) fn rows(&self) -> std::slice::ChunksExact<'_, f64> {
        self.cells.chunks_exact(self.columns)
    }

    pub(super) fn rows_mut(&mut self) -> std::slice::ChunksExactMut<'_, f64> {
        self.cells.chunks_exact_mut(self.columns)
    }

    pub(super) fn row_sums(&self) -> Vec<f64> {
        self.rows().map(|row| row.iter().sum()).collect()
    }

    pub(super) fn largest(&self) -> f64 {
        self.cells.iter().copied().fold(0.0, f64::max)
    }

    pub(super) fn scaled(mut self, factor: f64) -> Self {
        self.cells.iter_mut().for_each(|cell| *cell *= factor);
        self
    }

    pub(super) fn add(&mut self, other: &Self) {
        add_scaled(&mut self.cells, 1.0, &other.cells);
    }

    /// Quick if this matrix is sparse.
    pub(super) fn times(&self, other: &Self) -> Self {
        let mut product = Self::zero(self.rows().len(), other.columns);
        for (sums, row) in product.rows_mut().zip(self.rows()) {
            for (&factor, terms) in row.iter().zip(other.rows()) {
                if factor.abs() > NEGLIGIBLE {
                    add_scaled(sums, factor, terms);
                }
            }
        }
        product
    }

    /// Quick if the other matrix is sparse.
    pub(super) fn times_sparse(&self, other: &Self) -> Self {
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
    pub(super) fn stays(mut self, mut exits: Vec<f64>) -> Self {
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
    pub(super) fn stationary(&self) -> Self {
        Self {
            columns: self.columns,
            cells: stationary(self.rows().map(<[f64]>::to_vec).collect()),
        }
    }
}
