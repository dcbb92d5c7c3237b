//! The Markov chain of the whole queue's two totals: its items, and its parked requests.

use super::super::chains::{Ladder, Transient};
use super::likely;

/// No state is less likely than this, so that every conditional rate is defined.
const RAREST: f64 = 1e-150;
/// When some states are solved, this share of their moves starts afresh from the old probabilities,
/// so that they are no trap.
pub(super) const LEAK: f64 = 1e-12;

/// Each field is indexed by [`at`](Self::at).
pub(super) struct Lattice {
    /// How many values the stock and the number of parked requests can take.
    pub(super) stocks: usize,
    pub(super) lines: usize,
    pub(super) batch: usize,
    pub(super) share: Vec<f64>,
    /// The rates at which an item is stocked, a request parks, and a parked one is served.
    pub(super) make: Vec<f64>,
    pub(super) park: Vec<f64>,
    pub(super) serve: Vec<f64>,
    /// For each state, the rates at which requests take 1, 2 and so on up to `batch` items.
    pub(super) take: Vec<f64>,
}

impl Lattice {
    pub(super) fn new(stocks: usize, lines: usize, batch: usize) -> Self {
        let states = stocks * lines;
        Self {
            stocks,
            lines,
            batch,
            share: vec![1.0 / states as f64; states],
            make: vec![0.0; states],
            park: vec![0.0; states],
            serve: vec![0.0; states],
            take: vec![0.0; states * batch],
        }
    }

    pub(super) fn at(&self, stock: usize, parked: usize) -> usize {
        stock * self.lines + parked
    }

    /// Each state's index, stock and number of parked requests.
    pub(super) fn states(&self) -> impl Iterator<Item = (usize, usize, usize)> + use<> {
        let lines = self.lines;
        (0..self.stocks).flat_map(move |s| (0..lines).map(move |p| (s * lines + p, s, p)))
    }

    /// The items less the parked requests, counted from the lowest that this can be.
    pub(super) fn level(&self, stock: usize, parked: usize) -> usize {
        stock + self.lines - 1 - parked
    }

    pub(super) fn levels(&self) -> usize {
        self.stocks + self.lines - 1
    }

    pub(super) fn takes(&self, state: usize) -> &[f64] {
        &self.take[state * self.batch..][..self.batch]
    }

    /// Calls `visit` with each state that can follow this one, and the rate of going there.
    pub(super) fn moves(&self, state: usize, mut visit: impl FnMut(usize, f64)) {
        let neighbours = [
            (state + self.lines, self.make[state]),
            (state + 1, self.park[state]),
            (state.wrapping_sub(1), self.serve[state]),
        ];
        let takes = (1..).zip(self.takes(state));
        let takes = takes.map(|(items, rate)| (state.wrapping_sub(items * self.lines), *rate));
        for (to, rate) in neighbours.into_iter().chain(takes) {
            if rate > 0.0 && to < self.share.len() {
                visit(to, rate);
            }
        }
    }

    /// Brings `share` near to the steady state: exactly among the likely states, and a row and a
    /// column at a time beyond, which shows whether others are likely too.
    pub(super) fn relax(&mut self) {
        likely::solve(self);
        self.relax_stocks();
        self.relax_lines();
        let sum: f64 = self.share.iter().sum();
        (self.share.iter_mut()).for_each(|share| *share = (*share / sum).max(RAREST));
    }

    fn relax_stocks(&mut self) {
        let mut ladder = Ladder::new(self.stocks, self.batch);
        let mut flows = vec![0.0; self.stocks];
        for parked in 0..self.lines {
            for (stock, flow) in flows.iter_mut().enumerate() {
                let state = self.at(stock, parked);
                ladder.up[stock] = self.make[state];
                let leak = LEAK * (self.make[state] + self.takes(state)[0]);
                ladder.leave()[stock] = self.park[state] + self.serve[state] + leak;
                let falls = ladder.down(stock).iter_mut();
                falls.zip(self.takes(state)).for_each(|(to, x)| *to = *x);
                *flow = leak * self.share[state];
                if parked > 0 {
                    *flow += self.share[state - 1] * self.park[state - 1];
                }
                if parked + 1 < self.lines {
                    *flow += self.share[state + 1] * self.serve[state + 1];
                }
            }
            ladder.reduce();
            ladder.fill(&mut flows);
            for (stock, mass) in flows.iter().enumerate() {
                self.share[stock * self.lines + parked] = mass.max(RAREST);
            }
        }
    }

    fn relax_lines(&mut self) {
        let mut ladder = Ladder::new(self.lines, 1);
        let mut flows = vec![0.0; self.lines];
        for stock in (0..self.stocks).rev() {
            for (parked, flow) in flows.iter_mut().enumerate() {
                let state = self.at(stock, parked);
                ladder.up[parked] = self.park[state];
                ladder.down(parked)[0] = self.serve[state];
                let leak = LEAK * (self.park[state] + self.serve[state]);
                ladder.leave()[parked] =
                    leak + self.make[state] + self.takes(state).iter().sum::<f64>();
                let below = state.checked_sub(self.lines);
                *flow = below.map_or(0.0, |below| self.share[below] * self.make[below]);
                *flow += leak * self.share[state];
                for more in 1..=self.batch.min(self.stocks - 1 - stock) {
                    let above = state + more * self.lines;
                    *flow += self.share[above] * self.takes(above)[more - 1];
                }
            }
            ladder.reduce();
            ladder.fill(&mut flows);
            let row = &mut self.share[stock * self.lines..];
            (row.iter_mut().zip(&flows)).for_each(|(share, mass)| *share = mass.max(RAREST));
        }
    }
}
