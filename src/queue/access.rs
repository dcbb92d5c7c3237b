//! The access weights that a user gave, checked.

use super::BuildError;

/// A row of weights for each kind of consumer, and a column for each kind of producer. Endpoints
/// take the rows and columns in turn, by their ids.
#[derive(Debug)]
pub(super) struct AccessTable {
    /// Each row is scaled so that its largest weight is 1.
    rows: Vec<Vec<f64>>,
}

impl AccessTable {
    /// Keeps a tiny weight from rounding to zero, which would change who reaches whom.
    const LEAST_WEIGHT: f64 = 1e-100;

    pub(super) fn new(mut rows: Vec<Vec<f64>>) -> Result<Self, BuildError> {
        let Some(expected) = rows.first().map(Vec::len) else {
            return Err(BuildError::IsolatedConsumer { consumer: 0 });
        };
        for (consumer, row) in rows.iter_mut().enumerate() {
            if row.len() != expected {
                let found = row.len();
                return Err(BuildError::UnevenWeights {
                    consumer,
                    found,
                    expected,
                });
            }
            if let Some(producer) = row
                .iter()
                .position(|weight| !weight.is_finite() || *weight < 0.0)
            {
                let weight = row[producer];
                return Err(BuildError::InvalidWeight {
                    consumer,
                    producer,
                    weight,
                });
            }
            let largest = row.iter().copied().fold(0.0, f64::max);
            if largest == 0.0 {
                return Err(BuildError::IsolatedConsumer { consumer });
            }
            for weight in row.iter_mut().filter(|weight| **weight > 0.0) {
                *weight = (*weight / largest).max(Self::LEAST_WEIGHT);
            }
        }
        let table = Self { rows };
        let uncovered = table.uncovered(0..table.rows() as u64);
        match uncovered.iter().position(|&uncovered| uncovered) {
            Some(producer) => Err(BuildError::UnreachableProducer { producer }),
            None => Ok(table),
        }
    }

    pub(super) fn rows(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn has_zeros(&self) -> bool {
        self.rows.iter().flatten().any(|&weight| weight == 0.0)
    }

    pub(super) fn row(&self, consumer: u64) -> usize {
        (consumer % self.rows.len() as u64) as usize
    }

    pub(super) fn column(&self, producer: u64) -> usize {
        (producer % self.rows[0].len() as u64) as usize
    }

    pub(super) fn weight(&self, consumer: u64, producer: u64) -> f64 {
        self.rows[self.row(consumer)][self.column(producer)]
    }

    /// For each column, whether none of `consumers` reaches it.
    pub(super) fn uncovered(&self, consumers: impl Iterator<Item = u64>) -> Vec<bool> {
        let mut in_use = vec![false; self.rows.len()];
        consumers.for_each(|consumer| in_use[self.row(consumer)] = true);
        let mut uncovered = vec![true; self.rows[0].len()];
        for (row, _) in self.rows.iter().zip(in_use).filter(|(_, in_use)| *in_use) {
            for (uncovered, weight) in uncovered.iter_mut().zip(row) {
                *uncovered &= *weight == 0.0;
            }
        }
        uncovered
    }
}
