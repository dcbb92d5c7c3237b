//! A Markov chain whose states are in levels, and which climbs by one level and falls by up to a
//! batch of them.

use super::{SLOWEST, Transient, add_scaled};

#[derive(Clone)]
pub(in super::super) struct Band {
    rows: Vec<Row>,
    rates: Vec<f64>,
    /// Once reduced, this holds the time spent in a state before falling or leaving.
    leave: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Row {
    /// The first state that can move here.
    first_source: usize,
    /// The states that this one can move to, and where its rates to them begin.
    low: usize,
    end: usize,
    start: usize,
}

impl Band {
    /// A chain with no moves yet, and so many states at each level.
    pub(in super::super) fn new(sizes: &[usize], batch: usize) -> Self {
        let mut firsts = vec![0];
        for (level, size) in sizes.iter().enumerate() {
            firsts.push(firsts[level] + size);
        }
        let (mut rows, mut start) = (Vec::new(), 0);
        for (level, &size) in sizes.iter().enumerate() {
            let low = firsts[level.saturating_sub(batch)];
            let end = firsts[(level + 2).min(sizes.len())];
            for _ in 0..size {
                rows.push(Row {
                    first_source: firsts[level.saturating_sub(1)],
                    low,
                    end,
                    start,
                });
                start += end - low;
            }
        }
        Self {
            rates: vec![0.0; start],
            leave: vec![0.0; rows.len()],
            rows,
        }
    }

    /// Roughly the steps that reducing such a chain takes.
    pub(in super::super) fn steps(sizes: impl Iterator<Item = usize>, batch: usize) -> f64 {
        sizes.map(|size| (size as f64).powi(3)).sum::<f64>() * batch as f64
    }

    #[inline]
    pub(in super::super) fn add(&mut self, from: usize, to: usize, rate: f64) {
        let row = self.rows[from];
        debug_assert!((row.low..row.end).contains(&to));
        self.rates[row.start + to - row.low] += rate;
    }
}

impl Transient for Band {
    fn leave(&mut self) -> &mut [f64] {
        &mut self.leave
    }

    fn reduce(&mut self) {
        for (state, row) in self.rows.iter().enumerate().rev() {
            let (lower_rates, exits) = self.rates.split_at_mut(row.start);
            let exits = &exits[..state - row.low];
            let skipped = exits.iter().take_while(|&&rate| rate == 0.0).count();
            let (first_exit, exits, leave) =
                (row.low + skipped, &exits[skipped..], self.leave[state]);
            let stay = (leave + exits.iter().sum::<f64>()).max(SLOWEST).recip();
            self.leave[state] = stay;
            for source in row.first_source..state {
                let Row { start, low, .. } = self.rows[source];
                let visits = lower_rates[start + state - low] * stay;
                if visits > SLOWEST {
                    add_scaled(&mut lower_rates[start + first_exit - low..], visits, exits);
                    self.leave[source] += visits * leave;
                }
            }
        }
    }

    fn fill(&self, flows: &mut [f64]) {
        for (state, row) in self.rows.iter().enumerate().rev() {
            let time = flows[state] * self.leave[state];
            add_scaled(&mut flows[row.low..state], time, &self.rates[row.start..]);
        }
        for (state, row) in self.rows.iter().enumerate() {
            flows[state] *= self.leave[state];
            let (mass, upwards) = (flows[state], &self.rates[row.start + state + 1 - row.low..]);
            add_scaled(&mut flows[state + 1..row.end], mass, upwards);
        }
    }
}
