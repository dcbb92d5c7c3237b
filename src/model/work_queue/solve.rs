//! The fixed point between what the consumers ask for and what the producers have.

use super::Metrics;
use super::balance::balance;
use super::network::{Network, Sink};
use super::shelf::Shelf;
use crate::model::numeric::find_root;
use crate::model::{Probability, Rate, Time};

/// What is assumed about one group of consumers, and what comes out again if it was right.
#[derive(Clone, Copy, Debug)]
pub(super) struct Guess {
    /// The mean time from one request to the next.
    pub(super) cycle: f64,
    /// The chance that a probe finds no item.
    pub(super) empty: f64,
}

/// What becomes of a request, on average.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) probes: f64,
    pub(super) p_park: f64,
    pub(super) items: f64,
    pub(super) wait: f64,
    pub(super) outcome: Guess,
}

/// The way of one request from producer to producer.
struct Path {
    probes: f64,
    /// The probes that go to a producer of which the request knows nothing.
    fresh: f64,
    /// The chance of parking, over the chance that a producer is empty.
    last_hop: f64,
    /// The chance of running out of hops, which under rescue need not end in a wait.
    p_park: f64,
}

impl Network {
    /// Equations 7 and 8, allowing for probes that come back to a producer known to be empty.
    fn path(&self, sink: &Sink, empty: f64) -> Path {
        let (mut probes, mut fresh) = (1.0, 1.0);
        let (mut last_hop, mut known) = (1.0, 1.0);
        for _ in 1..self.max_hops {
            known *= self.memory;
            let is_fresh = (1.0 - known * sink.repeat).max(0.0);
            let is_empty = 1.0 - is_fresh + is_fresh * empty;
            probes += last_hop * empty;
            fresh += last_hop * empty * is_fresh;
            last_hop *= is_empty;
            if last_hop < 1e-100 {
                break;
            }
            known += is_fresh * empty / is_empty;
        }
        let p_park = last_hop * empty;
        if self.rescue_hops > 0.0 {
            let ln_empty = empty.clamp(1e-100, 1.0 - 1e-15).ln();
            fresh += p_park * (self.rescue_hops * ln_empty).exp_m1() / ln_empty.exp_m1();
            last_hop *= (self.rescue_hops * ln_empty).exp();
        }
        Path {
            probes,
            fresh,
            last_hop,
            p_park,
        }
    }

    /// Each source's steady state, if the sinks behave as guessed: equations 13, 14 and 16.
    pub(super) fn shelves(&self, guesses: &[Guess]) -> Vec<Shelf> {
        let mut flows = vec![(0.0, 0.0); self.sources.len()];
        for (sink, guess) in self.sinks.iter().zip(guesses) {
            let path = self.path(sink, guess.empty);
            for &(source, share) in &sink.access {
                let requests = sink.count * share / guess.cycle;
                flows[source].0 += requests * path.fresh;
                flows[source].1 += requests * path.last_hop;
            }
        }
        let flows = self.sources.iter().zip(flows);
        flows
            .map(|(source, (all, last))| source.shelf(all / source.count, last / all, self.batch))
            .collect()
    }

    /// What a request of `sink` meets at these shelves: equations 15, 17 and 18.
    pub(super) fn request(&self, sink: &Sink, shelves: &[Shelf]) -> Request {
        let mean = |of: fn(&Shelf) -> f64| -> f64 {
            let parts = sink.access.iter();
            parts.map(|&(to, share)| share * of(&shelves[to])).sum()
        };
        let empty = mean(|shelf| shelf.empty).min(1.0);
        let Path {
            probes,
            fresh,
            last_hop,
            p_park,
        } = self.path(sink, empty);
        let items = (fresh * mean(|shelf| shelf.handed) + last_hop * empty).max(1.0);
        let wait = (probes + 1.0) * self.transit + last_hop * mean(|shelf| shelf.blocked);
        let cycle = items * sink.consume + wait;
        Request {
            probes: probes + p_park * self.rescue_hops / (self.rescue_hops + 1.0),
            p_park,
            items,
            wait,
            outcome: Guess { cycle, empty },
        }
    }

    /// The steady state, if the producers are independent. The error, if no fixed
    /// point is found, is that of the [pooled](Self::pooled) network.
    pub(super) fn solve(&self) -> Result<Metrics, Metrics> {
        let pooled = self.pooled();
        let average = pooled.solve_alike();
        let as_one = || pooled.metrics(&pooled.shelves(&[average]));
        if self.sinks.len() == 1 {
            return if self.is_fixed(average) {
                Ok(as_one())
            } else {
                Err(as_one())
            };
        }
        let guesses = balance(self, average).ok_or_else(as_one)?;
        Ok(self.metrics(&self.shelves(&guesses)))
    }

    /// No cycle of `sink` is shorter than the first time or longer than the second.
    fn cycle_range(&self, sink: &Sink) -> (f64, f64) {
        let sources = sink.access.iter().map(|&(to, _)| &self.sources[to]);
        let longest_park = sources.map(|source| f64::from(source.reach) / source.rate);
        let longest = f64::from(self.batch) * sink.consume
            + f64::from(self.max_hops + 1) * self.transit
            + 2.0 * longest_park.fold(0.0, f64::max);
        (sink.consume + 2.0 * self.transit, longest)
    }

    /// With one sink: the chance of an empty producer that agrees with this cycle.
    fn settle(&self, cycle: f64) -> Guess {
        let empty = find_root(0.0, 1.0, |empty| {
            self.outcome_of(Guess { cycle, empty }).empty - empty
        });
        Guess { cycle, empty }
    }

    fn outcome_of(&self, guess: Guess) -> Guess {
        let shelves = self.shelves(&[guess]);
        self.request(&self.sinks[0], &shelves).outcome
    }

    /// Sections 4.1 and 4.2, with one sink. The paper's own iteration oscillates under overload;
    /// bracketed searches cannot.
    fn solve_alike(&self) -> Guess {
        let (shortest, longest) = self.cycle_range(&self.sinks[0]);
        // On a logarithmic scale, kept away from zero since the search's tolerance is relative.
        let cycle_at = |scale: f64| shortest * (scale - 1.0).exp();
        let end = 1.0 + (longest / shortest).ln();
        let scale = find_root(1.0, end, |scale| {
            let guess = self.settle(cycle_at(scale));
            (self.outcome_of(guess).cycle / guess.cycle).ln()
        });
        let guess = self.settle(cycle_at(scale));
        if self.is_fixed(guess) {
            return guess;
        }
        // When no producer ever fills its buffers, the cycle is what the supply allows to the last
        // digit, whatever the chance of an empty producer. Then that has to be the outer unknown.
        let guess_at = |empty: f64| {
            let at = |scale| Guess {
                cycle: cycle_at(scale),
                empty,
            };
            at(find_root(1.0, end, |scale| {
                self.outcome_of(at(scale)).empty - empty
            }))
        };
        let other = guess_at(find_root(1e-9, 1.0 - 1e-12, |empty| {
            let guess = guess_at(empty);
            (self.outcome_of(guess).cycle / guess.cycle).ln()
        }));
        if self.is_fixed(other) { other } else { guess }
    }

    fn is_fixed(&self, guess: Guess) -> bool {
        let outcome = self.outcome_of(guess);
        (outcome.cycle / guess.cycle - 1.0).abs() < 1e-3
            && (outcome.empty - guess.empty).abs() < 1e-3
    }

    fn metrics(&self, shelves: &[Shelf]) -> Metrics {
        let mut sums = Sums::default();
        for sink in &self.sinks {
            let request = self.request(sink, shelves);
            sums.add_requests(sink.count / request.outcome.cycle, sink, &request);
        }
        sums.add_shelves(self, shelves);
        sums.metrics(self)
    }
}

/// Sums over all endpoints: rates for the requests, and counts for the rest.
#[derive(Clone, Copy, Debug, Default)]
struct Sums {
    requests: f64,
    probes: f64,
    parks: f64,
    items: f64,
    waiting: f64,
    consuming: f64,
    producing: f64,
    stock: f64,
}

impl Sums {
    fn add_requests(&mut self, rate: f64, sink: &Sink, request: &Request) {
        self.requests += rate;
        self.probes += rate * request.probes;
        self.parks += rate * request.p_park;
        self.items += rate * request.items;
        self.waiting += rate * request.wait;
        self.consuming += rate * request.items * sink.consume;
    }

    fn add_shelves(&mut self, network: &Network, shelves: &[Shelf]) {
        for (source, shelf) in network.sources.iter().zip(shelves) {
            self.producing += source.count * (1.0 - shelf.full);
            self.stock += source.count * shelf.stock;
        }
    }

    fn metrics(&self, network: &Network) -> Metrics {
        let producers = network.producers();
        Metrics {
            probes: self.probes / self.requests,
            wait: Time::of(self.waiting / self.requests),
            wait_p99: None,
            throughput: Rate::of(self.items),
            p_park: Probability::of(self.parks / self.requests),
            items_per_reply: self.items / self.requests,
            producer_utilization: Probability::of(self.producing / producers),
            consumer_utilization: Probability::of(self.consuming / network.consumers()),
            occupancy: Some(self.stock / producers),
        }
    }
}
