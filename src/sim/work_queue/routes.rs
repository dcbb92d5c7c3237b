//! Draws the destination of each probe, with the real queue's weights, windows and learning.

use std::time::Duration;

use crate::model::ModelError;
use crate::model::work_queue::Layout;
use crate::queue::protocol::{RateEstimate, Weights, learned_weights};
use crate::sim::Random;

/// The weights are learned afresh once the producers have made this many items each, on average.
const ITEMS_PER_LESSON: usize = 8;

pub(super) struct Routes<'a> {
    layout: &'a Layout<'a>,
    sharing: Sharing,
    /// Each table runs over the window of the consumers that share it.
    tables: Vec<Weights>,
    /// One for each producer, if the weights adapt.
    estimates: Vec<RateEstimate>,
    items_since_lesson: usize,
    /// The mean time to make an item, which the estimates see as one second.
    unit: f64,
}

/// Which consumers draw from the same table.
#[derive(Clone, Copy)]
enum Sharing {
    /// All weights are equal.
    Everyone,
    /// Every consumer reaches every producer.
    ByClass,
    /// Consumers this far apart.
    Every(usize),
}

impl<'a> Routes<'a> {
    pub(super) fn new(layout: &'a Layout<'a>) -> Result<Self, ModelError> {
        let workload = layout.workload;
        let (sharing, tables) = if workload.producers.len() == 1 && !workload.adaptive {
            (Sharing::Everyone, 1)
        } else if layout.is_fully_connected() {
            (Sharing::ByClass, workload.consumers.len())
        } else if workload.adaptive {
            (Sharing::Every(layout.consumers()), layout.consumers())
        } else {
            let period = layout.consumer_pattern.len();
            (Sharing::Every(period), period)
        };
        layout.check_links(tables)?;
        let learners = usize::from(workload.adaptive) * layout.producers();
        let mut routes = Self {
            layout,
            sharing,
            tables: vec![Weights::default(); tables],
            estimates: vec![RateEstimate::default(); learners],
            items_since_lesson: 0,
            unit: layout.producers() as f64 / workload.supply(),
        };
        routes.rebuild();
        Ok(routes)
    }

    /// Whether a probe of `consumer` may go to `producer`.
    pub(super) fn reaches(&self, consumer: u32, producer: u32) -> bool {
        let (consumer, producer) = (consumer as usize, producer as usize);
        self.layout.window(consumer).contains(producer)
            && self.layout.weight(consumer, producer) > 0.0
    }

    /// The work of relearning the weights and of searching for rescues, in events for each item.
    pub(super) fn upkeep(&self) -> f64 {
        let links = (self.tables.len() * self.layout.window(0).len()) as f64;
        let learning = match self.estimates.len() {
            0 => 0.0,
            producers => links / (ITEMS_PER_LESSON * producers) as f64,
        };
        let must_search = self.layout.workload.rescue && self.layout.is_restricted();
        learning + f64::from(must_search) * self.layout.producers() as f64 / 8.0
    }

    fn rebuild(&mut self) {
        let layout = self.layout;
        let rates = self.estimates.iter().map(|rate| rate.rate(Duration::ZERO));
        let learned = learned_weights(&rates.collect::<Vec<_>>());
        for (row, table) in self.tables.iter_mut().enumerate() {
            let (class, window) = match self.sharing {
                Sharing::Everyone | Sharing::ByClass => (row, layout.window(0)),
                Sharing::Every(_) => (layout.consumer_class(row), layout.window(row)),
            };
            let weight = |offset| {
                let producer = window.producer(offset);
                let fixed = layout
                    .workload
                    .weight(class, layout.producer_class(producer));
                fixed * learned.get(producer).unwrap_or(&1.0)
            };
            *table = Weights::new(&(0..window.len()).map(weight).collect::<Vec<_>>());
        }
    }

    /// `producer` took this many `seconds` to make an item.
    #[inline]
    pub(super) fn learn(&mut self, producer: usize, seconds: f64) {
        let Some(estimate) = self.estimates.get_mut(producer) else {
            return;
        };
        let time = Duration::try_from_secs_f64(seconds / self.unit);
        estimate.record(time.unwrap_or(Duration::MAX));
        self.items_since_lesson += 1;
        if self.items_since_lesson >= ITEMS_PER_LESSON * self.estimates.len() {
            self.items_since_lesson = 0;
            self.rebuild();
        }
    }

    /// The next producer for a probe of `consumer` to visit.
    #[inline]
    pub(super) fn draw(&self, consumer: usize, random: &mut Random) -> usize {
        let (row, window) = match self.sharing {
            Sharing::Everyone => (0, consumer),
            Sharing::ByClass => (self.layout.consumer_class(consumer), 0),
            Sharing::Every(period) => (consumer % period, consumer),
        };
        let offset = self.tables[row].draw(random.generator());
        let offset = offset.expect("a layout gives every consumer a producer");
        self.layout.window(window).producer(offset)
    }
}
