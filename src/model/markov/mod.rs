//! The arithmetic of finite Markov chains.

mod matrix;

pub(crate) use matrix::Matrix;

/// A probability below this is treated as impossible, which keeps the arithmetic in range.
const NEGLIGIBLE: f64 = 1e-130;

/// Solves a chain with one recurrent class, given its rows of transition probabilities.
///
/// This is the elimination of Grassmann, Taksar and Heyman. It never subtracts, so it stays
/// accurate however slowly the chain mixes.
pub(crate) fn stationary(mut rows: Vec<Vec<f64>>) -> Vec<f64> {
    let mut downwards = vec![0.0; rows.len()];
    let mut lowest = 0;
    for state in (1..rows.len()).rev() {
        let (lower, rest) = rows.split_at_mut(state);
        let exits = &rest[0][..state];
        downwards[state] = exits.iter().sum();
        if downwards[state] < NEGLIGIBLE {
            lowest = state;
            break;
        }
        // Most chains here are banded.
        let first = exits.iter().position(|&exit| exit > 0.0).unwrap_or(0);
        for row in lower {
            if row[state] > NEGLIGIBLE * NEGLIGIBLE {
                let visits = row[state] / downwards[state];
                add_scaled(&mut row[first..], visits, &exits[first..]);
            }
        }
    }
    let mut shares = vec![0.0; rows.len()];
    shares[lowest] = 1.0;
    for state in lowest + 1..rows.len() {
        let inflow: f64 = (lowest..state).map(|i| shares[i] * rows[i][state]).sum();
        shares[state] = inflow / downwards[state];
        let total = 1.0 + shares[state];
        shares[..=state]
            .iter_mut()
            .for_each(|share| *share /= total);
    }
    shares
}

/// Adds `factor * terms` to the start of `sums`.
pub(crate) fn add_scaled(sums: &mut [f64], factor: f64, terms: &[f64]) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn states_that_are_never_reentered_get_no_share() {
        let rows = vec![
            vec![0.0, 1.0, 0.0],
            vec![0.0, 0.5, 0.5],
            vec![0.0, 1.0, 0.0],
        ];
        let shares = stationary(rows);
        assert_eq!(shares[0], 0.0);
        assert!((shares[1] - 2.0 / 3.0).abs() < 1e-15);
    }
}
