//! Tells the quiet stretches of a run from the disturbed ones.

use std::ops::Range;
use std::time::Duration;

use super::Work;

/// Long batches are nearly independent; this many still estimate their variance.
const BATCHES: usize = 20;
/// A stall spoils the requests that arrived up to this many time scales before it, which may
/// still be waiting, and those that arrive as long after it, which meet its backlog.
const MARGIN: u32 = 10;

/// The times at which the machine did not run the experiment.
#[derive(Clone, Debug)]
pub struct Stalls {
    /// In order and apart.
    stalls: Vec<Range<Duration>>,
    pub(super) time_scale: Duration,
    pub(super) work: Work,
}

impl Stalls {
    /// `stalls` may overlap and come in any order.
    #[must_use]
    pub fn new(mut stalls: Vec<Range<Duration>>, time_scale: Duration, work: Work) -> Self {
        stalls.sort_unstable_by_key(|stall| stall.start);
        stalls.dedup_by(|next, stall| {
            let overlaps = next.start <= stall.end;
            if overlaps {
                stall.end = stall.end.max(next.end);
            }
            overlaps
        });
        Self {
            stalls,
            time_scale,
            work,
        }
    }

    /// How many there were. One that several threads saw counts once.
    #[must_use]
    pub fn count(&self) -> usize {
        self.stalls.len()
    }

    /// What is left of `span` when each stall and its surroundings are taken out.
    #[must_use]
    pub fn quiet_windows(&self, span: Range<Duration>) -> Windows {
        let margin = self.time_scale.saturating_mul(MARGIN);
        // The backlog of a stall takes about as long again to clear at half load; allow twice.
        let spoiled = self.stalls.iter().map(|stall| {
            let after = margin.saturating_add(2 * (stall.end - stall.start));
            stall.start.saturating_sub(margin)..stall.end.saturating_add(after)
        });
        let mut windows = Windows::default();
        let mut from = span.start;
        for spoiled in spoiled {
            windows.push(from..spoiled.start.min(span.end));
            from = from.max(spoiled.end);
        }
        windows.push(from..span.end);
        windows
    }
}

/// The stretches of a run that count, cut into batches of equal length.
#[derive(Clone, Debug, Default)]
pub struct Windows {
    /// Each window, with the total length of those before it.
    windows: Vec<(Range<Duration>, Duration)>,
    length: Duration,
}

impl Windows {
    /// All of `span`.
    #[must_use]
    pub fn whole(span: Range<Duration>) -> Self {
        let mut windows = Self::default();
        windows.push(span);
        windows
    }

    fn push(&mut self, window: Range<Duration>) {
        if !window.is_empty() {
            let length = window.end - window.start;
            self.windows.push((window, self.length));
            self.length += length;
        }
    }

    /// The total length.
    #[must_use]
    pub fn length(&self) -> Duration {
        self.length
    }

    /// The batch that the time `at` falls in, if it falls in a window.
    #[must_use]
    pub fn batch_of(&self, at: Duration) -> Option<usize> {
        let index = self.windows.partition_point(|(window, _)| window.end <= at);
        let (window, before) = self.windows.get(index)?;
        let along = *before + at.checked_sub(window.start)?;
        Some((along.as_nanos() * BATCHES as u128 / self.length.as_nanos()) as usize)
    }

    /// The records whose time is in a window.
    #[must_use]
    pub fn select<'a, R>(&self, records: &'a [R], time: fn(&R) -> Duration) -> Vec<&'a R> {
        let is_inside = |record: &&R| self.batch_of(time(record)).is_some();
        records.iter().filter(is_inside).collect()
    }

    /// One tally for each batch, made by `new` from the length of a batch. The copies of an
    /// experiment share them, each adding a request to the tally [`batch_of`](Self::batch_of) its
    /// arrival. `Estimate::from_tallies` then gives the confidence intervals.
    pub fn batches<T>(&self, new: impl Fn(Duration) -> T) -> Vec<T> {
        let length = self.length / BATCHES as u32;
        (0..BATCHES).map(|_| new(length)).collect()
    }
}
