//! Arrays that grow while other threads read them without a lock.

use std::iter;
use std::ops::Index;
use std::sync::OnceLock;

use crossbeam_utils::CachePadded;

use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sync::atomic::{AtomicU64, AtomicUsize};

/// Its entries never move or go. One thread at a time may push.
pub(super) struct Table<T> {
    /// Segment `n` has room for 2ⁿ entries.
    segments: [OnceLock<Box<[OnceLock<T>]>>; 32],
    len: AtomicUsize,
}

/// The segment of an entry, and its offset there.
#[inline]
fn locate(index: usize) -> (usize, usize) {
    let segment = (index + 1).ilog2() as usize;
    (segment, index + 1 - (1 << segment))
}

impl<T> Table<T> {
    pub(super) fn new() -> Self {
        Self {
            segments: [const { OnceLock::new() }; _],
            len: AtomicUsize::new(0),
        }
    }

    pub(super) fn len(&self) -> usize {
        // Acquire: pairs with `push`.
        self.len.load(Acquire)
    }

    pub(super) fn push(&self, entry: T) {
        let index = self.len();
        let (segment, offset) = locate(index);
        let empty = || {
            iter::repeat_with(OnceLock::new)
                .take(1 << segment)
                .collect()
        };
        self.segments[segment].get_or_init(empty)[offset].get_or_init(|| entry);
        // Release: publishes the entry.
        self.len.store(index + 1, Release);
    }
}

impl<T> Index<usize> for Table<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        let (segment, offset) = locate(index);
        let entries = self.segments[segment].get();
        let entry = entries.and_then(|entries| entries[offset].get());
        entry.expect("an index is published after its entry")
    }
}

/// A set of a [`Table`]'s indices, as a bit for each.
///
/// Changes are Release and reads are Acquire, so that whoever finds an index finds its entry.
pub(super) struct IndexSet(Table<CachePadded<AtomicU64>>);

const BITS: usize = u64::BITS as usize;

impl IndexSet {
    pub(super) fn new() -> Self {
        Self(Table::new())
    }

    /// Makes room for `index`, which is the one after the last.
    pub(super) fn extend_to(&self, index: usize) {
        if index.is_multiple_of(BITS) {
            self.0.push(CachePadded::new(AtomicU64::new(0)));
        }
    }

    pub(super) fn set(&self, index: usize, is_member: bool) {
        let (word, bit) = (&self.0[index / BITS], 1 << (index % BITS));
        if is_member {
            word.fetch_or(bit, Release);
        } else {
            word.fetch_and(!bit, Release);
        }
    }

    pub(super) fn contains(&self, index: usize) -> bool {
        self.0[index / BITS].load(Acquire) >> (index % BITS) & 1 == 1
    }

    pub(super) fn is_empty(&self) -> bool {
        (0..self.0.len()).all(|word| self.0[word].load(Acquire) == 0)
    }

    /// Goes once round the members, from `start` on. It misses none that is a member throughout.
    pub(super) fn iter_from(&self, start: usize) -> impl Iterator<Item = usize> {
        let words = self.0.len();
        let first = (start / BITS) % words;
        let from_start = u64::MAX << (start % BITS);
        let others = (first + 1..words).chain(0..first);
        iter::once((first, from_start))
            .chain(others.map(|word| (word, u64::MAX)))
            .chain([(first, !from_start)])
            .filter(|&(_, mask)| mask != 0)
            .flat_map(|(word, mask)| {
                let mut bits = self.0[word].load(Acquire) & mask;
                iter::from_fn(move || {
                    let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
                    bits &= bits - 1;
                    Some(word * BITS + lowest)
                })
            })
    }
}

#[cfg(all(test, not(waitline_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_round_from_anywhere_meets_each_member_once_and_the_next_one_first() {
        let members = [0, 5, 63, 64, 127, 190];
        let set = IndexSet::new();
        (0..192).for_each(|index| set.extend_to(index));
        assert!(set.is_empty());
        members.iter().for_each(|&index| set.set(index, true));
        for start in 0..=192 {
            let mut expected = members;
            expected.rotate_left(members.partition_point(|&index| index < start));
            assert!(set.iter_from(start).eq(expected), "from {start}");
        }
    }
}
