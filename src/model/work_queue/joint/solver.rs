//! The iteration that makes the three chains agree.
//!
//! Its point holds the logarithms of a producer's odds and of its pace, both by depth, and then a
//! consumer's habits by level.

use super::super::chains::{Ladder, Round, add_scaled, dot, ratio, settle, shares};
use super::super::cycle::{Cycle, Habits, Surroundings};
use super::super::plain::{Plain, Totals};
use super::super::stages::{Depth, Producer, Stages};
use super::lattice::Lattice;
use super::noise::{self, Noise};
use super::spread::Spread;
use super::{Outcome, Probing};
use crate::model::Shape;

/// The most steps, and the most rounds, that the iteration may take.
const BUDGET: f64 = 5e8;
const MOST_ROUNDS: f64 = 100.0;

/// The steady state, unless the iteration fails to settle.
pub(in super::super) fn solve(plain: &Plain) -> Option<Outcome> {
    let lattice = Lattice::new(plain.stocks(), plain.consumers + 1, plain.batch);
    let consume_stages = 40_000 / (lattice.levels() * plain.batch.pow(2));
    let produce_stages = 10_000 / (plain.depths() * plain.batch);
    let mut solver = Solver {
        plain,
        produce: Stages::new(1.0, plain.produce_scv, produce_stages.clamp(50, 400)),
        cycle: Cycle::new(plain, consume_stages),
        lattice,
        memory: 1.0,
        is_first_round: true,
    };
    let elimination = (plain.stocks() * (plain.consumers + 1)) as f64
        * (plain.stocks().min(plain.consumers + 1) as f64).powi(2);
    let rounds = (BUDGET / (plain.steps() + elimination.min(1.5e7))).min(MOST_ROUNDS);
    settle(solver.first_point(), rounds as usize, |point| {
        solver.round(point)
    })
}

struct Solver<'a> {
    plain: &'a Plain,
    produce: Stages,
    cycle: Cycle,
    lattice: Lattice,
    /// The chance that a producer stays as it is for one hop.
    memory: f64,
    is_first_round: bool,
}

impl Solver<'_> {
    fn producer(&self) -> Producer<'_> {
        Producer {
            stages: &self.produce,
            buffers: self.plain.buffers,
            batch: self.plain.batch,
        }
    }

    /// A producer that is not overloaded, and consumers that probe at their usual rate.
    fn first_point(&self) -> Vec<f64> {
        let plain = self.plain;
        let demand = self.cycle.usual_rate * plain.consumers as f64 / plain.producers as f64;
        let mut arrivals = vec![demand.min(1.0 / plain.batch as f64); plain.depths() - 1];
        arrivals[plain.buffers..]
            .iter_mut()
            .for_each(|rate| *rate *= 0.5);
        let depths = self.producer().depths(&arrivals);
        let odds = depths
            .iter()
            .map(|at| at.ln_weight - depths[plain.buffers].ln_weight);
        let habits = std::iter::repeat_n(0.0, 3 * self.lattice.levels());
        let arrivals = arrivals[..plain.buffers].iter().map(|rate| rate.ln());
        odds.chain(depths.iter().map(ln_pace))
            .chain(arrivals)
            .chain([0.0])
            .chain(habits)
            .collect()
    }

    fn round(&mut self, point: &[f64]) -> Round<Outcome> {
        let (plain, buffers) = (self.plain, self.plain.buffers);
        let (ln_odds, rest) = point.split_at(plain.depths());
        let (ln_paces, rest) = rest.split_at(plain.depths());
        let (ln_arrivals, rest) = rest.split_at(buffers);
        let (ln_noise, habits) = (rest[0], &rest[1..]);
        let usual: Vec<f64> = ln_arrivals.iter().map(|ln| ln.exp()).collect();
        let mut paces: Vec<f64> = ln_paces.iter().map(|ln| ln.exp()).collect();
        paces[0] = 0.0;
        let spread = Spread::new(plain, ln_odds, &paces, &usual, self.memory);
        let probing = self.set_rates(&spread, &self.cycle.habits_at(habits), ln_noise.exp());
        if std::mem::take(&mut self.is_first_round) {
            self.lattice.share = spread.independent(&self.lattice);
            self.lattice.relax();
        }
        self.lattice.relax();

        let [counts, flows] = spread.census(&self.lattice, &probing);
        let totals = self.totals(&spread, &probing, counts[0]);
        let arrivals = flows.iter().zip(&counts).take(plain.depths() - 1);
        let arrivals: Vec<f64> = arrivals.map(|(flow, count)| ratio(*flow, *count)).collect();
        let depths = self.producer().depths(&arrivals);
        let changes = depths[buffers].pace + arrivals[buffers - 1];
        let memory = Shape::fit(plain.transit, plain.transit_scv).mix(
            |time| (-changes * time).exp(),
            |stages, rate| (rate / (rate + changes)).powf(stages as f64),
        );
        self.memory = memory;

        let counts = shares(counts.iter().map(|n| n.max(1e-200).ln()).collect());
        let mut step = self.misfit(&depths, &counts);
        step.extend(
            depths
                .iter()
                .zip(ln_paces)
                .map(|(at, old)| ln_pace(at) - old),
        );
        step.extend(
            arrivals
                .iter()
                .zip(ln_arrivals)
                .map(|(new, old)| new.max(1e-12).ln() - old),
        );
        let noise = Noise::of(&self.producer(), &arrivals, plain.produce_scv);
        step.push(noise.of_lattice(plain.hops).ln() - ln_noise);
        let world = self.surroundings(&spread, &probing);
        step.extend(self.cycle.step(habits, &world, memory));
        let present: Vec<f64> = world
            .present
            .iter()
            .map(|n| n / plain.consumers as f64)
            .collect();
        Round {
            step,
            masses: [
                counts.repeat(2),
                counts[..buffers].to_vec(),
                vec![1e-3],
                present.repeat(3),
            ]
            .concat(),
            figure: totals.wait(plain),
            outcome: Outcome {
                totals,
                noise: noise.in_depth,
            },
        }
    }

    /// What to add to the logarithms of the odds, to turn the `counts` into the producer's shares.
    fn misfit(&self, depths: &[Depth], counts: &[f64]) -> Vec<f64> {
        let buffers = self.plain.buffers;
        if self.plain.producers == 1 {
            return vec![0.0; depths.len()];
        }
        let at = |depth: usize| depths[depth].ln_weight - counts[depth].ln();
        let mut misfit: Vec<f64> = (0..depths.len())
            .map(|depth| at(depth) - at(buffers))
            .collect();
        // Given the totals, a tilt of either side changes nothing, and is left out.
        for side in [0..buffers, buffers + 1..depths.len()] {
            let sizes: Vec<f64> = side
                .clone()
                .map(|depth| depth.abs_diff(buffers) as f64)
                .collect();
            let (counts, misfit) = (&counts[side.clone()], &mut misfit[side]);
            add_scaled(
                misfit,
                -ratio(dot(counts, misfit), dot(counts, &sizes)),
                &sizes,
            );
        }
        misfit
    }

    fn set_rates(&mut self, spread: &Spread<'_>, habits: &Habits, noise: f64) -> Vec<Probing> {
        let (plain, lattice) = (self.plain, &mut self.lattice);
        let unchanged = self.memory.powi(plain.hops - 1);
        let mut probing = Vec::with_capacity(lattice.share.len());
        lattice.states().for_each(|(state, stock, parked)| {
            let (view, level) = (&spread.views[state], lattice.level(stock, parked));
            let present = (plain.consumers - parked) as f64;
            let [first, later, later_last] = [&habits.first, &habits.later, &habits.later_last]
                .map(|rates| present * rates[level]);
            let parks = first * unchanged * view.all_empty + later_last * view.empty;
            let rescued = f64::from(plain.rescue && stock > 0) * parks;
            let found = first * view.found + later * (1.0 - view.empty) + rescued;
            let handed = spread.handed(state);
            let items = spread.mean_handed(state).max(1.0);
            let (made, taken) =
                noise::apply(noise, view.make, found * items, view.usual_takes * items);
            let takes = &mut lattice.take[state * plain.batch..];
            (takes.iter_mut().zip(handed)).for_each(|(to, chance)| *to = taken / items * chance);
            lattice.make[state] = made;
            lattice.serve[state] = view.serve;
            lattice.park[state] = parks - rescued;
            if !view.is_possible() {
                lattice.serve[state] = f64::from(parked > 0);
                lattice.take[state * plain.batch] = f64::from(stock > 0);
            }
            probing.push(Probing {
                first,
                later,
                later_last,
                parks,
                takes: found,
            });
        });
        probing
    }

    /// The lattice by level, as a consumer that is not parked sees it.
    fn surroundings(&self, spread: &Spread<'_>, probing: &[Probing]) -> Surroundings<Ladder> {
        let lattice = &self.lattice;
        let zeros = vec![0.0; lattice.levels()];
        let mut world = Surroundings {
            others: Ladder::new(zeros.len(), lattice.batch),
            present: zeros.clone(),
            empty: zeros.clone(),
            empty_again: zeros.clone(),
            ready: Vec::new(),
            replies: vec![zeros; lattice.batch],
        };
        let possible = lattice
            .states()
            .filter(|at| spread.views[at.0].is_possible());
        possible.for_each(|(state, stock, parked)| {
            let (level, share) = (lattice.level(stock, parked), lattice.share[state]);
            let present = share * (lattice.lines - 1 - parked) as f64;
            let others = (present - share).max(0.0);
            world.present[level] += present;
            world.empty[level] += present * spread.views[state].empty;
            world.empty_again[level] += present * spread.views[state].all_empty;
            world.others.up[level] += present * (lattice.make[state] + lattice.serve[state]);
            world.others.down(level)[0] += others * lattice.park[state];
            let (takes, handed) = (share * probing[state].takes, spread.handed(state));
            let falls = present * lattice.takes(state).iter().sum::<f64>() - takes;
            add_scaled(world.others.down(level), falls.max(0.0), handed);
            world.others.up[level] -= falls.min(0.0) * f64::from(lattice.make[state] > 0.0);
            for (fewer, chance) in handed.iter().enumerate().take(stock) {
                world.replies[fewer][level - fewer - 1] += takes * chance;
            }
            if parked > 0 {
                world.replies[0][level + 1] += share * lattice.serve[state];
            }
        });
        world.others.divide_by(&world.present);
        let per_hop = f64::from(self.plain.hops - 1).recip();
        for (level, again) in world.empty_again.iter_mut().enumerate() {
            *again = ratio(*again, world.empty[level]).min(1.0).powf(per_hop);
            world.empty[level] = ratio(world.empty[level], world.present[level]);
        }
        world
    }

    fn totals(&self, spread: &Spread<'_>, probing: &[Probing], full: f64) -> Totals {
        let (plain, lattice) = (self.plain, &self.lattice);
        let mut totals = Totals {
            full,
            ..Totals::default()
        };
        lattice.states().for_each(|(state, stock, parked)| {
            let (share, at) = (lattice.share[state], &probing[state]);
            let items = at.takes * spread.mean_handed(state);
            totals.requests += share * (lattice.park[state] + at.takes);
            totals.items += share * (lattice.park[state] + items);
            totals.probes += share * (at.first * spread.views[state].probes + at.later);
            totals.parks += share * at.parks;
            totals.parked += share * parked as f64;
            totals.stock += share * stock as f64;
            if plain.rescue {
                // A request moves, unless its item turns up where it is parked.
                let has_line = (parked + 1) as f64 / (plain.producers + parked) as f64;
                totals.moves += share * at.parks * (1.0 - f64::from(stock == 0) * has_line);
            }
        });
        totals
    }
}

fn ln_pace(depth: &Depth) -> f64 {
    depth.pace.clamp(1e-9, 1e3).ln()
}
