//! Small dense matrices of rates and probabilities.

use std::ops::{Index, IndexMut};

use crate::model::occ::stationary::stationary;

/// Indexing gives a row.
#[derive(Clone)]
pub(super) struct Matrix {
    columns: usize,
    cells: Vec<f64>,
}

impl Matrix {
    pub(super) fn zero(rows: usize, columns: usize) -> Self {
        Self {
            columns,
            cells: vec![0.0; rows * columns],
        }
    }

    pub(super) fn diagonal(size: usize, value: f64) -> Self {
        let mut matrix = Self::zero(size, size);
        (0..size).for_each(|index| matrix[index][index] = value);
        matrix
    }

    pub(super) fn rows(&self) -> usize {
        self.cells.len() / self.columns
    }

    pub(super) fn row_sums(&self) -> Vec<f64> {
        let rows = self.cells.chunks(self.columns);
        rows.map(|row| row.iter().sum()).collect()
    }

    pub(super) fn scaled(mut self, factor: f64) -> Self {
        self.cells.iter_mut().for_each(|cell| *cell *= factor);
        self
    }

    pub(super) fn plus(mut self, other: &Self) -> Self {
        add_scaled(&mut self.cells, 1.0, &other.cells);
        self
    }

    pub(super) fn times(&self, other: &Self) -> Self {
        let rows = self.cells.chunks(self.columns);
        Self {
            columns: other.columns,
            cells: rows.flat_map(|row| other.after(row)).collect(),
        }
    }

    /// The row vector `shares` times this matrix.
    pub(super) fn after(&self, shares: &[f64]) -> Vec<f64> {
        let mut result = vec![0.0; self.columns];
        for (&share, row) in shares.iter().zip(self.cells.chunks(self.columns)) {
            add_scaled(&mut result, share, row);
        }
        result
    }

    /// The mean time spent in each state, by the state of entry, of a chain that moves at these
    /// rates and ends at the rates `exits`.
    ///
    /// Each pivot is a sum of rates, so nothing cancels however much the rates differ.
    pub(super) fn sojourns(mut self, mut exits: Vec<f64>) -> Self {
        let size = self.columns;
        let mut times = Self::diagonal(size, 1.0);
        for pivot in 0..size {
            let leaving = exits[pivot] + self[pivot][pivot + 1..].iter().sum::<f64>();
            let scaled = |row: &[f64]| row.iter().map(|x| x / leaving).collect::<Vec<_>>();
            let (onward, spent) = (scaled(&self[pivot]), scaled(&times[pivot]));
            let exit = exits[pivot] / leaving;
            for row in (0..size).filter(|&row| row != pivot) {
                let via = self[row][pivot];
                add_scaled(&mut self[row][pivot + 1..], via, &onward[pivot + 1..]);
                add_scaled(&mut times[row][..=pivot], via, &spent);
                exits[row] += via * exit;
            }
            self[pivot].copy_from_slice(&onward);
            times[pivot].copy_from_slice(&spent);
        }
        times
    }

    /// The stationary distribution of a chain that moves at these rates.
    pub(super) fn stationary(&self) -> Vec<f64> {
        let rows = self.cells.chunks(self.columns).map(<[f64]>::to_vec);
        let shares = stationary(rows.collect());
        let total: f64 = shares.iter().sum();
        shares.iter().map(|share| share / total).collect()
    }
}

/// Smaller factors would only lead to subnormal numbers, which are slow.
const NEGLIGIBLE: f64 = 1e-100;

fn add_scaled(sum: &mut [f64], factor: f64, terms: &[f64]) {
    if factor > NEGLIGIBLE {
        for (sum, term) in sum.iter_mut().zip(terms) {
            *sum += factor * term;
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
