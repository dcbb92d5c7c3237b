//! Every state of a few producers, and the moves between them.

use std::collections::BTreeMap;

use super::super::stages::Stages;

/// One producer. Those that are alike in every way have the same `class`, and stand together.
pub(super) struct Member {
    pub(super) class: usize,
    pub(super) stages: Stages,
    pub(super) buffers: i32,
    /// Its share of the probes.
    pub(super) share: f64,
}

/// For each producer: its items less its parked requests, and the stage of the item in the making.
type Key = Vec<(i32, usize)>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Move {
    pub(super) to: usize,
    /// A rate for a producer's move, and a chance for a probe's.
    pub(super) weight: f64,
    /// The items in the reply that it sends, if any.
    pub(super) items: usize,
    pub(super) is_rescue: bool,
    pub(super) effect: Effect,
}

/// What a move does to the number of [slow](super::slow) consumers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Effect {
    None,
    Slows,
    Wakes,
}

#[derive(Default)]
pub(super) struct State {
    pub(super) stock: usize,
    pub(super) parked: usize,
    pub(super) slow: usize,
    /// How many producers have no free buffer.
    pub(super) full: usize,
    /// The chance that a probe finds no item.
    pub(super) empty: f64,
    /// The moves that need no probe.
    pub(super) makes: Vec<Move>,
    /// What any probe may do, and what else a last one may.
    pub(super) takes: Vec<Move>,
    pub(super) parks: Vec<Move>,
}

pub(super) struct Space<'a> {
    pub(super) members: &'a [Member],
    pub(super) consumers: usize,
    pub(super) batch: i32,
    pub(super) rescue: bool,
}

fn stock(key: &Key) -> usize {
    key.iter().map(|at| at.0.max(0) as usize).sum()
}

pub(super) fn parked(key: &Key) -> usize {
    key.iter().map(|at| (-at.0).max(0) as usize).sum()
}

impl Space<'_> {
    /// The states at each level, of items less parked requests. `None` if there are over `most`.
    pub(super) fn keys(&self, most: usize) -> Option<Vec<Vec<Key>>> {
        let mut keys = vec![Key::new()];
        for (index, member) in self.members.iter().enumerate() {
            let is_twin = index > 0 && self.members[index - 1].class == member.class;
            let mut longer = Vec::new();
            for key in &keys {
                for holding in -((self.consumers - parked(key)) as i32)..=member.buffers {
                    let stages = if holding < member.buffers {
                        member.stages.0.len()
                    } else {
                        1
                    };
                    let own = (0..stages).map(|stage| (holding, stage));
                    let own = own.filter(|own| !is_twin || key[index - 1] <= *own);
                    let joined = own.map(|own| [&key[..], &[own]].concat());
                    longer.extend(joined.filter(|k| !self.rescue || stock(k).min(parked(k)) == 0));
                    if longer.len() > most {
                        return None;
                    }
                }
            }
            keys = longer;
        }
        let mut levels = vec![Vec::new(); keys.iter().map(stock).max()? + self.consumers + 1];
        for key in keys {
            levels[stock(&key) + self.consumers - parked(&key)].push(key);
        }
        Some(levels)
    }

    pub(super) fn states(&self, keys: &[Key]) -> Vec<State> {
        let places: BTreeMap<&Key, usize> = keys.iter().zip(0..).collect();
        let locate = |mut key: Key| {
            let mut rest = &mut key[..];
            for twins in self.members.chunk_by(|a, b| a.class == b.class) {
                let alike;
                (alike, rest) = rest.split_at_mut(twins.len());
                alike.sort_unstable();
            }
            places[&key]
        };
        keys.iter().map(|key| self.state(key, &locate)).collect()
    }

    fn state(&self, key: &Key, locate: &dyn Fn(Key) -> usize) -> State {
        let mut state = State {
            stock: stock(key),
            parked: parked(key),
            ..State::default()
        };
        let add = |moves: &mut Vec<Move>, keys: Vec<(Key, f64)>, weight, items, is_rescue| {
            moves.extend(keys.into_iter().map(|(key, chance)| Move {
                to: locate(key),
                weight: weight * chance,
                items,
                is_rescue,
                effect: Effect::None,
            }));
        };
        let changed = |index: usize, by: i32, stages: usize| {
            let mut key = key.clone();
            key[index] = (key[index].0 + by, key[index].1 + stages);
            key
        };
        let holders = |sign: i32| (0..key.len()).filter(move |&i| key[i].0.signum() == sign);
        for (index, (member, &(holding, stage))) in self.members.iter().zip(key).enumerate() {
            let stage = member.stages.0[stage];
            if holding == member.buffers {
                state.full += 1;
            } else if !stage.is_last {
                add(
                    &mut state.makes,
                    vec![(changed(index, 0, 1), 1.0)],
                    stage.rate,
                    0,
                    false,
                );
            } else if self.rescue && holding == 0 && state.parked > 0 {
                let rate = stage.rate / holders(-1).count() as f64;
                for other in holders(-1) {
                    add(
                        &mut state.makes,
                        self.begun(changed(other, 1, 0), index),
                        rate,
                        1,
                        true,
                    );
                }
            } else {
                let (keys, items) = (
                    self.begun(changed(index, 1, 0), index),
                    usize::from(holding < 0),
                );
                add(&mut state.makes, keys, stage.rate, items, false);
            }
            if holding <= 0 {
                state.empty += member.share;
            }
            if holding <= 0 && state.parked < self.consumers && !(self.rescue && state.stock > 0) {
                add(
                    &mut state.parks,
                    vec![(changed(index, -1, 0), 1.0)],
                    member.share,
                    0,
                    false,
                );
            }
        }
        for index in holders(1) {
            let (member, items) = (&self.members[index], key[index].0.min(self.batch));
            let after = changed(index, -items, 0);
            let was_full = key[index].0 == member.buffers;
            let keys = if was_full {
                self.begun(after, index)
            } else {
                vec![(after, 1.0)]
            };
            if self.rescue {
                let chance = state.empty / holders(1).count() as f64;
                add(&mut state.parks, keys.clone(), chance, items as usize, true);
            }
            add(&mut state.takes, keys, member.share, items as usize, false);
        }
        state
    }

    /// The ways in which a producer starts an item, if it has room, each with its chance.
    fn begun(&self, key: Key, index: usize) -> Vec<(Key, f64)> {
        let member = &self.members[index];
        let at = |stage: usize| {
            let mut key = key.clone();
            key[index].1 = stage;
            key
        };
        if key[index].0 == member.buffers {
            return vec![(at(0), 1.0)];
        }
        let starts = member
            .stages
            .0
            .iter()
            .zip(0..)
            .filter(|(stage, _)| stage.start > 0.0);
        starts
            .map(|(stage, place)| (at(place), stage.start))
            .collect()
    }
}
