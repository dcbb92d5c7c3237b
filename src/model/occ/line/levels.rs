//! The matrix-geometric solution of a queue whose length changes by one at a time.

use crate::model::markov::Matrix;

/// No line is longer than 2 to this power.
const MOST_DOUBLINGS: usize = 48;

/// The moves from the states with one number of transactions present.
pub(super) struct Level {
    /// The state after an arrival, as probabilities.
    pub(super) up: Matrix,
    pub(super) within: Matrix,
    pub(super) down: Matrix,
}

/// The levels from an empty system to one in which every worker is busy.
pub(super) struct Levels(pub(super) Vec<Level>);

impl Levels {
    fn full(&self) -> &Level {
        &self.0[self.0.len() - 1]
    }

    /// The rates of commits that are followed at once by a start from the line.
    fn refills(&self) -> Matrix {
        self.full().down.times(&self.0[self.0.len() - 2].up)
    }

    /// The commit rate when the line is never empty.
    pub(super) fn capacity(&self) -> f64 {
        let refills = self.refills();
        let shares = refills.clone().plus(&self.full().within).stationary();
        refills.after(&shares[0]).iter().sum()
    }

    /// The moves within a full level once visits to those above are cut out, by Bini and Meini's
    /// cyclic reduction. Each step drops every other level.
    fn excursions(&self, rate: f64) -> Matrix {
        let (mut within, mut down) = (self.full().within.clone(), self.refills());
        let mut up = Matrix::diagonal(within.rows().len(), rate);
        let mut lowest = within.clone();
        for _ in 0..MOST_DOUBLINGS {
            let stay = within.clone().stays(up.clone().plus(&down).row_sums());
            let (above, below) = (up.times(&stay), down.times(&stay));
            let returns = above.times(&down);
            lowest = lowest.plus(&returns);
            within = within.plus(&returns).plus(&below.times(&up));
            (up, down) = (above.times(&up), below.times(&down));
            if up.row_sums().iter().all(|&onward| onward < 1e-9 * rate) {
                break;
            }
        }
        lowest
    }

    /// At an arrival `rate` below the capacity: the load, and the binomial moments of the number
    /// in line over the times when every worker is busy.
    pub(super) fn solve(&self, rate: f64) -> (f64, [f64; 4]) {
        // The probabilities of each level are those of the level below times a matrix.
        let mut stay = self.excursions(rate).stays(self.full().down.row_sums());
        let line = Series::new(stay.clone().scaled(rate));
        let mut ratios = Vec::new();
        for (busy, pair) in self.0.windows(2).enumerate().rev() {
            let ratio = pair[0].up.times(&stay).scaled(rate);
            if busy > 0 {
                let within = ratio.times(&pair[1].down).plus(&pair[0].within);
                stay = within.stays(pair[0].down.row_sums());
            }
            ratios.push(ratio);
        }

        let (mut shares, mut below, mut idle) = (vec![1.0], 0.0, 0.0);
        for ratio in ratios.iter().rev() {
            below += shares.iter().sum::<f64>();
            idle += below;
            shares = ratio.after(&shares);
        }
        let moments = [(); 4].map(|()| {
            let summed = line.after(&shares);
            shares = line.0[0].after(&summed);
            summed.iter().sum::<f64>()
        });
        let total = below + moments[0];
        let load = 1.0 - idle / total / ratios.len() as f64;
        (load, moments.map(|moment| moment / total))
    }
}

/// The sum of all powers of a matrix R, as the product of I + R, I + R², I + R⁴ and so on.
struct Series(Vec<Matrix>);

impl Series {
    fn new(ratio: Matrix) -> Self {
        let mut squares = vec![ratio];
        while let Some(last) = squares.last()
            && squares.len() < MOST_DOUBLINGS
            && last.row_sums().iter().any(|&sum| sum > 1e-6)
        {
            squares.push(last.times(last));
        }
        Self(squares)
    }

    fn after(&self, shares: &[f64]) -> Vec<f64> {
        self.0.iter().fold(shares.to_vec(), |sum, square| {
            let more = square.after(&sum);
            sum.iter().zip(more).map(|(a, b)| a + b).collect()
        })
    }
}
