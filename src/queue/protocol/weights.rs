//! Where probes go: access weights, and learning them from the producers' rates.

use std::time::Duration;

use rand::{Rng, RngExt};

/// A consumer's access weights, ready to draw from.
#[derive(Clone, Debug, Default)]
pub(crate) struct Weights {
    len: usize,
    /// Running totals, scaled by the largest weight. Empty if all weights are equal.
    totals: Vec<f64>,
}

impl Weights {
    /// Equal weights for `len` producers.
    pub(crate) fn uniform(len: usize) -> Self {
        let totals = Vec::new();
        Self { len, totals }
    }

    /// One finite weight, zero or more, for each producer.
    pub(crate) fn new(weights: &[f64]) -> Self {
        let largest = weights.iter().copied().fold(0.0, f64::max);
        if largest == 0.0 {
            return Self::default();
        }
        if weights.iter().all(|&weight| weight == largest) {
            return Self::uniform(weights.len());
        }
        let running_total = |total: &mut f64, weight: &f64| {
            *total += weight / largest;
            Some(*total)
        };
        Self {
            len: weights.len(),
            totals: weights.iter().scan(0.0, running_total).collect(),
        }
    }

    /// The index of a producer, or `None` if none has any weight.
    #[inline]
    pub(crate) fn draw(&self, rng: &mut impl Rng) -> Option<usize> {
        let Some(&total) = self.totals.last() else {
            // Multiply and shift: the bias is below len / 2^64.
            let index = (u128::from(rng.next_u64()) * self.len as u128) >> 64;
            return (self.len > 0).then_some(index as usize);
        };
        // In (0, total], so that it never falls on a weight of zero.
        let point = (1.0 - rng.random::<f64>()) * total;
        Some(self.totals.partition_point(|&sum| sum < point))
    }
}

/// A producer's recent rate of work.
///
/// Time spent blocked on a full buffer is left out. Otherwise a fast producer that is probed too
/// seldom would look slow, and stay that way.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RateEstimate {
    items: f64,
    seconds: f64,
}

impl RateEstimate {
    /// The weight left to the past at each item: a memory of about 64 items.
    const DECAY: f64 = 1.0 - 1.0 / 64.0;

    /// The producer took `time` to make an item.
    pub(crate) fn record(&mut self, time: Duration) {
        self.items = self.items * Self::DECAY + 1.0;
        self.seconds = self.seconds * Self::DECAY + time.as_secs_f64();
    }

    /// Items a second, given the time spent on the next item so far. `None` before the first.
    pub(crate) fn rate(&self, unfinished: Duration) -> Option<f64> {
        let seconds = self.seconds + unfinished.as_secs_f64();
        (self.items > 0.0).then(|| self.items / seconds.max(1e-9))
    }
}

/// Weights in proportion to the producers' rates, with a mean near 1.
///
/// A producer of unknown rate gets the mean. None gets less than a twentieth of it, so that one
/// that has been silent is still found.
pub(crate) fn learned_weights(rates: &[Option<f64>]) -> Vec<f64> {
    let known = rates.iter().flatten();
    let mean = known.clone().sum::<f64>() / known.count().max(1) as f64;
    let weight = |rate: &Option<f64>| match rate {
        Some(rate) if mean > 0.0 => (rate / mean).max(0.05),
        _ => 1.0,
    };
    rates.iter().map(weight).collect()
}

/// The producers that one consumer reaches under limited connectivity.
///
/// Producers stand in a ring, and the consumers' windows on it start at even distances.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    start: usize,
    len: usize,
    producers: usize,
}

impl Window {
    /// The window of the consumer of this `rank`. It is wider than `reach` only where that would
    /// leave a producer out.
    pub(crate) fn new(rank: usize, consumers: usize, producers: usize, reach: usize) -> Self {
        let consumers = consumers.max(1);
        Self {
            start: (rank as u64 * producers as u64 / consumers as u64) as usize,
            len: reach.max(producers.div_ceil(consumers)).min(producers),
            producers,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// The index of the producer `offset` places into the window.
    #[inline]
    pub(crate) fn producer(&self, offset: usize) -> usize {
        let index = self.start + offset;
        index.checked_sub(self.producers).unwrap_or(index)
    }

    pub(crate) fn contains(&self, producer: usize) -> bool {
        (producer + self.producers - self.start) % self.producers < self.len
    }
}
