//! A workload as groups of alike producers and consumers, and the share of each consumer's probes
//! that goes to each group.

use super::Layout;
use super::shelf::{Line, Source};
use crate::queue::protocol::learned_weights;

/// Up to this many connections in the ring's pattern are modelled one by one. Beyond, every
/// consumer is taken to reach a fair sample of the classes.
const MOST_LINKS: usize = 20_000;
/// The paper's equation 3 is for producers that no more consumers than this can reach.
const FEW: usize = 200;

/// With batches a producer's states are summed one by one, so more buffers count as this many.
pub(super) const MOST_BATCHED_BUFFERS: u32 = 1_024;

/// A group of consumers that are alike in every way.
#[derive(Clone, Debug)]
pub(super) struct Sink {
    pub(super) count: f64,
    /// The mean time that one spends on an item.
    pub(super) consume: f64,
    /// The index of each source that they probe, and its share of their probes.
    pub(super) access: Vec<(usize, f64)>,
    /// The chance that two probes of one consumer go to the same producer.
    pub(super) repeat: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Network {
    pub(super) sources: Vec<Source>,
    pub(super) sinks: Vec<Sink>,
    pub(super) transit: f64,
    pub(super) max_hops: u32,
    pub(super) batch: u32,
    /// The chance that a producer that a request found empty still is a hop later. The paper
    /// forgets at once.
    pub(super) memory: f64,
    /// How many more producers a request that has parked tries, in no time. The paper's tries none.
    pub(super) rescue_hops: f64,
}

impl Network {
    pub(super) fn new(layout: &Layout<'_>) -> Self {
        let workload = layout.workload;
        let links = layout.consumer_pattern.len() * layout.window(0).len();
        let (sources, sinks) = if layout.is_fully_connected() || links > MOST_LINKS {
            by_class(layout)
        } else {
            by_place(layout)
        };
        Self {
            sources,
            sinks,
            transit: workload.transit.seconds(),
            max_hops: workload.max_hops,
            batch: workload.batch,
            memory: 0.0,
            rescue_hops: 0.0,
        }
    }

    pub(super) fn producers(&self) -> f64 {
        self.sources.iter().map(|source| source.count).sum()
    }

    pub(super) fn supply(&self) -> f64 {
        self.sources.iter().map(|s| s.count * s.rate).sum()
    }

    pub(super) fn consumers(&self) -> f64 {
        self.sinks.iter().map(|sink| sink.count).sum()
    }

    /// The same producers, with all consumers taken as one average group.
    pub(super) fn pooled(&self) -> Self {
        let count = self.consumers();
        let demand: f64 = self.sinks.iter().map(|s| s.count / s.consume).sum();
        let (mut shares, mut repeat) = (vec![0.0; self.sources.len()], 0.0);
        for sink in &self.sinks {
            repeat += sink.repeat * sink.count / count;
            for &(source, share) in &sink.access {
                shares[source] += share * sink.count / count;
            }
        }
        let sink = Sink {
            count,
            consume: count / demand,
            access: shares.into_iter().enumerate().collect(),
            repeat,
        };
        Self {
            sources: self.sources.clone(),
            sinks: vec![sink],
            ..*self
        }
    }
}

/// One group for each class.
fn by_class(layout: &Layout<'_>) -> (Vec<Source>, Vec<Sink>) {
    let workload = layout.workload;
    let learned = learned(layout);
    let connected = layout.window(0).len() as f64 / layout.producers() as f64;
    let sources = workload.producers.iter().enumerate().map(|(kind, class)| {
        let classes = workload.consumers.iter().enumerate();
        let probing = classes.filter(|&(class, _)| workload.weight(class, kind) > 0.0);
        let probing: f64 = probing.map(|(_, class)| f64::from(class.count)).sum();
        let reach = (probing * connected).ceil() as usize;
        source(layout, kind, class.count as usize, reach)
    });
    let sinks = workload
        .consumers
        .iter()
        .enumerate()
        .map(|(class, members)| {
            let links = workload.producers.iter().enumerate().map(|(kind, group)| {
                let weight = workload.weight(class, kind) * learned[kind];
                (kind, f64::from(group.count) * connected, weight)
            });
            sink(layout, class, members.count as usize, links)
        });
    (sources.collect(), sinks.collect())
}

/// One group for each place in the ring's pattern.
fn by_place(layout: &Layout<'_>) -> (Vec<Source>, Vec<Sink>) {
    let learned = learned(layout);
    let mut reach = vec![0; layout.producer_pattern.len()];
    let mut sinks = Vec::new();
    for (consumer, &class) in layout.consumer_pattern.iter().enumerate() {
        let mut places: Vec<usize> = layout.links(consumer).collect();
        places.sort_unstable();
        places.iter().for_each(|&place| reach[place] += 1);
        let links = places.chunk_by(|a, b| a == b).map(|alike| {
            let place = alike[0];
            let weight = layout.weight(consumer, place) * learned[layout.producer_class(place)];
            (place, alike.len() as f64, weight)
        });
        sinks.push(sink(layout, class, layout.repeats, links));
    }
    let places = layout.producer_pattern.iter().zip(reach);
    let sources = places.map(|(&kind, reach)| source(layout, kind, layout.repeats, reach));
    (sources.collect(), sinks)
}

fn source(layout: &Layout<'_>, kind: usize, count: usize, reach: usize) -> Source {
    let class = &layout.workload.producers[kind];
    Source {
        class: kind,
        stages: None,
        count: count as f64,
        rate: class.produce_time.seconds().recip(),
        buffers: match layout.workload.batch {
            1 => class.buffers,
            _ => class.buffers.min(MOST_BATCHED_BUFFERS),
        },
        reach: reach as u32,
        line: if reach < layout.consumers() && reach <= FEW {
            Line::Slowing
        } else {
            Line::Steady
        },
    }
}

/// Each link is a source, how many of its producers one consumer reaches, and the weight of each.
fn sink(
    layout: &Layout<'_>,
    class: usize,
    count: usize,
    links: impl Iterator<Item = (usize, f64, f64)>,
) -> Sink {
    let links: Vec<_> = links.filter(|&(_, _, weight)| weight > 0.0).collect();
    let moment = |power| -> f64 { links.iter().map(|&(_, n, w)| n * w.powi(power)).sum() };
    let total = moment(1);
    Sink {
        count: count as f64,
        consume: layout.workload.consumers[class].consume_time.seconds(),
        access: links
            .iter()
            .map(|&(to, n, w)| (to, n * w / total))
            .collect(),
        repeat: (moment(2) / (total * total)).min(1.0),
    }
}

/// For each class of producers, what its weight is multiplied by once the queue knows the rates.
fn learned(layout: &Layout<'_>) -> Vec<f64> {
    let classes = &layout.workload.producers;
    let mut by_class = vec![1.0; classes.len()];
    if layout.workload.adaptive {
        let pattern = &layout.producer_pattern;
        let rate = |&class: &usize| Some(classes[class].produce_time.seconds().recip());
        let weights = learned_weights(&pattern.iter().map(rate).collect::<Vec<_>>());
        for (&class, weight) in pattern.iter().zip(weights) {
            by_class[class] = weight;
        }
    }
    by_class
}
