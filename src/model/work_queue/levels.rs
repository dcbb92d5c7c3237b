//! A refinement of the paper's model for queues that are not huge.
//!
//! The paper takes the producers to be independent. They are not: the *level* of the whole queue,
//! its items less its parked requests, drifts slowly, and when it is low all producers are empty
//! together. With 8 producers and 8 consumers the paper's wait is a quarter too low for that reason.
//!
//! So the level is taken as a birth–death process. At each level the producers keep the paper's
//! distribution, conditioned on their states adding up to it. The sum of the others' states is
//! taken as normal for that purpose. With one producer this is exact, and with very many it is the
//! paper's model.

use super::Metrics;
use super::network::Network;
use super::shelf::{Shelf, Source};
use super::solve::{Request, Sums};
use crate::model::numeric::find_root;

/// The most state probabilities to work out, which is about a third of a second's worth.
const BUDGET: u64 = 30_000_000;
/// States and levels are dropped once their logarithm is this far below the likeliest one's.
const NEGLIGIBLE: f64 = 25.0;
/// Odds between neighbouring states never exceed e to this power.
const STEEPEST: f64 = 160.0;

/// The steady state of a fully connected `network` with one sink and no batches, or `None` if that
/// takes too much work.
pub(super) fn solve(network: &Network, rescue: bool) -> Option<Metrics> {
    let mut queue = Queue {
        network,
        rescue,
        lowest: -network.consumers(),
        highest: total(network, |source| f64::from(source.buffers)),
        ln_last_hop: -STEEPEST,
        work: 0,
    };
    let start = likely_level(network, rescue);
    let start = queue.at(start.round().clamp(queue.lowest, queue.highest))?;
    let mut levels = queue.walk(start.clone(), -1.0)?;
    levels.reverse();
    levels.pop();
    levels.extend(queue.walk(start, 1.0)?);

    // Each level that was visited stands for those nearest to it.
    let peak = levels.iter().map(|at| at.ln_weight).fold(0.0, f64::max);
    let weight = |index: usize| {
        let at = &levels[index];
        let below = index
            .checked_sub(1)
            .map_or(at.level - 1.0, |i| levels[i].level);
        let above = levels.get(index + 1).map_or(at.level + 1.0, |at| at.level);
        (at.ln_weight - peak).exp() * (above - below) / 2.0
    };
    let all: f64 = (0..levels.len()).map(weight).sum();
    let mut sums = Sums::default();
    for (index, at) in levels.iter().enumerate() {
        let share = weight(index) / all;
        sums.add_requests(share * at.falls, &network.sinks[0], &at.request);
        sums.add_parked(share * at.parked);
        sums.add_shelves(share, network, &at.shelves);
    }
    Some(sums.metrics(network))
}

/// The level at which independent producers would settle.
fn likely_level(network: &Network, rescue: bool) -> f64 {
    let mut network = network.clone().refined(0);
    if rescue {
        // Nearly as good as never parking while any producer has items.
        network.max_hops = network.max_hops.max(30);
        network.transit /= 10.0;
    }
    let shelves = network.shelves(&[network.solve_alike()]);
    let levels = network.sources.iter().zip(shelves);
    let levels = levels.map(|(source, shelf)| source.count * (shelf.stock - shelf.parked));
    levels.sum()
}

fn total(network: &Network, of: impl Fn(&Source) -> f64) -> f64 {
    network.sources.iter().map(|s| s.count * of(s)).sum()
}

/// The queue at one level.
#[derive(Clone)]
struct Level {
    level: f64,
    ln_weight: f64,
    /// Items made a second.
    rises: f64,
    /// Requests made a second.
    falls: f64,
    parked: f64,
    /// Its wait is the time in transit alone.
    request: Request,
    shelves: Vec<Shelf>,
}

impl Level {
    fn ln_drift(&self) -> f64 {
        (self.rises / self.falls).ln()
    }

    /// The logarithm of how much likelier the level `above` is, interpolating the rates between.
    fn ln_odds_of(&self, above: &Self) -> f64 {
        let between = above.level - self.level - 1.0;
        let ends = (self.rises / above.falls).ln();
        if between == 0.0 {
            return ends;
        }
        ends + between * (self.ln_drift() + above.ln_drift()) / 2.0
    }
}

struct Queue<'a> {
    network: &'a Network,
    /// Whether no request stays parked while there are items.
    rescue: bool,
    lowest: f64,
    highest: f64,
    /// The logarithm of the share of probes that are on their last hop, at the latest level.
    ln_last_hop: f64,
    work: u64,
}

impl Queue<'_> {
    /// The levels from `start` on in one direction, in strides that are short wherever the weights
    /// or the rates change quickly.
    fn walk(&mut self, start: Level, direction: f64) -> Option<Vec<Level>> {
        let end = if direction > 0.0 {
            self.highest
        } else {
            self.lowest
        };
        let (mut stride, mut peak) = (1.0, 0.0_f64);
        let mut levels = vec![start];
        while let Some(from) = levels.last()
            && from.level != end
            && from.ln_weight > peak - NEGLIGIBLE
        {
            let mut next = self.at(from.level + direction * stride)?;
            next.ln_weight = if direction > 0.0 {
                from.ln_weight + from.ln_odds_of(&next)
            } else {
                from.ln_weight - next.ln_odds_of(from)
            };
            peak = peak.max(next.ln_weight);
            let bend = (next.ln_drift() - from.ln_drift()).abs() / stride;
            let kinks = [self.lowest, 0.0, self.highest];
            let to_kinks = kinks.map(|kink| 1.0 + (next.level - kink).abs() / 8.0);
            let bounds = [0.5 / next.ln_drift().abs(), 0.3 / bend.sqrt()];
            let bounds = to_kinks.into_iter().chain(bounds);
            stride = bounds.fold(2.0 * stride, f64::min).floor().max(1.0);
            levels.push(next);
        }
        Some(levels)
    }

    fn at(&mut self, level: f64) -> Option<Level> {
        let (network, sink) = (self.network, &self.network.sinks[0]);
        let mut shelves = self.shelves_at(level)?;
        let mut request = network.request(sink, &shelves);
        for round in 0..50 {
            let empty = request.outcome.empty.max(1e-40);
            let ln_last_hop = f64::from(network.max_hops - 1) * empty.ln() - request.probes.ln();
            let change = ln_last_hop.max(-STEEPEST) - self.ln_last_hop;
            if self.rescue || change.abs() < 1e-3 {
                break;
            }
            self.ln_last_hop += if round == 0 { change } else { 0.8 * change };
            shelves = self.shelves_at(level)?;
            request = network.request(sink, &shelves);
        }
        if self.rescue {
            // The move is a probe too, unless the item turns up where the request is parked.
            let has_line = (1.0 - level) / (network.producers() - level);
            let stays = if level > 0.0 { 0.0 } else { has_line };
            request.probes += request.p_park * (1.0 - stays);
        }
        let sources = || network.sources.iter().zip(&shelves);
        let parked: f64 = sources().map(|(s, shelf)| s.count * shelf.parked).sum();
        let parked = parked.min(sink.count - 1e-9);
        let rises = sources().map(|(s, shelf)| s.count * s.rate * (1.0 - shelf.full).max(1e-12));
        Some(Level {
            level,
            ln_weight: 0.0,
            rises: rises.sum(),
            falls: (sink.count - parked) / request.outcome.cycle,
            parked,
            request,
            shelves,
        })
    }

    /// Each source's distribution, given that the states of all producers add up to `level`.
    fn shelves_at(&mut self, level: f64) -> Option<Vec<Shelf>> {
        let network = self.network;
        let supply = network.supply();
        let mut chains: Vec<Chain<'_>> = (network.sinks[0].access.iter())
            .map(|&(index, share)| {
                let source = &network.sources[index];
                Chain {
                    source,
                    ln_odds: (source.count * source.rate / supply / share).ln(),
                    ln_last_hop: self.ln_last_hop,
                    centre: 0.0,
                    spread: f64::INFINITY,
                }
            })
            .collect();

        // First as if they were independent, to learn how far the others' sum strays.
        let tilt = self.tilt_for(level, &chains)?;
        let free: Vec<Moments> = chains.iter().map(|chain| chain.moments(tilt)).collect();
        let variances = chains.iter().zip(&free);
        let variance: f64 = variances.map(|(c, m)| c.source.count * m.variance).sum();
        for (chain, free) in chains.iter_mut().zip(&free) {
            chain.centre = free.mean();
            chain.spread = (variance - free.variance).max(0.01);
        }
        let tilt = self.tilt_for(level, &chains)?;
        Some(chains.iter().map(|c| c.moments(tilt).shelf).collect())
    }

    /// The tilt at which the mean states add up to `level`.
    fn tilt_for(&mut self, level: f64, chains: &[Chain<'_>]) -> Option<f64> {
        let tilt = find_root(-3.0 * STEEPEST, 3.0 * STEEPEST, |tilt| {
            let mut excess = -level;
            if self.work >= BUDGET {
                return 0.0;
            }
            for chain in chains {
                let moments = chain.moments(tilt);
                excess += chain.source.count * moments.mean();
                self.work += moments.states + 10;
            }
            excess
        });
        (self.work < BUDGET).then_some(tilt)
    }
}

/// The distribution of one producer's state: the paper's, times a bell curve.
struct Chain<'a> {
    source: &'a Source,
    /// The logarithm of its share of the items over its share of the probes.
    ln_odds: f64,
    ln_last_hop: f64,
    /// The middle and the variance of the bell curve.
    centre: f64,
    spread: f64,
}

#[derive(Default)]
struct Moments {
    shelf: Shelf,
    variance: f64,
    /// How many states were summed.
    states: u64,
}

impl Moments {
    fn mean(&self) -> f64 {
        self.shelf.stock - self.shelf.parked
    }
}

impl Chain<'_> {
    /// `tilt` is the logarithm of the supply over the rate of probes.
    fn moments(&self, tilt: f64) -> Moments {
        let (lowest, highest) = (-f64::from(self.source.reach), self.source.buffers.into());
        let slopes = [0.0, self.ln_last_hop].map(|ln| self.ln_odds + tilt - ln);
        let [stocked, parked] = slopes.map(|slope| self.centre + slope * self.spread.min(1e30));
        let mode = (stocked.max(0.0) + parked.min(0.0))
            .clamp(lowest, highest)
            .round();
        let ln_weight = |state: f64| {
            let bell = (state - self.centre).powi(2) / (2.0 * self.spread);
            state * slopes[usize::from(state < 0.0)] - bell
        };

        // The logarithm is concave, so the weights only fall on either side of the mode.
        let (mut sums, mut all, peak) = (Moments::default(), 0.0, ln_weight(mode));
        for (mut state, step) in [(mode, 1.0), (mode - 1.0, -1.0)] {
            while (lowest..=highest).contains(&state) && ln_weight(state) > peak - NEGLIGIBLE {
                let weight = (ln_weight(state) - peak).exp();
                all += weight;
                sums.shelf.empty += weight * f64::from(state <= 0.0);
                sums.shelf.full += weight * f64::from(state == highest);
                sums.shelf.stock += weight * state.max(0.0);
                sums.shelf.parked += weight * (-state).max(0.0);
                sums.variance += weight * (state - mode).powi(2);
                sums.states += 1;
                state += step;
            }
        }
        let shelf = &mut sums.shelf;
        for sum in [
            &mut shelf.empty,
            &mut shelf.full,
            &mut shelf.stock,
            &mut shelf.parked,
        ] {
            *sum /= all;
        }
        shelf.handed = 1.0 - shelf.empty;
        sums.variance = sums.variance / all - (sums.mean() - mode).powi(2);
        sums
    }
}
