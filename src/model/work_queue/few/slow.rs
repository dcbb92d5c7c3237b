//! Bursty consumers, whose time on an item is either fast or slow.
//!
//! A slow item outlasts many moves of the queue, so the chain counts the consumers that have one.

use super::super::plain::Plain;
use super::states::{Effect, Move, State};
use crate::model::Shape;

#[derive(Clone, Copy)]
pub(super) struct Slow {
    consumers: usize,
    /// The chance that an item is slow, and the rate at which such a one ends.
    chance: f64,
    rate: f64,
    /// The mean time of the other items.
    pub(super) fast_time: f64,
}

impl Slow {
    /// `None` unless there are several bursty consumers, which take one item at a time.
    pub(super) fn of(plain: &Plain) -> Option<Self> {
        let shape = Shape::fit(plain.consume, plain.consume_scv);
        let Shape::Hyperexponential { p_fast, fast, slow } = shape else {
            return None;
        };
        (plain.consumers > 1 && plain.batch == 1).then_some(Self {
            consumers: plain.consumers,
            chance: 1.0 - p_fast,
            rate: slow,
            fast_time: fast.recip(),
        })
    }

    /// How many states one with so many `parked` requests becomes.
    pub(super) fn copies(self, parked: usize) -> usize {
        self.consumers - parked + 1
    }

    /// Each of the `states` with every number of slow consumers, in the same order.
    pub(super) fn count_in(self, states: &[State]) -> Vec<State> {
        let mut firsts = vec![0];
        for (index, state) in states.iter().enumerate() {
            firsts.push(firsts[index] + self.copies(state.parked));
        }
        let counted = |moves: &[Move], slow: usize| -> Vec<Move> {
            let split = moves.iter().flat_map(|old| {
                let chance = if old.items > 0 { self.chance } else { 0.0 };
                let ways = [
                    (slow, 1.0 - chance, old.effect),
                    (slow + 1, chance, Effect::Slows),
                ];
                ways.map(|(slow, chance, effect)| {
                    let (to, weight) = (firsts[old.to] + slow, old.weight * chance);
                    (weight > 0.0 && to < firsts[old.to + 1]).then_some(Move {
                        to,
                        weight,
                        effect,
                        ..*old
                    })
                })
            });
            split.flatten().collect()
        };
        let mut all = Vec::with_capacity(firsts[states.len()]);
        for state in states {
            for slow in 0..self.copies(state.parked) {
                let mut makes = counted(&state.makes, slow);
                makes.extend((slow > 0).then(|| Move {
                    to: all.len() - 1,
                    weight: slow as f64 * self.rate,
                    items: 0,
                    is_rescue: false,
                    effect: Effect::Wakes,
                }));
                all.push(State {
                    slow,
                    makes,
                    takes: counted(&state.takes, slow),
                    parks: counted(&state.parks, slow),
                    ..*state
                });
            }
        }
        all
    }
}
