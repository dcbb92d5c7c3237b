//! How long readers keep a writer out.

use arrayvec::ArrayVec;

use crate::model::TimeDistribution;
use crate::model::bursty::Work;
use crate::model::bursty::survival::{Table, ages};

/// The reads of a trace, in order of arrival.
#[derive(Debug)]
pub(super) struct Readers {
    pub(super) arrivals: Vec<f64>,
    /// If holds are known, the latest release of the reads up to each, had none of them waited.
    releases: Option<Vec<f64>>,
    pub(super) hold: TimeDistribution,
    /// −ln P(hold ≤ time), which adds up over readers.
    lateness: Table,
    /// The times at which to integrate over holds.
    nodes: Vec<f64>,
    /// The longest of 1, √2, 2 … holds.
    longest: Vec<Work>,
}

impl Readers {
    /// `hold` is the distribution of the holds, be they known or drawn from it.
    pub(super) fn new(hold: TimeDistribution, are_holds_known: bool) -> Self {
        let lateness = Table::new(hold, |beyond| (-(-beyond).ln_1p()).min(30.0));
        let (mut nodes, mut previous) = (Vec::new(), 0.0);
        let mut last = 1.0_f64;
        for time in lateness.times() {
            let beyond = -(-lateness.at(time)).exp_m1();
            // Regular holds are all still running until some time, which needs a node too.
            let ends_plateau = hold.scv() < 1.0 && last == 1.0 && beyond < 0.995;
            if ends_plateau || beyond < (0.7 * last).max(last - 0.1) {
                // A sudden fall needs a node at its start as well.
                nodes.extend((beyond < last - 0.2).then_some(previous));
                nodes.push(time);
                last = beyond;
            } else if nodes.last().is_some_and(|&node| time > 2.0 * node) {
                nodes.push(time);
            }
            previous = time;
        }
        let releases = are_holds_known.then(Vec::new);
        let mut readers = Self {
            arrivals: Vec::new(),
            releases,
            hold,
            lateness,
            nodes,
            longest: Vec::new(),
        };
        let counts = (0..=64).map(|step| (0.5 * f64::from(step)).exp2());
        readers.longest = counts
            .map(|count| readers.last_to_leave(&[(count, 0.0)]))
            .collect();
        readers
    }

    pub(super) fn push(&mut self, arrival: f64, hold: f64) {
        self.arrivals.push(arrival);
        if let Some(releases) = &mut self.releases {
            releases.push(
                releases
                    .last()
                    .map_or(0.0, |&last| last)
                    .max(arrival + hold),
            );
        }
    }

    /// How many have arrived before `time`.
    pub(super) fn before(&self, time: f64) -> usize {
        self.arrivals.partition_point(|&arrival| arrival < time)
    }

    /// The longest of `count` holds that start together; at least one.
    pub(super) fn longest_of(&self, count: f64) -> Work {
        let step = (2.0 * count.log2()).clamp(0.0, 63.0);
        let (low, high) = (self.longest[step as usize], self.longest[step as usize + 1]);
        let between = |low: f64, high: f64| low + step.fract() * (high - low);
        Work {
            mean: between(low.mean, high.mean),
            variance: between(low.variance, high.variance),
        }
    }

    /// The time from `at` until the first `count` reads are over, if none of them waited.
    pub(super) fn drain(&self, count: usize, at: f64) -> Work {
        if let Some(releases) = &self.releases {
            return Work::exactly(
                releases[..count]
                    .last()
                    .map_or(0.0, |last| (last - at).max(0.0)),
            );
        }
        let (mut groups, mut most) = (ArrayVec::<_, 64>::new(), 0.0_f64);
        for (size, age) in ages(&self.arrivals[..count], at, 2).take(groups.capacity()) {
            let inside = size * self.lateness.at(age);
            if inside <= 1e-4 * most.min(1.0) {
                break;
            }
            most = most.max(inside);
            groups.push((size, age));
        }
        self.last_to_leave(&groups)
    }

    /// The time until all have left, of groups of readers that each have a size and an age. The
    /// youngest come first.
    fn last_to_leave(&self, groups: &[(f64, f64)]) -> Work {
        let Some(&(_, youngest)) = groups.first() else {
            return Work::default();
        };
        if self.hold.scv() == 0.0 || self.hold.seconds() == 0.0 {
            return Work::exactly((self.hold.seconds() - youngest).max(0.0));
        }
        let exceeds = |time: f64| {
            let lateness = groups
                .iter()
                .map(|(size, age)| size * self.lateness.at(age + time));
            match lateness.sum::<f64>() {
                small @ ..0.1 => small * (1.0 - 0.5 * small),
                large => 1.0 - (-large).exp(),
            }
        };
        let at_first = exceeds(0.0);
        let (mut time, mut chance, mut mean, mut square) = (0.0, at_first, 0.0, 0.0);
        for next in self
            .nodes
            .iter()
            .map(|node| node - youngest)
            .filter(|&next| next > 0.0)
        {
            let next_chance = exceeds(next);
            mean += 0.5 * (chance + next_chance) * (next - time);
            square += (time * chance + next * next_chance) * (next - time);
            (time, chance) = (next, next_chance);
            if chance * (1.0 + self.hold.scv()).powi(2) < 1e-3 * at_first {
                break;
            }
        }
        Work::from_moments(mean, square)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_of_exponential_holds_grows_as_the_harmonic_numbers() {
        let readers = Readers::new(TimeDistribution::fitted(2.0, 1.0), false);
        for count in [1, 2, 3, 10, 1000] {
            let harmonic: f64 = (1..=count).map(|k| 2.0 / f64::from(k)).sum();
            let longest = readers.longest_of(count.into()).mean;
            assert!(
                (longest / harmonic - 1.0).abs() < 0.02,
                "{count}: {longest}"
            );
        }
    }

    #[test]
    fn one_hold_keeps_its_mean_whatever_its_shape() {
        for scv in [0.0, 1e-5, 0.001, 0.3, 1.0, 10.0, 1000.0] {
            let mean = Readers::new(TimeDistribution::fitted(2.0, scv), false)
                .longest_of(1.0)
                .mean;
            assert!((mean / 2.0 - 1.0).abs() < 0.04, "{scv}: {mean}");
        }
    }
}
