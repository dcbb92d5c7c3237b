//! One consumer, followed from a reply to its next while the others move the queue.
//!
//! Its stages show at what rate it probes, given the queue's state. That rate then stands for every
//! consumer's. This is exact for one consumer, and for exponential times without transit.

use super::chains::{Transient, add_scaled, ratio};
use super::plain::Plain;
use super::stages::Stages;

/// A steady consume time gets at least so many stages.
pub(super) const FEWEST_STAGES: usize = 24;
/// States rarer than this show too little of the consumer, whose usual habits then stand in.
const RARE: f64 = 1e-11;

/// The rates at which a consumer that is not parked reaches a producer, by the queue's state.
pub(super) struct Habits {
    /// With the first probe of a request.
    pub(super) first: Vec<f64>,
    /// With a later probe, after the producers have changed; and with such a one that is the last.
    pub(super) later: Vec<f64>,
    pub(super) later_last: Vec<f64>,
}

/// The queue as a consumer that is not parked sees it. Each vector runs by state.
pub(super) struct Surroundings<C> {
    /// The moves that are not its own.
    pub(super) others: C,
    /// The mean number of such consumers.
    pub(super) present: Vec<f64>,
    /// The chance that a probe finds no item, and that the next does not either if the producers
    /// stay as they are.
    pub(super) empty: Vec<f64>,
    pub(super) empty_again: Vec<f64>,
    /// The flows of replies with 1, 2 and so on items.
    pub(super) replies: Vec<Vec<f64>>,
    /// The flow of consumers whose time on an item is in the chain itself, as that time ends.
    pub(super) ready: Vec<f64>,
}

pub(super) struct Cycle {
    consume: Stages,
    round_trip: Stages,
    hop: Stages,
    hops: i32,
    /// The rate of requests that never wait and take full batches.
    pub(super) usual_rate: f64,
    /// A bursty consumer answers a change in its rate with a greater one the other way.
    damping: f64,
}

impl Cycle {
    /// A steady consume time has about so many `stages`, and the shorter times fewer.
    pub(super) fn new(plain: &Plain, stages: usize) -> Self {
        let stages = stages.clamp(FEWEST_STAGES, 400);
        let (transit, scv) = (plain.transit, plain.transit_scv);
        Self {
            consume: Stages::new(plain.consume, plain.consume_scv, stages),
            round_trip: Stages::new(2.0 * transit, scv / 2.0, stages / 4),
            hop: Stages::new(transit, scv, stages / 8),
            hops: plain.hops,
            usual_rate: (plain.consume * plain.batch as f64 + 2.0 * transit).recip(),
            damping: (2.0 / (1.0 + plain.consume_scv)).min(1.0),
        }
    }

    /// The habits at a `point` of the iteration, which has three figures for each state. At zero
    /// the first probes come at the usual rate, and there are no others.
    pub(super) fn habits_at(&self, point: &[f64]) -> Habits {
        let part = |index: usize| {
            point[index * point.len() / 3..]
                .iter()
                .take(point.len() / 3)
        };
        let later = |index| part(index).map(|x| x.max(0.0) * self.usual_rate).collect();
        Habits {
            first: part(0).map(|x| x.exp() * self.usual_rate).collect(),
            later: later(1),
            later_last: later(2),
        }
    }

    /// The way from `point` to the habits that follow from it. `memory` is the chance that the
    /// producers stay as they are for one hop.
    pub(super) fn step<C: Transient>(
        &self,
        point: &[f64],
        world: &Surroundings<C>,
        memory: f64,
    ) -> Vec<f64> {
        let states = world.present.len();
        let (mut flow, mut time) = (vec![0.0; states], vec![0.0; states]);
        let consume = Passage::new(&self.consume, &world.others);
        for replies in world.replies.iter().rev() {
            add_scaled(&mut flow, 1.0, replies);
            consume.carry(&mut flow, &mut time);
        }
        add_scaled(&mut flow, 1.0, &world.ready);
        Passage::new(&self.round_trip, &world.others).carry(&mut flow, &mut time);
        let first = self.habits_at(point).first;
        let [later, later_last] = self.retries(world, &first, memory, &mut time);

        let rare = RARE * time.iter().sum::<f64>();
        let first = flow.iter().zip(time).zip(point).map(|((flow, time), old)| {
            let new = ((flow / self.usual_rate + rare) / (time + rare)).clamp(1e-6, 1e6);
            self.damping * (new.ln() - old)
        });
        let later = later.iter().chain(&later_last).zip(&point[states..]);
        first
            .chain(later.map(|(new, old)| new / self.usual_rate - old))
            .collect()
    }

    /// The rates of later probes, and of last ones, that meet changed producers. Adds where they
    /// are under way to `time`.
    fn retries<C: Transient>(
        &self,
        world: &Surroundings<C>,
        first: &[f64],
        memory: f64,
        time: &mut [f64],
    ) -> [Vec<f64>; 2] {
        let (mut later, mut latest) = (vec![0.0; first.len()], vec![0.0; first.len()]);
        if self.hops == 1 {
            return [later, latest];
        }
        let Surroundings { present, empty, .. } = world;
        let (hop, rare) = (
            Passage::new(&self.hop, &world.others),
            RARE * present.iter().sum::<f64>(),
        );
        // The rate of probes that fail, with the producers as they were at the first.
        let mut unchanged: Vec<f64> = first.iter().zip(empty).map(|(a, b)| a * b).collect();
        for _ in 1..self.hops {
            let states = 0..first.len();
            let failed = states.clone().map(|s| unchanged[s] + latest[s] * empty[s]);
            let failed: Vec<f64> = failed.collect();
            let mut moved: Vec<f64> = failed.iter().zip(present).map(|(a, b)| a * b).collect();
            hop.carry(&mut moved, time);
            let mut total = 0.0;
            for s in states.clone() {
                moved[s] -= memory * unchanged[s] * present[s];
                total += moved[s];
                moved[s] = moved[s].max(0.0);
            }
            let scale = ratio(f64::max(total, 0.0), moved.iter().sum());
            for s in states {
                let unmoved = failed[s] - memory * unchanged[s];
                latest[s] = (scale * moved[s] + rare * unmoved) / (present[s] + rare);
                unchanged[s] *= memory * world.empty_again[s];
            }
            add_scaled(&mut later, 1.0, &latest);
        }
        [later, latest]
    }
}

/// A time that passes while a chain moves: the chain, reduced once for each rate of its stages.
struct Passage<'a, C> {
    stages: &'a Stages,
    chains: Vec<C>,
}

impl<'a, C: Transient> Passage<'a, C> {
    fn new(stages: &'a Stages, chain: &C) -> Self {
        let chains = stages.runs().map(|run| {
            let mut chain = chain.clone();
            chain.leave().fill(run[0].rate);
            chain.reduce();
            chain
        });
        Self {
            stages,
            chains: chains.collect(),
        }
    }

    /// Carries `flow` to the end of the time, and adds where that is spent to `time`.
    fn carry(&self, flow: &mut Vec<f64>, time: &mut [f64]) {
        if self.chains.is_empty() {
            return;
        }
        let entering = std::mem::replace(flow, vec![0.0; time.len()]);
        let mut onward = flow.clone();
        for (run, chain) in self.stages.runs().zip(&self.chains) {
            for stage in run {
                if stage.start > 0.0 {
                    add_scaled(&mut onward, stage.start, &entering);
                }
                chain.fill(&mut onward);
                add_scaled(time, 1.0, &onward);
                onward.iter_mut().for_each(|mass| *mass *= stage.rate);
                if stage.is_last {
                    add_scaled(flow, 1.0, &onward);
                    onward.fill(0.0);
                }
            }
        }
    }
}
