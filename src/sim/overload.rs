//! Finds overload without a model, from the pace of a line that is never empty.

use super::Estimate;
use super::estimate::{BATCHES, half_width};
use crate::model::{ModelError, Warning, WarningKind};

/// The events of the shortest trial.
const SHORTEST: u64 = 100_000;
/// A trial may grow to this many events, or to those of the simulation if they are more.
const BUDGET: u64 = 20_000_000;
/// Above this load a short trial is not believed, as slow drifts in the pace could matter.
const PLAINLY_STABLE: f64 = 0.8;
/// An overload's error gives the capacity to within this share, if the budget allows.
const PRECISION: f64 = 0.005;
/// A load that cannot be told from the capacity, with this much precision, counts as overload.
const SATURATED: f64 = 0.02;

/// A line's offered load, to be set against what it serves when saturated.
pub(super) struct Offer {
    /// Requests a second.
    pub(super) rate: f64,
    /// The events in which the rarest kind of request, and its longest times, turn up once.
    pub(super) rarity: f64,
    /// The events of the simulation that is to follow.
    pub(super) length: u64,
}

/// A load that was not found to be too much.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// As a share of the capacity.
    pub(super) load: f64,
    is_sure: bool,
}

impl Pace {
    /// That of a load which no line could form behind.
    pub(super) const IDLE: Self = Self {
        load: 0.0,
        is_sure: true,
    };

    /// Adds a warning if overload could not be ruled out.
    pub(super) fn annotate<M>(self, mut estimate: Estimate<M>) -> Estimate<M> {
        if !self.is_sure {
            let message = "the run is too short to tell whether this load is stable; simulate \
                           more requests";
            let warning = Warning::new(WarningKind::HeavyLoad, message);
            estimate.warnings.push(warning);
        }
        estimate
    }
}

impl Offer {
    /// Runs ever longer trials until the load is clearly on one side of the capacity.
    ///
    /// `serve(events)` carries the saturated line on, and gives the requests that it served and
    /// the seconds that they took. `unstable` makes the error from the load.
    pub(super) fn check(
        &self,
        mut serve: impl FnMut(u64) -> (u64, f64),
        unstable: impl FnOnce(f64) -> ModelError,
    ) -> Result<Pace, ModelError> {
        let budget = self.length.max(BUDGET);
        let longest_first = self.length.max(10 * SHORTEST);
        let mut events = ((100.0 * self.rarity) as u64).clamp(SHORTEST, longest_first);
        let enough = (events.saturating_mul(16)).min(budget);
        serve(events / 4);
        loop {
            let (load, noise) = self.trial(events, &mut serve);
            // Twice the 95% interval, since there are several looks.
            let (is_below, is_above) = (load + 2.0 * noise < 1.0, load - 2.0 * noise >= 1.0);
            let is_last = events == budget;
            let is_hopeless = noise * (events as f64 / budget as f64).sqrt() > 0.5 * load;
            if is_below && (load < PLAINLY_STABLE || events >= enough) {
                let is_sure = events as f64 >= 10.0 * self.rarity;
                return Ok(Pace { load, is_sure });
            }
            let is_precise = is_last || noise <= PRECISION * load;
            if (is_above && is_precise) || (is_last && noise <= SATURATED) {
                return Err(unstable(load.max(1.0)));
            }
            if is_last || is_hopeless {
                let (load, is_sure) = (load.min(PLAINLY_STABLE), false);
                return Ok(Pace { load, is_sure });
            }
            events = events.saturating_mul(4).min(budget);
        }
    }

    /// The load as a multiple of the capacity, and the half-width of its 95% interval.
    fn trial(&self, events: u64, serve: &mut impl FnMut(u64) -> (u64, f64)) -> (f64, f64) {
        let batch = |(served, seconds): (u64, f64)| (served as f64, self.rate * seconds);
        let batches: Vec<_> = (0..BATCHES)
            .map(|_| batch(serve(events / BATCHES)))
            .collect();
        let served: f64 = batches.iter().map(|batch| batch.0).sum();
        if served == 0.0 {
            return (1.0, f64::INFINITY);
        }
        let load = batches.iter().map(|batch| batch.1).sum::<f64>() / served;
        let surplus = |(served, offered): &(f64, f64)| offered - load * served;
        let noise = half_width(&batches.iter().map(surplus).collect::<Vec<_>>());
        (load, noise.unwrap_or(0.0) * BATCHES as f64 / served)
    }
}
