//! One independent producer whose items do not take an exponential time.

use super::chains::shares;
use super::shelf::{Line, Shelf, Side, Source};
use super::stages::{Producer, Stages};
use crate::model::numeric::find_root;

/// After this many depths under one rate of probes, each is a fixed multiple of the one before.
const SETTLED: usize = 32;

/// Neighbouring depths, as one.
struct Run {
    ln_weight: f64,
    /// The mean number of items, or minus that of parked requests.
    state: f64,
}

impl Source {
    /// How many depths are worked out one by one, with items and with parked requests.
    pub(super) fn explicit_depths(&self, batch: u32) -> (usize, usize) {
        let most = if batch > 1 { usize::MAX } else { SETTLED };
        let line = match self.line {
            Line::Closed => self.reach as usize,
            _ => SETTLED,
        };
        (most.min(self.buffers as usize), line)
    }

    /// As [`shelf`](Self::shelf), with `demand` probes for each item that could be made.
    pub(super) fn shaped_shelf(
        &self,
        stages: &Stages,
        demand: f64,
        last_hop: f64,
        batch: u32,
    ) -> Shelf {
        let at = |demand| self.shelf_under(stages, demand, last_hop, batch);
        if self.line != Line::Closed {
            return at(demand);
        }
        let free = |slowing: f64| 1.0 - at(demand / slowing).parked / f64::from(self.reach);
        at(demand / find_root(1e-9, 1.0, |slowing| free(slowing) - slowing))
    }

    /// `demand` is what comes while no request is parked here.
    fn shelf_under(&self, stages: &Stages, demand: f64, last_hop: f64, batch: u32) -> Shelf {
        let (buffers, line) = self.explicit_depths(batch);
        let free = |state: f64| match self.line {
            Line::Closed => 1.0 + state.min(0.0) / f64::from(self.reach),
            _ => 1.0,
        };
        let parking = (demand * last_hop).max(1e-30);
        let mut arrivals = vec![demand; buffers];
        arrivals.extend((0..line).map(|parked| parking * free(-(parked as f64))));
        let producer = Producer {
            stages,
            buffers,
            batch: batch as usize,
        };
        let depths = producer.depths(&arrivals);

        // The greatest depth stands for all beyond it, unless the line ends there.
        let is_endless = self.line != Line::Closed;
        let mut runs = Vec::with_capacity(depths.len() + 1);
        let (mut state, mut shift) = (f64::from(self.buffers), 0.0);
        for (depth, at) in depths
            .iter()
            .enumerate()
            .take(depths.len() - usize::from(is_endless))
        {
            let ln_weight = at.ln_weight + shift;
            let more = match depth + 1 {
                next if next == buffers => self.buffers - buffers as u32,
                next if next == buffers + line && is_endless => self.endless_line(),
                _ => 0,
            };
            let mut run = Run { ln_weight, state };
            if more > 0 {
                let ln_step = at.ln_weight - depths[depth - 1].ln_weight;
                let side = Side::geometric(ln_step.exp(), more);
                let rise = ln_step * f64::from(more);
                run.ln_weight += rise.max(0.0) - side.first.max(side.last).ln();
                run.state -= side.mean;
                shift += rise;
            }
            runs.push(run);
            state -= f64::from(more) + 1.0;
        }

        let shares = shares(runs.iter().map(|run| run.ln_weight).collect());
        let mean = |of: &dyn Fn(f64) -> f64| -> f64 {
            let parts = runs.iter().zip(&shares);
            parts.map(|(run, share)| share * of(run.state)).sum()
        };
        let (probed, parked) = (mean(&free).max(1e-100), mean(&|state| (-state).max(0.0)));
        Shelf {
            empty: mean(&|state| f64::from(state < 0.5) * free(state)) / probed,
            full: shares[0],
            blocked: parked / (parking * probed * self.rate),
            handed: mean(&|state| state.clamp(0.0, batch.into())) / probed,
            stock: mean(&|state| state.max(0.0)),
            parked,
        }
    }
}
