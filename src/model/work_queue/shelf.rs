//! One producer as a Markov chain: its state is its number of items, or minus its number of parked
//! requests.
//!
//! The paper's closed forms for the state probabilities overflow, and divide by zero where two
//! rates meet. Here each side of state 0 is normalised by itself, so that nothing exceeds 1.

use super::stages::Stages;
use crate::model::numeric::find_root;

/// A group of producers that are alike in every way.
#[derive(Clone, Debug)]
pub(super) struct Source {
    pub(super) class: usize,
    pub(super) count: f64,
    /// Items a second from each, while it is not blocked.
    pub(super) rate: f64,
    pub(super) buffers: u32,
    /// How many consumers can reach each.
    pub(super) reach: u32,
    pub(super) line: Line,
    /// The time to make an item, with a mean of 1, unless it is taken as exponential.
    pub(super) stages: Option<Stages>,
}

/// How the requests that are parked at a producer bear on the probes that reach it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Line {
    /// Not at all: equation 4.
    Steady,
    /// Each takes away its consumer's share: equation 3. That share was already left out of the
    /// mean rate, so the consumers get more items than the producers make.
    Slowing,
    /// The same, but keeping the mean rate.
    Closed,
    /// Equation 4 with no end to the line, so that no request is lost there. This is rougher than
    /// `Closed`, but stays well-conditioned when the line is never empty.
    Endless,
}

/// The steady state of one producer.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Shelf {
    /// The chance that a probe finds no item.
    pub(super) empty: f64,
    /// The share of the time that every buffer is full.
    pub(super) full: f64,
    /// `empty` times the mean time for which a request that parks here waits.
    pub(super) blocked: f64,
    /// The mean number of items that a probe takes away at once.
    pub(super) handed: f64,
    /// The mean number of items.
    pub(super) stock: f64,
    /// The mean number of parked requests.
    pub(super) parked: f64,
}

impl Source {
    /// Roughly how many steps one call of [`shelf`](Self::shelf) takes.
    pub(super) fn cost(&self, batch: u32) -> f64 {
        if let Some(stages) = &self.stages {
            return 2.0 * self.stage_cost(batch) * (stages.0.len() + 8) as f64;
        }
        let stock = 30.0 + f64::from(u32::from(batch > 1) * self.buffers);
        match self.line {
            Line::Steady | Line::Endless => stock,
            Line::Slowing => stock + f64::from(self.reach),
            Line::Closed => 16.0 * (stock + f64::from(self.reach)),
        }
    }

    /// The steps for each stage of the production time, if it has stages.
    pub(super) fn stage_cost(&self, batch: u32) -> f64 {
        let (stock, line) = self.explicit_depths(batch);
        let searches = if self.line == Line::Closed { 8.0 } else { 1.0 };
        searches * (stock + line) as f64 * (1.0 + f64::from(batch.min(self.buffers)) / 4.0)
    }

    /// The end of an endless line: far enough out to matter only while a search passes through
    /// overload.
    pub(super) fn endless_line(&self) -> u32 {
        20 * self.reach.max(50)
    }

    /// The steady state under `probes` a second, of which the share `last_hop` would park.
    pub(super) fn shelf(&self, probes: f64, last_hop: f64, batch: u32) -> Shelf {
        let demand = (probes / self.rate).clamp(1e-40, 1e40);
        let reach = f64::from(self.reach);
        if let Some(stages) = &self.stages {
            return self.shaped_shelf(stages, demand, last_hop, batch);
        }
        if self.line == Line::Closed {
            return self.closed_shelf(demand, last_hop, batch);
        }
        if self.line == Line::Endless {
            let line = Side::geometric(demand * last_hop, self.endless_line());
            let shelf = self.join(demand, line, batch);
            let blocked = shelf.empty * (line.mean + 1.0) / self.rate;
            return Shelf { blocked, ..shelf };
        }
        // A request that parks finds at most `reach − 1` others there.
        let (ahead, last_step) = if self.line == Line::Slowing {
            let step = demand * last_hop / reach;
            (Side::slowing(step, self.reach, self.reach - 1), step)
        } else {
            let step = demand * last_hop;
            (Side::geometric(step, self.reach - 1), step)
        };
        let shelf = self.join(demand, ahead.extended(last_step, self.reach), batch);
        let has_place = 1.0 / (1.0 + ahead.last * last_step);
        Shelf {
            blocked: shelf.empty * has_place * (ahead.mean + 1.0) / self.rate,
            ..shelf
        }
    }

    /// `demand` is an average over all states, so the consumers that are not parked here probe
    /// faster than that. A probe sees the producer as it would be without the probe's consumer.
    fn closed_shelf(&self, demand: f64, last_hop: f64, batch: u32) -> Shelf {
        let reach = f64::from(self.reach);
        let among = |consumers: u32, demand: f64| {
            let line = Side::slowing(demand * last_hop / reach, consumers, consumers);
            (self.join(demand, line, batch), line)
        };
        let slowing = find_root(1e-9, 1.0, |slowing| {
            1.0 - among(self.reach, demand / slowing).0.parked / reach - slowing
        });
        let (seen, ahead) = among(self.reach - 1, demand / slowing);
        Shelf {
            empty: seen.empty,
            blocked: seen.empty * (ahead.mean + 1.0) / self.rate,
            handed: seen.handed,
            ..among(self.reach, demand / slowing).0
        }
    }

    /// Joins the states with items to those of `line`. Leaves out `blocked`.
    fn join(&self, demand: f64, line: Side, batch: u32) -> Shelf {
        let (stock, handed) = match batch.min(self.buffers) {
            1 => {
                let stock = Side::geometric(demand.recip(), self.buffers);
                (stock, 1.0 - stock.first)
            }
            batch => Side::in_batches(demand, self.buffers as usize, batch as usize),
        };
        let both = stock.first + line.first - stock.first * line.first;
        let (empty, not_parked) = (stock.first / both, line.first / both);
        Shelf {
            empty,
            full: not_parked * stock.last,
            blocked: 0.0,
            handed: not_parked * handed,
            stock: not_parked * stock.mean,
            parked: empty * line.mean,
        }
    }
}

/// A distribution over the states from 0 to some end.
#[derive(Clone, Copy, Debug)]
pub(super) struct Side {
    /// The probability of state 0.
    pub(super) first: f64,
    /// The probability of the state at the end.
    pub(super) last: f64,
    pub(super) mean: f64,
}

impl Side {
    const ONLY_ZERO: Self = Self {
        first: 1.0,
        last: 1.0,
        mean: 0.0,
    };

    /// Adds `state` at the end, `step` times as likely as the one before.
    fn extended(self, step: f64, state: u32) -> Self {
        let added = self.last * step;
        let kept = 1.0 / (1.0 + added);
        Self {
            first: self.first * kept,
            last: added * kept,
            mean: (self.mean + added * f64::from(state)) * kept,
        }
    }

    /// States 0 to `end`, each `step` times as likely as the one before.
    pub(super) fn geometric(step: f64, end: u32) -> Self {
        let (end, states) = (f64::from(end), f64::from(end) + 1.0);
        let decay = step.ln().abs().clamp(1e-100, 700.0);
        let likeliest = (-decay).exp_m1() / (-decay * states).exp_m1();
        let rarest = likeliest * (-decay * end).exp();
        let from_likeliest = if decay * states < 1e-3 {
            end / 2.0 - decay * (states * states - 1.0) / 12.0
        } else {
            1.0 / decay.exp_m1() - states / (decay * states).exp_m1()
        };
        let (first, last, mean) = if step < 1.0 {
            (likeliest, rarest, from_likeliest)
        } else {
            (rarest, likeliest, end - from_likeliest)
        };
        Self { first, last, mean }
    }

    /// States 0 to `end`, where each source that is not yet parked adds `step`.
    fn slowing(step: f64, sources: u32, end: u32) -> Self {
        let mut side = Self::ONLY_ZERO;
        for state in 1..=end {
            side = side.extended(step * f64::from(sources - state + 1), state);
            if side.last < 1e-18 {
                return Self { last: 0.0, ..side };
            }
        }
        side
    }

    /// The items in `buffers` when a probe takes up to `batch`, and the mean number it takes.
    ///
    /// The flow up from each state balances the flow down from the `batch` states above it.
    fn in_batches(demand: f64, buffers: usize, batch: usize) -> (Self, f64) {
        const RESCALE: f64 = 1e200;
        // The weight of each state and all those above it.
        let mut at_least = vec![0.0; buffers + 2];
        at_least[buffers] = 1.0;
        let (mut first, mut highest) = (1.0, buffers);
        for state in (0..buffers).rev() {
            let beyond = at_least[(state + 1 + batch).min(buffers + 1)];
            first = demand * (at_least[state + 1] - beyond);
            at_least[state] = at_least[state + 1] + first;
            if at_least[state] > RESCALE {
                first /= RESCALE;
                let weights = &mut at_least[state..=highest];
                weights.iter_mut().for_each(|weight| *weight /= RESCALE);
                highest -= weights.iter().filter(|&&weight| weight == 0.0).count();
            }
        }
        let mean_up_to = |most: usize| at_least[1..=most].iter().sum::<f64>() / at_least[0];
        let side = Self {
            first: first / at_least[0],
            last: at_least[buffers] / at_least[0],
            mean: mean_up_to(buffers),
        };
        (side, mean_up_to(batch))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_same(a: Side, b: Side) {
        for (a, b) in [(a.first, b.first), (a.last, b.last), (a.mean, b.mean)] {
            assert!((a - b).abs() <= 1e-9 * b + 1e-200, "{a} against {b}");
        }
    }

    #[test]
    fn geometric_sides_match_term_by_term_sums_where_rates_meet_and_where_powers_overflow() {
        for step in [0.0, 1e-9, 0.5, 1.0 - 1e-7, 1.0, 1.0 + 1e-12, 1.001, 1e9] {
            for end in [1, 5, 10_000] {
                let by_terms = (1..=end).fold(Side::ONLY_ZERO, |side, s| side.extended(step, s));
                assert_same(Side::geometric(step, end), by_terms);
            }
        }
    }

    #[test]
    fn batches_of_one_are_the_papers_chain() {
        for demand in [0.9, 1.0, 3.0, 1e30] {
            let (side, _) = Side::in_batches(demand, 40, 1);
            assert_same(side, Side::geometric(demand.recip(), 40));
        }
    }

    #[test]
    fn items_leave_a_producer_as_fast_as_it_makes_them() {
        let source = Source {
            class: 0,
            stages: None,
            count: 1.0,
            rate: 2.0,
            buffers: 50,
            reach: 1_000,
            line: Line::Steady,
        };
        for (probes, batch) in [(0.1, 8), (1.9, 1), (3.0, 64)] {
            let shelf = source.shelf(probes, 0.3, batch);
            let taken = probes * (shelf.handed + 0.3 * shelf.empty);
            assert!((taken - 2.0 * (1.0 - shelf.full)).abs() < 1e-12);
        }
    }
}
