//! Where each endpoint stands and whom it reaches: the same for the model, the simulator and the
//! experiment.

use super::Workload;
use crate::model::ModelError;
use crate::queue::protocol::Window;

/// The most weights that may have to be listed one by one.
const MAX_LINKS: u64 = 20_000_000;

/// A checked workload, with its endpoints in order round the ring.
///
/// The ring is one pattern, repeated as often as every class's count allows. Endpoints at the same
/// place in the pattern are alike in every way.
pub(crate) struct Layout<'a> {
    pub(crate) workload: &'a Workload,
    pub(crate) repeats: usize,
    /// The class of each producer in the pattern.
    pub(crate) producer_pattern: Vec<usize>,
    /// The class of each consumer in the pattern.
    pub(crate) consumer_pattern: Vec<usize>,
}

impl<'a> Layout<'a> {
    pub(crate) fn new(workload: &'a Workload) -> Result<Self, ModelError> {
        workload.check()?;
        let producers = workload.producers.iter().map(|class| class.count as usize);
        let consumers = workload.consumers.iter().map(|class| class.count as usize);
        let repeats = producers.clone().chain(consumers.clone()).fold(0, gcd);
        let layout = Self {
            workload,
            repeats,
            producer_pattern: interleave(producers.map(|count| count / repeats)),
            consumer_pattern: interleave(consumers.map(|count| count / repeats)),
        };
        layout.check_reach()?;
        Ok(layout)
    }

    pub(crate) fn producers(&self) -> usize {
        self.repeats * self.producer_pattern.len()
    }

    pub(crate) fn consumers(&self) -> usize {
        self.repeats * self.consumer_pattern.len()
    }

    pub(crate) fn producer_class(&self, producer: usize) -> usize {
        self.producer_pattern[producer % self.producer_pattern.len()]
    }

    pub(crate) fn consumer_class(&self, consumer: usize) -> usize {
        self.consumer_pattern[consumer % self.consumer_pattern.len()]
    }

    /// The producers that `consumer` is connected to.
    pub(crate) fn window(&self, consumer: usize) -> Window {
        let reach = self.workload.connectivity.unwrap_or(u32::MAX) as usize;
        Window::new(consumer, self.consumers(), self.producers(), reach)
    }

    pub(crate) fn is_fully_connected(&self) -> bool {
        self.window(0).len() == self.producers()
    }

    /// Whether some consumer never probes some producer.
    pub(crate) fn is_restricted(&self) -> bool {
        !self.is_fully_connected() || self.has_zero_weights()
    }

    fn has_zero_weights(&self) -> bool {
        let (kinds, classes) = (self.workload.producers.len(), self.workload.consumers.len());
        (0..classes).any(|class| (0..kinds).any(|kind| self.workload.weight(class, kind) == 0.0))
    }

    /// The fixed weight that `consumer` gives to `producer`, if they are connected.
    pub(crate) fn weight(&self, consumer: usize, producer: usize) -> f64 {
        let classes = (self.consumer_class(consumer), self.producer_class(producer));
        self.workload.weight(classes.0, classes.1)
    }

    /// Refuses to list `rows` consumers' weights for every producer they are connected to, if
    /// that would be too many.
    pub(crate) fn check_links(&self, rows: usize) -> Result<(), ModelError> {
        let links = rows as u64 * self.window(0).len() as u64;
        ModelError::check_limit("weighted connections", links, MAX_LINKS)
    }

    /// Every consumer must reach some producer, and every producer must be reached.
    fn check_reach(&self) -> Result<(), ModelError> {
        let workload = self.workload;
        let (kinds, classes) = (workload.producers.len(), workload.consumers.len());
        let probes = |consumers, producers| workload.weight(consumers, producers) > 0.0;
        let unreached = |class: usize| {
            let problem = format!("leave a producer of class {} unreachable", class + 1);
            Err(ModelError::invalid("the weights", problem))
        };
        let stranded = |class: usize| {
            let problem = format!("leave a consumer of class {} with no producer", class + 1);
            Err(ModelError::invalid("the weights", problem))
        };
        if let Some(kind) = (0..kinds).find(|&kind| !(0..classes).any(|c| probes(c, kind))) {
            return unreached(kind);
        }
        if let Some(class) = (0..classes).find(|&class| !(0..kinds).any(|k| probes(class, k))) {
            return stranded(class);
        }
        if !self.has_zero_weights() || self.is_fully_connected() {
            return Ok(());
        }

        self.check_links(self.consumer_pattern.len())?;
        let mut reached = vec![false; self.producer_pattern.len()];
        for (consumer, &class) in self.consumer_pattern.iter().enumerate() {
            let mut places = self.links(consumer).peekable();
            if places.peek().is_none() {
                return stranded(class);
            }
            places.for_each(|place| reached[place] = true);
        }
        match reached.iter().position(|reached| !reached) {
            Some(place) => unreached(self.producer_pattern[place]),
            None => Ok(()),
        }
    }

    /// The place in the pattern of each producer that `consumer` ever probes.
    pub(super) fn links(&self, consumer: usize) -> impl Iterator<Item = usize> {
        let window = self.window(consumer);
        let places = (0..window.len()).map(move |offset| window.producer(offset));
        let places = places.map(|producer| producer % self.producer_pattern.len());
        places.filter(move |&place| self.weight(consumer, place) > 0.0)
    }
}

/// Each class's number, as often as it has members, at even distances.
fn interleave(counts: impl Iterator<Item = usize>) -> Vec<usize> {
    let spread = |(class, count): (usize, usize)| {
        (0..count).map(move |member| ((member as f64 + 0.5) / count as f64, class))
    };
    let mut members: Vec<(f64, usize)> = counts.enumerate().flat_map(spread).collect();
    members.sort_by(|a, b| a.0.total_cmp(&b.0));
    members.into_iter().map(|(_, class)| class).collect()
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}
