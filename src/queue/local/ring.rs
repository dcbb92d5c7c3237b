//! A growing ring of items, with one end that pushes without a lock.
//!
//! The [`Reader`] lives under its producer's lock, and the [`Writer`] with the producer's owner.
//! Positions count items and wrap round.
//!
//! # Invariants
//!
//! - **Q1.** A ring has one writer and one reader, and only they reach its cells.
//! - **Q2.** The cells from the reader's `head` up to the tail hold items and are the reader's. The
//!   others hold none and are the writer's. The tail is the published one, or the reader's own
//!   while the ring is stopped.
//! - **Q3.** Alone, the writer fills only `allowance` cells from its tail on. The allowance is set
//!   while both ends are borrowed, which orders it after the reads that emptied those cells.
//! - **Q4.** While `STOPPED` is set the writer alone cannot publish. Only the reader sets it, and
//!   clearing it takes both ends.

use std::iter;
use std::mem::MaybeUninit;
use std::sync::Arc;

use crossbeam_utils::CachePadded;

use crate::sync::Cell;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};

/// The low bit of the published tail.
const STOPPED: usize = 1;
/// From one position to the next, which leaves that bit free.
const STEP: usize = 2;

struct Ring<T> {
    tail: CachePadded<AtomicUsize>,
    /// A power of two of them.
    cells: Box<[Cell<MaybeUninit<T>>]>,
}

// SAFETY: each cell belongs to one end at a time (Q2), so items only move between threads.
unsafe impl<T: Send> Sync for Ring<T> {}

impl<T> Ring<T> {
    fn new(capacity: usize, tail: usize) -> Self {
        let cells = iter::repeat_with(|| Cell::new(MaybeUninit::uninit()));
        Self {
            tail: CachePadded::new(AtomicUsize::new(tail | STOPPED)),
            cells: cells.take(capacity).collect(),
        }
    }

    #[inline]
    fn cell(&self, position: usize) -> &Cell<MaybeUninit<T>> {
        &self.cells[(position / STEP) & (self.cells.len() - 1)]
    }

    /// # Safety
    ///
    /// The cell must hold an item and be the caller's (Q2).
    #[inline]
    unsafe fn take(&self, position: usize) -> T {
        let item = self.cell(position).replace(MaybeUninit::uninit());
        // SAFETY: the caller vouches for Q2.
        unsafe { item.assume_init() }
    }
}

pub(in crate::queue) struct Writer<T> {
    ring: Arc<Ring<T>>,
    tail: usize,
    allowance: usize,
}

pub(super) struct Reader<T> {
    ring: Arc<Ring<T>>,
    head: usize,
    /// The published tail, as last seen.
    tail: usize,
    is_stopped: bool,
}

/// An empty ring, which is stopped.
pub(super) fn ring<T>() -> (Writer<T>, Reader<T>) {
    let ring = Arc::new(Ring::new(1, 0));
    let writer = Writer {
        ring: Arc::clone(&ring),
        tail: 0,
        allowance: 0,
    };
    let reader = Reader {
        ring,
        head: 0,
        tail: 0,
        is_stopped: true,
    };
    (writer, reader)
}

impl<T> Writer<T> {
    /// Pushes an item, unless the allowance is used up or the ring is stopped.
    #[inline]
    pub(in crate::queue) fn try_push(&mut self, item: T) -> Result<(), T> {
        if self.allowance == 0 {
            return Err(item);
        }
        let (ring, tail) = (&*self.ring, self.tail);
        let next = tail.wrapping_add(STEP);
        ring.cell(tail).set(MaybeUninit::new(item));
        // Release: publishes the item. Relaxed on failure, where nothing changes hands.
        let published = ring.tail.compare_exchange(tail, next, Release, Relaxed);
        if published.is_err() {
            // SAFETY: the cell was filled above (Q3), and is still ours as it was not published.
            return Err(unsafe { ring.take(tail) });
        }
        self.tail = next;
        self.allowance -= 1;
        Ok(())
    }

    /// Pushes items whatever the allowance, and stops the ring. Gives how many they were. The
    /// reader must have seen all earlier items, and sees these at once.
    #[inline]
    pub(super) fn extend(
        &mut self,
        reader: &mut Reader<T>,
        items: impl Iterator<Item = T>,
    ) -> usize {
        // First, so that the published tail is not looked at again until `allow` has set it.
        self.allow(reader, 0);
        let before = reader.len();
        for item in items {
            if reader.len() == self.ring.cells.len() {
                self.grow(reader);
            }
            self.ring.cell(self.tail).set(MaybeUninit::new(item));
            self.tail = self.tail.wrapping_add(STEP);
            reader.tail = self.tail;
        }
        reader.len() - before
    }

    /// Lets [`try_push`](Self::try_push) take up to `items` more. None stops the ring.
    #[inline]
    pub(super) fn allow(&mut self, reader: &mut Reader<T>, items: usize) {
        self.check_pair(reader);
        self.allowance = items.min(self.ring.cells.len() - reader.len());
        reader.is_stopped = self.allowance == 0;
        let stopped = if reader.is_stopped { STOPPED } else { 0 };
        // Relaxed: both ends are borrowed, so whoever uses either next is ordered after this.
        self.ring.tail.store(self.tail | stopped, Relaxed);
    }

    /// Upholds Q1, and makes the reader's `len` the true one.
    #[inline]
    fn check_pair(&self, reader: &Reader<T>) {
        assert!(Arc::ptr_eq(&self.ring, &reader.ring) && self.tail == reader.tail);
    }

    #[cold]
    fn grow(&mut self, reader: &mut Reader<T>) {
        // Only items of no size can get this far.
        let capacity = self.ring.cells.len();
        assert!(capacity < usize::MAX / (4 * STEP), "capacity overflow");
        let larger = Arc::new(Ring::new(2 * capacity, self.tail));
        let head = reader.head;
        for offset in 0..reader.len() {
            let position = head.wrapping_add(offset * STEP);
            // SAFETY: the position is from the head up to the tail, and we have the reader (Q2).
            // Nothing here unwinds, and both ends leave this ring below.
            let item = unsafe { self.ring.take(position) };
            larger.cell(position).set(MaybeUninit::new(item));
        }
        reader.ring = Arc::clone(&larger);
        self.ring = larger;
    }
}

impl<T> Reader<T> {
    /// The items that it has seen and not popped.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.tail.wrapping_sub(self.head) / STEP
    }

    /// Sees the items that were pushed since it last looked. Gives how many they are.
    #[inline]
    pub(super) fn look(&mut self) -> usize {
        if self.is_stopped {
            return 0;
        }
        // Acquire: pairs with `try_push`.
        self.advance(self.ring.tail.load(Acquire))
    }

    /// The same, and makes `try_push` fail from now on (Q4).
    pub(super) fn stop(&mut self) -> usize {
        if std::mem::replace(&mut self.is_stopped, true) {
            return 0;
        }
        // Acquire: pairs with `try_push`.
        self.advance(self.ring.tail.fetch_or(STOPPED, Acquire))
    }

    #[inline]
    fn advance(&mut self, published: usize) -> usize {
        let seen = std::mem::replace(&mut self.tail, published & !STOPPED);
        self.tail.wrapping_sub(seen) / STEP
    }

    /// The oldest item that it has seen.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<T> {
        let head = self.head;
        (head != self.tail).then(|| {
            self.head = head.wrapping_add(STEP);
            // SAFETY: the head was short of a tail that the reader has seen (Q2).
            unsafe { self.ring.take(head) }
        })
    }
}

impl<T> Drop for Reader<T> {
    fn drop(&mut self) {
        self.stop();
        // Through a vector, which goes on to the other items if one's destructor panics.
        drop(Vec::from_iter(iter::from_fn(|| self.pop())));
    }
}

#[cfg(all(test, not(waitline_loom)))]
mod tests {
    use std::collections::VecDeque;

    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::SplitMix64;

    use super::*;

    #[test]
    fn items_keep_their_order_as_the_ring_grows_and_its_positions_wrap() {
        let mut random = SplitMix64::seed_from_u64(1);
        for before_wrap in 0..100 {
            let (mut writer, mut reader) = ring();
            let start = 0_usize.wrapping_sub(before_wrap * STEP);
            (writer.tail, reader.head, reader.tail) = (start, start, start);
            writer.allow(&mut reader, 0);
            let mut expected = VecDeque::new();
            for item in (0..400).map(Box::new) {
                match random.random_range(0..8) {
                    0 => _ = reader.stop(),
                    1..4 => {
                        reader.look();
                        assert_eq!(reader.pop(), expected.pop_front());
                    }
                    _ => {
                        expected.push_back(item.clone());
                        if let Err(item) = writer.try_push(item) {
                            reader.look();
                            writer.extend(&mut reader, iter::once(item));
                            writer.allow(&mut reader, random.random_range(0..20));
                        }
                    }
                }
            }
            reader.look();
            assert!(iter::from_fn(|| reader.pop()).eq(expected));
        }
    }

    #[test]
    fn the_reader_drops_every_item_and_the_writer_cannot_add_to_them() {
        let item = Arc::new(());
        let (mut writer, mut reader) = ring();
        writer.extend(&mut reader, iter::repeat_n(Arc::clone(&item), 5));
        writer.allow(&mut reader, 3);
        writer.try_push(Arc::clone(&item)).unwrap();
        drop(reader);
        assert!(writer.try_push(Arc::clone(&item)).is_err());
        assert_eq!(Arc::strong_count(&item), 1);
    }
}
