//! The future events of a simulation, in order of time.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

/// Events come out earliest first, and in the order they were scheduled when times are equal.
#[derive(Debug)]
pub(crate) struct Calendar<E> {
    entries: BinaryHeap<Entry<E>>,
    scheduled: u64,
}

impl<E> Calendar<E> {
    pub(crate) fn new() -> Self {
        Self {
            entries: BinaryHeap::new(),
            scheduled: 0,
        }
    }

    /// `time` is not negative.
    #[inline]
    pub(crate) fn schedule(&mut self, time: f64, event: E) {
        debug_assert!(time >= 0.0);
        self.scheduled += 1;
        // The bits of floats that are not negative sort as the floats do.
        let key = u128::from(time.abs().to_bits()) << 64 | u128::from(self.scheduled);
        self.entries.push(Entry { key, event });
    }

    /// The time of the next event, or infinity if there is none.
    #[inline]
    pub(crate) fn next_time(&self) -> f64 {
        self.entries.peek().map_or(f64::INFINITY, Entry::time)
    }

    #[inline]
    pub(crate) fn pop(&mut self) -> Option<(f64, E)> {
        self.entries.pop().map(|entry| (entry.time(), entry.event))
    }
}

#[derive(Debug)]
struct Entry<E> {
    key: u128,
    event: E,
}

impl<E> Entry<E> {
    fn time(&self) -> f64 {
        f64::from_bits((self.key >> 64) as u64)
    }
}

impl<E> Ord for Entry<E> {
    /// Reversed, because the heap gives its greatest entry first.
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl<E> PartialOrd for Entry<E> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> PartialEq for Entry<E> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<E> Eq for Entry<E> {}
