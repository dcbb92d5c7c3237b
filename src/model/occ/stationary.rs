//! The steady state of a finite Markov chain.

/// The stationary distribution, up to a factor, by Grassmann, Taksar and Heyman's elimination.
/// It never subtracts, so even the smallest probabilities keep their digits.
pub(super) fn stationary(mut rows: Vec<Vec<f64>>) -> Vec<f64> {
    let states = rows.len();
    let mut lowest = 0;
    for state in (1..states).rev() {
        let (below, rest) = rows.split_at_mut(state);
        let down = &rest[0][..state];
        let leaving: f64 = down.iter().sum();
        if leaving < 1e-100 {
            lowest = state;
            break;
        }
        let first = down.iter().position(|&p| p > 0.0).unwrap_or(0);
        for row in below.iter_mut().filter(|row| row[state] > 0.0) {
            row[state] /= leaving;
            let via = row[state];
            for (to, onward) in row[first..state].iter_mut().zip(&down[first..]) {
                *to += via * onward;
            }
        }
    }
    let mut shares = vec![0.0; states];
    shares[lowest] = 1.0;
    for state in lowest + 1..states {
        let share: f64 = (lowest..state).map(|i| shares[i] * rows[i][state]).sum();
        shares[state] = share;
        if share > 1e100 {
            shares.iter_mut().for_each(|earlier| *earlier /= share);
        }
    }
    shares
}
