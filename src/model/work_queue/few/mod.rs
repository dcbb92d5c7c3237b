//! A few producers, as one Markov chain of each one's items, parked requests and stage of work.
//!
//! The consumers are alike, and probe at the rates that one consumer's [cycle](super::cycle) gives
//! for each state. Bursty ones are also counted while they have a [slow] item. Nothing else is
//! approximated.

mod slow;
mod states;

use self::slow::Slow;
use self::states::{Effect, Member, Space, State};
use super::chains::{Band, Round, Transient, settle};
use super::cycle::{Cycle, Habits, Surroundings};
use super::network::Network;
use super::plain::{Plain, Totals};
use super::stages::Stages;
use super::{Layout, Metrics};

const MOST_PRODUCERS: usize = 12;
const MOST_STATES: usize = 2_000;
/// The most steps in one elimination of the chain.
const MOST_STEPS: f64 = 6e6;
const MOST_ROUNDS: usize = 40;
/// The limits on the stages of a production time, in the order in which they are tried.
const STAGES: [usize; 7] = [32, 16, 12, 8, 6, 4, 3];
/// The steady state is found by leaving at this rate, and starting afresh.
const LEAK: f64 = 1e-16;

pub(super) struct Few {
    plain: Plain,
    unit: f64,
    /// How many states there are at each level.
    sizes: Vec<usize>,
    states: Vec<State>,
    slow: Option<Slow>,
    /// The most stages that a production time has.
    pub(super) stages: usize,
}

impl Few {
    /// The chain of a workload with one class of consumers that reach every producer, if it is
    /// small enough.
    pub(super) fn new(layout: &Layout<'_>) -> Option<Self> {
        let workload = layout.workload;
        let mut plain = Plain::average(workload);
        if plain.producers > MOST_PRODUCERS || plain.bounded() != plain {
            return None;
        }
        let buffers = workload.producers.iter().map(|class| class.buffers);
        plain.batch = buffers.max()?.min(workload.batch) as usize;
        let (unit, access) = (
            workload.mean_produce_time(),
            Network::new(layout).pooled().sinks.pop()?.access,
        );
        let counts = Slow::of(&plain).map(Some).into_iter().chain([None]);
        let mut forms = counts.flat_map(|slow| STAGES.map(|stages| (slow, stages)));
        forms.find_map(|(slow, stages)| {
            let members = access.iter().flat_map(|&(kind, share)| {
                let class = &workload.producers[kind];
                let time = class.produce_time;
                (0..class.count).map(move |_| Member {
                    class: kind,
                    stages: Stages::new(time.seconds() / unit, time.scv(), stages),
                    buffers: class.buffers as i32,
                    share: share / f64::from(class.count),
                })
            });
            let space = Space {
                members: &members.collect::<Vec<_>>(),
                consumers: plain.consumers,
                batch: plain.batch as i32,
                rescue: plain.rescue,
            };
            let copies = |key| slow.map_or(1, |slow| slow.copies(states::parked(key)));
            let levels = space.keys(MOST_STATES)?;
            let sizes: Vec<usize> = levels
                .iter()
                .map(|keys| keys.iter().map(copies).sum())
                .collect();
            let per_state = sizes.iter().map(|size| size + 8);
            (Band::steps(per_state, plain.batch) <= MOST_STEPS).then(|| Self {
                plain,
                unit,
                sizes,
                states: match (space.states(&levels.concat()), slow) {
                    (states, Some(slow)) => slow.count_in(&states),
                    (states, None) => states,
                },
                slow,
                stages,
            })
        })
    }

    pub(super) fn counts_slow(&self) -> bool {
        self.slow.is_some()
    }

    pub(super) fn solve(&self) -> Option<Metrics> {
        let batch = self.plain.batch;
        let fill: usize = self
            .sizes
            .iter()
            .map(|size| (size + 4).pow(2) * batch)
            .sum();
        let mut followed = self.plain;
        if let Some(slow) = self.slow {
            (followed.consume, followed.consume_scv) = (slow.fast_time, 1.0);
        }
        let cycle = Cycle::new(&followed, 1_500_000 / (fill * batch));
        // To begin with, a request's probes all meet the same state.
        let reaching = |hop: i32| self.states.iter().map(move |state| state.empty.powi(hop));
        let mut point = vec![0.0; 3 * self.states.len()];
        for hop in 1..self.plain.hops {
            let (later, last) = point[self.states.len()..].split_at_mut(self.states.len());
            for ((later, last), chance) in later.iter_mut().zip(last).zip(reaching(hop)) {
                (*later, *last) = (*later + chance, chance);
            }
        }
        let totals = settle(point, MOST_ROUNDS, |point| {
            let habits = cycle.habits_at(point);
            let mut chain = self.chain(&habits, 0.0);
            chain.leave().fill(LEAK);
            chain.reduce();
            let mut shares = vec![LEAK / self.states.len() as f64; self.states.len()];
            chain.fill(&mut shares);
            let (world, totals) = self.observe(&habits, &shares);
            Round {
                step: cycle.step(point, &world, 0.0),
                masses: world
                    .present
                    .iter()
                    .map(|n| n / self.plain.consumers as f64)
                    .collect::<Vec<_>>()
                    .repeat(3),
                figure: totals.wait(&self.plain),
                outcome: totals,
            }
        })?;
        Some(totals.metrics(&self.plain, self.unit))
    }

    /// One consumer's rates of all probes, and of last ones, in a state.
    fn probing(&self, habits: &Habits, state: usize) -> (f64, f64) {
        let first = habits.first[state];
        let last = if self.plain.hops == 1 {
            first
        } else {
            habits.later_last[state]
        };
        (first + habits.later[state], last)
    }

    /// The chain without so many of the consumers that are neither parked nor slow.
    fn chain(&self, habits: &Habits, without: f64) -> Band {
        let mut chain = Band::new(&self.sizes, self.plain.batch);
        for (from, state) in self.states.iter().enumerate() {
            let present =
                ((self.plain.consumers - state.parked - state.slow) as f64 - without).max(0.0);
            let (all, last) = self.probing(habits, from);
            let kinds = [
                (&state.makes, 1.0),
                (&state.takes, present * all),
                (&state.parks, present * last),
            ];
            for (moves, rate) in kinds {
                moves
                    .iter()
                    .for_each(|m| chain.add(from, m.to, rate * m.weight));
            }
        }
        chain
    }

    fn observe(&self, habits: &Habits, shares: &[f64]) -> (Surroundings<Band>, Totals) {
        let mut replies = vec![vec![0.0; shares.len()]; self.plain.batch];
        let mut ready = vec![0.0; shares.len()];
        let (mut present, mut totals) = (Vec::new(), Totals::default());
        for (index, (state, &share)) in self.states.iter().zip(shares).enumerate() {
            present.push(share * (self.plain.consumers - state.parked - state.slow) as f64);
            let (all, last) = self.probing(habits, index);
            let (all, last) = (present[index] * all, present[index] * last);
            for (moves, rate) in [
                (&state.makes, share),
                (&state.takes, all),
                (&state.parks, last),
            ] {
                for reply in moves.iter().filter(|reply| reply.items > 0) {
                    let flow = rate * reply.weight;
                    if reply.effect != Effect::Slows {
                        replies[reply.items - 1][reply.to] += flow;
                    }
                    totals.requests += flow;
                    totals.items += flow * reply.items as f64;
                    totals.moves += flow * f64::from(reply.is_rescue);
                }
            }
            for wake in state.makes.iter().filter(|m| m.effect == Effect::Wakes) {
                ready[wake.to] += share * wake.weight;
            }
            totals.probes += all;
            totals.parks += last * state.empty;
            totals.parked += share * state.parked as f64;
            totals.stock += share * state.stock as f64;
            totals.full += share * state.full as f64;
        }
        let empty: Vec<f64> = self.states.iter().map(|state| state.empty).collect();
        let world = Surroundings {
            others: self.chain(habits, 1.0),
            present,
            empty_again: empty.clone(),
            empty,
            replies,
            ready,
        };
        (world, totals)
    }
}
