//! A service time as exponential phases, and the states of servers that work through them.

use crate::model::Shape;
use crate::model::markov::Matrix;
use crate::model::numeric::ln_factorial;

/// With two phases, states whose share of the time is below this logarithm are left out. That
/// leaves about `6 √n` of the states of `n` busy servers.
const LN_RARE: f64 = -22.0;

#[derive(Clone, Copy, Debug)]
struct Phase {
    /// The probability that a service starts here.
    start: f64,
    rate: f64,
    /// Whether the service ends with it. If not, the next phase follows.
    is_last: bool,
}

/// A service time of mean 1.
#[derive(Clone, Debug)]
pub(super) struct Service {
    pub(super) scv: f64,
    phases: Vec<Phase>,
}

/// How many servers are in each phase.
type State = Vec<u32>;

impl Service {
    /// The distribution that the simulator takes for this scv, which is not that of a constant.
    pub(super) fn fit(scv: f64) -> Self {
        let alone = |start, rate| Phase {
            start,
            rate,
            is_last: true,
        };
        let phases = match Shape::fit(1.0, scv) {
            Shape::Erlangs {
                phases,
                p_fewer,
                rate,
            } => in_series(&vec![rate; phases as usize], p_fewer),
            Shape::Hyperexponential { p_fast, fast, slow } => {
                vec![alone(p_fast, fast), alone(1.0 - p_fast, slow)]
            }
            Shape::Exponential { .. } | Shape::Constant(_) => vec![alone(1.0, 1.0)],
        };
        Self { scv, phases }
    }

    pub(super) fn erlang(phases: u32) -> Self {
        Self {
            scv: 1.0 / f64::from(phases),
            phases: in_series(&vec![f64::from(phases); phases as usize], 0.0),
        }
    }

    /// Two phases with the first three moments of a gamma distribution of shape 1.5, which stands
    /// for an Erlang between those of one and two phases.
    pub(super) fn erlang_of_one_and_a_half() -> Self {
        let [first, last] = [1.0, -1.0].map(|sign| (10.0 + sign * 10_f64.sqrt()) / 18.0);
        Self {
            scv: 1.0 / 1.5,
            phases: in_series(&[1.0 / first, 1.0 / last], 1.0 - (1.0 - last) / first),
        }
    }

    /// The states of so many busy servers, in order.
    pub(super) fn states(&self, busy: u32) -> Vec<State> {
        let mut states = vec![vec![busy]];
        for _ in 1..self.phases.len() {
            let split = |state: &State| {
                let (&rest, settled) = state.split_last().expect("a state has a phase");
                let settled = settled.to_vec();
                (0..=rest).map(move |here| [&settled[..], &[here, rest - here]].concat())
            };
            states = states.iter().flat_map(split).collect();
        }
        if let [first, _] = self.phases[..] {
            // The phases of servers that are always busy are independent.
            let share = first.start / first.rate;
            let term =
                |count: u32, share: f64| f64::from(count) * share.ln() - ln_factorial(count.into());
            let least = LN_RARE - ln_factorial(busy.into());
            states.retain(|state| {
                busy < 32 || term(state[0], share) + term(state[1], 1.0 - share) > least
            });
        }
        states
    }

    /// The probabilities with which one more server starts.
    pub(super) fn starts(&self, from: &[State], to: &[State]) -> Matrix {
        self.steps(from, to, |index, phase, state| {
            state[index] += 1;
            phase.start
        })
    }

    /// The rates at which a server ends its service.
    pub(super) fn ends(&self, from: &[State], to: &[State]) -> Matrix {
        self.steps(from, to, |index, phase, state| {
            if phase.is_last {
                leave(index, phase, state)
            } else {
                0.0
            }
        })
    }

    /// The rates at which a server goes on to its next phase.
    pub(super) fn advances(&self, states: &[State]) -> Matrix {
        self.steps(states, states, |index, phase, state| {
            if phase.is_last {
                return 0.0;
            }
            state[index + 1] += 1;
            leave(index, phase, state)
        })
    }

    /// `step` changes a state at one phase, and gives the rate at which that happens.
    fn steps(
        &self,
        from: &[State],
        to: &[State],
        step: impl Fn(usize, Phase, &mut State) -> f64,
    ) -> Matrix {
        let mut rates = Matrix::zero(from.len(), to.len());
        let mut next = State::new();
        for (row, state) in rates.rows_mut().zip(from) {
            for (index, &phase) in self.phases.iter().enumerate() {
                next.clone_from(state);
                let rate = step(index, phase, &mut next);
                if rate > 0.0
                    && let Ok(column) = to.binary_search(&next)
                {
                    row[column] += rate;
                }
            }
        }
        rates
    }
}

fn leave(index: usize, phase: Phase, state: &mut State) -> f64 {
    let servers = state[index];
    state[index] = servers.saturating_sub(1);
    f64::from(servers) * phase.rate
}

/// Phases that follow each other. The first is skipped with probability `p_skip`.
fn in_series(rates: &[f64], p_skip: f64) -> Vec<Phase> {
    let phase = |(index, &rate)| Phase {
        start: *[1.0 - p_skip, p_skip].get(index).unwrap_or(&0.0),
        rate,
        is_last: index + 1 == rates.len(),
    };
    rates.iter().enumerate().map(phase).collect()
}
