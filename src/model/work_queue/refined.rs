//! The paper's model, refined: still independent producers, but with their real production times,
//! probes that come back to them, few consumers, and rescue.

use super::network::{Network, Sink};
use super::shelf::{Line, Source};
use super::stages::Stages;
use super::{Layout, Metrics};

/// Producers that no more consumers than this reach get the more exact kind of line.
const SHORT: u32 = 32;
/// Roughly the steps that all shelves together may take, if production is not exponential.
const BUDGET: f64 = 60_000.0;
/// The most stages in a production time, and the fewest that are still worth having.
const MOST_STAGES: usize = 128;
const FEWEST_STAGES: usize = 6;

#[derive(Clone, Copy, Debug)]
pub(super) struct Refined {
    pub(super) metrics: Metrics,
    pub(super) form: Form,
    /// If not, the consumers were taken as one average class.
    pub(super) is_balanced: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Form {
    pub(super) is_closed: bool,
    /// The most stages that a production time has: 1 takes it as exponential.
    pub(super) stages: usize,
}

/// Tries the most exact form, and does without closed lines in deep overload.
pub(super) fn solve(layout: &Layout<'_>) -> Refined {
    let network = Network::new(layout).lumped();
    let is_closed = network.sources.iter().any(|source| source.reach <= SHORT);
    let solve = |is_closed| {
        let form = Form {
            is_closed,
            // A closed line takes a search of its own.
            stages: MOST_STAGES / if is_closed { 2 } else { 1 },
        };
        network.clone().solve_as(layout, form, SHORT)
    };
    match solve(is_closed) {
        refined if is_closed && !refined.is_balanced => solve(false),
        refined => refined,
    }
}

/// The same approximation as another workload was given, so that their errors are alike.
pub(super) fn solve_as(layout: &Layout<'_>, form: Form) -> Refined {
    Network::new(layout)
        .lumped()
        .solve_as(layout, form, 4 * SHORT)
}

impl Network {
    fn solve_as(mut self, layout: &Layout<'_>, mut form: Form, short: u32) -> Refined {
        let workload = layout.workload;
        for source in &mut self.sources {
            let is_closed = form.is_closed && source.reach <= short;
            source.line = if is_closed {
                Line::Closed
            } else {
                Line::Endless
            };
        }
        let scv = |source: &Source| workload.producers[source.class].produce_time.scv();
        let shaped = self.sources.iter().filter(|source| scv(source) != 1.0);
        let cost: f64 = shaped.map(|source| source.stage_cost(self.batch)).sum();
        if cost == 0.0 {
            form.stages = 1;
        }
        // Balancing several sinks takes many more evaluations than one does.
        let cost = cost.max(1.0) * self.sinks.len().min(3) as f64;
        form.stages = match form.stages.min((BUDGET / cost) as usize) {
            ..FEWEST_STAGES => 1,
            stages => stages,
        };
        for source in &mut self.sources {
            let is_shaped = form.stages > 1 && scv(source) != 1.0;
            source.stages = is_shaped.then(|| Stages::new(1.0, scv(source), form.stages));
        }
        let made_in_transit = self.transit * self.supply() / self.producers();
        self.memory = 1.0 / (1.0 + made_in_transit);
        if workload.rescue {
            self.rescue_hops = layout.window(0).len() as f64 - 1.0;
        }
        let solved = self.solve();
        let (Ok(metrics) | Err(metrics)) = solved;
        Refined {
            metrics,
            form,
            is_balanced: solved.is_ok(),
        }
    }

    /// Merges the producers of one class that equally many consumers reach, and then the consumers
    /// who see no difference.
    fn lumped(self) -> Self {
        let mut sources: Vec<Source> = Vec::new();
        let mut place = |source: &Source| {
            let is_alike = |s: &Source| (s.class, s.reach) == (source.class, source.reach);
            let Some(place) = sources.iter().position(is_alike) else {
                sources.push(source.clone());
                return sources.len() - 1;
            };
            sources[place].count += source.count;
            place
        };
        let places: Vec<usize> = self.sources.iter().map(&mut place).collect();
        if sources.len() == self.sources.len() && self.sinks.len() <= self.sources.len() {
            return self;
        }
        let mut sinks: Vec<Sink> = Vec::new();
        for sink in &self.sinks {
            let mut access: Vec<_> = sink.access.iter().map(|&(to, p)| (places[to], p)).collect();
            access.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
            let merged = access.chunk_by(|a, b| a.0 == b.0);
            let merged = merged.map(|links| (links[0].0, links.iter().map(|link| link.1).sum()));
            let access: Vec<(usize, f64)> = merged.collect();
            let is_same =
                |a: &(usize, f64), b: &(usize, f64)| a.0 == b.0 && (a.1 - b.1).abs() <= 1e-9 * a.1;
            let is_alike = |other: &&mut Sink| {
                (other.consume, other.access.len()) == (sink.consume, access.len())
                    && other.access.iter().zip(&access).all(|(a, b)| is_same(a, b))
            };
            match sinks.iter_mut().find(is_alike) {
                Some(other) => other.count += sink.count,
                None => sinks.push(Sink { access, ..*sink }),
            }
        }
        Self {
            sources,
            sinks,
            ..self
        }
    }
}
